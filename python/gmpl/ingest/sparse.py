"""Reads SciPy's sparse matrices, in memory or saved. Every stored number is a value, zero too."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmpl.errors import DataError
from gmpl.ingest.columns import as_series
from gmpl.ingest.long import LongSource
from gmpl.ingest.names import ROLES
from gmpl.ingest.options import COLUMN_OPTIONS, ReadOptions
from gmpl.ingest.source import Source
from gmpl.ingest.typed import TypedTable

Arrays = Mapping[str, NDArray[Any]]
# The rows and the columns of the stored numbers from one index up to another.
Coordinates = Callable[[int, int], tuple[NDArray[Any], NDArray[Any]]]


def scipy_source(matrix: Any, options: ReadOptions, need_value: bool) -> Source:
    if matrix.ndim != 2:
        raise DataError(f"the sparse matrix must have two dimensions, not the shape {matrix.shape}")
    if matrix.format not in ("csr", "csc", "coo"):
        matrix = matrix.tocoo()
    names = ("row", "col", "data") if matrix.format == "coo" else ("indptr", "indices", "data")
    arrays = {name: getattr(matrix, name) for name in names}
    return _source("the sparse matrix", matrix.format, arrays, options, need_value, lambda: None)


def saved_sparse_source(
    name: str, arrays: Arrays, options: ReadOptions, need_value: bool, release: Callable[[], None]
) -> Source:
    """The arrays that `scipy.sparse.save_npz` wrote."""
    kind = str(arrays["format"].astype(str).item())
    if kind not in ("csr", "csc", "coo") or len(arrays["shape"]) != 2:
        raise DataError(f"{name} is not a 2-D matrix in CSR, CSC or COO form; save its .tocsr()")
    if "coords" in arrays:
        arrays = {**arrays, "row": arrays["coords"][0], "col": arrays["coords"][1]}
    return _source(name, kind, arrays, options, need_value, release)


def _source(
    name: str,
    kind: str,
    arrays: Arrays,
    options: ReadOptions,
    need_value: bool,
    release: Callable[[], None],
) -> Source:
    options.refuse(COLUMN_OPTIONS, "a sparse matrix")
    data = arrays["data"]
    if data.dtype.kind == "c":
        raise DataError(f"{name} holds complex numbers; give their real part or their size")
    count = len(data) if kind == "coo" else int(arrays["indptr"][-1])
    coordinates = _coordinates(kind, arrays)

    def slices(positions: Sequence[int], rows: int) -> Iterator[Sequence[Any]]:
        for start in range(0, count, rows):
            end = min(start + rows, count)
            columns = (*coordinates(start, end), data[start:end])
            yield [as_series(columns[position], name) for position in positions]
            release()

    table = TypedTable(name, f"sparse matrix ({kind})", ["row", "column", "data"], count, slices)
    roles = ROLES[: 3 if need_value else 2]
    return LongSource(table, {role: at for at, role in enumerate(roles)}, options)


def _coordinates(kind: str, arrays: Arrays) -> Coordinates:
    if kind == "coo":
        return lambda start, end: (arrays["row"][start:end], arrays["col"][start:end])
    starts = arrays["indptr"]

    def coordinates(start: int, end: int) -> tuple[NDArray[Any], NDArray[Any]]:
        bounds = np.array([start, end - 1], starts.dtype)
        first, last = np.searchsorted(starts, bounds, side="right") - 1
        counts = np.diff(np.clip(starts[first : last + 2], start, end))
        major = np.repeat(np.arange(first, last + 1), counts)
        minor = arrays["indices"][start:end]
        return (major, minor) if kind == "csr" else (minor, major)

    return coordinates
