"""Plain warnings about a training run: those that any family of models can draw."""

from dataclasses import dataclass

from gmpl import _core
from gmpl._record.run import RunRecord
from gmpl._record.thresholds import overlap_flatters
from gmpl._runtime.wording import option

_MOST_GROWTH = 2
_EARLY_STOPS = {
    "max_passes": ("the pass limit", "Raise max_passes (--max-passes), or leave it out."),
    "max_seconds": ("the time limit", "Raise max_seconds (--max-seconds), or leave it out."),
    "max_iterations": ("the iteration limit", "Raise it with gmpl.Tuning(max_iterations=...)."),
    "interrupted": ("an interruption", "Train again; a checkpoint lets a run go on."),
}


@dataclass(frozen=True)
class Diagnostic:
    headline: str
    advice: str
    serious: bool = False
    """Worth saying even to someone who did not ask for a report."""
    holds_back: bool = False
    """Whether it blames the rank or the tuner's box. The command prints these."""

    def __str__(self) -> str:
        return f"{self.headline}. {self.advice}"


def headlines(diagnostics: list[Diagnostic]) -> str:
    return " ".join(f"{diagnostic.headline}." for diagnostic in diagnostics)


def cure_for_no_gain(record: RunRecord) -> str:
    """For a model that is no better than its baseline."""
    if record.stop in ("max_seconds", "max_passes", "interrupted"):
        return "Training may have been stopped too soon."
    return "Check that the right columns were read, and that users and items recur."


def stopped_early(record: RunRecord) -> Diagnostic | None:
    if record.stop == "diverged":
        advice = (
            "The model is the best from before that. Give a smaller learning rate, rescale the "
            "values, or leave the tuning to the default preset."
        )
        return Diagnostic("Training diverged", advice, serious=True)
    if record.stop not in _EARLY_STOPS:
        return None
    cause, cure = _EARLY_STOPS[record.stop]
    advice = f"The model is the best so far, and more passes may improve it. {cure}"
    if record.tuned_on is not None:
        advice = f"The model has its start model's factors, and none for new ids. {cure}"
    return Diagnostic(f"Training was stopped by {cause}", advice, serious=True)


def outgrown_settings(record: RunRecord) -> Diagnostic | None:
    tuned_on, entries = record.tuned_on, record.values.count
    if tuned_on is None or tuned_on / _MOST_GROWTH <= entries <= tuned_on * _MOST_GROWTH:
        return None
    advice = (
        f"They come from a run on {tuned_on:,} entries, and this model has {entries:,}. "
        "Fit once without start= (--start), to tune them again."
    )
    return Diagnostic("The settings were tuned on data of another size", advice, serious=True)


def rank_too_low(record: RunRecord, rank: int) -> Diagnostic | None:
    """A run that was cut short has not shown which of its factors are of use."""
    if record.stop not in ("converged", "max_iterations") or rank == _core.MAX_RANK:
        return None
    is_largest_tried = rank >= record.objective.family.tried_ranks[0]
    if record.recipe.rank_search is not None and not is_largest_tried:
        return None
    cure = option("rank", min(2 * rank, _core.MAX_RANK) if is_largest_tried else "auto")
    advice = f"Even the weakest factors matter, so more may do better. Try {cure}."
    return Diagnostic(f"Rank {rank} may be too low", advice, holds_back=True)


def validation_was_trained_on(record: RunRecord, count: int, harm: str) -> Diagnostic | None:
    """`count` is the number of validation entries."""
    overlap = record.validation_overlap
    if not overlap_flatters(overlap, count):
        return None
    advice = (
        f"The pairs of {overlap:,} of {count:,} are among the training entries too, so {harm}. "
        "Keep the two apart, or leave out validation= (--validation)."
    )
    return Diagnostic("Validation entries were trained on", advice, serious=True)
