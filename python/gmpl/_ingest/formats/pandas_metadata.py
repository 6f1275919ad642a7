"""Restores what pandas keeps only in the metadata of an Arrow schema."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from gmpl._ingest.cells.column_names import roles_among
from gmpl._ingest.cells.date_ids import trimmed
from gmpl._ingest.detect.interpret import interpret
from gmpl._ingest.detect.wide import WideSource
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.source import Request, Source
from gmpl._ingest.tables.added_columns import ExtendedTable
from gmpl._ingest.tables.blocks import Block, Kind, Reject, Table
from gmpl.errors import DataError


@dataclass
class RangeIndex:
    name: str
    labels: range

    @property
    def is_default(self) -> bool:
        return not self.name and self.labels.start == 0 and self.labels.step == 1

    def cells(self, first_row: int, rows: int) -> pl.Series:
        numbers = np.arange(first_row, first_row + rows, dtype=np.int64)
        return pl.Series(self.labels.start + self.labels.step * numbers)

    def misfit(self) -> str:
        return (
            f"its pandas index, {self.name + ' = ' if self.name.isidentifier() else ''}"
            f"{self.labels}, does not fit its number of rows, so those ids are lost; "
            "write the frame again after reset_index()"
        )


@dataclass
class ArrowTable:
    """A table with the index that its schema describes."""

    table: Table
    # A range, or the name of the column that stores it.
    index: RangeIndex | str | None = None
    # Gives None for a stream, which shows its length only at its end.
    count_rows: Callable[[], int | None] = lambda: None

    def source(self, request: Request) -> Source:
        table, index = self.table, self.index
        like = request.like
        lost = None
        if isinstance(index, str):
            table.details["pandas index"] = index
        elif index and _is_wanted(index, table, request.options, like):
            # Filtering or splitting a table leaves its metadata as it was.
            if self.count_rows() in (None, len(index.labels)):
                table = _IndexedTable(table, index)
                if isinstance(like, WideSource) and like.id_position is None:
                    request = replace(request.stating(layout="wide"), like=None)
            else:
                lost = index
        if lost and (roles_among([lost.name]) or _has_index(like)):
            raise DataError(f"{table.name}: {lost.misfit()}")
        source = interpret(table, request)
        numbered = isinstance(source, WideSource) and source.id_position is None
        if lost and (numbered or lost.name):
            source.doubts.append(f"{table.name}: {lost.misfit()}")
        return source


def _has_index(like: Source | None) -> bool:
    return isinstance(like, WideSource) and like.id_position == 0 and like.table.index_width > 0


def _is_wanted(index: RangeIndex, table: Table, options: ReadOptions, like: Source | None) -> bool:
    if options.row_ids is False or (index.name and index.name in (table.header or [])):
        return False
    if isinstance(like, WideSource) and like.id_position is not None:
        return _has_index(like)
    return not index.is_default


class _IndexedTable(ExtendedTable):
    def __init__(self, stored: Table, index: RangeIndex) -> None:
        super().__init__(stored, [index.name, *(stored.header or [])], before=[index.cells])
        self._index = index

    def blocks(self, wanted: Mapping[int, Kind], max_bytes: int, reject: Reject) -> Iterator[Block]:
        rows = 0
        for block in super().blocks(wanted, max_bytes, reject):
            rows += block.height
            yield block
        if 0 in wanted and rows != len(self._index.labels):
            raise DataError(f"{self.name}: {self._index.misfit()}")


def names_and_index(schema: Any) -> tuple[list[str], RangeIndex | str | None]:
    """The names of the columns, with dates spelled as ids are, and any index of one level."""
    names = list(schema.names)
    try:
        # The list of columns is not needed, and is large for a wide table.
        notes = json.loads((schema.metadata or {})[b"pandas"], object_hook=_without_columns)
        levels = notes.get("column_indexes") or [{}]
        if len(levels) == 1 and str(levels[0].get("pandas_type")).startswith(("date", "time")):
            names = list(map(trimmed, names))
        if len(levels) > 1:
            names = _last_levels(names)
        (index,) = notes["index_columns"]
        if isinstance(index, str):
            return names, index
        labels = range(index["start"], index["stop"], index["step"])
        return names, RangeIndex("" if index["name"] is None else str(index["name"]), labels)
    except (KeyError, TypeError, ValueError, AttributeError):
        return names, None


def _last_levels(names: list[str]) -> list[str]:
    """A pivot with `values=[...]` has names like "('rating', '7')", of which 7 is the item."""
    last = [re.sub(r"""^\(.*, (['"])(.*)\1\)$""", r"\2", name) for name in names]
    return last if len(set(last)) == len(last) else names


def _without_columns(note: dict[str, Any]) -> dict[str, Any]:
    return {"pandas_type": note["pandas_type"]} if "pandas_type" in note else note
