"""Tries ways to fill a table on some of its known cells, which are held out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmpl._fill.arrays import Floats, Gaps, binary_unit, known_values
from gmpl._fill.gaussian import affordable_rows
from gmpl._fill.options import wants_median
from gmpl._fill.scales import learn_scales
from gmpl._fill.shared import wild_size
from gmpl._runtime import alerts

_MOST_COLUMNS, _MOST_CELLS, _MOST_KNOWN = 500, 500_000, 200_000
_AMPLE_HELD_OUT = 1000
_FOLDS, _FOLDS_IF_SMALL = 10, 4
# The share of `max_seconds` for each scale that is tried.
_TIME_SHARE = 0.15
# With fewer cells, chance may put a column's deviation off by this to the power 1 / (cells - 1).
_ENOUGH_FOR_A_DEVIATION, _CHANCE_FACTOR = 20, 16
# One cell of a column misses another by about this many deviations.
_ERROR_OF_ONE_CELL = math.sqrt(2)
_MOST_DEVIATIONS = 1e50

# Learns from a matrix with these options, and gives one or more copies with the gaps filled.
Method = Callable[[Floats, Mapping[str, Any]], Sequence[Floats]]


@dataclass(frozen=True)
class Trial:
    sample: Floats
    """Some rows and columns of the table."""
    folds: list[Gaps]
    """The cells that are held out together."""
    options: Mapping[str, Any]
    units: Floats
    deviations: Floats
    """Of each column of the sample, in multiples of its unit."""
    columns: NDArray[np.intp]
    """The table's column of each held-out cell, fold after fold."""
    weights: Floats
    """The share of the table's gaps that each held-out cell stands for."""

    @property
    def power(self) -> int:
        return 1 if wants_median(self.options) else 2

    @property
    def effective_cells(self) -> float:
        """As many cells of equal weight would say as much."""
        return float(1 / np.sum(self.weights**2))

    def errors(self, method: Method) -> Floats:
        """A row for each of the method's predictions, in deviations of the cells' columns."""
        errors = []
        for held_out in self.folds:
            with alerts.muted():
                predictions = method(np.where(held_out, np.nan, self.sample), self.options)
            at = np.nonzero(held_out)[1]
            with np.errstate(over="ignore"):
                misses = np.array([cells[held_out] for cells in predictions]) / self.units[at]
                misses -= self.sample[held_out] / self.units[at]
                errors.append(misses / self.deviations[at])
        # A column's only cell cannot be predicted from that column, but would fill its gaps.
        known = np.nan_to_num(np.hstack(errors), nan=_ERROR_OF_ONE_CELL)
        return np.clip(known, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)

    def mean_error(self, errors: Floats) -> float:
        """The RMSE that is to be expected in the gaps, or the MAE where they get medians."""
        return float(np.sum(self.weights * np.abs(errors) ** self.power) ** (1 / self.power))


def column_centres(matrix: Floats, options: Mapping[str, Any]) -> Floats:
    """The means, or the medians where those are wanted. An empty column has NaN."""
    centres = np.full(matrix.shape[1], np.nan)
    for at, values in enumerate(known_values(matrix)):
        if len(values):
            unit = binary_unit(np.abs(values).max())
            centres[at] = (np.median if wants_median(options) else np.mean)(values / unit) * unit
    return centres


def trial_of(matrix: Floats, options: Mapping[str, Any], *, for_new_rows: bool) -> Trial | None:
    """None if there are too few cells to hold any out."""
    generator = np.random.default_rng(options.get("seed", 0))
    sample, positions = _sample(matrix, generator)
    if np.count_nonzero(~np.isnan(sample)) < 2:
        return None
    is_usual = ~np.isnan(learn_scales(sample)[1].standardise(sample))
    units = np.array([binary_unit(size) for size in np.nanmax(np.abs(sample), axis=0)])
    gaps = np.isnan(matrix).mean(axis=0)[positions]
    if for_new_rows or not gaps.any():
        gaps += 1 / _FOLDS
    folds = _folds(is_usual & (gaps > 0), generator)
    at = np.concatenate([np.nonzero(held_out)[1] for held_out in folds])
    weights = gaps[at] / np.bincount(at)[at]

    quick: dict[str, Any] = {**options, "checkpoint": None, "engine": "local", "progress": False}
    if quick.get("max_seconds") is not None:
        quick["max_seconds"] *= _TIME_SHARE / len(folds)
    deviations = _deviations(sample / units, units)
    return Trial(sample, folds, quick, units, deviations, positions[at], weights / weights.sum())


def _sample(matrix: Floats, generator: np.random.Generator) -> tuple[Floats, NDArray[np.intp]]:
    """A part with no empty row or column, and the positions of its columns."""
    positions = _sample_columns(matrix)
    counts = (~np.isnan(matrix))[:, positions].sum(axis=1)
    rows = generator.permutation(np.flatnonzero(counts))[: _MOST_CELLS // len(positions)]
    rows = rows[np.cumsum(counts[rows]) <= _MOST_KNOWN][: affordable_rows(matrix) or None]
    sample = matrix[np.ix_(rows, positions)]
    # A cell far from all others is a mistake, unless its column has more like it or nothing else.
    is_far = np.abs(sample) > wild_size(sample)
    is_known = ~np.isnan(sample)
    sample[is_far & (is_far.sum(axis=0) == 1) & (is_known.sum(axis=0) > 1)] = np.nan
    has_cells = is_known.any(axis=0)
    return sample[:, has_cells], positions[has_cells]


def _sample_columns(matrix: Floats) -> NDArray[np.intp]:
    """Of every size and range, with the extremes, which are the likeliest to have other units."""
    low, high = np.fmin.reduce(matrix, axis=0), np.fmax.reduce(matrix, axis=0)
    positions = np.flatnonzero(~np.isnan(high))
    if len(positions) <= _MOST_COLUMNS:
        return positions
    ranks = np.linspace(0, len(positions) - 1, _MOST_COLUMNS // 2).astype(int)
    by_size, by_range = (
        np.argsort(key[positions], kind="stable")[ranks] for key in (high, high / 2 - low / 2)
    )
    return np.union1d(positions[by_size], positions[by_range])


def _folds(is_judged: Gaps, generator: np.random.Generator) -> list[Gaps]:
    """Each has its part of every column. A small table has fewer and larger ones, to save time."""
    rows, columns = np.nonzero(is_judged)
    parts = _FOLDS if len(rows) >= _AMPLE_HELD_OUT * _FOLDS_IF_SMALL else _FOLDS_IF_SMALL
    order = np.lexsort((generator.random(len(rows)), columns))
    numbers = np.full(is_judged.shape, -1, np.int8)
    numbers[rows[order], columns[order]] = np.arange(len(rows)) % parts
    count = min(math.ceil(_AMPLE_HELD_OUT * parts / len(rows)), parts, len(rows))
    return [numbers == fold for fold in range(count)]


def _deviations(in_units: Floats, units: Floats) -> Floats:
    """That of a few cells is mostly chance, so it is moved towards the median column's."""
    counts = np.count_nonzero(~np.isnan(in_units), axis=0)
    varies = np.nanmin(in_units, axis=0) < np.nanmax(in_units, axis=0)
    sizes = np.where(varies, np.nanstd(in_units, axis=0), np.nanmax(np.abs(in_units), axis=0))
    unit_logs = np.log2(units)
    logs = np.log2(np.where(sizes > 0, sizes, 1)) + unit_logs
    typical = np.median(logs[varies] if varies.any() else logs)
    is_thin = counts < _ENOUGH_FOR_A_DEVIATION
    reach = np.where(is_thin, math.log2(_CHANCE_FACTOR) / np.maximum(counts - 1, 1), 0)
    of_varying = logs + np.clip(typical - logs, -reach, reach)
    # Many equal cells are no chance, and a prediction should then hardly stray from them.
    of_constant = np.where(sizes > 0, np.minimum(logs, typical), typical)
    of_constant -= np.where(is_thin, 0, np.log2(counts) / 2)
    powers = np.where(varies, of_varying, of_constant) - unit_logs
    deviations: Floats = np.exp2(np.clip(powers, -100, 100))
    return deviations
