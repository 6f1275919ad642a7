"""Each column's own scale: which of its values are usual, and how they are standardised."""

from dataclasses import dataclass

import numpy as np

from gmpl._fill.arrays import Floats, binary_unit, known_values

# A value is wild if it lies this many widths of its column's middle 80% beyond that middle,
_WILD_REACH = 4
# and is among the outermost twentieth.
_MOST_WILD_SHARE = 0.05
_LEAST_TO_TELL_WILD = 8
_LEAST_SKEWNESS = 1.0
_LEAST_TO_TELL_SKEW = 20
# What is added before the logarithm, in multiples of the median's distance from the short end.
_SHIFTS = (8, 4, 2, 1, 0.5, 0.25, 0.1, 0.03)
_MOST_DEVIATIONS = 50
_MOST_UNITS = 1e100


@dataclass(frozen=True)
class Logarithm:
    """Pulls in a long tail: the upper one if `sign` is 1, the lower one if it is -1."""

    sign: int
    start: float
    shift: float

    def apply(self, values: Floats) -> Floats:
        distances: Floats = np.maximum(self.sign * (values - self.start), 0)
        return np.log(distances + self.shift)

    def undo(self, logs: Floats) -> Floats:
        return self.start + self.sign * (np.exp(np.minimum(logs, 700)) - self.shift)


@dataclass(frozen=True)
class ColumnScale:
    """All but `low` and `high`, the range of the usual values, is in multiples of `unit`."""

    low: float
    high: float
    unit: float
    fences: tuple[float, float]
    logarithm: Logarithm | None
    mean: float
    deviation: float

    def standardise(self, values: Floats) -> Floats:
        """A wild value becomes a gap, since it says nothing about the rest of its row."""
        with np.errstate(over="ignore"):
            values = values / self.unit
            is_usual = (self.fences[0] <= values) & (values <= self.fences[1])
            straight = _straight(np.where(is_usual, values, np.nan), self.logarithm)
            scores = (straight - self.mean) / self.deviation
        return np.clip(scores, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)

    def restore(self, scores: Floats, variances: Floats) -> Floats:
        """The expected values, given the scores' means and variances, in multiples of `unit`."""
        values = self.mean + self.deviation * scores
        if self.logarithm:
            values = self.logarithm.undo(values + variances * self.deviation**2 / 2)
        return np.clip(values, self.low / self.unit, self.high / self.unit)


@dataclass(frozen=True)
class Scales:
    """A scale for each column of a matrix."""

    columns: list[ColumnScale]

    def standardise(self, matrix: Floats) -> Floats:
        scores = np.empty(matrix.shape)
        for at, scale in enumerate(self.columns):
            scores[:, at] = scale.standardise(matrix[:, at])
        return scores

    def restore(self, scores: Floats, variances: Floats) -> Floats:
        values = np.empty(scores.shape)
        for at, scale in enumerate(self.columns):
            values[:, at] = scale.restore(scores[:, at], variances[:, at])
        return values


def learn_scales(matrix: Floats) -> tuple[Scales, Scales]:
    """Scales that straighten skewed columns, and linear ones. Each column has a known value."""
    pairs = [_scales_of(values) for values in known_values(matrix)]
    return Scales([pair[0] for pair in pairs]), Scales([pair[1] for pair in pairs])


def _without_wild(ascending: Floats) -> Floats:
    low, high = _fences(ascending)
    return ascending[(low <= ascending) & (ascending <= high)]


def _scales_of(values: Floats) -> tuple[ColumnScale, ColumnScale]:
    tame = _without_wild(values)
    unit = binary_unit(np.abs(tame).max())
    logarithm = _straightening(tame / unit)
    with np.errstate(over="ignore"):
        in_units = np.clip(values / unit, -_MOST_UNITS, _MOST_UNITS)
    low, high = _fences(in_units)
    if logarithm:
        # In a skewed column, much more of the long tail is usual.
        log_fence = _upper_fence(np.sort(logarithm.apply(in_units)))
        end = float(logarithm.undo(np.array([log_fence + 1e-9]))[0])
        low, high = min(low, end), max(high, end)
    is_usual = (low <= in_units) & (in_units <= high)
    usual = values[is_usual]

    def scale(logarithm: Logarithm | None) -> ColumnScale:
        numbers = _straight(in_units[is_usual], logarithm)
        mean, deviation = float(numbers.mean()), float(numbers.std()) or 1.0
        return ColumnScale(usual[0], usual[-1], unit, (low, high), logarithm, mean, deviation)

    return scale(logarithm), scale(None)


def _straight(values: Floats, logarithm: Logarithm | None) -> Floats:
    return logarithm.apply(values) if logarithm else values


def _fences(ascending: Floats) -> tuple[float, float]:
    """Values beyond these are wild."""
    if len(ascending) < _LEAST_TO_TELL_WILD:
        return -np.inf, np.inf
    return -_upper_fence(-ascending[::-1]), _upper_fence(ascending)


def _upper_fence(ascending: Floats) -> float:
    # Of distinct values, or a column that is mostly 0 would have no width.
    levels = np.unique(ascending)
    low, high = (float(levels[int(share * (len(levels) - 1))]) for share in (0.1, 0.9))
    if low == high:
        return np.inf
    most_wild = max(1, int(_MOST_WILD_SHARE * len(ascending)))
    return max(high + _WILD_REACH * (high - low), float(ascending[-1 - most_wild]))


def _straightening(ascending: Floats) -> Logarithm | None:
    """The logarithm that leaves the least skew, if that is under half of what there was."""
    if len(ascending) < _LEAST_TO_TELL_SKEW or ascending[0] == ascending[-1]:
        return None
    skewness = _skewness(ascending)
    if abs(skewness) < _LEAST_SKEWNESS:
        return None
    sign, start = (1, ascending[0]) if skewness > 0 else (-1, ascending[-1])
    distance = abs(np.median(ascending) - start) or ascending.std()
    candidates = [Logarithm(sign, float(start), float(shift * distance)) for shift in _SHIFTS]
    left = [abs(_skewness(candidate.apply(ascending))) for candidate in candidates]
    return candidates[int(np.argmin(left))] if min(left) < abs(skewness) / 2 else None


def _skewness(values: Floats) -> float:
    scores = (values - values.mean()) / (values.std() or 1.0)
    return float(np.mean(scores * scores * scores))
