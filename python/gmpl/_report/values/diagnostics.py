"""Plain warnings about a run for values, from its record."""

import math
from collections.abc import Sequence

from gmpl._handles import FittedModel
from gmpl._record.run import Measured, Rates, RunRecord
from gmpl._record.thresholds import LEAST_GAIN, is_nearly_all
from gmpl._report.diagnostics import (
    Diagnostic,
    cure_for_no_gain,
    rank_too_low,
    stopped_early,
    validation_was_trained_on,
)
from gmpl._runtime.objectives import ABSOLUTE

RATES = {"learning_rate": "learning rate η", "regularization": "regularization λ"}
_MANY_UNSEEN = 0.1
_FEW_VALIDATION_ENTRIES = 100
# A rate is pressed against an edge if this share of the later passes lies this near to it.
# Particles keep bouncing off an edge, so even a far misplaced box gives only 50 to 90%.
_PRESSED_SHARE = 0.5
_NEAR_EDGE = 0.1
_LEAST_PASSES = 20
# Weak factors that add this much variance, as a share of the noise's, have useful ones after them.
_TELLING_VARIANCE = 0.01


def diagnose(model: FittedModel) -> list[Diagnostic | None]:
    record = model.record
    harm = "the tuning rewards overfitting and the validation error is too low"
    return [
        no_better_than_mean(record, record.measured()),
        stopped_early(record),
        validation_was_trained_on(record, record.held_out.count, harm),
        _undone_passes(record),
        few_validation_entries(record.held_out.count),
        many_unseen(record.held_out.unseen, record.held_out.count),
        rank_too_low(record, model.header.rank) if uses_whole_rank(model) else None,
        *(_pressed_against_edge(record, rate) for rate in RATES),
    ]


def uses_whole_rank(model: FittedModel) -> bool:
    """Whether the weakest quarter of the factors is large beside the validation error."""
    record, rank = model.record, model.header.rank
    if record.factors is None or rank >= min(model.n_users, model.n_items):
        return False
    found = record.measured()
    if found.error >= found.baseline:
        return False
    weakest = record.factors.weakest_quarter
    squared_error = record.held_out.rmse**2
    if record.objective.is_binary:
        # In log-odds, the noise's variance is the inverse of that in the values.
        return weakest * squared_error > _TELLING_VARIANCE
    return weakest * model.header.scale.unit**2 > _TELLING_VARIANCE * squared_error


def no_better_than_mean(record: RunRecord, found: Measured) -> Diagnostic | None:
    values = record.values
    headline = f"The model is no better than the {found.constant}"
    if values.min == values.max:
        advice = (
            f"Every training value is {values.min:g}, so there is nothing to learn. "
            "Check that the right column was read as the value. If the entries are picks, such "
            'as clicks or purchases, rank them with objective="ranking" (--objective ranking).'
        )
        return Diagnostic(headline, advice, serious=True)
    if found.error < found.baseline * (1 - LEAST_GAIN) or _is_drowned(record):
        return None
    cure = (
        "The paper preset has no biases and assumes values of about 0 to 5; try the default one."
        if record.recipe.settings.preset == "paper"
        else cure_for_no_gain(record)
    )
    advice = (
        f"Its validation {found.name} is {found.error:#.5g}, and that of the {found.constant} is "
        f"{found.baseline:#.5g}. {cure}"
    )
    return Diagnostic(headline, advice, serious=True)


def _is_drowned(record: RunRecord) -> bool:
    """Whether wild validation values hide a gain that tuning, which caps each error, did see."""
    if record.objective is not ABSOLUTE or not record.kept:
        return False
    found, capped = record.measured(), record.history[record.kept[-1]].validation_rmse
    return capped is not None and found.baseline - found.error > capped * LEAST_GAIN


def _undone_passes(record: RunRecord) -> Diagnostic | None:
    count = sum(step.event == "diverged" for step in record.history)
    if not count or record.stop == "diverged":
        return None
    return Diagnostic(
        "A pass diverged and was undone"
        if count == 1
        else f"{count} passes diverged and were undone",
        "Training went on in smaller steps. If the values are skewed, as counts are, "
        "their logarithms may fit better.",
    )


def few_validation_entries(count: int) -> Diagnostic | None:
    if count >= _FEW_VALIDATION_ENTRIES:
        return None
    return Diagnostic(
        "There are few validation entries",
        f"With only {count}, the tuning and the validation error owe much to chance. "
        "Give more entries, or a larger validation part.",
    )


def many_unseen(unseen: int, count: int) -> Diagnostic | None:
    share = unseen / count
    if share < _MANY_UNSEEN:
        return None
    return Diagnostic(
        "Many ids are unseen",
        f"{share:.0%} of the validation entries have a user or an item with no training entry, "
        "so no factors stand behind their predictions. Expect the same of new entries; if you "
        "gave the validation entries, check that their ids are written as in training.",
        serious=is_nearly_all(unseen, count),
    )


def _pressed_against_edge(record: RunRecord, rate: str) -> Diagnostic | None:
    passes = [(*step.bounds, step.rates) for step in record.history if step.bounds]
    # A swarm that makes parts of passes has a box of its own, and often rightly ends at an edge.
    if len(passes) < _LEAST_PASSES or any(step.part for step in record.history):
        return None
    guarded = record.recipe.settings.preset == "default"
    places = [_place_in_box(rates, rate, guarded) for rates in passes[len(passes) // 2 :]]
    for edge, name, direction in ((0, "lower", "lower"), (1, "upper", "higher")):
        # The default preset lowers this edge by itself, and ends its runs there by design.
        if guarded and (rate, edge) == ("learning_rate", 0):
            continue
        share = sum(abs(place - edge) <= _NEAR_EDGE for place in places) / len(places)
        if share >= _PRESSED_SHARE:
            return Diagnostic(
                f"The {RATES[rate]} is pressed against the {name} edge of its box",
                f"It lay near there in {share:.0%} of the second half of the passes. A {direction} "
                f"value may do better: move the box with gmpl.Tuning({rate}_box=...).",
                holds_back=True,
            )
    return None


def _place_in_box(corners_and_point: Sequence[Rates], rate: str, logarithmic: bool) -> float:
    """From 0 at the lower edge to 1 at the upper. A box of no width has no edge to press on."""
    low, high, value = (float(getattr(rates, rate)) for rates in corners_and_point)
    if low >= high:
        return 0.5
    if logarithmic:
        return math.log(value / low) / math.log(high / low)
    return (value - low) / (high - low)
