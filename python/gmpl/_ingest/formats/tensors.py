"""Reads a 3-D array as users by items by contexts."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._ingest.cells.series import as_series
from gmpl._ingest.cells.values import ValueParser, Values
from gmpl._ingest.limits import SAMPLE_CELLS
from gmpl._ingest.options import COLUMN_OPTIONS
from gmpl._ingest.source import Request, Source
from gmpl._runtime.wording import option
from gmpl.errors import DataError

_AXES = ("user", "item", "context")
# A known cell grows into three ids and a value, and is copied on the way.
_BYTES_PER_CELL = 96
_MOST_CELLS = 1 << 21


class TensorSource(Source):
    """The ids are places along the axes. `release` is called between slices, to free pages."""

    def __init__(
        self, name: str, array: NDArray[Any], request: Request, release: Callable[[], None]
    ) -> None:
        super().__init__(name)
        options = self._options = request.options
        refused = [
            given for given in COLUMN_OPTIONS if given != "time" or options.time is not False
        ]
        options.refuse(refused, "a 3-D array, whose axes are the user, the item and the context")
        self._need_value = request.need_value
        self._release = release
        # Cells are read in the order in which they lie, so that each page of a file is read once.
        self._order = sorted(range(3), key=lambda axis: -abs(array.strides[axis]))
        self._array = array.transpose(self._order)
        self._cells_read = 0
        self._values = ValueParser(options.markers, options.decimal)
        # A later file of several goes on from the users of the one before.
        self._first_user = request.like.next_user if isinstance(request.like, TensorSource) else 0
        self.next_user: int = self._first_user + len(array)
        self.user_type = self.item_type = self.context_type = "int64"
        self.has_context = True
        self.has_values = options.value is not False
        known = ~np.isnan(self._parse(0, SAMPLE_CELLS).numbers)
        self.entries_hint = int(array.size * known.mean())
        taken = {role: f"axis {axis}" for axis, role in enumerate(_AXES)}
        self.summary = ", ".join(f"{role} = {axis}" for role, axis in taken.items())
        self.summary += ", value = the cells" if self.has_values else ", no values"
        self.details = {"format": "numpy array", "layout": "tensor", **taken}
        self.details["value"] = "the cells" if self.has_values else "none"

    def fraction_read(self) -> float | None:
        return self._cells_read / self._array.size

    def close(self) -> None:
        self._release()

    def _parse(self, start: int, count: int) -> Values:
        array = self._array
        is_plain = array.flags.c_contiguous and not isinstance(array, np.ma.MaskedArray)
        flat = array.reshape(-1) if is_plain else array.flat
        return self._values.parse(as_series(flat[start : start + count], self.name))

    def _places(self, cells: NDArray[np.intp]) -> list[NDArray[np.intp]]:
        """Along the axes of the user, the item and the context."""
        along = np.unravel_index(cells, self._array.shape)
        return [along[self._order.index(axis)] for axis in range(3)]

    def _batches(self, max_bytes: int) -> Iterator[pl.DataFrame]:
        count = max(1, min(max_bytes // _BYTES_PER_CELL, _MOST_CELLS))
        for start in range(0, self._array.size, count):
            values = self._parse(start, count)
            if values.faulty is not None and values.faulty.any():
                self._reject(start + np.flatnonzero(values.faulty))
            known = np.flatnonzero(~np.isnan(values.numbers))
            users, items, contexts = self._places(start + known)
            columns = {"user": users + self._first_user, "item": items, "context": contexts}
            value = {"value": values.numbers[known]} if self._need_value else {}
            entries = pl.DataFrame({**columns, **value})
            self._cells_read = start + len(values.numbers)
            self._release()
            yield entries

    def _reject(self, cells: NDArray[np.intp]) -> None:
        place = [int(along[0]) for along in self._places(cells[:1])]
        fault = self._values.fault(self._array.flat[int(cells[0])])
        message = f"{self.name}, cell {place}: {fault}"
        if self._options.bad_rows != "skip":
            raise DataError(
                f"{message}; to leave such cells out, pass {option('bad_rows', 'skip')}"
            )
        self.bad_rows += len(cells)
        self.first_bad_row = self.first_bad_row or message
