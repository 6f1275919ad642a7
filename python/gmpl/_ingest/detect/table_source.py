"""What the long and the wide reading of a table share."""

from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._ingest.cells.ids import IdParser
from gmpl._ingest.cells.lists import are_packed
from gmpl._ingest.cells.values import ValueParser, detect_decimal, holds_truths, is_text
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.source import Source
from gmpl._ingest.tables.blocks import Block, Table, blank_as_null
from gmpl._runtime.wording import excerpt, option
from gmpl.errors import DataError


class TabularSource(Source):
    def __init__(self, table: Table, options: ReadOptions) -> None:
        super().__init__(table.name)
        self.table = table
        self.options = options
        self.details = table.details
        self.doubts = table.doubts

    def fraction_read(self) -> float | None:
        return self.table.fraction_read()

    def close(self) -> None:
        self.table.close()

    def _value_parser(self, sample: pl.Series) -> ValueParser:
        decimal = self.options.decimal or detect_decimal(sample) or self.table.decimal
        self.table.decimal = decimal
        if decimal == ",":
            self.details["decimal mark"] = "comma"
        if self.options.markers:
            self.details["missing"] = ", ".join(map(str, self.options.markers))
        truths = holds_truths(sample, self.options.markers)
        return ValueParser(self.options.markers, decimal, truths)

    def _id_parser(self, role: str, position: int) -> IdParser:
        sample = self.table.sample.column(position)
        self._check_ids(role, position, sample)
        if not self.table.infers_ids(position):
            parser = IdParser(role)
            parser.parse(sample)
            return parser
        parser = IdParser(role, sample)
        if parser.written_as_floats:
            self.details[f"{role} ids"] = "whole numbers written as floats"
        rounded = sample.filter(sample.str.contains(r"^\d([.,]\d+)?E\+\d\d$"))
        if len(rounded):
            self.table.doubt(
                f"the {role} id {excerpt(rounded[0])} looks rounded by a spreadsheet, which "
                "merges different ids; export that column as text"
            )
        return parser

    def _check_ids(self, role: str, position: int, sample: pl.Series) -> None:
        """Refuses a column in which no mending or skipping of single rows would give ids."""
        subject = f"{self.name}: the {role} column, {self.table.label(position)},"
        if sample.dtype.is_float() and (sample.drop_nans() % 1 != 0).sum() > len(sample) / 2:
            raise DataError(
                f"{subject} holds fractions; if they are ids, load them as text, or give gmpl "
                f"the file; or else choose another column with {option(role)}"
            )
        if (getattr(self.options, role) is None or not is_text(sample)) and are_packed(sample):
            raise DataError(
                f"{subject} holds lists or records, not ids; pass {option('layout', 'lists')} for "
                "lists of items, give each key of a record its own column (unnest in polars), or "
                f"name the column of ids with {option(role)}"
            )

    def _ids(self, parser: IdParser, cells: pl.Series, *, null_words: bool = True) -> pl.Series:
        ids = parser.parse(cells, null_words=null_words)
        # As in a text file, an empty id is a missing one.
        return blank_as_null(ids) if ids.dtype == pl.String and not self.table.untyped else ids

    def _reject(self, place: str, fault: str, count: int = 1) -> None:
        """Stops at a bad row, or counts it if the caller chose to skip those."""
        message = f"{self.name}, {place}: {fault}"
        if self.options.bad_rows != "skip":
            raise DataError(f"{message}; to leave such rows out, pass {option('bad_rows', 'skip')}")
        self.bad_rows += count
        self.first_bad_row = self.first_bad_row or message

    def _reject_rows(
        self, block: Block, bad: NDArray[np.bool_], fault: Callable[[int], str]
    ) -> None:
        if not bad.any():
            return
        if self.first_bad_row:
            self.bad_rows += int(bad.sum())
        else:
            row = int(np.argmax(bad))
            self._reject(block.place(row), fault(row), int(bad.sum()))


def nulls(cells: pl.Series) -> NDArray[np.bool_]:
    return cells.is_null().to_numpy() if cells.null_count() else np.zeros(len(cells), np.bool_)
