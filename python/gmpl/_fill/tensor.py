"""Fills a 3-D array, as users by items by contexts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmpl._fill.arrays import Floats, Gaps, is_marked
from gmpl._fill.factors import fit_cells
from gmpl._fill.filler import require_room
from gmpl._fill.options import Scale, objective_of
from gmpl._fill.shared import usual_cells
from gmpl._runtime import alerts
from gmpl._runtime.wording import counted, option
from gmpl.errors import DataError, OptionError

_CELLS_AT_ONCE = 1 << 19


def fill_tensor(
    array: NDArray[Any], scale: Scale, markers: list[float], options: Mapping[str, Any]
) -> tuple[NDArray[Any], int]:
    """A filled copy, and the number of its gaps."""
    if scale == "columns":
        raise OptionError(
            f"{option('scale', 'columns')} does not apply to a 3-D array, whose cells are all on "
            "one scale; leave it out, and standardise any slices that have units of their own"
        )
    if array.dtype.kind not in "iuf":
        raise DataError(f"the array must hold numbers, not {array.dtype}")
    # Each known cell becomes an entry on disk, and none in memory.
    require_room((len(array), array[:1].size), 0, options)
    filled = array.astype(array.dtype if array.dtype.kind == "f" else np.float64, subok=True)
    cells = np.array(np.ma.filled(filled, np.nan), np.float64, order="C")
    for marker in markers:
        cells[is_marked(cells, marker)] = np.nan
    gaps = np.isnan(cells)
    if gaps.all():
        raise DataError("the array has no known cell to learn from")
    if gaps.any():
        _fill_in_place(cells, gaps, options)
        filled[gaps] = cells[gaps]
    return filled, int(gaps.sum())


def _fill_in_place(cells: Floats, gaps: Gaps, options: Mapping[str, Any]) -> None:
    if (infinite := np.isinf(cells)).any():
        raise DataError(f"{_first_of(infinite, cells)}; make it NaN if it is unknown")
    usual, unit = cells, 1.0
    if not objective_of(options).is_binary:
        usual, unit, wild_size = usual_cells(cells)
        if (far := np.abs(cells) > wild_size).any():
            alerts.warn(
                f"learnt nothing from {counted(int(far.sum()), 'cell')} far from all others: "
                f"{_first_of(far, cells)}; if that means unknown, make it a gap or pass "
                f"{option('missing')}"
            )
    elif (other := ~gaps & (cells != 0) & (cells != 1)).any():
        raise DataError(
            f"{_first_of(other, cells)}, but the logistic objective takes only 0 and 1; turn the "
            f"values into those, or leave out {option('objective', 'logistic')}"
        )
    model = fit_cells(usual, options, is_as_given=unit == 1)
    for start in range(0, cells.size, _CELLS_AT_ONCE):
        at = start + np.flatnonzero(gaps.reshape(-1)[start : start + _CELLS_AT_ONCE])
        if len(at):
            users, items, contexts = np.unravel_index(at, cells.shape)
            # An empty slice is an unseen id, and is there to be filled.
            with alerts.muted():
                predictions = model.predict(users, items, context=contexts)
            cells[users, items, contexts] = predictions.astype(np.float64) * unit


def _first_of(marked: Gaps, cells: Floats) -> str:
    place = np.unravel_index(marked.argmax(), cells.shape)
    return f"the cell {[int(at) for at in place]} holds {cells[place]:.7g}"
