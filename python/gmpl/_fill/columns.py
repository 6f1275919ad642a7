"""Fills a table on each column's own scale, by a blend whose shares held-out cells choose.

A few columns give each row too few cells to place it among factors. Their joint normal
distribution does better there, and the factors do where the columns are many.
"""

import math
import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from gmpl._fill.arrays import Floats, Gaps
from gmpl._fill.factors import Factors, learn_factors
from gmpl._fill.gaussian import Gaussian, affordable_rows, learn_gaussian
from gmpl._fill.scales import Scales, learn_scales
from gmpl._runtime import alerts

# The normal distributions and the shares are learnt from rows that have at most this many cells.
_SAMPLE_CELLS = 300_000
_FOLDS = 10
_LEAST_TO_CHOOSE = 40
_AMPLE_HELD_OUT = 1000
_SHARE_STEPS = 10
_RESAMPLES = 50
# A cell this many widths of its column's usual range beyond that range is worth a warning.
_FAR_WIDTHS = 10


@dataclass(frozen=True)
class _Predictors:
    """Each works on standardised columns, and gives values in each column's binary unit."""

    factors: Factors
    straight: Scales
    gaussians: list[tuple[Scales, Gaussian]]
    wants_median: bool

    def predict(self, matrix: Floats, first_row: int | None) -> list[Floats]:
        scores = self.factors.predict(self.straight.standardise(matrix), first_row)
        expected = [
            (scales, *gaussian.expect(scales.standardise(matrix)))
            for scales, gaussian in self.gaussians
        ]
        error = min(self.factors.model.info.validation_rmse or 0.0, 1.0)
        variances = expected[0][2] if expected else np.full(matrix.shape, error**2)
        return [
            scales.restore(means, 0 * variances if self.wants_median else variances)
            for scales, means, variances in [(self.straight, scores, variances), *expected]
        ]


@dataclass(frozen=True)
class ColumnScales:
    low: Floats
    high: Floats
    """The range of each column's usual values. It is NaN for a column with none."""
    predictors: _Predictors | None
    shares: Floats

    def predict(self, matrix: Floats, first_row: int | None) -> Floats:
        filled = np.tile(self.low, (len(matrix), 1))
        if self.predictors:
            varies = self.low < self.high
            predictions = self.predictors.predict(matrix[:, varies], first_row)
            blend = sum(
                share * cells for share, cells in zip(self.shares, predictions, strict=True)
            )
            with np.errstate(over="ignore"):
                filled[:, varies] = blend * _units(self.predictors.straight)
        return np.clip(filled, self.low, self.high)

    def far_cells(self, matrix: Floats) -> Gaps:
        with np.errstate(over="ignore"):
            reach = _FAR_WIDTHS * (self.high - self.low)
            return (matrix < self.low - reach) | (matrix > self.high + reach)


def learn_columns(
    matrix: Floats, options: Mapping[str, Any], *, for_new_rows: bool
) -> ColumnScales:
    began = time.monotonic()
    low, high = np.fmin.reduce(matrix, axis=0), np.fmax.reduce(matrix, axis=0)
    varies = low < high
    if not varies.any():
        return ColumnScales(low, high, None, np.ones(1))
    matrix = matrix[:, varies]
    straight, linear = learn_scales(matrix)
    low[varies] = [scale.low for scale in straight.columns]
    high[varies] = [scale.high for scale in straight.columns]

    gaussians = []
    shares: Floats = np.ones(1)
    if rows := min(affordable_rows(matrix), _SAMPLE_CELLS // matrix.shape[1]):
        generator = np.random.default_rng(options.get("seed", 0))
        sample = matrix[generator.permutation(len(matrix))[:rows]]
        # A logarithm suits columns that multiply, and spoils those that add up.
        kinds = [straight] if straight == linear else [straight, linear]
        gaussians = [(scales, learn_gaussian(scales.standardise(sample))) for scales in kinds]
        shares = _shares(sample, kinds, options, generator, for_new_rows)

    if (seconds := options.get("max_seconds")) is not None:
        options = {**options, "max_seconds": max(seconds - (time.monotonic() - began), 1e-3)}
    # What is amiss with the factors matters little where the blend hardly uses them.
    with alerts.muted() if shares[0] <= 0.5 else nullcontext():
        factors = learn_factors(straight.standardise(matrix), options, is_as_given=False)
    predictors = _Predictors(factors, straight, gaussians, _wants_median(options))
    return ColumnScales(low, high, predictors, shares)


def _shares(
    sample: Floats,
    kinds: list[Scales],
    options: Mapping[str, Any],
    generator: np.random.Generator,
    for_new_rows: bool,
) -> Floats:
    """Sees which blend best predicts cells that were held out: a fold, or several if small."""
    is_usual = ~np.isnan(kinds[0].standardise(sample))
    if is_usual.sum() < _LEAST_TO_CHOOSE:
        return np.full(1 + len(kinds), 1 / (1 + len(kinds)))
    folds = np.full(sample.shape, -1)
    folds[is_usual] = generator.permutation(int(is_usual.sum())) % _FOLDS
    count = min(math.ceil(_AMPLE_HELD_OUT * _FOLDS / is_usual.sum()), _FOLDS)
    trial: dict[str, Any] = {**options, "checkpoint": None, "engine": "local", "progress": False}
    if trial.get("max_seconds") is not None:
        trial["max_seconds"] /= 4 * count
    errors = [_errors(sample, folds == fold, kinds, trial, for_new_rows) for fold in range(count)]
    return _best_blend(np.hstack(errors), 1 if _wants_median(options) else 2, generator)


def _errors(
    sample: Floats,
    held_out: Gaps,
    kinds: list[Scales],
    options: Mapping[str, Any],
    for_new_rows: bool,
) -> Floats:
    """Those of each predictor that is learnt without these cells, in their columns' deviations."""
    straight, linear, rest = kinds[0], kinds[-1], np.where(held_out, np.nan, sample)
    with alerts.muted():
        factors = learn_factors(straight.standardise(rest), options, is_as_given=False)
    gaussians = [(scales, learn_gaussian(scales.standardise(rest))) for scales in kinds]
    predictors = _Predictors(factors, straight, gaussians, _wants_median(options))
    columns = np.nonzero(held_out)[1]
    truths = sample[held_out] / _units(linear)[columns]
    deviations = np.array([scale.deviation for scale in linear.columns])[columns]
    predictions = predictors.predict(rest, None if for_new_rows else 0)
    return np.array([(cells[held_out] - truths) / deviations for cells in predictions])


def _wants_median(options: Mapping[str, Any]) -> bool:
    return options.get("objective") == "absolute"


def _best_blend(errors: Floats, power: int, generator: np.random.Generator) -> Floats:
    """The mean of the best shares for many resamples of the cells, which few cells sway less."""
    steps = product(range(_SHARE_STEPS + 1), repeat=len(errors))
    blends = np.array([blend for blend in steps if sum(blend) == _SHARE_STEPS]) / _SHARE_STEPS
    losses = np.abs(np.einsum("bp,pc->bc", blends, errors)) ** power
    best = [
        np.einsum("bc,c->b", losses, generator.exponential(size=errors.shape[1])).argmin()
        for _ in range(_RESAMPLES)
    ]
    shares: Floats = blends[best].mean(axis=0)
    return shares


def _units(scales: Scales) -> Floats:
    return np.array([scale.unit for scale in scales.columns])
