"""Opens Parquet files, Arrow IPC files and Arrow streams as tables."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import IO, Any

import polars as pl

from gmpl._ingest.cells.series import is_instance
from gmpl._ingest.files.streams import Input
from gmpl._ingest.formats.pandas_metadata import ArrowTable, names_and_index
from gmpl._ingest.limits import sample_rows
from gmpl._ingest.tables.typed_columns import TypedTable
from gmpl._runtime.budget import MIB, Resources
from gmpl.errors import DataError

_AMPLE_ROWS = 400_000
_COLUMNS_AT_ONCE = 64
_MANY_COLUMNS = 1024
_BUFFER_BYTES = 1 << 16
# Measured: a footer grows by this factor when parsed, and opening takes this much for a column.
_FOOTER_GROWTH = 16
_COLUMN_BYTES = 5 << 10


def parquet_table(file: Input) -> ArrowTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    stream = file.seekable()
    source = file.keep(pa.OSFile(str(file.path))) if file.path else stream
    footer = _footer_bytes(stream)
    _require_room(file, footer, footer * _FOOTER_GROWTH)
    try:
        # Unbuffered, a column of a whole row group would be read at once.
        parquet = pq.ParquetFile(
            source,
            buffer_size=_BUFFER_BYTES,
            pre_buffer=False,
            page_checksum_verification=True,
            # In nanoseconds, years outside 1678 to 2261 would wrap around.
            coerce_int96_timestamp_unit="us",
        )
    except pa.ArrowNotImplementedError:
        return _wide_integer_table(file, stream, pl.scan_parquet, "Parquet")
    _require_room(file, footer, parquet.metadata.num_columns * _COLUMN_BYTES)
    schema = parquet.schema_arrow
    names = schema.names
    header, index = names_and_index(schema)
    categorical = _pandas_categories(schema)
    del schema
    if len(set(names)) < len(names):
        raise DataError(f"{file.name} has several columns of one name; rename them")

    def slices(positions: Sequence[int], rows: int) -> Iterator[Sequence[Any]]:
        chosen = [names[position] for position in positions]
        if len(chosen) > _MANY_COLUMNS:
            yield from _wide_slices(parquet, chosen, rows)
            return
        ample = rows >= _AMPLE_ROWS
        # A reader for the whole file would keep the buffers of all that it has read.
        for groups in _row_groups(parquet.metadata, rows if ample else 0):
            # One thread keeps up with the store's builder, and each more would keep a heap.
            for batch in parquet.iter_batches(rows, groups, chosen, use_threads=False):
                yield [batch.column(name) for name in chosen]
                if not ample:
                    pa.default_memory_pool().release_unused()

    @lru_cache(maxsize=2)
    def first_rows(start: int, rows: int) -> Any:
        chosen = names[start : start + sampled_at_once]
        return next(parquet.iter_batches(rows, columns=chosen, use_threads=False))

    def head(position: int, rows: int) -> Any:
        return first_rows(position - position % sampled_at_once, rows).column(names[position])

    # Each column that is open holds buffers, however few rows are asked for.
    sampled_at_once = _COLUMNS_AT_ONCE if len(names) > _COLUMNS_AT_ONCE else 1
    height = parquet.metadata.num_rows
    table = TypedTable(file.name, "Parquet", header, height, slices, head)
    table.categorical = {at for at, name in enumerate(names) if name in categorical}
    table.on_close = file.close
    return ArrowTable(table, index, lambda: height)


def _pandas_categories(schema: Any) -> set[str]:
    """Parquet keeps categories of numbers as plain numbers, and only the metadata tells."""
    try:
        columns = schema.pandas_metadata["columns"]
        return {c["field_name"] for c in columns if c["pandas_type"] == "categorical"}
    except (ValueError, LookupError, TypeError, RecursionError):
        return set()


def _footer_bytes(stream: IO[bytes]) -> int:
    """The size of a Parquet file's metadata, or 0 if the file is damaged."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(max(0, size - 8))
    tail = stream.read()
    stream.seek(0)
    footer = int.from_bytes(tail[:4], "little")
    return footer if tail.endswith(b"PAR1") and footer < size else 0


def _require_room(file: Input, footer: int, next_step: int) -> None:
    """Refuses a budget before the description of a file's columns would overrun it."""
    resources = Resources.enclosing()
    if next_step > 8 * MIB and resources.spare() < next_step:
        # The budget that is named must also last for the steps that follow.
        whole = max(next_step, 2 * _FOOTER_GROWTH * footer) + 256 * MIB
        resources.room(whole, f"open {file.name}, which has many columns or row groups")


def _wide_slices(parquet: Any, chosen: list[str], rows: int) -> Iterator[Sequence[Any]]:
    """A short row group takes less room decoded than with a reader open on every column."""
    for group in range(parquet.metadata.num_row_groups):
        height = parquet.metadata.row_group(group).num_rows
        if 8 * height > _BUFFER_BYTES:
            for batch in parquet.iter_batches(rows, [group], chosen, use_threads=False):
                yield [batch.column(name) for name in chosen]
            continue
        columns: list[Any] = []
        for start in range(0, len(chosen), _COLUMNS_AT_ONCE):
            names = chosen[start : start + _COLUMNS_AT_ONCE]
            part = parquet.read_row_group(group, names, use_threads=False)
            columns.extend(map(part.column, names))
        for start in range(0, height, rows):
            yield [column.slice(start, rows) for column in columns]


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


def ipc_table(file: Input) -> ArrowTable:
    import pyarrow as pa

    mapping = file.mapped()
    release = mapping.release_pages
    buffer = pa.py_buffer(mapping)
    is_stream = not file.head.startswith(b"ARROW1")
    try:
        reader = pa.ipc.open_stream(buffer) if is_stream else pa.ipc.open_file(buffer)
    except pa.ArrowNotImplementedError:
        return _wide_integer_table(file, file.seekable(), pl.scan_ipc, "Arrow IPC")

    def checked(column: Any) -> Any:
        # Offsets in a damaged file would otherwise be followed blindly.
        column.validate(full=not pa.types.is_primitive(column.type) and len(column) > 0)
        return column

    def batches() -> Iterator[Any]:
        if is_stream:
            return _joined_streams(file.name, buffer, reader.schema)
        return map(reader.get_batch, range(reader.num_record_batches))

    def count_rows() -> int:
        rows = 0
        for batch in batches():
            rows += batch.num_rows
            release()
        return rows

    header, index = names_and_index(reader.schema)
    table = batch_table(file.name, "Arrow IPC", reader.schema, header, batches(), release, checked)
    table.on_close = file.close
    return ArrowTable(table, index, count_rows)


def _joined_streams(name: str, buffer: Any, schema: Any) -> Iterator[Any]:
    """The batches of every stream in a file, as a writer that appends leaves several."""
    import pyarrow as pa

    stream = pa.BufferReader(buffer)
    while stream.tell() < buffer.size:
        reader = pa.ipc.open_stream(stream)
        if not reader.schema.equals(schema):
            raise DataError(f"{name} joins Arrow streams with different columns; save each apart")
        yield from reader


def stream_table(source: Any, name: str) -> ArrowTable:
    """A pyarrow dataset, or anything that has `__arrow_c_stream__`."""
    import pyarrow as pa

    is_dataset = is_instance(source, "pyarrow.dataset", "Dataset")
    if is_dataset:
        reader = source.scanner(batch_readahead=1, fragment_readahead=1).to_reader()
    else:
        reader = pa.RecordBatchReader.from_stream(source)
    header, index = names_and_index(source.schema if is_dataset else reader.schema)
    table = batch_table(name, "Arrow stream", reader.schema, header, reader)
    if isinstance(source, pa.Table | pa.RecordBatch):
        table.rows_hint = source.num_rows
    return ArrowTable(table, index, source.count_rows if is_dataset else lambda: table.rows_hint)


def batch_table(
    name: str,
    format_name: str,
    schema: Any,
    header: list[str],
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

    return TypedTable(name, format_name, header, None if count else 0, slices, head)


def _wide_integer_table(
    file: Input, stream: IO[bytes], scan: Callable[[Any], pl.LazyFrame], format_name: str
) -> ArrowTable:
    """For files with 128-bit integers, which only polars writes and reads."""
    frame = scan(stream)
    names = frame.collect_schema().names()
    height = frame.select(pl.len()).collect().item()

    def slices(positions: Sequence[int], rows: int) -> Iterator[Sequence[Any]]:
        for start in range(0, height, rows):
            yield frame.select(pl.nth(positions)).slice(start, rows).collect().get_columns()

    table = TypedTable(file.name, format_name, names, height, slices)
    table.on_close = file.close
    return ArrowTable(table)
