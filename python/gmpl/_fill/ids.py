"""Finds the columns of numbers that `read` would take for ids, and not for values."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from gmpl._fill.arrays import Floats
from gmpl._ingest.cells.column_names import is_index_name
from gmpl._ingest.detect.profile import profiles_of
from gmpl._ingest.detect.table_source import TabularSource
from gmpl._ingest.detect.wide import WideSource
from gmpl._ingest.formats.frames import columns_table
from gmpl._ingest.limits import SAMPLE_COLUMNS, SAMPLE_ROWS
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.tables.blocks import Table
from gmpl.errors import DataError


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


def id_columns(matrix: Floats, names: Sequence[str] | None) -> list[int]:
    """Their positions. At least one column is left."""
    height, width = matrix.shape
    if width < 2 or not height:
        return []
    looked_at = [*range(min(width - 1, SAMPLE_COLUMNS)), width - 1]
    sample = [pl.Series(matrix[:SAMPLE_ROWS, at], nan_to_null=True) for at in looked_at]
    header = None if names is None else [names[at] for at in looked_at]
    found = _IdFinder(columns_table("the table", header, sample)).position()
    if found is None or not _may_be_ids(matrix[:, looked_at[found]]):
        return []
    has_counter = found > 0 and width > 2 and header is not None and is_index_name(header[0])
    return [0, looked_at[found]] if has_counter else [looked_at[found]]


def _may_be_ids(column: Floats) -> bool:
    """A column with gaps is there to be filled, even if it is called "beer" or "wine"."""
    known = column[~np.isnan(column)]
    if len(known) == len(column):
        return True
    is_whole = bool((known == np.floor(known)).all())
    return is_whole and 2 * len(known) > len(column) and len(np.unique(known)) == len(known)
