"""How a model with contexts mixes its layouts. `rust/core/src/model/mixture` explains the types."""

import math
from dataclasses import dataclass

from gmpl._record.run import Measured
from gmpl._runtime.objectives import ObjectiveSpec

# The ways to lay a tensor out as a matrix, in the core's order.
LAYOUTS = ("(user, item) by context", "(user, context) by item", "user by (item, context)")


@dataclass(frozen=True)
class ErrorSums:
    count: int
    unseen: int
    unseen_contexts: int
    weight: float
    squared: float
    absolute: float
    squared_of_mean: float
    absolute_of_baseline: float
    log_losses: list[float]

    @property
    def rmse(self) -> float:
        return math.sqrt(self.squared / self.weight)

    def measured(self, objective: ObjectiveSpec) -> Measured:
        """There must be an entry."""
        error, baseline = {
            "rmse": [self.rmse, math.sqrt(self.squared_of_mean / self.weight)],
            "mae": [self.absolute / self.weight, self.absolute_of_baseline / self.weight],
            "log_loss": [total / self.weight for total in self.log_losses],
        }[objective.measure_field]
        return Measured(objective.measure, error, objective.baseline, baseline)


@dataclass(frozen=True)
class MixingRecord:
    """The members are the model of the pairs, and then the layouts."""

    errors: ErrorSums
    unsmoothed: ErrorSums
    member_errors: list[ErrorSums]
    shares: list[float]
    too_sparse: list[bool]
    stop: str | None


@dataclass(frozen=True)
class Smoothing:
    correlation: float
    gain: float
