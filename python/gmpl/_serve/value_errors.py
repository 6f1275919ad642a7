"""How far a model's predictions are from known values."""

import math
from typing import Any

from gmpl._runtime.objectives import ObjectiveSpec


def value_errors(objective: ObjectiveSpec, sums: dict[str, Any]) -> dict[str, Any]:
    """Fields of an `Evaluation`, from the core's sums of errors."""
    weight = sums["weight"]
    fields = {
        "rmse": math.sqrt(sums["squared"] / weight),
        "mae": sums["absolute"] / weight,
        "baseline_rmse": math.sqrt(sums["squared_of_mean"] / weight),
    }
    if objective.baseline == "median":
        fields["baseline_mae"] = sums["absolute_of_baseline"] / weight
    if objective.is_binary:
        fields["log_loss"], fields["baseline_log_loss"] = (
            total / weight for total in sums["log_losses"]
        )
    return fields
