"""Which intervals a model can give."""

import numbers

from gmpl._handles import FittedModel
from gmpl._runtime import alerts
from gmpl._runtime.wording import counted
from gmpl.errors import OptionError

# The end of a model's table of quantiles.
_HIGHEST_LEVEL = 0.998
# An interval's ends are told by the validation values that lie outside it.
_LEAST_OUTSIDE = 4


def checked_level(model: FittedModel, level: object) -> float:
    """Refuses a level that is no share, and a model that has no intervals."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise OptionError(
            f"level= (--interval) must be a number between 0 and 1, such as 0.9, not {level!r}"
        )
    if model.objective.no_intervals:
        raise OptionError(model.objective.no_intervals)
    if model.header.calibration is None:
        raise OptionError(
            "this model was fitted by a gmpl that did not calibrate intervals; fit it again"
        )
    share, entries = float(level), model.header.calibration.entries
    if share > _HIGHEST_LEVEL:
        alerts.warn(f"intervals are calibrated up to a level of {_HIGHEST_LEVEL}, and go no wider")
    elif entries * (1 - share) < _LEAST_OUTSIDE:
        alerts.warn(
            f"the intervals were calibrated on {counted(entries, 'validation value')}, too few for "
            f"a level of {share:g}, so they may be too narrow; fit on more entries, or lower it"
        )
    return share
