"""Finds the columns of numbers that hold ids or codes, and not values."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from gmpl._features.names import names_labels
from gmpl._fill.arrays import Floats
from gmpl._ingest.cells.column_names import is_counter_name, is_index_name, plain_name, role_of
from gmpl._ingest.detect.profile import profiles_of
from gmpl._ingest.detect.table_source import TabularSource
from gmpl._ingest.detect.wide import WideSource
from gmpl._ingest.formats.frames import columns_table
from gmpl._ingest.limits import SAMPLE_COLUMNS, SAMPLE_ROWS
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.tables.blocks import Table
from gmpl.errors import DataError

# A column says something about another if it explains this share of its variance,
_LEAST_EXPLAINED = 0.1
# and the t statistic of their correlation is this high.
_LEAST_T = 5


class _IdFinder(WideSource):
    """The wide reading's rule for ids, without its demand that the other columns be alike."""

    def __init__(self, table: Table) -> None:
        TabularSource.__init__(self, table, ReadOptions())
        self._profiles = profiles_of(table, self.options)

    def position(self) -> int | None:
        try:
            return self._find_ids(list(range(self.table.width)))[1]
        except DataError:
            # A few rising numbers. Taken for values, they come back unchanged all the same.
            return None


def named_ids(matrix: Floats, names: Sequence[str] | None) -> set[int]:
    """The positions of the whole numbers under names such as "store_id" or "zip"."""
    return {
        at
        for at, name in enumerate(names or ())
        if (names_labels(name) or plain_name(name) == "id") and _is_whole(matrix[:, at])
    }


def row_ids(matrix: Floats, names: Sequence[str] | None) -> set[int]:
    """The positions of what `read` would take for the rows' ids. At least one column is left."""
    height, width = matrix.shape
    if width < 2 or not height:
        return set()
    looked_at = [*range(min(width - 1, SAMPLE_COLUMNS)), width - 1]
    sample = [pl.Series(matrix[:SAMPLE_ROWS, at], nan_to_null=True) for at in looked_at]
    header = None if names is None else [names[at] for at in looked_at]
    found = _IdFinder(columns_table("the table", header, sample)).position()
    if found is None or not _may_be_ids(matrix[:, looked_at[found]]):
        return set()
    is_named = header is not None and _names_rows(header[found])
    spread_rows = matrix[:: -(-height // SAMPLE_ROWS), looked_at]
    if not is_named and _predicts_another(spread_rows, found):
        return set()
    has_counter = found > 0 and width > 2 and header is not None and is_index_name(header[0])
    return {0, looked_at[found]} if has_counter else {looked_at[found]}


def _names_rows(name: str) -> bool:
    role, _ = role_of(name) or (None, 0)
    return role in ("user", "item") or is_counter_name(name)


def _predicts_another(sample: Floats, position: int) -> bool:
    """Years rise as a counter does, but other columns follow them."""
    for other in np.delete(sample, position, axis=1).T:
        pairs = np.array([sample[:, position], other])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        if pairs.shape[1] < 3:
            continue
        # A constant column gives NaN, which fails both tests.
        with np.errstate(all="ignore"):
            explained = np.corrcoef(pairs)[0, 1] ** 2
        is_sure = explained * (pairs.shape[1] - 2) > _LEAST_T**2 * (1 - explained)
        if explained > _LEAST_EXPLAINED and is_sure:
            return True
    return False


def _may_be_ids(column: Floats) -> bool:
    """A column with gaps is there to be filled, even if it is called "beer" or "wine"."""
    known = column[~np.isnan(column)]
    if len(known) == len(column):
        return True
    return _is_whole(known) and 2 * len(known) > len(column) and len(np.unique(known)) == len(known)


def _is_whole(column: Floats) -> bool:
    return bool(np.array_equal(column, np.floor(column), equal_nan=True))
