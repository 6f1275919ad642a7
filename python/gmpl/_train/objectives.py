"""Holds the options of `fit`, and its entries, to what their objective takes."""

from dataclasses import dataclass
from typing import Any

from gmpl._handles import StoredEntries
from gmpl._runtime import alerts, checks, objectives
from gmpl._runtime.budget import Resources
from gmpl._runtime.objectives import ObjectiveSpec, Rank
from gmpl._runtime.wording import counted, option
from gmpl.errors import DataError, OptionError
from gmpl.tuning import resolve


@dataclass(frozen=True)
class Choices:
    """The options of `fit` that decide the model. Some depend on the objective."""

    rank: Rank | None
    seed: int
    refit: bool | None
    refine: bool | None
    non_negative: bool | None
    repeats: bool | None
    max_passes: int | None
    preset: object
    tuner: object
    learning_rate: object
    regularization: object
    tuning: object

    def check(self, objective: ObjectiveSpec | None) -> None:
        """Refuses what is wrong before anything is read, as far as that can be told."""
        has_rates = self.learning_rate is not None or self.regularization is not None
        suits_pairs = self.tuner == "fixed" and not has_rates and self.preset == "default"
        # One rate alone is wrong under either default, but the cure depends on which it is.
        is_lone_rate = (self.learning_rate is None) != (self.regularization is None)
        if objective or not is_lone_rate:
            self.recipe(objective or objectives.chosen(None, has_values=not suits_pairs))

    def recipe(self, objective: ObjectiveSpec) -> dict[str, Any]:
        rank = None if self.rank is None else checks.rank(self.rank)
        limit = self.max_passes
        refine = None if self.refine is None else checks.flag("refine", self.refine)
        non_negative = _is_on("non_negative", self.non_negative)
        objective.refuse({"refine": bool(refine), "non_negative": non_negative})
        if _is_on("repeats", self.repeats) and not objective.keeps_events:
            raise OptionError(
                f"{option('repeats')} learns from each user's events, which only the next "
                f"objective does; pass {option('objective', 'next')} too, or leave it out"
            )
        if refine and non_negative:
            raise OptionError(objectives.refining_refusal("non-negative factors"))
        return {
            "objective": objective.name,
            "rank": objective.largest_rank(rank),
            "seed": checks.seed(self.seed),
            "refit": None if self.refit is None else checks.flag("refit", self.refit),
            "refine": refine,
            "non_negative": non_negative,
            "repeats": bool(self.repeats),
            "max_passes": None if limit is None else checks.whole_number("max_passes", limit, 1),
            "settings": resolve(
                self.preset,
                self.tuner,
                self.learning_rate,
                self.regularization,
                self.tuning,
                objective,
            ),
        }


def _is_on(name: str, flag: bool | None) -> bool:
    return flag is not None and checks.flag(name, flag)


def check_entries(
    entries: StoredEntries, objective: ObjectiveSpec, resources: Resources, use: str
) -> None:
    """Refuses entries that the objective cannot take for `use`: training, validation or a test."""
    if objective.keeps_events and use == "training" and (merged := entries.store.repeated):
        alerts.warn(
            f"{entries.store.origin.source}: reading merged {counted(merged, 'repeated pair')}, "
            f"which the {objective.name} objective would learn from; "
            f"read it with {option('duplicates', 'keep')}"
        )
    if not objective.family.predicts_values:
        return
    name = objective.name
    if use == "training":
        require_values(entries, f"the {name} objective")
    else:
        require_values(entries, f"{use} under the {name} objective", "give it values")
    entries.check_values(objective, resources, f", or leave out {option('objective', name)}")


def check_order_of_events(
    train: StoredEntries, validation: StoredEntries, resources: Resources
) -> None:
    """Warns where a refit would take the validation events for the oldest."""
    if not train.store.timed:
        return
    if validation.store.timed:
        earliest = train.view.time_range(resources.call())[0]
        if validation.view.time_range(resources.call())[1] >= earliest:
            return
    fault = "are earlier than all the others" if validation.store.timed else "have no times"
    alerts.warn(
        f"{validation.store.origin.source}: the validation events {fault}, so the refit takes them "
        "for the oldest; give them times in the unit of the training events'"
    )


def refuse_for_symmetric(objective: ObjectiveSpec, **given: bool) -> None:
    """Raises for the first of these options that was given: none applies to symmetric entries."""
    refused = [option(name) for name, is_given in given.items() if is_given]
    if objective.keeps_events:
        refused.append(option("objective", objective.name))
    if refused:
        raise OptionError(
            f"{refused[0]} does not apply to symmetric entries; leave it out, or read them "
            f"without {option('symmetric')}"
        )


def refuse_for_contexts(objective: ObjectiveSpec, **given: bool) -> None:
    """Raises for the first of these options that was given: none applies with contexts."""
    if not objective.family.predicts_values:
        raise OptionError(
            f"the {objective.name} objective makes lists from pairs, but a context is for "
            f"predicting values; read the entries without {option('context')}, or if they should "
            "have values, give four columns: a user, an item, a context and a value"
        )
    for name in filter(given.get, given):
        raise OptionError(
            f"{option(name)} describes users and items, not the joined ids that a context is "
            f"learnt by; leave it out, or read the entries without {option('context')}"
        )


def require_values(entries: StoredEntries, task: str, cure: str | None = None) -> None:
    """Refuses bare pairs. Their counts will do as values."""
    origin = entries.store.origin
    if origin.is_bare:
        cure = cure or f"rank them with {option('objective', 'ranking')} in fit or gmpl train"
        raise DataError(
            f"{origin.source} has pairs with no values, but {task} needs values; {cure}, or "
            f"read them with {option('duplicates', 'sum')} to take their counts as values"
        )
