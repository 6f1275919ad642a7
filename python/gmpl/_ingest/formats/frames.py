"""Opens data frames, and plain Python columns and rows, as tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import polars as pl

from gmpl._ingest.cells.column_names import ROLES
from gmpl._ingest.cells.date_ids import label_text
from gmpl._ingest.cells.series import as_series, is_instance
from gmpl._ingest.limits import sample_rows
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.tables.typed_columns import TypedTable
from gmpl._runtime.wording import option
from gmpl.errors import DataError


def columns_table(
    name: str,
    header: list[str] | None,
    columns: Sequence[Any],
    release: Callable[[], None] = lambda: None,
) -> TypedTable:
    """Columns of any library, converted a slice at a time. `release` frees mapped pages."""
    for column in columns:
        if isinstance(column, str | bytes | Mapping) or not hasattr(column, "__len__"):
            raise DataError(f"{name} must hold columns, not values of type {type(column).__name__}")
    lengths = {len(column) for column in columns}
    if len(lengths) > 1:
        sizes = ", ".join(f"{len(column):,}" for column in columns[:8])
        raise DataError(f"the columns of {name} must be equally long, not {sizes}")
    height = max(lengths, default=0)

    def slices(positions: Sequence[int], rows: int) -> Iterator[Sequence[Any]]:
        chosen = [getattr(columns[at], "iloc", columns[at]) for at in positions]
        for start in range(0, height, rows):
            yield [as_series(c[start : start + rows], f"a column of {name}") for c in chosen]
            release()

    table = TypedTable(name, "in memory", header or len(columns), height, slices)
    table.originals = columns
    return table


def lazy_table(frame: pl.LazyFrame) -> TypedTable:
    names = frame.collect_schema().names()
    sample = frame.head(sample_rows(len(names))).collect()

    def slices(positions: Sequence[int], rows: int) -> Iterator[Sequence[Any]]:
        for batch in frame.select(pl.nth(positions)).collect_batches(chunk_size=rows):
            yield batch.get_columns()

    rows = None if sample.height else 0
    return TypedTable(
        "the lazy frame", "polars query", names, rows, slices, lambda at, _: sample.to_series(at)
    )


def pandas_table(frame: Any) -> TypedTable:
    if frame.ndim == 1:
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    # A pivot with `values=[...]` puts that name above the items.
    header = [label_text(name[-1] if isinstance(name, tuple) else name) for name in frame.columns]
    columns = [column for _, column in frame.items()]
    index = frame.index
    counting = is_instance(index, "pandas", "RangeIndex") and index.equals(type(index)(len(index)))
    if counting and index.name is None:
        unnamed = is_instance(frame.columns, "pandas", "RangeIndex") and header[:1] == ["0"]
        return columns_table("the data frame", None if unnamed else header, columns)
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    defaults = ROLES[:2] if len(levels) == 2 else [""] * len(levels)
    names = [d if n is None else str(n) for n, d in zip(index.names, defaults, strict=True)]
    # An index that repeats a column, as `set_index(drop=False)` leaves it, adds nothing.
    fresh = [at for at, name in enumerate(names) if not name or name not in header]
    table = columns_table(
        "the data frame",
        [names[at] for at in fresh] + header,
        [levels[at] for at in fresh] + columns,
    )
    table.index_width = len(fresh)
    return table


def sequence_table(source: Sequence[Any], options: ReadOptions) -> TypedTable:
    """Arrays of users, items and values, or a list of rows."""
    first = source[0]
    if isinstance(first, Mapping):
        keys = list(first)
        if not all(isinstance(row, Mapping) for row in source):
            raise DataError("the list mixes dictionaries with other rows")
        columns = [[row.get(key) for row in source] for key in keys]
        return columns_table("the list", list(map(label_text, keys)), columns)
    if options.layout != "wide" and _holds_columns(source):
        header: list[str] = list(ROLES)
        if isinstance(options.context, Integral):
            header.insert(options.context, "context")
        return columns_table("the arrays", header[: len(source)], source)
    for at, row in enumerate(source):
        if isinstance(row, str | bytes) or not hasattr(row, "__len__") or len(row) != len(first):
            raise DataError(
                f"the list, row {at:,} (counted from 0): it is not a row like the others; "
                "give rows of user, item and value, or two or three arrays; for lists of items, "
                f"pass {option('layout', 'lists')}"
            )
    names = getattr(first, "_fields", None)
    return columns_table("the list", names and list(names), list(zip(*source, strict=True)))


def _holds_columns(source: Sequence[Any]) -> bool:
    if not 2 <= len(source) <= 4 or not all(hasattr(part, "__len__") for part in source):
        return False
    if not all(isinstance(part, list | tuple) for part in source):
        return True
    if any(len(part) > 4 for part in source):
        return True
    return isinstance(source, tuple) and not all(isinstance(part, tuple) for part in source)
