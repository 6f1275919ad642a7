"""What each objective is. The rest of the package asks this table, and tests no name."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from gmpl._runtime import checks
from gmpl._runtime.wording import option
from gmpl.errors import OptionError

Rank = int | Literal["auto"]
Objective = Literal["squared", "absolute", "logistic", "ranking", "next"]


@dataclass(frozen=True)
class Family:
    """Models either predict the entries' values, or take each entry as a pick and make lists."""

    predicts_values: bool
    list_length: int | None
    """That of the lists which `evaluate` measures unasked."""
    fallbacks: tuple[str, str]
    """What is listed for an unseen user, and for an unseen item."""
    tried_ranks: tuple[int, ...]
    """Those of `rank="auto"`. They are closer at the top, where a run's time grows fastest."""


VALUES = Family(
    predicts_values=True,
    list_length=None,
    fallbacks=("best items overall", "best users overall"),
    tried_ranks=(80, 60, 40, 20, 10, 5),
)
PICKS = Family(
    predicts_values=False,
    list_length=20,
    fallbacks=("most popular items", "most active users"),
    tried_ranks=(256, 192, 128, 64, 32, 16, 8),
)


@dataclass(frozen=True, kw_only=True)
class ObjectiveSpec:
    name: Objective
    family: Family
    rank: int
    """The default."""
    split_by: Literal["random", "user", "time"]
    """How the command holds entries out unless it is told. By time, it keeps every event."""
    measure: str
    """What validation measures."""
    measure_field: str
    """The same, as in the names of fields and columns."""
    baseline: str
    """What a model must beat, after "the"."""
    is_binary: bool = False
    """Whether the values must be 0 or 1."""
    keeps_events: bool = False
    """Whether it learns from each event, so that a source is read with `duplicates="keep"`."""
    no_intervals: str | None = None
    """Why `predict_interval` is refused."""
    refusals: Mapping[str, str] = field(default_factory=dict)
    """The error for each option of `fit`, or field of `Tuning`, that does not apply."""

    def largest_rank(self, rank: Rank | None) -> int:
        """The most factors that `fit` may train under that option."""
        if isinstance(rank, str):
            return self.family.tried_ranks[0]
        return self.rank if rank is None else rank

    def refuse(self, given: Mapping[str, bool]) -> None:
        """Raises for the first option that was given and does not apply."""
        for name, is_given in given.items():
            if is_given and name in self.refusals:
                raise OptionError(self.refusals[name])


def refining_refusal(other: str) -> str:
    return (
        f"{option('refine')} assumes the squared error and factors of either sign, so it does not "
        f"apply to {other}; leave it out"
    )


def _for_squared_only(name: str) -> dict[str, str]:
    paper = (
        f"the paper preset minimises the squared error, and not the {name} objective; "
        f"leave out {option('preset', 'paper')} or {option('objective', name)}"
    )
    return {"refine": refining_refusal(f"the {name} objective"), "paper": paper}


def _for_values_only(objective: str) -> dict[str, str]:
    """`objective` names the one that refuses them."""
    of_tuning = "learning_rate_box regularization_box reward_rising tolerance max_stalls"
    of_sgd = {
        "learning_rate": option("learning_rate"),
        "regularization": option("regularization"),
        "paper": option("preset", "paper"),
        **{name: f"Tuning({name}=...)" for name in of_tuning.split()},
    }
    return {
        name: f"{option(name)} applies to models of values, and not to {objective}; leave it out"
        for name in ("refine", "non_negative")
    } | {
        name: f"{spelling} does not apply to {objective} and which tunes weights of its own; "
        "leave it out"
        for name, spelling in of_sgd.items()
    }


SQUARED = ObjectiveSpec(
    name="squared",
    family=VALUES,
    rank=20,
    split_by="random",
    measure="RMSE",
    measure_field="rmse",
    baseline="mean",
)
ABSOLUTE = ObjectiveSpec(
    name="absolute",
    family=VALUES,
    rank=20,
    split_by="random",
    measure="MAE",
    measure_field="mae",
    baseline="median",
    refusals=_for_squared_only("absolute"),
)
LOGISTIC = ObjectiveSpec(
    name="logistic",
    family=VALUES,
    rank=20,
    split_by="random",
    measure="log loss",
    measure_field="log_loss",
    baseline="mean",
    is_binary=True,
    no_intervals="a logistic model's values are 0 or 1, so there is no interval between them; "
    "its prediction is the probability of a 1, which says how sure it is",
    refusals=_for_squared_only("logistic"),
)
RANKING = ObjectiveSpec(
    name="ranking",
    family=PICKS,
    rank=64,
    split_by="user",
    measure="NDCG@20",
    measure_field="ndcg",
    baseline="most popular items",
    no_intervals="a ranking model gives scores, which have no true value for an interval to "
    f"cover; fit one with {option('objective', 'squared')}",
    refusals=_for_values_only("the ranking objective, which pairs with no values get by default"),
)
NEXT = ObjectiveSpec(
    name="next",
    family=replace(PICKS, fallbacks=("items that are popular lately", PICKS.fallbacks[1])),
    rank=64,
    split_by="time",
    measure="NDCG@20",
    measure_field="ndcg",
    baseline="items that are popular lately",
    keeps_events=True,
    no_intervals=RANKING.no_intervals,
    refusals=_for_values_only("the next objective, which ranks items"),
)
SPECS: dict[str, ObjectiveSpec] = {
    spec.name: spec for spec in (SQUARED, ABSOLUTE, LOGISTIC, RANKING, NEXT)
}


def named(objective: object) -> ObjectiveSpec:
    return SPECS[checks.choice("objective", objective, tuple(SPECS))]


def chosen(objective: object, has_values: bool) -> ObjectiveSpec:
    """The one that was asked for, or else the default for such entries."""
    if objective is not None:
        return named(objective)
    return SQUARED if has_values else RANKING
