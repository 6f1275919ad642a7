"""Forecasts from a table's cells how much memory its features take."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._features.choosing import MOST_FEATURES
from gmpl._features.names import names_label_lists, names_vectors
from gmpl._features.slicing import check_time, slices
from gmpl._ingest.whole_table import held_bytes
from gmpl._runtime.budget import MIB

# The table in batches, and joined.
_COPIES = 2
_SLICE_BYTES = 24 * MIB
# For the ids and their order, and for one column's numbers on their way to features.
_ROW_BYTES = 200
# For a distinct label, while a column's are counted and while the encoding holds it.
_LABEL_BYTES = 200
# A value in the sparse matrix, with its place. The matrix is copied once.
_VALUE_BYTES = 8
# A member of a list that was written as text, apart from its characters.
_MEMBER_BYTES = 16
# A number becomes itself and two hat functions.
_VALUES_PER_CELL = 3
_FEATURES_PER_NUMBER = 26
# The distinct labels are estimated from those whose hash this divides.
_SAMPLED_ONE_IN = 64


class Footprint:
    """It is shown a table batch by batch, and keeps none."""

    def __init__(self) -> None:
        self._table_bytes = self.rows = self._values = 0
        self._columns: dict[str, _ColumnCounts] = {}

    def add(self, batch: pl.DataFrame) -> int:
        """Returns `encoding_bytes`."""
        check_time()
        self._table_bytes += held_bytes(batch)
        self.rows += batch.height
        for cells in batch:
            counts = self._columns.setdefault(cells.name, _ColumnCounts(cells.name))
            self._values += counts.add(cells.alias(""))
        return self.encoding_bytes

    @property
    def encoding_bytes(self) -> int:
        return self._heap_bytes + 2 * _VALUE_BYTES * self._values

    def total_bytes(self, learnt_rank: int | None) -> int:
        """To encode the table and then, if a rank is given, to learn the features' effects."""
        if learnt_rank is None:
            return self.encoding_bytes
        # At least what the core's `regression_bytes` will ask for.
        row_bytes = 64 + 8 * (learnt_rank + 16)
        features = sum(column.features for column in self._columns.values())
        regression = 2 * _VALUE_BYTES * self._values
        regression += row_bytes * (self.rows + min(features, MOST_FEATURES))
        return self._heap_bytes + _VALUE_BYTES * self._values + regression

    @property
    def _heap_bytes(self) -> int:
        """What polars takes. Its allocator may keep all of that after it is freed."""
        columns = self._columns.values()
        one_column = max((column.splitting_bytes for column in columns), default=0)
        labels = sum(min(column.labels, MOST_FEATURES) for column in columns)
        rest = _ROW_BYTES * self.rows + _LABEL_BYTES * labels + _SLICE_BYTES
        return _COPIES * self._table_bytes + one_column + rest


class _ColumnCounts:
    def __init__(self, name: str) -> None:
        self._is_spaced = names_label_lists(name) or names_vectors(name)
        self._hashes: NDArray[np.uint64] = np.empty(0, np.uint64)
        self._tidied_bytes = 0
        self._longest = 0

    def add(self, cells: pl.Series) -> int:
        """Returns the most values that these cells can become."""
        if isinstance(cells.dtype, pl.Array):
            cells = cells.arr.to_list()
        if cells.dtype != pl.String and not isinstance(cells.dtype, pl.List):
            if cells.dtype.is_integer():
                self._sample(cells)
            return _VALUES_PER_CELL * len(cells)
        if cells.dtype == pl.String:
            self._tidied_bytes += held_bytes(cells.to_frame())
        values = 0
        for part in slices(cells):
            lengths = self._add_lists(self._split(part) if part.dtype == pl.String else part)
            values += int(lengths.clip(_VALUES_PER_CELL).sum())
        return values

    def _split(self, text: pl.Series) -> pl.Series:
        """At every mark that may turn out to separate members."""
        is_written_list = text.str.contains(r"^\s*[\[{]").any()
        is_spaced = self._is_spaced or text.str.contains(r"^\s*\[[-+.\deE\s]*\]").any()
        lists = text.str.extract_all(r"[^|;,/\s]+" if is_spaced else r"[^|;,/]+")
        if is_written_list or self._is_spaced:
            self._tidied_bytes += _MEMBER_BYTES * int(lists.list.len().sum())
        return lists

    def _add_lists(self, lists: pl.Series) -> NDArray[np.int64]:
        lengths = lists.list.len().fill_null(0).to_numpy().astype(np.int64)
        self._longest = max(self._longest, int(lengths.max(initial=0)))
        members = lists.explode(empty_as_null=False)
        if members.dtype == pl.String:
            # Fractions are members of vectors.
            members = members.filter(~members.str.contains(r"^[\s\[{]*-?\d*\.\d"))
        if members.dtype == pl.String or members.dtype.is_integer():
            self._sample(members)
        return lengths

    def _sample(self, labels: pl.Series) -> None:
        hashes = labels.hash().to_numpy()
        self._hashes = np.union1d(self._hashes, hashes[hashes % _SAMPLED_ONE_IN == 0])

    @property
    def labels(self) -> int:
        return _SAMPLED_ONE_IN * len(self._hashes)

    @property
    def features(self) -> int:
        return max(self.labels, self._longest, _FEATURES_PER_NUMBER)

    @property
    def splitting_bytes(self) -> int:
        return _LABEL_BYTES * self.labels + self._tidied_bytes
