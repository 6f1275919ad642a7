"""Which objective would suit some values better than the squared error does."""

from gmpl._handles import StoredEntries
from gmpl._record.run import RunRecord
from gmpl._runtime.objectives import SQUARED

# The RMSE over the MAE. For normal errors it is 1.25, and for those of ratings about 1.3.
_HEAVY_TAILED = 1.8
# In deviations from the mean. Normal values do not reach it at any size.
_FAR_OUT = 20


def better_objective(record: RunRecord, data: StoredEntries) -> str | None:
    """A line for the command's summary of a run on `data`."""
    values = record.values
    if record.objective is not SQUARED or values.min == values.max:
        return None
    is_within_one = (values.min, values.max) == (0, 1)
    if is_within_one and data.view.find_non_binary(data.resources.call()) is None:
        return "every value is 0 or 1; --objective logistic predicts probabilities"
    farthest = max(values.max - values.mean, values.mean - values.min)
    held_out = record.held_out
    has_wild_errors = held_out.rmse > _HEAVY_TAILED * held_out.losses / held_out.count
    if has_wild_errors or farthest > _FAR_OUT * values.deviation:
        return "the values are heavy-tailed; --objective absolute predicts the median"
    return None
