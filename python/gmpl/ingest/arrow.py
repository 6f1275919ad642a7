"""Opens Parquet files, Arrow IPC files and Arrow streams as tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import IO, Any

import polars as pl

from gmpl.errors import DataError
from gmpl.ingest.limits import sample_rows
from gmpl.ingest.streams import Input, release_pages
from gmpl.ingest.typed import TypedTable

_AMPLE_ROWS = 400_000


def parquet_table(file: Input) -> TypedTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    stream = file.seekable()
    source = file.keep(pa.OSFile(str(file.path))) if file.path else stream
    try:
        # Unbuffered, a column of a whole row group would be read at once.
        parquet = pq.ParquetFile(
            source, buffer_size=1 << 16, pre_buffer=False, page_checksum_verification=True
        )
    except pa.ArrowNotImplementedError:
        return _wide_integer_table(file, stream, pl.scan_parquet, "Parquet")
    names = parquet.schema_arrow.names
    if len(set(names)) < len(names):
        raise DataError(f"{file.name} has several columns of one name; rename them")

    def slices(positions: Sequence[int], rows: int) -> Iterator[Sequence[Any]]:
        chosen = [names[position] for position in positions]
        ample = rows >= _AMPLE_ROWS
        # A reader for the whole file would keep the buffers of all that it has read.
        for groups in _row_groups(parquet.metadata, rows if ample else 0):
            # One thread keeps up with the store's builder, and each more would keep a heap.
            for batch in parquet.iter_batches(rows, groups, chosen, use_threads=False):
                yield [batch.column(name) for name in chosen]
                if not ample:
                    pa.default_memory_pool().release_unused()

    def head(position: int, rows: int) -> Any:
        if len(names) > 64:
            return first_rows(rows).column(position)
        return next(parquet.iter_batches(rows, columns=[names[position]])).column(0)

    first: list[Any] = []

    def first_rows(rows: int) -> Any:
        if not first:
            first.append(next(parquet.iter_batches(rows)))
        return first[0]

    return TypedTable(file.name, "Parquet", list(names), parquet.metadata.num_rows, slices, head)


def _row_groups(metadata: Any, rows: int) -> Iterator[list[int]]:
    """All row groups in order, with small ones joined up to `rows`."""
    groups: list[int] = []
    count = 0
    for group in range(metadata.num_row_groups):
        size = metadata.row_group(group).num_rows
        if groups and count + size > rows:
            yield groups
            groups, count = [], 0
        groups.append(group)
        count += size
    yield groups


def ipc_table(file: Input) -> TypedTable:
    import pyarrow as pa

    mapping = file.mapped()
    buffer = pa.py_buffer(mapping)
    try:
        if file.head.startswith(b"ARROW1"):
            reader = pa.ipc.open_file(buffer)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            batches = reader = pa.ipc.open_stream(buffer)
    except pa.ArrowNotImplementedError:
        return _wide_integer_table(file, file.seekable(), pl.scan_ipc, "Arrow IPC")

    def checked(column: Any) -> Any:
        # Offsets in a damaged file would otherwise be followed blindly.
        column.validate(full=not pa.types.is_primitive(column.type) and len(column) > 0)
        return column

    return batch_table(
        file.name, "Arrow IPC", reader.schema, batches, lambda: release_pages(mapping), checked
    )


def stream_table(source: Any, name: str) -> TypedTable:
    """Anything that has `__arrow_c_stream__`."""
    import pyarrow as pa

    reader = pa.RecordBatchReader.from_stream(source)
    table = batch_table(name, "Arrow stream", reader.schema, reader)
    if isinstance(source, pa.Table | pa.RecordBatch):
        table.rows_hint = source.num_rows
    return table


def batch_table(
    name: str,
    format_name: str,
    schema: Any,
    batches: Iterable[Any],
    after_slice: Callable[[], None] = lambda: None,
    checked: Callable[[Any], Any] = lambda column: column,
) -> TypedTable:
    """A table over record batches that come only once."""
    import pyarrow as pa

    rest = iter(batches)
    first, count = [], 0
    while count < sample_rows(len(schema)) and (batch := next(rest, None)) is not None:
        first.append(batch)
        count += batch.num_rows
    sample = pa.Table.from_batches(first, schema)

    def slices(positions: Sequence[int], rows: int) -> Iterator[Sequence[Any]]:
        for batch in chain(first, rest):
            for start in range(0, batch.num_rows, rows):
                yield [checked(batch.column(at).slice(start, rows)) for at in positions]
                after_slice()

    def head(position: int, rows: int) -> Any:
        return checked(sample.column(position).slice(0, rows))

    return TypedTable(name, format_name, list(schema.names), None if count else 0, slices, head)


def _wide_integer_table(
    file: Input, stream: IO[bytes], scan: Callable[[Any], pl.LazyFrame], format_name: str
) -> TypedTable:
    """For files with 128-bit integers, which only polars writes and reads."""
    frame = scan(stream)
    names = frame.collect_schema().names()
    height = frame.select(pl.len()).collect().item()

    def slices(positions: Sequence[int], rows: int) -> Iterator[Sequence[Any]]:
        for start in range(0, height, rows):
            yield frame.select(pl.nth(positions)).slice(start, rows).collect().get_columns()

    return TypedTable(file.name, format_name, names, height, slices)
