"""Tells a table whose columns have different units from one of ratings or the like."""

import numpy as np

from gmpl._fill.arrays import Floats, binary_unit, known_values
from gmpl._fill.scales import without_wild

# Ratings have at most this many levels: 0 to 10, in halves.
_MOST_LEVELS = 21
# Columns on one scale lie within this many typical deviations of each other,
_MOST_CENTRE_GAP = 10
# and their deviations within this ratio, or half the number of columns if that is more.
_MOST_DEVIATION_RATIO = 4
# How often chance alone may make some column's deviation look that small.
_FALSE_ALARMS = 0.01
_LEAST_FOR_YES_OR_NO = 20
# A column has a long tail if its highest value is this many medians. Tails overlap if most of them
# reach this share of the highest median.
_LONG_TAIL, _OVERLAP = 3, 0.03
_LEAST_TO_SHARE_A_TAIL = 50
_LEAST_TO_LOOK_STANDARD = 20
_SAMPLE_ROWS = 10_000


def has_mixed_units(matrix: Floats) -> bool:
    """Whether the columns differ in place or spread by more than items on one scale do."""
    sample = matrix[:: -(-len(matrix) // _SAMPLE_ROWS)]
    whole = [values for values in known_values(sample) if len(values)]
    if len(whole) < 2:
        return False
    columns = _usual_values(whole)
    pooled = np.concatenate(columns)
    unit = binary_unit(np.abs(pooled).max())
    if _is_rating_scale(np.unique(pooled) / unit) or _share_a_tail(whole):
        return _mixes_in_yes_or_no(columns)
    if _were_standardised(whole):
        return True
    # Ties say little about the spread.
    counts = np.array([1 + np.sum(values != values[len(values) // 2]) for values in columns])
    centres = np.array([np.median(values / unit) for values in columns])
    deviations = np.array([_deviation(values / unit) for values in columns])
    varies = deviations > 0
    if not varies.any():
        return bool(np.abs(centres).max() > _MOST_CENTRE_GAP * np.abs(centres).min())
    counts, deviations = counts[varies], deviations[varies]
    typical = np.sqrt(np.average(deviations**2, weights=counts - 1))
    # The deviation of a few values can be far too low: this is about the most that it could be.
    at_most = deviations * (len(columns) / _FALSE_ALARMS) ** (1 / (counts - 1))
    ratio = max(_MOST_DEVIATION_RATIO, len(columns) / 2)
    return bool(
        np.ptp(centres) > _MOST_CENTRE_GAP * typical or deviations.max() > ratio * at_most.min()
    )


def _usual_values(columns: list[Floats]) -> list[Floats]:
    """A column with too few values to tell a lone wild one goes by those of the whole table."""
    low, high = without_wild(np.sort(np.concatenate(columns)))[[0, -1]]
    usual = []
    for values in map(without_wild, columns):
        is_wild = (values < low) | (values > high)
        usual.append(values[~is_wild] if is_wild.sum() == 1 else values)
    return [values for values in usual if len(values)]


def _deviation(ascending: Floats) -> float:
    if ascending[0] == ascending[-1]:
        return 0.0
    unit = binary_unit(np.abs(ascending).max())
    return float((ascending / unit).std(ddof=1) * unit)


def _is_rating_scale(levels: Floats) -> bool:
    """Whether they are a few even steps, of which some may be unused."""
    if len(levels) < 2:
        return True
    steps = (levels - levels[0]) / np.diff(levels).min().clip(1e-300)
    return bool(steps[-1] < _MOST_LEVELS and np.allclose(steps, steps.round(), atol=1e-3))


def _were_standardised(columns: list[Floats]) -> bool:
    """Whether each has a mean of 0 and the same deviation, as if someone took the units out."""
    if min(map(len, columns)) < _LEAST_TO_LOOK_STANDARD:
        return False
    size = binary_unit(max(np.abs(values).max() for values in columns))
    means = np.array([np.mean(values / size) for values in columns])
    deviations = np.array([np.std(values / size) for values in columns])
    chance = 2 * deviations / np.sqrt([len(values) for values in columns])
    return bool((np.abs(means) < chance).all() and deviations.max() < 1.5 * deviations.min())


def _share_a_tail(columns: list[Floats]) -> bool:
    """As response times do: services differ a hundredfold, but nearly all are slow at times."""
    if len(columns) < _LEAST_TO_SHARE_A_TAIL or min(values[0] for values in columns) < 0:
        return False
    medians = np.array([values[len(values) // 2] for values in columns])
    tops = np.array([values[-1] for values in columns])
    has_long_tails = np.mean(tops / _LONG_TAIL > medians) > 0.5
    return bool(has_long_tails and np.quantile(tops, 0.2) > _OVERLAP * medians.max())


def _mixes_in_yes_or_no(columns: list[Floats]) -> bool:
    """Whether some column is surely of yes and no, and many columns are of something else."""
    others = sum(bool(values[len(values) // 2] > 1) for values in columns)
    return any(map(_is_yes_or_no, columns)) and 4 * others >= len(columns)


def _is_yes_or_no(values: Floats) -> bool:
    noes, yeses = np.count_nonzero(values == 0), np.count_nonzero(values == 1)
    is_sure = len(values) >= _LEAST_FOR_YES_OR_NO and min(noes, yeses) >= 0.1 * len(values)
    return bool(is_sure and noes + yeses == len(values))
