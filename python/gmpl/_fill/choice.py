"""Chooses a table's scale by the errors on held-out cells, and warns if those are large."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gmpl._fill.arrays import Floats
from gmpl._fill.columns import best_shares, equal_shares, learn_columns
from gmpl._fill.gaussian import affordable_rows
from gmpl._fill.options import Scale, objective_of, wants_median
from gmpl._fill.shared import learn_shared
from gmpl._fill.trial import Trial, column_centres, trial_of
from gmpl._runtime import alerts
from gmpl._runtime.wording import listing, option

_LEAST_TO_JUDGE_A_COLUMN = 5
_ENOUGH_TO_BREAK_A_TIE = 500
# A smaller share in the blend does not repay a second training.
_LEAST_SHARED_SHARE = 0.25


@dataclass(frozen=True)
class _Margin:
    """One error is clearly above another if their ratio exceeds `ratio + chance / √cells`."""

    ratio: float
    chance: float

    def over(self, cells: float) -> float:
        return self.ratio + self.chance / math.sqrt(cells)


_BETWEEN_SCALES = _Margin(1.01, 2)
_TABLE_OVER_CENTRES = _Margin(1.05, 2)
# Wider, since any one of many columns may exceed it.
_COLUMN_OVER_CENTRE = _Margin(1.25, 3)


@dataclass(frozen=True)
class Choice:
    """All but the scale is for the blend of `ColumnScales`."""

    scale: Scale
    gaussian_rows: int
    shares: Floats
    shared_share: float = 0.0


@dataclass(frozen=True)
class _Verdict:
    error: float
    poor_columns: dict[int, float]
    """Those that their centres fill clearly better, and by what ratio. The worst is first."""


def choose(
    matrix: Floats,
    names: Sequence[object],
    scale: Scale,
    options: Mapping[str, Any],
    *,
    for_new_rows: bool,
) -> Choice:
    """A scale that was asked for is kept, but is tried all the same."""
    is_logistic = objective_of(options).is_binary
    gaussian_rows = affordable_rows(matrix)
    shares = equal_shares(gaussian_rows)
    trial = trial_of(matrix, options, for_new_rows=for_new_rows)
    if trial is None:
        return Choice("shared" if scale == "auto" else scale, gaussian_rows, shares)
    first_row = None if for_new_rows else 0

    def by_centres(rest: Floats, options: Mapping[str, Any]) -> list[Floats]:
        return [np.broadcast_to(column_centres(rest, options), rest.shape)]

    def by_shared(rest: Floats, options: Mapping[str, Any]) -> list[Floats]:
        filled = learn_shared(rest, options).predict(rest, first_row)
        return [filled, filled.clip(np.fmin.reduce(rest, axis=0), np.fmax.reduce(rest, axis=0))]

    def by_columns(rest: Floats, options: Mapping[str, Any]) -> list[Floats]:
        return learn_columns(rest, options, gaussian_rows, shares).predictions(rest, first_row)

    (baseline,) = trial.errors(by_centres)
    if scale == "shared" or is_logistic:
        cure = None if is_logistic else f"if their units differ, pass {option('scale', 'columns')}"
        _warn_if_poor(_judge(trial.errors(by_shared)[0], baseline, trial), names, trial, cure)
        return Choice("shared", gaussian_rows, shares)

    of_predictors = trial.errors(by_columns)
    choice = Choice("columns", gaussian_rows, best_shares(of_predictors, trial))
    of_blend = np.einsum("p,pc->c", choice.shares, of_predictors)
    verdict = _judge(of_blend, baseline, trial)
    if scale == "auto":
        of_shared, of_clipped = trial.errors(by_shared)
        shared = _judge(of_shared, baseline, trial)
        _, share = best_shares(np.array([of_blend, of_clipped]), trial)
        if _is_as_good(shared, verdict, trial.mean_error(baseline), trial):
            choice, verdict = replace(choice, scale="shared"), shared
        elif share > _LEAST_SHARED_SHARE:
            choice = replace(choice, shared_share=float(share))
            verdict = _judge((1 - share) * of_blend + share * of_clipped, baseline, trial)
    _warn_if_poor(verdict, names, trial)
    return choice


def _is_as_good(shared: _Verdict, columns: _Verdict, of_centres: float, trial: Trial) -> bool:
    """A tie goes to the shared scale, which also fills columns that have few cells or none."""
    limit = _BETWEEN_SCALES.over(trial.effective_cells) * columns.error
    if trial.effective_cells >= _ENOUGH_TO_BREAK_A_TIE:
        # It is no tie if only the other scale beats the centres.
        limit = min(limit, max(of_centres, columns.error))
    return shared.error <= limit and len(shared.poor_columns) <= len(columns.poor_columns)


def _warn_if_poor(
    verdict: _Verdict, names: Sequence[object], trial: Trial, cure: str | None = None
) -> None:
    if poor := verdict.poor_columns:
        centres = "medians" if wants_median(trial.options) else "means"
        alerts.warn(
            f"known cells that were held out of {listing([names[at] for at in poor])} were "
            f"filled with up to {max(poor.values()):,.1f} times the error of the columns' "
            f"{centres}; {cure or f'fill those columns with their {centres} instead'}"
        )


def _judge(errors: Floats, baseline: Floats, trial: Trial) -> _Verdict:
    error = trial.mean_error(errors)
    # A centre can be right by luck in the few cells held out, so it counts as off by a deviation.
    least = 1.0 if trial.power == 2 else 0.5
    limit = _TABLE_OVER_CENTRES.over(trial.effective_cells) * max(trial.mean_error(baseline), least)
    ratios = {}
    for column in np.unique(trial.columns).tolist():
        cells = trial.columns == column
        own, centre = (
            np.mean(np.abs(misses[cells]) ** trial.power) ** (1 / trial.power)
            for misses in (errors, baseline)
        )
        ratio, count = own / max(centre, least), int(cells.sum())
        is_poor = count >= _LEAST_TO_JUDGE_A_COLUMN and ratio > _COLUMN_OVER_CENTRE.over(count)
        if is_poor or (error > limit and ratio > _TABLE_OVER_CENTRES.ratio):
            ratios[column] = float(ratio)
    return _Verdict(error, dict(sorted(ratios.items(), key=lambda pair: -pair[1])))
