"""The record of a run. `rust/core/src/base/record.rs` has the same types, and explains them."""

import math
from dataclasses import asdict, dataclass, field, fields, replace

from gmpl._record.baselines import strongest_baseline
from gmpl._record.blend import BlendRecord
from gmpl._runtime.objectives import SPECS, ObjectiveSpec


@dataclass(frozen=True)
class Origin:
    """The read that some entries came from."""

    source: str
    summary: str
    empty_values: int
    bad_rows: int
    has_values: bool = True
    is_counted: bool = False
    """Whether the source had no values, and each pair's number of rows stands for one."""
    context_column: str | int | None = None
    """The name of the column of contexts or, if it had none, its position."""

    def as_stored(self) -> dict[str, object]:
        """A source with values gets only the keys that every release of gmpl knows."""
        unsaid = ("has_values", "is_counted") if self.has_values else ()
        facts = asdict(self).items()
        return {name: fact for name, fact in facts if name not in unsaid and fact is not None}

    @property
    def is_bare(self) -> bool:
        """Whether every value is a 1 that only says that the pair is there."""
        return not (self.has_values or self.is_counted)


@dataclass(frozen=True)
class Moments:
    count: int
    mean: float
    squares: float
    min: float
    max: float

    @property
    def deviation(self) -> float:
        return math.sqrt(self.squares / self.count)


@dataclass(frozen=True)
class Settings:
    """Those of the swarm's settings that are reported."""

    preset: str
    method: str
    particles: int
    learning_rate_box: list[float]
    regularization_box: list[float]


@dataclass(frozen=True)
class Rates:
    learning_rate: float
    regularization: float


@dataclass(frozen=True)
class Weighting:
    """A particle's position under the ranking objective."""

    unknown_weight: float
    regularization: float
    user_damping: float
    item_damping: float
    user_exposure: float
    item_exposure: float
    regularization_growth: float
    value_gain: float


WEIGHTS = tuple(weight.name for weight in fields(Weighting))


@dataclass(frozen=True)
class RankTrial:
    rank: int
    score: float
    users: int


@dataclass(frozen=True)
class RankSearch:
    step: int = 0
    is_trial: bool = False
    weights: Weighting | None = None
    trials: list[RankTrial] = field(default_factory=list)
    was_cut: bool = False
    least_rank: int | None = None
    bar: float | None = None


@dataclass(frozen=True)
class Recipe:
    objective: str
    seed: int
    settings: Settings
    non_negative: bool
    symmetric: bool
    rank_search: RankSearch | None = None


@dataclass(frozen=True)
class FactorRecord:
    sizes: list[float]
    spectrum: list[float]

    @property
    def weakest_quarter(self) -> float:
        """The summed size of that part of the spectrum."""
        return sum(self.spectrum[-max(len(self.spectrum) // 4, 1) :])


@dataclass(frozen=True)
class Part:
    index: int
    parts: int


@dataclass(frozen=True)
class PassRecord:
    """The two errors are the objective's own, whatever their names."""

    refit: bool
    iteration: int | None
    particle: int | None
    rates: Rates
    bounds: list[Rates] | None
    train_rmse: float | None
    validation_rmse: float | None
    event: str | None
    seconds: float
    pass_seconds: float
    weighting: Weighting | None = None
    validation_ndcg: float | None = None
    part: Part | None = None

    @property
    def share(self) -> float:
        """Of a whole pass."""
        return 1.0 if self.part is None else 1 / self.part.parts

    @property
    def begins_pass(self) -> bool:
        return self.part is None or self.part.index == 0


@dataclass(frozen=True)
class Activity:
    """The validation error of users who have `least` training entries, or up to twice that."""

    least: int
    count: int
    squared_errors: float
    squared_errors_of_mean: float
    unseen: int
    losses: float
    baseline_losses: float
    weight: float | None = None

    @property
    def total_weight(self) -> float:
        """What the sums are divided by."""
        return self.count if self.weight is None else self.weight

    @property
    def rmse(self) -> float:
        return math.sqrt(self.squared_errors / self.total_weight)

    @property
    def baseline_rmse(self) -> float:
        """Of predicting the training mean."""
        return math.sqrt(self.squared_errors_of_mean / self.total_weight)


@dataclass(frozen=True)
class AdditionRecord:
    unused_entries: int
    passes: int


@dataclass(frozen=True)
class RankingRecord:
    """What tuning for ranking was judged on, and its NDCG@20 beside the most popular items'."""

    users: int
    ndcg: float
    baseline_ndcg: float
    tuned_entries: int
    validation_entries: int
    is_timed: bool = False
    lately_ndcg: float | None = None

    @property
    def strongest_baseline(self) -> tuple[str, float]:
        """Its name and its NDCG."""
        return strongest_baseline(popular=self.baseline_ndcg, lately=self.lately_ndcg)


@dataclass(frozen=True)
class RefinementRecord:
    sweeps: int
    share: float
    tuned_rmse: float
    noise: float
    seconds: float


@dataclass(frozen=True)
class FeatureRecord:
    source: str
    described: int
    placed: int
    importances: list[float]


@dataclass(frozen=True)
class Measured:
    """An error by the objective's own measure, beside that of a constant prediction."""

    name: str
    error: float
    constant: str
    """mean or median."""
    baseline: float


@dataclass(frozen=True)
class RunRecord:
    recipe: Recipe
    stop: str
    refitted: bool
    kernel: str
    origin: Origin
    values: Moments
    history: list[PassRecord]
    kept: list[int]
    validation: list[Activity]
    validation_overlap: int
    additions: list[AdditionRecord]
    features: list[FeatureRecord | None]
    entry_weights: Moments | None = None
    ranking: RankingRecord | None = None
    refinement: RefinementRecord | None = None
    blend: BlendRecord | None = None
    factors: FactorRecord | None = None
    tuned_on: int | None = None
    """If the run started from a model: the entries of the earlier run, whose tuning this has."""

    @property
    def objective(self) -> ObjectiveSpec:
        return SPECS[self.recipe.objective]

    @property
    def held_out(self) -> Activity:
        """The validation error of all users. A run for ranking has none."""
        groups = [replace(group, weight=group.total_weight) for group in self.validation]
        totals = map(sum, zip(*(vars(group).values() for group in groups), strict=True))
        return replace(Activity(*totals), least=0)

    def measured(self, group: Activity | None = None) -> Measured:
        """On the validation entries of a group of users, or of all."""
        group, objective = group or self.held_out, self.objective
        if objective.measure_field == "rmse":
            error, baseline = group.rmse, group.baseline_rmse
        else:
            error = group.losses / group.total_weight
            baseline = group.baseline_losses / group.total_weight
        return Measured(objective.measure, error, objective.baseline, baseline)
