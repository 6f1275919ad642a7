"""Plain warnings about a run for picks, from its record."""

from gmpl._ingest.cells.values import NOT_POSITIVE
from gmpl._record.run import RankingRecord, RunRecord
from gmpl._record.thresholds import LEAST_GAIN
from gmpl._report.diagnostics import (
    Diagnostic,
    cure_for_no_gain,
    rank_too_low,
    stopped_early,
    validation_was_trained_on,
)
from gmpl._runtime.wording import option

_FEW_VALIDATION_USERS = 100
# Where the rank is ample, regularization leaves the weakest quarter of the factors less.
_TELLING_SHARE = 0.025
# The box of the regularization's position goes from -6 to 0.
_NEAR_TOP_OF_BOX = -0.3


def diagnose(record: RunRecord, ranking: RankingRecord) -> list[Diagnostic | None]:
    harm = "no list can have them and the validation NDCG is too low"
    return [
        _no_better_than_baseline(record, ranking),
        unlikely_picks(record),
        stopped_early(record),
        validation_was_trained_on(record, ranking.validation_entries, harm),
        few_validation_users(ranking.users),
        _uses_whole_rank(record),
        _presses_on_regularization(record),
    ]


def _no_better_than_baseline(record: RunRecord, ranking: RankingRecord) -> Diagnostic | None:
    name, baseline = ranking.strongest_baseline
    if not ranking.users or ranking.ndcg > baseline * (1 + LEAST_GAIN):
        return None
    cure = cure_for_no_gain(record)
    if ranking.ndcg > ranking.baseline_ndcg * (1 + LEAST_GAIN):
        cure = f"What users pick changes with time, which {option('objective', 'next')} follows."
    advice = f"Its validation NDCG@20 is {ranking.ndcg:.4f}, and theirs is {baseline:.4f}. {cure}"
    return Diagnostic(f"The model is no better than {name}", advice, serious=True)


def _uses_whole_rank(record: RunRecord) -> Diagnostic | None:
    factors = record.factors
    if factors is None or factors.weakest_quarter <= _TELLING_SHARE * sum(factors.spectrum):
        return None
    return None if _is_fully_regularized(record) else rank_too_low(record, len(factors.spectrum))


def _is_fully_regularized(record: RunRecord) -> bool:
    """In any sweep that was kept, since other weights may later take over some of its work."""
    kept = (record.history[step] for step in record.kept)
    weights = (sweep.weighting for sweep in kept if not sweep.refit)
    return any(it is not None and it.regularization >= _NEAR_TOP_OF_BOX for it in weights)


def _presses_on_regularization(record: RunRecord) -> Diagnostic | None:
    if record.recipe.rank_search is not None or not _is_fully_regularized(record):
        return None
    return Diagnostic(
        "The regularization is at the upper edge of its box",
        f"The entries may be too few for so many factors. Try {option('rank', 'auto')}.",
        holds_back=True,
    )


def unlikely_picks(record: RunRecord) -> Diagnostic | None:
    values = record.values
    if not values.min <= 0 < values.max:
        return None
    advice = (
        f"The values go from {values.min:g} to {values.max:g}, and under the "
        f"{record.objective.name} objective every entry counts as a pick, whatever its value. If "
        "some mean a dislike or no pick, filter them out, or "
        f"read with {option('missing', NOT_POSITIVE if values.min < 0 else 0)}."
    )
    return Diagnostic("Values of zero or less were taken as picks", advice, serious=True)


def few_validation_users(users: int) -> Diagnostic | None:
    if not users:
        advice = (
            "No user has both training and validation entries of known items, so nothing steered "
            "the tuning. Give more entries for each user; if you gave the validation entries, "
            "check that their ids are written as in training."
        )
        return Diagnostic("There are no validation users", advice, serious=True)
    if users >= _FEW_VALIDATION_USERS:
        return None
    return Diagnostic(
        "There are few validation users",
        f"With only {users}, the tuning and the validation NDCG owe much to chance. "
        "Give more entries, or a larger validation part.",
    )
