"""A joint normal distribution of the columns, and what it expects in a row's gaps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gmpl._fill.arrays import Floats

# A row costs a matrix with a side of its number of gaps, which must be inverted at every step.
_MOST_COLUMNS, _MOST_GAPS = 200, 32
_MOST_SQUARED_GAPS, _MOST_CELLS = 1_000_000, 300_000
_MOST_STEPS = 20
_TOLERANCE = 1e-3
# The covariance is drawn towards independent columns, with the weight of this many rows a column.
_PRIOR_ROWS = 0.1
_NUMBERS_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class Gaussian:
    """Its products are by `einsum`, whose result for a row does not depend on the other rows."""

    mean: Floats
    precision: Floats

    def expect(self, scores: Floats) -> tuple[Floats, Floats]:
        """Each cell's mean and variance, given the known cells of its row."""
        means, variances = scores.copy(), np.zeros(scores.shape)
        for rows, gaps, expected, covariances in self._conditionals(scores):
            means[rows, gaps] = expected
            variances[rows, gaps] = np.einsum("nii->ni", covariances)
        return means, variances

    def _conditionals(
        self, scores: Floats
    ) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp], Floats, Floats]]:
        """For some rows with equally many gaps: where those are, their means and covariances."""
        is_gap = np.isnan(scores)
        counts = is_gap.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            step = max(1, _NUMBERS_AT_ONCE // (count * len(self.mean)))
            for start in range(0, len(alike), step):
                rows = alike[start : start + step]
                gaps = np.nonzero(is_gap[rows])[1].reshape(-1, count)
                covariances = np.linalg.inv(self.precision[gaps[:, :, None], gaps[:, None, :]])
                known = np.where(is_gap[rows], 0, scores[rows] - self.mean)
                pulls = np.einsum("nij,nj->ni", self.precision[gaps], known)
                expected = self.mean[gaps] - np.einsum("nij,nj->ni", covariances, pulls)
                yield rows[:, None], gaps, expected, covariances.astype(np.float64, copy=False)

    def improved(self, scores: Floats) -> tuple["Gaussian", Floats]:
        """One step of expectation-maximisation, and the covariance after it."""
        height, width = scores.shape
        filled, prior_rows = scores.copy(), _PRIOR_ROWS * width
        scatter = prior_rows * np.eye(width)
        for rows, gaps, expected, covariances in self._conditionals(scores):
            filled[rows, gaps] = expected
            cells = (gaps[:, :, None] * width + gaps[:, None, :]).ravel()
            scatter += np.bincount(cells, covariances.ravel(), width**2).reshape(width, width)
        mean = filled.mean(axis=0)
        filled -= mean
        covariance = (scatter + np.einsum("ni,nj->ij", filled, filled)) / (height + prior_rows)
        return Gaussian(mean, np.linalg.inv(covariance).astype(np.float64)), covariance


def affordable_rows(matrix: Floats) -> int:
    """How many such rows to learn from: none if they are too wide, or have too many gaps."""
    squared_gaps = np.mean(np.isnan(matrix).sum(axis=1) ** 2)
    if matrix.shape[1] > _MOST_COLUMNS or squared_gaps > _MOST_GAPS**2:
        return 0
    return min(int(_MOST_SQUARED_GAPS / max(squared_gaps, 1)), _MOST_CELLS // matrix.shape[1])


def learn_gaussian(scores: Floats) -> Gaussian:
    """From standardised columns with gaps."""
    width = scores.shape[1]
    gaussian, last = Gaussian(np.zeros(width), np.eye(width)), np.eye(width)
    for _ in range(_MOST_STEPS):
        gaussian, covariance = gaussian.improved(scores)
        if np.abs(covariance - last).max() < _TOLERANCE:
            break
        last = covariance
    return gaussian
