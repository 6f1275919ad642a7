"""What `complete`, its command and the imputer share: their options, learning and filling."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from gmpl._fill.arrays import Floats, Gaps
from gmpl._fill.columns import ColumnScales, learn_columns
from gmpl._fill.shared import SharedScale, learn_shared
from gmpl._fill.units import has_mixed_units
from gmpl._runtime import alerts, checks
from gmpl._runtime.budget import MIB, Resources
from gmpl._runtime.wording import counted, excerpt, option
from gmpl._train.fit import fit
from gmpl.errors import BudgetError, DataError, OptionError
from gmpl.tuning import OBJECTIVES

Scale = Literal["auto", "columns", "shared"]
SCALES = get_args(Scale)

_CELLS_AT_ONCE = 1 << 19
# Learning copies the matrix, lists its known cells as entries, and pages in libraries.
_CELL_BYTES, _ENTRY_BYTES, _FIXED_BYTES = 26, 40, 64 * MIB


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


def check_options(scale: object, options: Mapping[str, Any]) -> None:
    """Refuses the options of `fit` that make no sense for a table."""
    checks.choice("scale", scale, SCALES)
    for name in options:
        if name in ("user_features", "item_features"):
            raise OptionError(
                f"complete takes no {name}, since a table's rows and columns are only numbered; "
                "add features of the rows as columns, or use gmpl.fit and predict"
            )
        if name in ("train", "validation") or name not in inspect.signature(fit).parameters:
            raise OptionError(
                f"complete has no option {name!r}; it takes those of fit, such as rank"
            )
    if options.get("objective") == "ranking":
        raise OptionError(
            "complete fills in values, which the ranking objective does not predict; leave "
            "objective out, or use gmpl.fit and recommend"
        )
    if options.get("objective") == "logistic" and scale == "columns":
        raise OptionError(
            "the logistic objective needs the values 0 and 1 as they are, and "
            f"{option('scale', 'columns')} would standardise them; leave out one of the two"
        )
    # These are used before `fit` sees them.
    if options.get("objective") is not None:
        checks.choice("objective", options["objective"], OBJECTIVES)
    checks.seed(options.get("seed", 0))
    if options.get("max_seconds") is not None:
        checks.number("max_seconds", options["max_seconds"], positive=True)


def learn(
    matrix: Floats,
    names: Sequence[object],
    scale: str,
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
    if options.get("objective") == "logistic":
        _require_ones_and_zeros(matrix, names)
    _require_room(matrix.size, known, options)
    if scale == "auto":
        is_mixed = options.get("objective") != "logistic" and has_mixed_units(matrix)
        scale = "columns" if is_mixed else "shared"
    method = (
        learn_shared(matrix, options)
        if scale == "shared"
        else learn_columns(matrix, options, for_new_rows=for_new_rows)
    )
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


def _require_room(cells: int, known: int, options: Mapping[str, Any]) -> None:
    resources = Resources.enclosing().override(threads=None, memory=options.get("memory"))
    needed = _CELL_BYTES * cells + _ENTRY_BYTES * known + _FIXED_BYTES
    resources.room(needed, "complete this table, which is held whole")
    if needed > (spare := resources.spare()) + _FIXED_BYTES:
        raise BudgetError(
            f"completing this table takes {math.ceil(needed / MIB):,} MiB, and {spare // MIB:,} "
            f"MiB are free; raise {option('memory')}, or train a model and predict from it, "
            "which works from disk"
        )
