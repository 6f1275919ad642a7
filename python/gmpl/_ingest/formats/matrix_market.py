"""The Matrix Market format. Ids are the row and column numbers as it counts them, from 1."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._ingest.detect.long import LongSource, roles_in_order
from gmpl._ingest.options import COLUMN_OPTIONS, SPACES, ReadOptions
from gmpl._ingest.source import Request, Source
from gmpl._ingest.tables.blocks import Block, ColumnBlock, Kind, Reject
from gmpl._ingest.text.delimited import TextTable
from gmpl._ingest.text.lines import Lines, LineTable
from gmpl._runtime.wording import excerpt, option
from gmpl.errors import DataError

_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


def matrix_market_source(lines: Lines, request: Request) -> Source:
    request.options.refuse(COLUMN_OPTIONS, "a Matrix Market file")
    table = _MatrixMarketTable(lines, request.options)
    roles = roles_in_order(request, table.has_values)
    if request.options.symmetric:
        if table.symmetry == "skew-symmetric":
            request.options.refuse(["symmetric"], f"{table.name}, which is skew-symmetric")
        return LongSource(table, roles, request.options)
    if table.symmetry in ("symmetric", "hermitian") and request.need_value:
        table.doubt(
            "took each pair of this symmetric matrix as two entries, which a split can part; "
            f"pass {option('symmetric', True)} to make them one"
        )
    return _MirroredSource(table, roles, request.options)


class _MatrixMarketTable(LineTable):
    """The entries that the file lists, with the positions that the array form leaves unsaid."""

    def __init__(self, lines: Lines, options: ReadOptions) -> None:
        super().__init__(lines, options, "Matrix Market")
        self.header, self.width = ["row", "column", "value"], 3
        self._read_preamble(lines)
        plain = replace(options, separator=SPACES, header=False, skip_rows=0)
        self._body = TextTable(lines, plain, 1)
        self._fields = 1 if self._dense else 3 if self.has_values else 2
        if self._body.width != self._fields:
            raise DataError(
                f"{self.name}: its entries have {self._body.width} fields, but its first line "
                f"calls for {self._fields}"
            )
        self.sample = self._located(self._body.sample, 0)

    def _read_preamble(self, lines: Lines) -> None:
        texts = [text.strip() for text in lines.peek().decode().split("\n")]
        first = next((text for text in texts if text), "")
        banner = first.lower().split()
        if (
            len(banner) != 5
            or banner[2] not in ("coordinate", "array")
            or banner[4] not in _SYMMETRIES
        ):
            raise DataError(
                f"{self.name}, line 1: {excerpt(first)} is not like "
                "'%%MatrixMarket matrix coordinate real general'"
            )
        self._dense, self.symmetry = banner[2] == "array", banner[4]
        self.has_values = banner[3] != "pattern"
        if banner[3] == "complex" or (self._dense and not self.has_values):
            raise DataError(f"{self.name} is a {banner[3]} matrix; gmpl needs real values")
        self.details["format"] += f" ({', '.join(banner[2:])})"
        at = next((at for at, text in enumerate(texts) if text and text[0] != "%"), len(texts) - 1)
        sizes = texts[at].split()
        if len(sizes) != (2 if self._dense else 3) or not all(
            size.isascii() and size.isdigit() and len(size) < 19 for size in sizes
        ):
            raise DataError(f"{self.name}, line {at + 1}: {excerpt(texts[at])} is not its sizes")
        self._shape = rows, columns = int(sizes[0]), int(sizes[1])
        if self.symmetry != "general" and rows != columns:
            raise DataError(f"{self.name} is called {self.symmetry}, but is {rows} by {columns}")
        # The array form lists the lower triangle only, and a skew one leaves out the diagonal.
        self._side = rows - (self.symmetry == "skew-symmetric")
        listed = (
            rows * columns if self.symmetry == "general" else self._side * (self._side + 1) // 2
        )
        self._declared = listed if self._dense else int(sizes[2])
        self.rows_hint = self._declared * (1 if self.symmetry == "general" else 2)
        lines.skip(at + 1)

    def blocks(self, wanted: Mapping[int, Kind], max_bytes: int, reject: Reject) -> Iterator[Block]:
        kinds: list[Kind] = ["number"] if self._dense else ["integer", "integer", "number"]
        listed = 0

        def count_and_reject(place: str, fault: str) -> None:
            nonlocal listed
            if self._dense:
                raise DataError(f"{self.name}, {place}: {fault}")
            listed += 1
            reject(place, fault)

        fields = dict(enumerate(kinds[: self._fields]))
        for block in self._body.blocks(fields, max_bytes // 2, count_and_reject):
            yield self._located(block, listed)
            listed += block.height
        if listed != self._declared:
            raise DataError(
                f"{self.name} declares {self._declared:,} entries but lists {listed:,}; "
                "it is cut short, or its line of sizes is wrong"
            )

    def _located(self, block: Block, listed: int) -> Block:
        if self._dense:
            rows, columns = self._positions(np.arange(listed, listed + block.height))
            cells = [pl.Series(rows + 1), pl.Series(columns + 1), block.column(0)]
            return ColumnBlock(block.height, block.place, dict(enumerate(cells)))
        cells = [block.column(at) for at in range(self._fields)]
        for at, size in enumerate(self._shape):
            cells[at] = cells[at].cast(pl.Int64, strict=False)
            inside = cells[at].is_between(1, size).fill_null(False).to_numpy()
            if not inside.all():
                raise DataError(
                    f"{self.name}, {block.place(int(np.argmin(inside)))}: the "
                    f"{('row', 'column')[at]} is not a whole number from 1 to {size:,}"
                )
        return ColumnBlock(block.height, block.place, dict(enumerate(cells)))

    def _positions(self, indices: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The rows and columns, from 0, of numbers that are listed column by column."""
        if self.symmetry == "general":
            columns, rows = np.divmod(indices, max(self._shape[0], 1))
            return rows, columns
        reach = np.arange(min(self._side, int(indices.max(initial=0))) + 1)
        starts = reach * self._side - reach * (reach - 1) // 2
        columns = np.searchsorted(starts, indices, side="right") - 1
        return indices - starts[columns] + columns + self._shape[0] - self._side, columns


class _MirroredSource(LongSource):
    table: _MatrixMarketTable

    def _batches(self, max_bytes: int) -> Iterator[pl.DataFrame]:
        for batch in super()._batches(max_bytes):
            yield batch
            if self.table.symmetry != "general":
                off_diagonal = batch.filter(batch["user"] != batch["item"])
                mirrored = {"user": off_diagonal["item"], "item": off_diagonal["user"]}
                if "value" in batch.columns:
                    sign = -1 if self.table.symmetry == "skew-symmetric" else 1
                    mirrored["value"] = off_diagonal["value"] * sign
                yield pl.DataFrame(mirrored)
