"""The arrays that completion works on. NaN marks a gap."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Gaps = NDArray[np.bool_]


def known_values(matrix: Floats) -> Iterator[Floats]:
    """Those of each column, in ascending order."""
    for column in matrix.T:
        yield np.sort(column[~np.isnan(column)])


def binary_unit(size: float) -> float:
    """A power of two near `size`. Dividing by it is exact, and keeps squares from overflowing."""
    return float(np.ldexp(1.0, np.frexp(size)[1] - 1))


def is_marked(matrix: Floats, marker: float) -> Gaps:
    """Where the cells equal a marker, even if they were stored as 32-bit floats."""
    marked: Gaps = matrix == marker
    if 1e-37 < abs(marker) < 1e38:
        marked |= matrix == float(np.float32(marker))
    return marked
