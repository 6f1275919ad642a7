"""Reads numpy arrays, in memory or in .npy and .npz files."""

import math
import mmap
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from gmpl._ingest.cells.series import as_series
from gmpl._ingest.detect.interpret import interpret
from gmpl._ingest.files.streams import Input
from gmpl._ingest.formats.frames import columns_table
from gmpl._ingest.formats.sparse import saved_sparse_source
from gmpl._ingest.formats.tensors import TensorSource
from gmpl._ingest.limits import sample_rows
from gmpl._ingest.source import EmptyError, Request, Source
from gmpl._ingest.tables.blocks import Block, FlatBlock, Kind, Reject, Table, row_place
from gmpl._runtime.wording import listing, option
from gmpl.errors import DataError


class ArrayTable(Table):
    """A 2-D array. `release` is called between slices, to free mapped pages."""

    def __init__(self, name: str, array: NDArray[Any], release: Callable[[], None]) -> None:
        super().__init__(name, "numpy array")
        self._array = array
        self._release = release
        self._rows_read = 0
        self.rows_hint, self.width = array.shape
        self.sample = self._block(0, sample_rows(self.width))

    def _block(self, start: int, rows: int) -> Block:
        part = self._array[start : start + rows]
        if part.flags.c_contiguous or isinstance(part, np.ma.MaskedArray):
            flat = part.ravel()
        else:
            # Stored by columns, a few rows touch pages all over the file.
            copy = np.empty(part.shape, part.dtype)
            for column in range(0, self.width, 64):
                copy[:, column : column + 64] = part[:, column : column + 64]
                self._release()
            flat = copy.ravel()
        return FlatBlock(len(part), row_place(start), as_series(flat, self.name), self.width)

    def fraction_read(self) -> float | None:
        return self._rows_read / len(self._array)

    def blocks(self, wanted: Mapping[int, Kind], max_bytes: int, reject: Reject) -> Iterator[Block]:
        rows = max(1, min(max_bytes // 48, 1 << 22) // self.width)
        for start in range(0, len(self._array), rows):
            self._rows_read = min(start + rows, len(self._array))
            yield self._block(start, rows)
            self._release()


def array_source(
    name: str, array: NDArray[Any], request: Request, release: Callable[[], None] = lambda: None
) -> Source:
    if array.dtype.names and array.ndim == 1:
        names = list(array.dtype.names)
        columns = [array[field] for field in names]
        return interpret(columns_table(name, names, columns, release), request)
    if not array.size:
        raise EmptyError(f"{name} is empty: its shape is {array.shape}")
    if array.ndim != 2 and (array.ndim != 3 or request.is_whole):
        dimensions = "two dimensions" if request.is_whole else "two dimensions, or three"
        raise DataError(f"{name} must have {dimensions}, not the shape {array.shape}")
    if array.dtype.kind == "c":
        raise DataError(f"{name} holds complex numbers; give their real part or their size")
    if array.ndim == 3:
        return TensorSource(name, array, request, release)
    if isinstance(array, np.matrix):
        array = np.asarray(array)
    table = ArrayTable(name, array, release)
    if array.dtype.kind in "iufb" and request.like is None:
        is_unsaid = request.options.layout is None
        request = _numeric_request(name, array, request)
        if is_unsaid and request.options.layout == "wide" and _may_be_pairs(array):
            table.doubt(
                f"took it for a matrix of two items; pass {option('value', False)} if each row is "
                f"a user and an item, or else {option('layout', 'wide')}"
            )
    return interpret(table, request)


def _may_be_pairs(array: NDArray[Any]) -> bool:
    if array.shape[1] != 2 or len(array) <= 2:
        return False
    first = np.ma.filled(array[:1000].astype(np.float64), np.nan)
    return bool((first == np.floor(first)).all())


def _numeric_request(name: str, array: NDArray[Any], request: Request) -> Request:
    """An array of numbers is the matrix itself, unless it could as well be a list of entries."""
    options = request.options
    stated = (options.item, options.weight, options.context)
    names_columns = options.states_value or any(column is not None for column in stated)
    if options.layout in ("long", "lists") or (options.layout is None and names_columns):
        return request
    is_pairs = not request.need_value or (options.value is False and array.shape[1] == 2)
    if options.layout is None and array.shape[1] in ((2, 3, 4) if is_pairs else (3, 4)):
        first = np.ma.filled(array[:1000, :3].astype(np.float64), np.nan)
        has_whole_ids = (first[:, :2] == np.floor(first[:, :2])).all()
        if has_whole_ids and is_pairs:
            return request.stating(layout="long")
        if has_whole_ids and options.missing is None:
            raise DataError(
                f"{name} can be read in two ways: pass {option('layout', 'long')} if each row is "
                f"a user, an item and a value, or {option('layout', 'wide')} if it is the matrix"
            )
    has_ids = options.user is not None or options.item is not None
    return request.stating(layout="wide", row_ids=options.row_ids or has_ids)


def npy_source(file: Input, request: Request) -> Source:
    mapping = file.mapped()
    file.close()
    array = _mapped_array(file.name, mapping)
    return array_source(file.name, array, request, mapping.release_pages)


def npz_source(file: Input, archive: zipfile.ZipFile, request: Request) -> Source:
    arrays, mappings = {}, []
    for member in archive.namelist():
        with archive.open(member) as stream:
            unpacked = Input(f"{file.name}/{member}", stream)
            mappings.append(unpacked.mapped())
            unpacked.close()
        arrays[member.removesuffix(".npy")] = _mapped_array(unpacked.name, mappings[-1])
    file.close()

    def release() -> None:
        for mapping in mappings:
            mapping.release_pages()

    if {"format", "shape", "data"} <= arrays.keys():
        return saved_sparse_source(file.name, arrays, request, release)
    # Beside the folders' names, one flat array is a column of values.
    if len(arrays) == 1 and not (request.partitions and all(a.ndim == 1 for a in arrays.values())):
        (array,) = arrays.values()
        return array_source(file.name, array, request, release)
    if any(array.ndim != 1 for array in arrays.values()):
        raise DataError(
            f"{file.name} holds several arrays, {listing(list(arrays))}; "
            f"name one, as in {file.name}/{archive.namelist()[0]}"
        )
    header = None if "arr_0" in arrays else list(arrays)
    return interpret(columns_table(file.name, header, list(arrays.values()), release), request)


def _mapped_array(name: str, mapping: mmap.mmap) -> NDArray[Any]:
    first_version = npy.read_magic(mapping) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, by_columns, dtype = read_header(mapping)
    if dtype.hasobject:
        raise DataError(f"{name} holds pickled objects, which gmpl never opens; save plain arrays")
    count = math.prod(shape)
    end = mapping.tell() + count * dtype.itemsize
    if end > len(mapping):
        raise DataError(
            f"{name} is cut short: it is too small for its shape {shape}; save it again"
        )
    if mapping[end : end + len(npy.MAGIC_PREFIX)] == npy.MAGIC_PREFIX:
        raise DataError(f"{name} holds several arrays, one after another; save each apart")
    flat = np.frombuffer(mapping, dtype, count, mapping.tell())
    return flat.reshape(shape, order="F" if by_columns else "C")
