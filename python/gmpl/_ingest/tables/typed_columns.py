"""Tables whose columns have types of their own: Parquet, Arrow and whatever is in memory."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from gmpl._ingest.cells.series import from_arrow
from gmpl._ingest.cells.values import is_text
from gmpl._ingest.limits import sample_rows
from gmpl._ingest.source import EmptyError
from gmpl._ingest.tables.blocks import Block, ByColumn, ColumnBlock, Kind, Reject, Table, row_place

# Yields the columns at the given positions, at most the given number of rows at a time.
Slices = Callable[[Sequence[int], int], Iterator[Sequence[Any]]]

# As pandas, polars and Arrow spell them.
_CATEGORICAL_TYPES = ("category", "Categorical", "Enum", "dictionary<")


def _series(column: Any) -> pl.Series:
    # polars would take a name such as `^b$` for a pattern.
    return (column if isinstance(column, pl.Series) else from_arrow(column)).alias("")


def _declared_type(column: Any) -> str:
    return str(column.dtype if hasattr(column, "dtype") else getattr(column, "type", ""))


class TypedTable(Table):
    def __init__(
        self,
        name: str,
        format_name: str,
        header: list[str] | int,
        rows: int | None,
        slices: Slices,
        head: Callable[[int, int], Any] | None = None,
    ) -> None:
        """`header` is the names or the number of the columns.

        `head` gives the first rows of the column at a position, if `slices` cannot run twice.
        """
        super().__init__(name, format_name)
        self.header = None if isinstance(header, int) else header
        self.width = header if isinstance(header, int) else len(header)
        self.rows_hint = rows
        self._slices = slices
        self._rows_read = 0
        self.on_close: Callable[[], object] = lambda: None
        # The positions of categories that are stored as plain values.
        self.categorical: set[int] = set()
        if rows == 0 or not self.width:
            raise EmptyError(f"{name} is empty: it has no rows")
        count = sample_rows(self.width)
        first = head or (lambda at, count: next(slices([at], count))[0])
        # Each column, or its start, as the source has it. Converting loses some types.
        self.originals: Sequence[Any] | ByColumn[Any] = ByColumn(lambda at: first(at, count))
        starts = self.originals
        # A column is converted only when it is asked for, as unused ones may be of any odd type.
        self._sampled = ByColumn(lambda position: _series(starts[position]))
        self.sample = ColumnBlock(len(self._sampled[0]), row_place(0), self._sampled)

    def close(self) -> None:
        self.on_close()

    def is_categorical(self, position: int) -> bool:
        declared = _declared_type(self.originals[position])
        return position in self.categorical or declared.startswith(_CATEGORICAL_TYPES)

    def fraction_read(self) -> float | None:
        return self._rows_read / self.rows_hint if self.rows_hint else None

    def blocks(self, wanted: Mapping[int, Kind], max_bytes: int, reject: Reject) -> Iterator[Block]:
        stored = list(wanted)
        # A row exists in several forms at once: decoded, converted and handed over.
        row_bytes = 12 * sum(self._cell_bytes(position) for position in stored)
        for columns in self._slices(stored, max(1, min(max_bytes // row_bytes, 1 << 20))):
            block = dict(zip(stored, map(_series, columns), strict=True))
            height = len(block[stored[0]])
            if not height:
                continue
            place = row_place(self._rows_read)
            self._rows_read += height
            yield ColumnBlock(height, place, block)

    def _cell_bytes(self, position: int) -> int:
        cells = self._sampled[position]
        if cells.dtype.is_nested():
            return 8 + int(cells.estimated_size()) // max(len(cells), 1)
        if not is_text(cells):
            return 8
        return 16 + int(cells.cast(pl.String).str.len_bytes().sum()) // max(len(cells), 1)
