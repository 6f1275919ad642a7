"""Joins the features of a table's columns into one sparse matrix."""

import numpy as np
from numpy.typing import NDArray

from gmpl._features.columns import Features
from gmpl._features.slicing import check_time


def side_by_side(
    columns: list[list[Features]], widths: list[int], order: NDArray[np.uint32]
) -> tuple[NDArray[np.uint64], NDArray[np.uint32], NDArray[np.float32]]:
    """Offsets, places and values, from each column's slices. `order` lists the table's rows."""
    counts = np.zeros(len(order), np.int64)
    for pieces in columns:
        counts += np.concatenate([piece.counts for piece in pieces])
    offsets = np.concatenate([[0], np.cumsum(counts[order])])
    places, values = np.empty(offsets[-1], np.uint32), np.empty(offsets[-1], np.float32)
    # Where the next value of each row of the table goes.
    free = np.empty(len(order), np.int64)
    free[order] = offsets[:-1]
    first_place = 0
    for pieces, width in zip(columns, widths, strict=True):
        first_row = 0
        for piece in pieces:
            check_time()
            rows = slice(first_row, first_row + len(piece.counts))
            starts = np.cumsum(piece.counts, dtype=np.int64) - piece.counts
            targets = np.repeat(free[rows] - starts, piece.counts) + np.arange(len(piece.places))
            places[targets], values[targets] = piece.places + np.uint32(first_place), piece.values
            free[rows] += piece.counts
            first_row = rows.stop
        first_place += width
    return offsets.astype(np.uint64), places, values
