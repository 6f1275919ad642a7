"""Spots a number that probably stands for "unknown"."""

import numpy as np
from numpy.typing import NDArray

_HIGH_MARKERS = (99, 999, 9999, 99999, 255)
_LOW_MARKERS = (-1, -9, -99, -999, -9999, -99999)


def suspected_marker(numbers: NDArray[np.float32]) -> int | None:
    """A customary marker that recurs, and stands well apart from all other values."""
    for marker in _HIGH_MARKERS + _LOW_MARKERS:
        others = numbers[numbers != marker]
        if len(numbers) - len(others) < max(2, 0.01 * len(numbers)) or not len(others):
            continue
        if marker > 0:
            apart = (
                np.quantile(np.abs(others), 0.95) < marker / 3 and (others > marker).mean() < 0.02
            )
        elif marker == -1:
            # Votes of -1, 0 and 1 are values.
            apart = others.min() >= 0 and (others.max() > 1 or len(np.unique(others)) > 2)
        else:
            apart = others.min() > marker / 3
        if apart:
            return marker
    return None
