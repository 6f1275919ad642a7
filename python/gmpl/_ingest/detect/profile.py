"""What the sample shows about a column."""

import re
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._ingest.cells.column_names import is_id_name, roles_among
from gmpl._ingest.cells.times import looks_like_time
from gmpl._ingest.cells.values import ValueParser, detect_decimal, holds_truths, is_text
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.tables.blocks import ByColumn, Table

# Fewer cells than this may run 1, 2, 3..., or all differ, by chance.
SURE_COUNT = 12
_COMPACT_DATE = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])$"


class Profile:
    def __init__(
        self, cells: pl.Series, options: ReadOptions, name: str | None = None, position: int = 0
    ) -> None:
        """`name` is None in a table with no header."""
        self.cells = cells
        self.name = name
        self.position = position
        self._options = options

    @cached_property
    def _parsed(self) -> tuple[NDArray[np.float32], int]:
        decimal = self._options.decimal or detect_decimal(self.cells) or "."
        values = ValueParser(self._options.markers, decimal, self.holds_truths).parse(self.cells)
        faults = 0 if values.faulty is None else int(values.faulty.sum())
        return values.numbers[~np.isnan(values.numbers)], faults

    @cached_property
    def holds_truths(self) -> bool:
        return holds_truths(self.cells, self._options.markers)

    @property
    def numbers(self) -> NDArray[np.float32]:
        return self._parsed[0]

    @property
    def is_numeric(self) -> bool:
        """Numbers or unknown, but for a few cells, which reading will report as bad rows."""
        return self._parsed[1] <= len(self.numbers)

    @property
    def is_complete(self) -> bool:
        return not self.is_numeric or len(self.numbers) + self._parsed[1] == len(self.cells)

    @property
    def has_fractions(self) -> bool:
        # Analytics tools make ids of two numbers with a point between them.
        if is_text(self.cells) and (self._parsed[1] or is_id_name(self.name or "")):
            return False
        return bool((self.numbers != np.floor(self.numbers)).any())

    @property
    def may_be_ids(self) -> bool:
        known = len(self.numbers) + self._parsed[1]
        return known >= 0.9 * len(self.cells) and not self.has_fractions

    @cached_property
    def labels(self) -> list[str | None]:
        return [None if cell is None else str(cell) for cell in self.cells.to_list()]

    @cached_property
    def distinct(self) -> int:
        return 0 if self.cells.dtype.is_nested() else self.cells.n_unique()

    @property
    def is_unique(self) -> bool:
        return self.distinct == len(self.cells)

    @property
    def counts_rows(self) -> bool:
        """Whether it runs 0, 1, 2... or 1, 2, 3..."""
        numbers = self.numbers
        if len(numbers) != len(self.cells) or len(numbers) < 3:
            return False
        return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())

    @property
    def is_serial(self) -> bool:
        """Whether it only rises, or counts up and starts again as in tables that were joined."""
        numbers = self.numbers
        if len(numbers) != len(self.cells) or len(numbers) < SURE_COUNT or self.has_fractions:
            return False
        steps = np.diff(numbers)
        counts = (steps == 1).mean() > 0.5 and (numbers[1:][steps != 1] <= 1).all()
        return bool(counts or (steps > 0).mean() >= 0.95)

    @cached_property
    def is_time(self) -> bool:
        return looks_like_time(self.cells)

    @cached_property
    def is_moment(self) -> bool:
        """Whether it holds times and no ids, which as numbers may well be of the same size."""
        if not self.is_numeric:
            return self.is_time
        is_named = "time" in roles_among([self.name or ""])
        if not self.is_time:
            is_dated = all(re.match(_COMPACT_DATE, label or "") for label in self.labels)
            return is_dated and (is_named or self.distinct >= SURE_COUNT)
        ordered = self.numbers if self.numbers[0] < self.numbers[-1] else self.numbers[::-1]
        is_log = self.distinct >= max(0.9 * len(self.cells), SURE_COUNT)
        return is_named or (is_log and bool((np.diff(ordered) >= 0).all()))


Profiles = ByColumn[Profile]


def profiles_of(table: Table, options: ReadOptions) -> Profiles:
    names = table.header
    return ByColumn(
        lambda at: Profile(table.sample.column(at), options, names[at] if names else None, at)
    )
