"""The ways to take a column. Each turns cells into features, and says so in words."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._features import quantities
from gmpl._features.labels import GAP, SEPARATORS, SPACE, can_be_labels, labels_of, spelled
from gmpl._features.quantities import Numbers
from gmpl._features.slicing import slices
from gmpl._runtime.wording import counted, listing

_QUANTITIES = {"number": "a number", "boolean": "yes or no", "date": "a date", "time": "a time"}
# No sound encoding gives a larger feature.
_LARGEST_FEATURE = 1e6


@dataclass
class Features:
    """The share of the sparse matrix that some cells of one column give, cell after cell."""

    counts: NDArray[np.uint32]
    """The number of each cell's values."""
    places: NDArray[np.uint32]
    values: NDArray[np.float32]
    misread: NDArray[np.bool_]
    """Marks the rows whose cell is not of the column's kind, and so was taken as a gap."""

    @staticmethod
    def of_grid(places: NDArray[Any], values: Numbers, misread: NDArray[np.bool_]) -> "Features":
        """From equally many for each row, of which zeros are left out."""
        narrow = values.astype(np.float32)
        kept = narrow != 0
        counts = kept.sum(axis=1, dtype=np.uint32)
        return Features(counts, places[kept].astype(np.uint32), narrow[kept], misread)


@dataclass(frozen=True)
class Column(ABC):
    name: str
    kind: str

    @property
    @abstractmethod
    def how(self) -> str: ...

    @abstractmethod
    def is_sound(self) -> bool:
        """Whether fields of the right types also make sense together."""


@dataclass(frozen=True)
class Unused(Column):
    reason: str = ""

    @property
    def how(self) -> str:
        return "the ids" if self.kind == "id" else f"left out: {self.reason}"

    def is_sound(self) -> bool:
        return self.reason.isprintable()


@dataclass(frozen=True)
class Used(Column):
    gaps: int

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of its features."""

    @abstractmethod
    def features(self, cells: pl.Series) -> Iterator[Features]:
        """Of tidied cells, one slice after another."""

    @property
    def _gaps_remark(self) -> str:
        return f", {counted(self.gaps, 'gap')}" if self.gaps else ""


@dataclass(frozen=True)
class Quantity(Used):
    """The standardised number, a hat function at each knot, and a mark for a gap."""

    low: float
    high: float
    mean: float
    deviation: float
    knots: list[float]
    decimal: str = "."
    unit: str = ""
    markers: list[str] = field(default_factory=list)
    """Words that stand for a gap."""
    example: str = ""
    """A date that shows the order of day and month."""

    @property
    def width(self) -> int:
        return 1 + len(self.knots) + bool(self.gaps)

    @property
    def how(self) -> str:
        markers = f" ({listing(self.markers, 3)})" if self.markers else ""
        return _QUANTITIES[self.kind] + self._gaps_remark + markers

    def is_sound(self) -> bool:
        return (
            self.low <= self.mean <= self.high
            and self.high - self.low < _LARGEST_FEATURE * self.deviation
            and len(self.knots) != 1
            and all(left < right for left, right in pairwise(self.knots))
            and self.decimal in (".", ",")
        )

    def _numbers(self, cells: pl.Series) -> Numbers:
        if self.kind == "date":
            return quantities.dates_of(cells, self.example)
        if self.kind == "time":
            return quantities.times_of(cells)
        truths = self.kind == "boolean" or (self.low, self.high) == (0, 1)
        return quantities.numbers_of(cells, self.decimal, self.unit, truths)

    def features(self, cells: pl.Series) -> Iterator[Features]:
        # All cells together show how numbers and dates are written.
        numbers, start = self._numbers(cells), 0
        for part in slices(cells):
            yield self._of_slice(part, numbers[start : start + len(part)])
            start += len(part)

    def _of_slice(self, cells: pl.Series, numbers: Numbers) -> Features:
        is_gap = np.isnan(numbers)
        numbers = np.where(is_gap, self.mean, numbers)
        places = np.zeros((len(cells), 3), np.uint32)
        values = np.zeros(places.shape)
        values[:, 0] = (numbers.clip(self.low, self.high) - self.mean) / self.deviation
        if self.knots:
            position = np.interp(numbers, self.knots, np.arange(len(self.knots)))
            left = np.minimum(position.astype(np.uint32), len(self.knots) - 2)
            places[:, 1], places[:, 2] = 1 + left, 2 + left
            values[:, 1], values[:, 2] = 1 - (position - left), position - left
        places[is_gap, 0], values[is_gap] = self.width - 1, (bool(self.gaps), 0, 0)
        return Features.of_grid(places, values, is_gap & ~self._says_gap(cells))

    def _says_gap(self, cells: pl.Series) -> NDArray[np.bool_]:
        if cells.dtype == pl.String:
            return cells.str.to_lowercase().is_in(self.markers).fill_null(True).to_numpy()
        if cells.dtype.is_float():
            return ~cells.is_finite().fill_null(False).to_numpy()
        return cells.is_null().to_numpy()


@dataclass(frozen=True)
class Vector(Used):
    """Lists of equally many numbers, such as embeddings. One scale for all keeps their angles."""

    centre: list[float]
    reach: float
    deviation: float

    @property
    def width(self) -> int:
        return len(self.centre) + bool(self.gaps)

    @property
    def how(self) -> str:
        return f"a vector of {counted(len(self.centre), 'number')}{self._gaps_remark}"

    def is_sound(self) -> bool:
        return bool(self.centre) and 0 < self.reach < _LARGEST_FEATURE * self.deviation

    def features(self, cells: pl.Series) -> Iterator[Features]:
        return map(self._of_slice, slices(cells))

    def _of_slice(self, cells: pl.Series) -> Features:
        vectors = quantities.vectors_of(cells, len(self.centre))
        is_gap = np.isnan(vectors[:, 0])
        values = np.nan_to_num(vectors - self.centre).clip(-self.reach, self.reach) / self.deviation
        if self.gaps:
            values = np.column_stack([values, is_gap])
        places = np.broadcast_to(np.arange(self.width, dtype=np.uint32), values.shape)
        return Features.of_grid(places, values, is_gap & cells.is_not_null().to_numpy())


@dataclass(frozen=True)
class Categories(Used):
    """A feature for each label, and a mark for a gap. The kind "categories" has several a cell."""

    labels: list[str]
    """The commonest first."""
    separator: str
    rare: int
    """The number of labels that were dropped."""

    @property
    def width(self) -> int:
        return len(self.labels) + bool(self.gaps)

    @property
    def how(self) -> str:
        kept = counted(len(self.labels), "category", "categories")
        several = ", several to a cell" if self.kind == "categories" else ""
        rare = f", {counted(self.rare, 'rare one')} left out" if self.rare else ""
        return kept + several + rare + self._gaps_remark

    def is_sound(self) -> bool:
        are_distinct = len({GAP, *self.labels}) == len(self.labels) + 1 > 1
        return are_distinct and self.separator in ("", SPACE, *SEPARATORS)

    def features(self, cells: pl.Series) -> Iterator[Features]:
        known = pl.DataFrame({"label": [*self.labels, GAP][: self.width]}).with_row_index("place")
        return (self._of_slice(part, known) for part in slices(cells))

    def _of_slice(self, cells: pl.Series, known: pl.DataFrame) -> Features:
        misread = np.zeros(len(cells), np.bool_)
        if not can_be_labels(cells):
            misread, cells = cells.is_not_null().to_numpy(), pl.Series([None] * len(cells))
        found = labels_of(cells, self.separator)
        # A later table may write its lists in another way.
        others = r"[|;,]" if self.kind == "categories" else r"\|"
        label = pl.col("label")
        unsplit = found.filter(label.str.contains(others))
        if len(unsplit):
            unsplit = unsplit.join(known, on="label", how="anti")
        parts = unsplit.with_columns(label.str.replace_all(others, "|").str.split("|"))
        gaps = np.flatnonzero(np.bincount(found["row"], minlength=len(cells)) == 0)
        marks = pl.DataFrame({"row": gaps.astype(np.uint32)}).with_columns(label=pl.lit(GAP))
        placed = pl.concat([found, spelled(parts), marks]).join(known, on="label")
        rows, places = placed.select("row", "place").unique().sort("row", "place").get_columns()
        counts = np.bincount(rows, minlength=len(cells)).astype(np.uint32)
        # A copy, since polars' allocator would keep this memory once it is freed.
        return Features(counts, np.array(places), np.ones(len(rows), np.float32), misread)


KINDS: dict[str, type[Column]] = {
    **dict.fromkeys(("id", "left out"), Unused),
    **dict.fromkeys(_QUANTITIES, Quantity),
    **dict.fromkeys(("category", "categories"), Categories),
    "vector": Vector,
}
