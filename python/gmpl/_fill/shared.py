"""Fills a table whose cells are all on one scale, as ratings are."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmpl._fill.arrays import Floats, Gaps, binary_unit
from gmpl._fill.factors import Factors, learn_factors
from gmpl._fill.options import objective_of
from gmpl._ingest.cells.outliers import find_outliers
from gmpl._ingest.cells.value_stats import stats_of

# The core's floats have 32 bits. Values of other sizes than these are rescaled for it.
_SAFE_SIZES = (1e-12, 1e12)
# `find_outliers` tells the usual values' size to 1%, and the next one is 8 times that.
_WILD_SIZES = 4


@dataclass(frozen=True)
class SharedScale:
    factors: Factors
    unit: float
    wild_size: float

    def predict(self, matrix: Floats, first_row: int | None) -> Floats:
        usual = np.where(self.far_cells(matrix), np.nan, matrix) / self.unit
        return self.factors.predict(usual, first_row) * self.unit

    def far_cells(self, matrix: Floats) -> Gaps:
        return np.abs(matrix) > self.wild_size


def learn_shared(matrix: Floats, options: Mapping[str, Any]) -> SharedScale:
    if objective_of(options).is_binary:
        return SharedScale(learn_factors(matrix, options, is_as_given=True), 1.0, np.inf)
    usual, unit, limit = usual_cells(matrix)
    return SharedScale(learn_factors(usual, options, is_as_given=unit == 1), unit, limit)


def usual_cells(cells: Floats) -> tuple[Floats, float, float]:
    """Those to learn from, the unit that they are then in, and the size beyond which none is."""
    limit = wild_size(cells)
    usual = np.where(np.abs(cells) > limit, np.nan, cells)
    size = float(max(np.nanmax(usual), -np.nanmin(usual)))
    unit = 1.0 if not size or _SAFE_SIZES[0] < size < _SAFE_SIZES[1] else binary_unit(size)
    usual /= unit
    return usual, unit, min(limit, unit * _SAFE_SIZES[1] ** 1.25)


def wild_size(matrix: Floats) -> float:
    """Beyond this lie the values that `read` would warn of as outliers."""
    sizes = np.abs(matrix[~np.isnan(matrix)])
    nonzero = sizes[sizes > 0]
    if not len(nonzero):
        return np.inf
    unit = binary_unit(np.quantile(nonzero, 0.5, method="lower"))
    with np.errstate(over="ignore"):
        in_units = np.minimum(sizes / unit, 1e38).astype(np.float32)
    outliers = find_outliers(stats_of(in_units).histogram())
    return _WILD_SIZES * outliers.usual_size * unit if outliers else np.inf
