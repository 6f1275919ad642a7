"""Gives a table columns that its file keeps elsewhere: in folder names, or in metadata."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from gmpl._ingest.tables.blocks import Block, ColumnBlock, Kind, Reject, Table

# Makes the cells of a column, from the number of the first row and the count of rows.
Cells = Callable[[int, int], pl.Series]


@dataclass
class _ExtendedBlock(Block):
    stored: Block
    # Where the stored columns lie among all.
    span: range
    added: Mapping[int, Cells]
    first_row: int

    def column(self, position: int) -> pl.Series:
        if position in self.added:
            return self.added[position](self.first_row, self.height)
        return self.stored.column(position - self.span.start)

    def cells(self, positions: Sequence[int]) -> pl.Series:
        if self.added.keys().isdisjoint(positions):
            return self.stored.cells([position - self.span.start for position in positions])
        columns = {position: self.column(position) for position in positions}
        return ColumnBlock(self.height, self.place, columns).cells(positions)


class ExtendedTable(Table):
    def __init__(
        self,
        stored: Table,
        header: list[str] | None,
        before: Sequence[Cells] = (),
        after: Sequence[Cells] = (),
    ) -> None:
        """The columns `before` are an index, which positions in options do not count."""
        super().__init__(stored.name, stored.details["format"])
        self._stored = stored
        self._span = range(len(before), len(before) + stored.width)
        self._added = dict(enumerate(before)) | dict(enumerate(after, self._span.stop))
        self.details = stored.details
        self.doubts = stored.doubts
        self.rows_hint = stored.rows_hint
        self.untyped = stored.untyped
        self.decimal = stored.decimal
        self.header = header
        self.width = stored.width + len(self._added)
        self.index_width = stored.index_width + len(before)
        self.sample = self._extended(stored.sample, 0)

    def _extended(self, block: Block, first_row: int) -> Block:
        return _ExtendedBlock(
            block.height,
            block.place,
            block,
            self._span,
            self._added,
            first_row,
            may_have_null_words=block.may_have_null_words,
        )

    def blocks(self, wanted: Mapping[int, Kind], max_bytes: int, reject: Reject) -> Iterator[Block]:
        self._stored.decimal = self.decimal
        stored = {at - self._span.start: kind for at, kind in wanted.items() if at in self._span}
        first_row = 0
        for block in self._stored.blocks(stored or {0: "other"}, max_bytes, reject):
            yield self._extended(block, first_row)
            first_row += block.height

    def infers_ids(self, position: int) -> bool:
        if position in self._span:
            return self._stored.infers_ids(position - self._span.start)
        return self.untyped

    def is_categorical(self, position: int) -> bool:
        return position in self._span and self._stored.is_categorical(position - self._span.start)

    def fraction_read(self) -> float | None:
        return self._stored.fraction_read()

    def close(self) -> None:
        self._stored.close()
