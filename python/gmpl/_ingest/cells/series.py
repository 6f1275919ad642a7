"""Turns one column held in memory, by whichever library, into a polars series."""

import datetime
import re
import sys
from collections.abc import Iterable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import polars as pl

from gmpl._ingest.cells.date_ids import label_text, numpy_unit
from gmpl.errors import DataError


def is_instance(value: object, module: str, *classes: str) -> bool:
    """`isinstance` for an optional library, which no object can be from until it is imported."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, c) for c in classes))


def as_series(column: Any, subject: str) -> pl.Series:
    if isinstance(column, pl.Series):
        return _from_objects(column.to_list()) if column.dtype == pl.Object else column
    if len(getattr(column, "shape", (0,))) != 1:
        raise DataError(f"{subject} must have one dimension, not the shape {column.shape}")
    if isinstance(column, np.ndarray):
        return _from_numpy(column)
    if is_instance(column, "pandas", "Series", "Index", "Categorical") or is_instance(
        column, "pandas.api.extensions", "ExtensionArray"
    ):
        return _from_pandas(column)
    if hasattr(column, "__arrow_c_stream__") or hasattr(column, "__arrow_c_array__"):
        return from_arrow(column)
    if hasattr(column, "__array__"):
        return _from_numpy(np.asarray(column))
    return _from_objects(column)


def from_arrow(column: Any) -> pl.Series:
    if is_instance(column, "pyarrow", "Array", "ChunkedArray"):
        import pyarrow as pa

        if pa.types.is_dictionary(column.type):
            # polars would add every label to a table that the whole process shares and keeps.
            labels = column.type.value_type
            if pa.types.is_string_view(labels):
                labels = pa.large_string()
            column = column.cast(pa.dictionary(column.type.index_type, labels)).cast(labels)
        if getattr(column.type, "extension_name", None) == "arrow.uuid":
            return _from_objects(column.to_pylist())
        if isinstance(column.type, pa.BaseExtensionType):
            column = column.cast(column.type.storage_type)
        # polars knows no fixed offset but whole hours.
        odd_offset = re.fullmatch(r"[-+]\d\d:(?!00)\d\d", getattr(column.type, "tz", None) or "")
        if odd_offset or pa.types.is_decimal256(column.type):
            return _from_objects(column.to_pylist())
        if isinstance(column, pa.IntegerArray | pa.FloatArray | pa.DoubleArray | pa.StringArray):
            return pl.Series(_BareArray(column))
    return pl.Series(column)


class _BareArray:
    """Hides that an array is from pyarrow, or polars would take long to import its `compute`."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __arrow_c_array__(self, requested_schema: object = None) -> Any:
        return self._array.__arrow_c_array__(requested_schema)


def _from_numpy(array: np.ndarray[Any, Any]) -> pl.Series:
    if isinstance(array, np.ma.MaskedArray):
        hidden = np.flatnonzero(np.ma.getmaskarray(array))
        return _from_numpy(np.array(array.data)).scatter(hidden, None)
    if array.dtype.kind == "M":
        return pl.Series(array.astype(numpy_unit(array.dtype)))
    if array.dtype.kind not in "iufb":
        return _from_objects(array.tolist())
    dtype = array.dtype.newbyteorder("=")
    if dtype.kind == "f" and dtype.itemsize not in (4, 8):
        dtype = np.dtype(np.float64)
    return pl.Series(np.require(array, dtype, ["C", "A"]))


def _from_pandas(column: Any) -> pl.Series:
    if isinstance(column.dtype, np.dtype):
        return _from_numpy(np.asarray(column))
    import pyarrow as pa

    try:
        return from_arrow(pa.array(column, from_pandas=True))
    except (pa.ArrowException, TypeError, OverflowError):
        return _from_numpy(np.asarray(column))


def _from_objects(objects: Iterable[object]) -> pl.Series:
    cells = list(objects)
    kinds = set(map(type, cells))
    if not kinds <= {str} and not kinds <= {int} and not kinds <= {float}:
        cells = [_plain(cell) for cell in cells]
        kinds = set(map(type, cells)) - {type(None)}
    if kinds == {int}:
        for dtype in (pl.Int64, pl.Int128):
            try:
                return pl.Series(cells, dtype=dtype)
            except (TypeError, OverflowError, pl.exceptions.PolarsError):
                continue
    elif kinds == {int, float}:
        return pl.Series(cells, dtype=pl.Float64, strict=False)
    elif kinds & {list, tuple, dict, set, np.ndarray}:
        return lists_of(cells)
    elif len(kinds) <= 1 and not _has_fine_times(cells, kinds):
        series = pl.Series(cells)
        if series.dtype != pl.Object:
            return series
    return pl.Series(
        [None if cell is None else label_text(cell) for cell in cells], dtype=pl.String
    )


def lists_of(cells: Iterable[object]) -> pl.Series:
    """A column of lists, in which any other cell is a list of one."""
    lists = [None if cell is None else _members(cell) for cell in cells]
    kinds = {type(member) for members in lists for member in members or ()} - {type(None)}
    if float in kinds and kinds <= {int, float}:
        return pl.Series(lists, dtype=pl.List(pl.Float64), strict=False)
    texts = [members and [m if m is None else label_text(m) for m in members] for members in lists]
    return pl.Series(texts, dtype=pl.List(pl.String))


def _members(cell: object) -> list[object]:
    if isinstance(cell, np.ndarray):
        cell = cell.ravel().tolist()
    members = cell if isinstance(cell, list | tuple | set) else [cell]
    # A whole float stays one, so that a column of vectors has one type.
    return [m if type(m) is float and m == m else _plain(m) for m in members]


def _has_fine_times(cells: list[Any], kinds: set[Any]) -> bool:
    """Whether polars would drop the nanoseconds or the offset of any cell."""
    if not any(issubclass(kind, datetime.datetime | np.datetime64) for kind in kinds):
        return False
    return np.datetime64 in kinds or any(
        cell is not None and (cell.tzinfo or getattr(cell, "nanosecond", 0)) for cell in cells
    )


def _plain(cell: Any) -> object:
    """A cell as None or a built-in type, with whole numbers as integers."""
    if cell is None or type(cell) in (str, int, bool):
        return cell
    if isinstance(cell, np.datetime64):
        return None if np.isnat(cell) else cell
    if isinstance(cell, np.generic):
        return _plain(cell.item()) if not isinstance(cell, np.longdouble) else float(cell)
    if is_instance(cell, "pyarrow", "Scalar"):
        return _plain(cell.as_py())
    if isinstance(cell, Integral):
        return int(cell)
    if isinstance(cell, Decimal) and cell.is_finite() and cell == cell.to_integral_value():
        return int(cell)
    if isinstance(cell, Real | Decimal):
        number = float(cell)
        if number != number:
            return None
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    pandas = sys.modules.get("pandas")
    return None if pandas and (cell is pandas.NA or cell is pandas.NaT) else cell
