"""What `complete`, its command and the imputer share: learning and filling."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gmpl._fill.arrays import Floats, Gaps
from gmpl._fill.choice import Choice, choose
from gmpl._fill.columns import ColumnScales, learn_columns
from gmpl._fill.options import Scale, objective_of
from gmpl._fill.shared import SharedScale, learn_shared
from gmpl._runtime import alerts
from gmpl._runtime.budget import MIB, Resources
from gmpl._runtime.wording import counted, excerpt, option
from gmpl.errors import BudgetError, DataError

_CELLS_AT_ONCE = 1 << 19
# Of `max_seconds`, however long choosing the scale took.
_LEAST_TIME_SHARE = 0.25
# Learning copies the matrix, and lists its known cells as entries.
_CELL_BYTES, _ENTRY_BYTES = 26, 40
# What reading and training ask for at the least, mostly for the libraries that they page in.
_FIXED_BYTES = 128 * MIB
# Filling reads every factor, of up to two models.
_FACTOR_BYTES = 2 * 4


@dataclass(frozen=True)
class Filler:
    method: SharedScale | ColumnScales

    @property
    def scale(self) -> Scale:
        return "shared" if isinstance(self.method, SharedScale) else "columns"

    def fill(self, matrix: Floats, *, is_new: bool) -> None:
        """Fills gaps in place, in new rows or else in the matrix that was learnt from."""
        step = max(1, _CELLS_AT_ONCE // matrix.shape[1])
        for start in range(0, len(matrix), step):
            rows = matrix[start : start + step]
            if (gaps := np.isnan(rows)).any():
                rows[gaps] = self.method.predict(rows, None if is_new else start)[gaps]


def learn(
    matrix: Floats,
    names: Sequence[object],
    scale: Scale,
    options: Mapping[str, Any],
    *,
    for_new_rows: bool = False,
) -> Filler:
    """`names` are those of the columns, for messages."""
    known = matrix.size - int(np.isnan(matrix).sum())
    if not known:
        raise DataError("the table has no known cell to learn from")
    if (infinite := np.isinf(matrix)).any():
        raise DataError(f"{_first_of(infinite, matrix, names)}; make it NaN if it is unknown")
    if objective_of(options).is_binary:
        _require_ones_and_zeros(matrix, names)
    require_room(matrix.shape, known, options)
    began = time.monotonic()
    choice = choose(matrix, names, scale, options, for_new_rows=for_new_rows)
    method = _learn_method(matrix, choice, options, time.monotonic() - began)
    if (far := method.far_cells(matrix)).any():
        row, column = np.argwhere(far)[0]
        # The imputer has no such option.
        cure = "" if for_new_rows else f" or pass {option('missing')}"
        alerts.warn(
            f"learnt nothing from {counted(int(far.sum()), 'cell')} far from all others, such "
            f"as {matrix[row, column]:.7g} in row {row:,} (counted from 0) of the column "
            f"{excerpt(names[column])}; if that means unknown, make it a gap{cure}"
        )
    return Filler(method)


def _learn_method(
    matrix: Floats, choice: Choice, options: Mapping[str, Any], seconds_spent: float
) -> SharedScale | ColumnScales:
    if (seconds := options.get("max_seconds")) is not None:
        left = max(seconds - seconds_spent, _LEAST_TIME_SHARE * seconds)
        options = {**options, "max_seconds": left / 2 if choice.shared_share else left}
    if choice.scale == "shared":
        return learn_shared(matrix, options)
    columns = learn_columns(matrix, options, choice.gaussian_rows, choice.shares)
    if not choice.shared_share:
        return columns
    # A checkpoint holds one run.
    with alerts.muted():
        shared = learn_shared(matrix, {**options, "checkpoint": None})
    return replace(columns, shared=shared, shared_share=choice.shared_share)


def _first_of(marked: Gaps, matrix: Floats, names: Sequence[object]) -> str:
    row, column = np.argwhere(marked)[0]
    return (
        f"row {row:,} (counted from 0) holds {matrix[row, column]:.7g} in the column "
        f"{excerpt(names[column])}"
    )


def _require_ones_and_zeros(matrix: Floats, names: Sequence[object]) -> None:
    """`fit` would name the cell by a user and an item, which the caller has never seen."""
    if (other := ~np.isnan(matrix) & (matrix != 0) & (matrix != 1)).any():
        raise DataError(
            f"{_first_of(other, matrix, names)}, but the logistic objective takes only 0 and 1; "
            f"leave out that column, or {option('objective', 'logistic')}"
        )


def training_bytes(height: int, width: int, options: Mapping[str, Any]) -> int:
    """What a table of this shape takes beside the copies of its cells."""
    rank = objective_of(options).largest_rank(options.get("rank"))
    return _FIXED_BYTES + _FACTOR_BYTES * int(rank) * (height + width)


def require_room(shape: tuple[int, ...], known: int, options: Mapping[str, Any]) -> None:
    resources = Resources.enclosing().override(threads=None, memory=options.get("memory"))
    height, width = shape
    needed = _CELL_BYTES * height * width + _ENTRY_BYTES * known
    needed += training_bytes(height, width, options)
    resources.room(needed, "complete this table, which is held whole")
    if needed > (spare := resources.spare()) + _FIXED_BYTES:
        raise BudgetError(
            f"completing this table takes {math.ceil(needed / MIB):,} MiB, and {spare // MIB:,} "
            f"MiB are free; raise {option('memory')}, or train a model and predict from it, "
            "which works from disk"
        )
