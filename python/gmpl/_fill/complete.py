"""`gmpl.complete`: a wide table with its gaps filled."""

import numbers
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._fill.arrays import Floats, Gaps, is_marked
from gmpl._fill.filler import learn
from gmpl._fill.ids import named_ids, row_ids
from gmpl._fill.options import Scale, check_options
from gmpl._fill.tensor import fill_tensor
from gmpl._fill.text import hides_gaps_in_numbers
from gmpl._ingest.cells.series import as_series, is_instance
from gmpl._ingest.options import as_list
from gmpl._runtime import alerts
from gmpl._runtime.forking import require_polars
from gmpl._runtime.wording import excerpt, listing, option
from gmpl.errors import DataError, OptionError

Table = TypeVar("Table")
# Takes a matrix, its columns' names and the positions of its ids. Fills it, and says where.
Fill = Callable[[Floats, Sequence[object], set[int]], Gaps]


def complete(
    table: Table,
    *,
    scale: Scale = "auto",
    missing: float | None = None,
    skip_columns: Hashable | Iterable[Hashable] | None = None,
    **options: Any,
) -> Table:
    """A copy of a wide table in which each gap holds a prediction. Known cells are untouched.

    Args:
        table: A numpy array, or a pandas or polars DataFrame. NaN, null and masked cells are
            gaps. Columns that do not hold numbers pass through, and so do a data frame's
            categorical columns and those of ids. A 3-D array is filled as users by items by
            contexts, on the shared scale.
        scale: "shared" takes all cells to be on one scale, as ratings are. "columns" gives each
            column its own, and keeps a filled cell within its column's range. "auto" holds some
            known cells out, and chooses "columns" if that fills them clearly better.
        missing: A number that marks a gap too.
        skip_columns: More columns of numbers to pass through. By name, or else by position from 0.
        **options: Those of `gmpl.fit`, but for `validation`, features and the ranking objective.
            The logistic objective works on the shared scale only.

    Returns:
        A table of the same kind and shape. A column of integers with a gap comes back as floats.

    Raises:
        DataError: The table has no column of numbers, no known cell, or an infinite one.
        BudgetError: The work does not fit in `memory`.

    Warns:
        DataWarning: Held-out cells were filled clearly worse than by the columns' means. Cells lie
            far from all others, and were not learnt from. Or a column stays unfilled, because its
            numbers are text, or because it has a scale of its own and no known cell.

    Examples:
        >>> import gmpl, numpy as np
        >>> rooms = np.arange(60) % 6 + 1.0
        >>> flats = np.column_stack([rooms, 25 * rooms, 80_000 * rooms])
        >>> flats[3, 0] = np.nan
        >>> gmpl.complete(flats)[3].round().tolist()
        [4.0, 100.0, 320000.0]
    """
    require_polars()
    check_options(scale, options)
    if missing is not None and (isinstance(missing, bool) or not isinstance(missing, numbers.Real)):
        raise OptionError(f"missing must be a number, not {missing!r}")

    fill = partial(_fill, scale=scale, missing=missing, options=options)

    if isinstance(table, pl.DataFrame):
        return cast(Table, _polars(table, skip_columns, missing, fill))
    if is_instance(table, "pandas", "DataFrame"):
        return cast(Table, _pandas(table, skip_columns, missing, fill))
    if isinstance(table, np.ndarray) and table.ndim == 3:
        if skip_columns is not None:
            raise OptionError("skip_columns does not apply to a 3-D array; pass a slice of it")
        return cast(Table, fill_tensor(table, scale, as_list(missing), options)[0])
    if isinstance(table, np.ndarray):
        return cast(Table, _numpy(table, skip_columns, fill))
    raise DataError(
        "complete takes a numpy array or a pandas or polars DataFrame, "
        f"not {type(table).__name__}; for a file use the command gmpl complete, and for other "
        "sources gmpl.fit and predict"
    )


def fill_gaps(
    matrix: Floats, names: Sequence[object], scale: Scale, options: dict[str, Any]
) -> Scale | None:
    """Fills a matrix in place. Gives the scale that it took, or None if there was no gap."""
    if matrix.size and not np.isnan(matrix).any():
        return None
    if matrix.shape[1] == 1 and len(matrix) > 1:
        alerts.warn(
            "the table has one column of numbers, so all its gaps get the same value; if each row "
            "is a measurement with its ids, pivot the table, or use fit and predict (gmpl train "
            "and gmpl predict)"
        )
    filler = learn(matrix, names, scale, options)
    filler.fill(matrix, is_new=False)
    if empty := [names[at] for at in np.flatnonzero(np.isnan(matrix[0])).tolist()]:
        alerts.warn(
            f"left {listing(empty)} empty: with no known cell, a column has no scale of its own; "
            f"if all columns have one unit, pass {option('scale', 'shared')}"
        )
    return filler.scale


def _kept(names: list[Any], skip: Any) -> list[int]:
    """The positions of the columns that are not to be skipped."""
    skipped = set()
    for column in as_list(skip):
        if column in names:
            skipped |= {at for at, name in enumerate(names) if name == column}
        elif isinstance(column, numbers.Integral) and 0 <= int(column) < len(names):
            skipped.add(int(column))
        else:
            raise OptionError(
                f"skip_columns names {excerpt(column)}, which is no column of the table"
            )
    return [at for at in range(len(names)) if at not in skipped]


def _no_numbers() -> DataError:
    return DataError(
        "the table has no column of numbers but ids and those to skip; convert its values to floats"
    )


def _numpy(array: NDArray[Any], skip: object, fill: Fill) -> NDArray[Any]:
    if array.ndim != 2 or array.dtype.kind not in "iuf":
        raise DataError(
            f"the table must be a matrix of numbers, or a 3-D array of them, not {array.dtype} of "
            f"the shape {array.shape}"
        )
    chosen = _kept(list(range(array.shape[1])), skip)
    filled = array.astype(array.dtype if array.dtype.kind == "f" else np.float64)
    known = np.asarray(np.ma.filled(filled[:, chosen], np.nan))
    matrix = known.astype(np.float64)
    gaps = fill(matrix, chosen, set())
    filled[:, chosen] = np.where(gaps, matrix, known)
    return filled


def _polars(frame: pl.DataFrame, skip: object, missing: float | None, fill: Fill) -> pl.DataFrame:
    names, columns = frame.columns, frame.get_columns()
    cells = {at: as_series(columns[at].alias(""), "a column") for at in _kept(names, skip)}
    for at, values in _filled_columns(cells, names, missing, fill):
        new, dtype = pl.Series(values, nan_to_null=True), columns[at].dtype
        columns[at] = new.cast(dtype) if dtype.is_float() else new
    # From a list, polars would rename a column that is called "".
    return pl.DataFrame(dict(zip(names, columns, strict=True)))


def _pandas(frame: Any, skip: object, missing: float | None, fill: Fill) -> Any:
    from pandas.api.types import is_float_dtype, is_numeric_dtype, is_string_dtype

    names, columns = list(frame.columns), [column for _, column in frame.items()]
    cells = {
        at: as_series(columns[at], "a column")
        for at in _kept(names, skip)
        # Python's objects count as strings here. A categorical column is neither.
        if is_numeric_dtype(columns[at].dtype) or is_string_dtype(columns[at].dtype)
    }
    filled = frame.copy()
    for at, values in _filled_columns(cells, names, missing, fill):
        old = columns[at]
        new = type(old)(values, index=frame.index)
        filled.isetitem(at, new.astype(old.dtype) if is_float_dtype(old) else new)
    return filled


def _filled_columns(
    cells: dict[int, pl.Series], names: list[Any], missing: float | None, fill: Fill
) -> list[tuple[int, Floats]]:
    """Those that had gaps, with their positions."""
    chosen = [
        at for at, column in cells.items() if column.dtype.is_numeric() or column.dtype == pl.Null
    ]
    if not chosen:
        raise _no_numbers()
    markers = as_list(missing)
    if texts := [at for at in cells if hides_gaps_in_numbers(str(names[at]), cells[at], markers)]:
        alerts.warn(
            f"left the numbers in {listing([names[at] for at in texts])} unfilled, since they are "
            "stored as text; convert them to floats, or name the columns in skip_columns"
        )
    matrix = np.column_stack([cells[at].cast(pl.Float64).to_numpy() for at in chosen])
    header = [str(names[at]) for at in chosen]
    ids = named_ids(matrix, header) | row_ids(matrix, header)
    gaps = fill(matrix, [names[at] for at in chosen], ids)
    return [(chosen[place], matrix[:, place]) for place in np.flatnonzero(gaps.any(axis=0))]


def _fill(
    matrix: Floats,
    names: Sequence[object],
    ids: set[int],
    *,
    scale: Scale,
    missing: float | None,
    options: dict[str, Any],
) -> Gaps:
    kept = [at for at in range(len(names)) if at not in ids]
    if not kept:
        raise _no_numbers()
    values = matrix[:, kept] if ids else matrix
    if missing is not None:
        values[is_marked(values, float(missing))] = np.nan
    gaps = np.zeros(matrix.shape, np.bool_)
    gaps[:, kept] = np.isnan(values)
    fill_gaps(values, [names[at] for at in kept], scale, options)
    if ids:
        matrix[:, kept] = values
    return gaps
