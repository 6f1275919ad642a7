"""A summary of any number of values, in constant memory, that is the same for any batch size."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

# Numbers that customarily stand for "unknown".
MARKERS = (99, 999, 9999, 99999, 255, -1, -9, -99, -999, -9999, -99999)
# A value's bin is its sign, its exponent and 7 bits of its mantissa: under 1% wide.
_DROPPED_BITS = 16
_BINS = 1 << (32 - _DROPPED_BITS)


@dataclass(frozen=True)
class Entry:
    user: object
    item: object
    value: float


@dataclass(frozen=True)
class Histogram:
    """The bins that hold values. A bin's level is its edge that is nearer to zero."""

    levels: NDArray[np.float64]
    counts: NDArray[np.int64]

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def share(self, chosen: NDArray[np.bool_]) -> float:
        return int(self.counts[chosen].sum()) / self.total


class ValueStats:
    def __init__(self) -> None:
        self.total = 0
        self.marker_counts = dict.fromkeys(MARKERS, 0)
        self.first_marked: dict[int, Entry] = {}
        # The first entry among those that are farthest from zero.
        self.largest: Entry | None = None
        self._counts = np.zeros(_BINS, np.int64)

    def add(self, batch: pl.DataFrame) -> None:
        """Takes entries whose values are finite 32-bit floats."""
        values = batch["value"].to_numpy()
        if not len(values):
            return

        def entry(row: int) -> Entry:
            return Entry(batch["user"][row], batch["item"][row], float(values[row]))

        # In slices, as counting makes a copy of 8 bytes a value.
        counts = np.zeros(_BINS, np.int64)
        for start in range(0, len(values), _BINS):
            np.add.at(counts, _bins(values[start : start + _BINS]).astype(np.intp), 1)
        self._counts += counts
        self.total += len(values)
        for marker in MARKERS:
            if counts[_bin(marker)] and (marked := values == marker).any():
                self.marker_counts[marker] += int(np.count_nonzero(marked))
                self.first_marked.setdefault(marker, entry(int(np.argmax(marked))))
        size = max(float(values.max()), -float(values.min()))
        if self.largest is None or size > abs(self.largest.value):
            self.largest = entry(int(np.argmax((values == size) | (values == -size))))

    def histogram(self, without: int | None = None) -> Histogram:
        """`without` is a marker to leave out."""
        counts = self._counts.copy()
        if without is not None:
            counts[_bin(without)] -= self.marker_counts[without]
        bins = np.flatnonzero(counts)
        levels = (bins.astype(np.uint32) << _DROPPED_BITS).view(np.float32)
        return Histogram(levels.astype(np.float64), counts[bins])


def stats_of(values: NDArray[np.float32]) -> ValueStats:
    """Of values that have no ids, and may be NaN."""
    known = values[~np.isnan(values)]
    ids = np.zeros(len(known), np.int8)
    stats = ValueStats()
    stats.add(pl.DataFrame({"user": ids, "item": ids, "value": known}))
    return stats


def _bins(values: NDArray[np.float32]) -> NDArray[np.uint32]:
    return values.view(np.uint32) >> np.uint32(_DROPPED_BITS)


def _bin(value: float) -> int:
    return int(_bins(np.array([value], np.float32))[0])
