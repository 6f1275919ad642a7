"""Fills a table on each column's own scale, by a blend whose shares held-out cells choose.

A few columns give each row too few cells to place it among factors. Their joint normal
distribution does better there, and the factors do where the columns are many. The columns'
centres are in the blend too, for tables in which one column says little about another.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from gmpl._fill.arrays import Floats, Gaps
from gmpl._fill.factors import Factors, learn_factors
from gmpl._fill.gaussian import Gaussian, learn_gaussian
from gmpl._fill.options import wants_median
from gmpl._fill.scales import Scales, learn_scales
from gmpl._fill.shared import SharedScale
from gmpl._fill.trial import Trial, column_centres
from gmpl._runtime import alerts

_SHARE_STEPS = 10
# The held-out cells are resampled in groups, so that their number adds no cost.
_RESAMPLES, _GROUPS = 50, 500
# A cell this many widths of its column's usual range beyond that range is worth a warning.
_FAR_WIDTHS = 10


@dataclass(frozen=True)
class _Predictors:
    """Each works on standardised columns, and gives values in each column's binary unit."""

    factors: Factors
    straight: Scales
    gaussians: list[tuple[Scales, Gaussian]]
    wants_median: bool
    # None in an imputer that was pickled before the blend had them.
    centres: Floats | None = None

    def predict(self, matrix: Floats, first_row: int | None) -> list[Floats]:
        scores = self.factors.predict(self.straight.standardise(matrix), first_row)
        expected = [
            (scales, *gaussian.expect(scales.standardise(matrix)))
            for scales, gaussian in self.gaussians
        ]
        error = min(self.factors.model.info.validation_rmse or 0.0, 1.0)
        variances = expected[0][2] if expected else np.full(matrix.shape, error**2)
        predictions = [
            scales.restore(means, 0 * variances if self.wants_median else variances)
            for scales, means, variances in [(self.straight, scores, variances), *expected]
        ]
        if self.centres is not None:
            predictions.append(np.broadcast_to(self.centres, matrix.shape))
        return predictions


@dataclass(frozen=True)
class ColumnScales:
    low: Floats
    high: Floats
    """The range of each column's usual values. It is NaN for a column with none."""
    predictors: _Predictors | None
    shares: Floats
    shared: SharedScale | None = None
    shared_share: float = 0.0
    """Where most columns have one unit, the shared scale's prediction is blended in last."""

    def predict(self, matrix: Floats, first_row: int | None) -> Floats:
        blend = np.zeros(matrix.shape)
        with np.errstate(over="ignore"):
            for share, cells in zip(self.shares, self.predictions(matrix, first_row), strict=True):
                blend += share * cells
            if self.shared:
                within = self.shared.predict(matrix, first_row).clip(self.low, self.high)
                blend = (1 - self.shared_share) * blend + self.shared_share * within
        return np.clip(blend, self.low, self.high)

    def predictions(self, matrix: Floats, first_row: int | None) -> list[Floats]:
        """One for each share."""
        filled = [np.tile(self.low, (len(matrix), 1)) for _ in self.shares]
        if self.predictors:
            varies, units = self.low < self.high, _units(self.predictors.straight)
            predictions = self.predictors.predict(matrix[:, varies], first_row)
            for cells, predicted in zip(filled, predictions, strict=True):
                cells[:, varies] = predicted * units
        return filled

    def far_cells(self, matrix: Floats) -> Gaps:
        with np.errstate(over="ignore"):
            reach = _FAR_WIDTHS * (self.high - self.low)
            return (matrix < self.low - reach) | (matrix > self.high + reach)


def equal_shares(gaussian_rows: int) -> Floats:
    """For the factors, the two normal distributions if there are such, and last the centres."""
    count = 4 if gaussian_rows else 2
    return np.full(count, 1 / count)


def learn_columns(
    matrix: Floats, options: Mapping[str, Any], gaussian_rows: int, shares: Floats
) -> ColumnScales:
    """The normal distributions are learnt from `gaussian_rows` rows, or left out if that is 0."""
    low, high = np.fmin.reduce(matrix, axis=0), np.fmax.reduce(matrix, axis=0)
    varies = low < high
    if not varies.any():
        return ColumnScales(low, high, None, shares)
    matrix = matrix[:, varies]
    straight, linear = learn_scales(matrix)
    low[varies] = [scale.low for scale in straight.columns]
    high[varies] = [scale.high for scale in straight.columns]

    gaussians = []
    if gaussian_rows:
        generator = np.random.default_rng(options.get("seed", 0))
        sample = matrix[generator.permutation(len(matrix))[:gaussian_rows]]
        # A logarithm suits columns that multiply, and spoils those that add up.
        of_logs = learn_gaussian(straight.standardise(sample))
        plain = of_logs if straight == linear else learn_gaussian(linear.standardise(sample))
        gaussians = [(straight, of_logs), (linear, plain)]
    centres = np.array([scale.mean for scale in linear.columns])
    if wants_median(options):
        centres = column_centres(matrix, options) / _units(linear)

    # What is amiss with the factors matters little where the blend hardly uses them.
    with alerts.muted() if shares[0] <= 0.5 else nullcontext():
        factors = learn_factors(straight.standardise(matrix), options, is_as_given=False)
    predictors = _Predictors(factors, straight, gaussians, wants_median(options), centres)
    return ColumnScales(low, high, predictors, shares)


def best_shares(errors: Floats, trial: Trial) -> Floats:
    """The mean of the best shares for many resamples of the cells, which few cells sway less."""
    steps = product(range(_SHARE_STEPS + 1), repeat=len(errors))
    blends = np.array([blend for blend in steps if sum(blend) == _SHARE_STEPS]) / _SHARE_STEPS
    groups = np.arange(errors.shape[1]) % _GROUPS
    blended = (np.einsum("p,pc->c", blend, errors) for blend in blends)
    losses = np.array(
        [np.bincount(groups, trial.weights * np.abs(cells) ** trial.power) for cells in blended]
    )
    generator = np.random.default_rng(trial.options.get("seed", 0))
    resamples = generator.exponential(size=(_RESAMPLES, losses.shape[1]))
    shares: Floats = blends[np.einsum("bg,rg->rb", losses, resamples).argmin(axis=1)].mean(axis=0)
    return shares


def _units(scales: Scales) -> Floats:
    return np.array([scale.unit for scale in scales.columns])
