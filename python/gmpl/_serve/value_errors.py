"""How far a model's predictions are from known values."""

import math
from typing import Any

from gmpl._runtime.objectives import ObjectiveSpec


def value_errors(objective: ObjectiveSpec, sums: dict[str, Any]) -> dict[str, Any]:
    """Fields of an `Evaluation`, from the core's sums of errors."""
    count = sums["count"]
    fields = {
        "rmse": math.sqrt(sums["squared"] / count),
        "mae": sums["absolute"] / count,
        "baseline_rmse": math.sqrt(sums["squared_of_mean"] / count),
    }
    if objective.baseline == "median":
        fields["baseline_mae"] = sums["absolute_of_baseline"] / count
    if objective.is_binary:
        fields["log_loss"], fields["baseline_log_loss"] = (
            total / count for total in sums["log_losses"]
        )
    return fields
