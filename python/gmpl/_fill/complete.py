"""`gmpl.complete`: a wide table with its gaps filled."""

import numbers
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._fill.arrays import Floats, Gaps, is_marked
from gmpl._fill.filler import Scale, check_options, learn
from gmpl._fill.ids import id_columns
from gmpl._ingest.cells.series import is_instance
from gmpl._ingest.options import as_list
from gmpl._runtime import alerts
from gmpl._runtime.forking import require_polars
from gmpl._runtime.wording import excerpt, listing, option
from gmpl.errors import DataError, OptionError

Table = TypeVar("Table")
# Takes a matrix, its columns' names and the positions of its ids. Fills it, and says where.
Fill = Callable[[Floats, Sequence[object], list[int]], Gaps]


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
            gaps. Columns that do not hold numbers pass through, and so does a data frame's column
            of ids, which is found as `gmpl.read` finds it.
        scale: "shared" takes all cells to be on one scale, as ratings are. "columns" gives each
            column its own, and keeps a filled cell within its column's range. "auto" chooses
            "columns" if they differ too much in place or spread to have one unit.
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
        DataWarning: Cells lie far from all others, and were not learnt from. Or a column with a
            scale of its own has no known cell, and so stays empty.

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
        return cast(Table, _polars(table, skip_columns, fill))
    if is_instance(table, "pandas", "DataFrame"):
        return cast(Table, _pandas(table, skip_columns, fill))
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
    filler = learn(matrix, names, scale, options)
    filler.fill(matrix, is_new=False)
    if empty := [names[at] for at in np.flatnonzero(np.isnan(matrix[0])).tolist()]:
        alerts.warn(
            f"left {listing(empty)} empty: with no known cell, a column has no scale of its own; "
            f"if all columns have one unit, pass {option('scale', 'shared')}"
        )
    return filler.scale


def _chosen(names: list[Any], numeric: list[bool], skip: Any) -> list[int]:
    """The positions of the matrix's columns."""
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
    chosen = [at for at in range(len(names)) if numeric[at] and at not in skipped]
    if not chosen:
        raise DataError("the table has no column of numbers; convert its values to floats")
    return chosen


def _numpy(array: NDArray[Any], skip: object, fill: Fill) -> NDArray[Any]:
    if array.ndim != 2 or array.dtype.kind not in "iuf":
        raise DataError(
            f"the table must be a matrix of numbers, not {array.dtype} of the shape {array.shape}"
        )
    chosen = _chosen(list(range(array.shape[1])), [True] * array.shape[1], skip)
    filled = array.astype(array.dtype if array.dtype.kind == "f" else np.float64)
    known = np.asarray(np.ma.filled(filled[:, chosen], np.nan))
    matrix = known.astype(np.float64)
    gaps = fill(matrix, chosen, [])
    filled[:, chosen] = np.where(gaps, matrix, known)
    return filled


def _polars(frame: pl.DataFrame, skip: object, fill: Fill) -> pl.DataFrame:
    columns = frame.get_columns()
    chosen = _chosen(frame.columns, [t.is_numeric() or t == pl.Null for t in frame.dtypes], skip)
    matrix = np.column_stack([columns[at].cast(pl.Float64).to_numpy() for at in chosen])
    names = [columns[at].name for at in chosen]
    gaps = fill(matrix, names, id_columns(matrix, names))
    for place in np.flatnonzero(gaps.any(axis=0)):
        old = columns[chosen[place]]
        new = pl.Series(old.name, matrix[:, place], nan_to_null=True)
        columns[chosen[place]] = new.cast(old.dtype) if old.dtype.is_float() else new
    return pl.DataFrame(columns)


def _pandas(frame: Any, skip: object, fill: Fill) -> Any:
    from pandas.api.types import is_float_dtype, is_integer_dtype

    columns = []
    for _, column in frame.items():
        # Numbers among None or NA are held as objects.
        if column.dtype == object:
            column = column.where(column.notna(), np.nan).infer_objects()
        columns.append(column)
    numeric = [is_float_dtype(column) or is_integer_dtype(column) for column in columns]
    chosen = _chosen(list(frame.columns), numeric, skip)
    matrix = np.column_stack([columns[at].to_numpy(np.float64, na_value=np.nan) for at in chosen])
    names = [frame.columns[at] for at in chosen]
    gaps, filled = fill(matrix, names, id_columns(matrix, list(map(str, names)))), frame.copy()
    for place in np.flatnonzero(gaps.any(axis=0)):
        old = columns[chosen[place]]
        new = type(old)(matrix[:, place], index=frame.index)
        filled.isetitem(chosen[place], new.astype(old.dtype) if is_float_dtype(old) else new)
    return filled


def _fill(
    matrix: Floats,
    names: Sequence[object],
    ids: list[int],
    *,
    scale: Scale,
    missing: float | None,
    options: dict[str, Any],
) -> Gaps:
    kept = [at for at in range(len(names)) if at not in ids]
    values = matrix[:, kept] if ids else matrix
    if missing is not None:
        values[is_marked(values, float(missing))] = np.nan
    gaps = np.zeros(matrix.shape, np.bool_)
    gaps[:, kept] = np.isnan(values)
    fill_gaps(values, [names[at] for at in kept], scale, options)
    if ids:
        matrix[:, kept] = values
    return gaps
