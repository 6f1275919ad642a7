"""Judges the values that are added to a model against those that it was trained on."""

import numpy as np

from gmpl._handles import StoredEntries
from gmpl._record.headers import ModelHeader
from gmpl._runtime import alerts
from gmpl._runtime.budget import Resources
from gmpl._runtime.sides import ROLES
from gmpl._runtime.wording import counted, excerpt

# How far a value may lie outside the model's range, in widths of that range.
_LEAST_REACH, _MOST_REACH = 2, 20


def plausible_values(header: ModelHeader) -> tuple[float, float]:
    """The more deviations a range is wide, the heavier its tail, and the more may lie beyond."""
    low, high = header.scale.min, header.scale.max
    deviation = header.training.values.deviation
    width = high - low or max(abs(high), 1)
    reach = width * min(max(width / (deviation or width) / 2, _LEAST_REACH), _MOST_REACH)
    return low - reach, high + reach


def check_values(
    header: ModelHeader, data: StoredEntries, resources: Resources, warned_of: set[float]
) -> None:
    """Warns of values far outside the model's range, and names the farthest if it is news."""
    low, high = plausible_values(header)
    values = data.stats(resources).values
    if low <= values.min and values.max <= high:
        return
    count = 0
    excess = 0.0
    for rows in data.stripes(resources):
        given = rows["value"].to_numpy().astype(np.float64)
        beyond = np.maximum(low - given, given - high)
        count += int((beyond > 0).sum())
        if beyond.max(initial=0) > excess:
            excess, farthest = beyond.max(), rows.row(int(beyond.argmax()), named=True)
    if not count or farthest["value"] in warned_of:
        return
    user, item = (excerpt(data.ids(side)[farthest[role]]) for side, role in enumerate(ROLES))
    others = f", with {counted(count - 1, 'other')} like it" if count > 1 else ""
    alerts.warn(
        f"the value {farthest['value']:.7g} of user {user} and item {item} is far outside the "
        f"model's {header.scale.min:g} to {header.scale.max:g}{others}, and can spoil "
        "its predictions; correct it, read it as unknown with missing=, or fit again if the "
        "scale has changed"
    )
