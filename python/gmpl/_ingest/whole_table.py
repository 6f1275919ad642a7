"""Reads any table into memory with all its columns, for tables that do not hold entries."""

import json
import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass

import polars as pl

from gmpl._ingest.cells.series import lists_of
from gmpl._ingest.detect.whole import WholeSource
from gmpl._ingest.dispatch import open_source
from gmpl._ingest.formats.parts import PartsSource
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.source import EmptyError, Source, library_errors
from gmpl._ingest.tables.blocks import Place
from gmpl._runtime.budget import MIB, Resources
from gmpl._runtime.forking import require_polars
from gmpl._runtime.wording import option
from gmpl.errors import BudgetError, DataError

_BATCH_BYTES = 16 * MIB
# For a batch, and for the code and the heaps that the libraries page in.
READING_BYTES = 40 * MIB
# Naming a row's line keeps the text around it, so only the start of a large table has that.
_PLACED_BYTES = 4 * MIB
_DECODED_BYTES = MIB // 4
# polars does not count the view that it keeps of each string.
_VIEW_BYTES = 16


@dataclass(frozen=True)
class WholeTable:
    frame: pl.DataFrame
    """A column with no name is "column 0", and so on. A pandas index comes first, unless it is
    the default one. An empty cell of a file is null; words such as NA are left as they are."""
    name: str
    place: Callable[[int], str]
    """Names the file and the line of a row, for a message."""
    untyped: frozenset[str]
    """The columns that are text only because their format has no types."""
    categorical: frozenset[str]
    """The columns that their source declares to be categories."""
    has_header: bool
    decimal: str | None
    """The decimal mark, if it was stated or the dialect implies it."""
    doubts: list[str]
    """What the caller should warn of."""

    def cells(self, name: str) -> pl.Series:
        """A column without its name, since polars takes one such as `^b$` for a pattern."""
        return self.frame.get_column(name).alias("")


def read_table(
    source: object,
    resources: Resources | None = None,
    options: ReadOptions | None = None,
    *,
    copies: float = 2,
    other_bytes: Callable[[pl.DataFrame], int] = lambda batch: 0,
) -> WholeTable:
    """Of the options, those about a file's text and `bad_rows` apply.

    It is a `BudgetError` if the budget does not hold the table `copies` times, which is to cover
    what the caller makes of it. `other_bytes` is shown every batch, and says how much more the
    batches so far will take.
    """
    require_polars()
    resources, options = resources or Resources.enclosing(), options or ReadOptions()
    room = resources.spare()
    with (
        resources.enclose(resources.intent),
        closing(open_source(_with_all_keys(source), options, is_whole=True)) as opened,
    ):
        first = _current_part(opened)
        batches: list[pl.DataFrame] = []
        places = _Places(opened.name)
        size = needed = 0
        for batch in opened.batches(_BATCH_BYTES):
            places.add(_current_part(opened), batch.height, is_kept=size < _PLACED_BYTES)
            size += held_bytes(batch)
            needed = READING_BYTES + int(copies * size) + other_bytes(batch)
            batches.append(batch)
            if needed > room:
                # The rest is only measured, so that the refusal can name a budget that works.
                batches.clear()
    if needed > room:
        raise _too_large(opened.name, needed, room, resources)
    if not batches:
        raise EmptyError(f"{opened.name} is empty: it has no rows")
    table = first.table
    untyped = {name for at, name in enumerate(first.names) if table.infers_ids(at)}
    categorical = {name for at, name in enumerate(first.names) if table.is_categorical(at)}
    with library_errors(opened.name):
        columns = {
            name: _joined([batch[name].alias("") for batch in batches]) for name in first.names
        }
        if table.details["format"].startswith("JSON"):
            columns |= {name: _decoded_lists(columns[name]) for name in untyped}
    if opened.bad_rows:
        opened.doubts.append(
            f"{opened.name}: skipped bad rows ({opened.bad_rows:,}), such as {opened.first_bad_row}"
        )
    return WholeTable(
        frame=pl.DataFrame(columns),
        name=opened.name,
        place=places.of,
        untyped=frozenset(name for name in untyped if columns[name].dtype == pl.String),
        categorical=frozenset(categorical),
        has_header=bool(table.header),
        decimal=options.decimal or table.decimal,
        doubts=opened.doubts,
    )


def scan_table(
    source: object, resources: Resources, show: Callable[[pl.DataFrame], object]
) -> None:
    """Shows the batches that `read_table` would hold, and keeps none."""
    require_polars()
    with (
        resources.enclose(resources.intent),
        closing(open_source(_with_all_keys(source), ReadOptions(), is_whole=True)) as opened,
    ):
        _current_part(opened)
        for batch in opened.batches(_BATCH_BYTES):
            show(batch)


def held_bytes(batch: pl.DataFrame) -> int:
    text_lists = (cells.alias("") for cells in batch if cells.dtype == pl.List(pl.String))
    members = sum(int(cells.list.len().sum()) for cells in text_lists)
    return int(batch.estimated_size()) + _VIEW_BYTES * (batch.height * batch.width + members)


class _Places:
    def __init__(self, name: str) -> None:
        self._name = name
        self._starts = [0]
        self._batches: list[tuple[str, Place] | None] = []

    def add(self, part: WholeSource, rows: int, *, is_kept: bool) -> None:
        self._starts.append(self._starts[-1] + rows)
        self._batches.append((part.name, part.place) if is_kept else None)

    def of(self, row: int) -> str:
        batch = bisect_right(self._starts, row) - 1
        if (kept := self._batches[batch]) is None:
            return f"{self._name}, row {row:,} (counted from 0)"
        name, place = kept
        return f"{name}, {place(row - self._starts[batch])}"


def _with_all_keys(source: object) -> object:
    """A list's first record names the columns, and records often leave out their gaps."""
    if not (isinstance(source, list | tuple) and source and isinstance(source[0], Mapping)):
        return source
    keys = dict.fromkeys(key for row in source if isinstance(row, Mapping) for key in row)
    return [keys | dict(source[0]), *source[1:]]


def _current_part(source: Source) -> WholeSource:
    while isinstance(source, PartsSource):
        source = source.part
    if not isinstance(source, WholeSource):
        raise DataError(
            f"{source.name} is a matrix, not a table; give a file or a data frame of columns"
        )
    return source


def _too_large(name: str, needed: int, room: int, resources: Resources) -> BudgetError:
    spare = resources.spare()
    # A budget that was given is refused here, with the least that would do.
    resources.room(max(needed, spare + needed - room), f"hold all of {name}")
    return BudgetError(
        f"{name} must be held whole, which takes {math.ceil(needed / MIB):,} MiB where "
        f"{room // MIB:,} MiB are free; leave out columns or rows, or raise {option('memory')}"
    )


def _joined(pieces: list[pl.Series]) -> pl.Series:
    """Files, and slices of Python objects, may each have a type of their own."""
    types = {piece.dtype for piece in pieces if piece.null_count() < len(piece)}
    if len(types) > 1 and any(dtype.is_nested() for dtype in types):
        return lists_of(cell for piece in pieces for cell in piece.to_list())
    common: pl.DataType = next(iter(types), pieces[0].dtype)
    if len(types) > 1:
        are_numbers = all(dtype.is_numeric() for dtype in types)
        frames = [pl.DataFrame(schema={"cells": dtype}) for dtype in sorted(types, key=str)]
        widest = pl.concat(frames, how="vertical_relaxed").dtypes[0] if are_numbers else None
        common = widest or pl.String()
    gaps = pl.Series([None], dtype=common)
    cast = [
        piece.cast(common)
        if piece.null_count() < len(piece)
        else gaps.new_from_index(0, len(piece))
        for piece in pieces
    ]
    return pl.concat(cast, rechunk=True)


def _decoded_lists(cells: pl.Series) -> pl.Series:
    """The reader of JSON hands over every cell as text."""
    known = cells.drop_nulls()
    if known.is_empty() or not (known.str.starts_with("[") & known.str.ends_with("]")).all():
        return cells
    # As Python's objects, the members take many times the room of their text.
    rows = max(len(cells) * _DECODED_BYTES // int(known.str.len_bytes().cast(pl.Int64).sum()), 1)
    parts = (cells.slice(start, rows) for start in range(0, len(cells), rows))
    try:
        return _joined([lists_of(cell and json.loads(cell) for cell in part) for part in parts])
    except (ValueError, RecursionError):
        return cells
