"""From a table about one side's ids to the core's features."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl import _core
from gmpl._features.choosing import choose, narrowed
from gmpl._features.columns import Column, Unused, Used
from gmpl._features.encoding import TakenColumn, describe, from_json, to_json
from gmpl._features.footprint import Footprint
from gmpl._features.ids import checked_ids, find_id_column, find_later_id_column
from gmpl._features.labels import tidied
from gmpl._features.matrix import side_by_side
from gmpl._features.names import names_labels
from gmpl._features.quantities import table_decimal_mark
from gmpl._features.slicing import check_time
from gmpl._ingest.cells.column_names import plain_name
from gmpl._ingest.whole_table import WholeTable, read_table
from gmpl._runtime import alerts, system
from gmpl._runtime.budget import Resources
from gmpl._runtime.sides import ROLES
from gmpl._runtime.wording import counted, excerpt, listing
from gmpl.errors import DataError


@dataclass(frozen=True)
class Encoded:
    """A sparse matrix with a row for each id, in the order of the ids."""

    ids: pl.DataFrame
    offsets: NDArray[np.uint64]
    places: NDArray[np.uint32]
    values: NDArray[np.float32]
    groups: list[int]
    encoding: str
    source: str

    @property
    def core(self) -> "_core.Features":
        """A copy for the core, after which this object can go."""
        system.release_freed_memory()
        matrix = self.offsets, self.places, self.values
        return _core.Features(self.ids, *matrix, self.groups, self.encoding, self.source)

    @property
    def columns(self) -> list[TakenColumn]:
        return describe(self.encoding)


def learn(table: WholeTable, side: int, entry_ids: pl.Series, entry_column: str = "") -> Encoded:
    """Works out how to take each column, and takes it so.

    `entry_column` is what the entries' source calls these ids.
    """
    role = ROLES[side]
    id_name = find_id_column(table, role, entry_ids, entry_column)
    ids = checked_ids(table, id_name, role)
    decimal = table.decimal or table_decimal_mark(
        table.cells(name)
        for name in table.frame.columns
        if name not in table.categorical and not names_labels(name)
    )
    columns: list[Column] = []
    for name in table.frame.columns:
        check_time()
        is_categorical = name in table.categorical
        columns.append(
            Unused(name, "id")
            if name == id_name
            else choose(name, table.cells(name), decimal, is_categorical=is_categorical)
        )
    if not any(isinstance(column, Used) for column in columns):
        raise _nothing_to_learn_from(table, role, columns)
    columns = narrowed(columns)
    names = {column.name: column.name for column in columns}
    return _encoded(table, ids, columns, names, to_json(columns), warns=False)


def apply(encoding_json: str, table: WholeTable, side: int) -> Encoded:
    """Takes a later table as the first was taken."""
    role, columns = ROLES[side], from_json(encoding_json)
    if not table.has_header and table.frame.width == len(columns):
        renamed = dict(zip(table.frame.columns, (c.name for c in columns), strict=True))
        untyped = frozenset(renamed[name] for name in table.untyped)
        table = replace(table, frame=table.frame.rename(renamed), untyped=untyped)
    first = next(column.name for column in columns if column.kind == "id")
    others = [column.name for column in columns if column.kind != "id"]
    ids = checked_ids(table, find_later_id_column(table, role, first, others), role)
    return _encoded(table, ids, columns, _later_names(table, columns), encoding_json, warns=True)


def read(source: object, side: int, resources: Resources, footprint: Footprint) -> WholeTable:
    """`footprint` is shown the whole table, even if the budget is refused."""
    table = read_table(source, resources, copies=0, other_bytes=footprint.add)
    if table.name.startswith("the "):
        # A call may have several tables in memory.
        plain, name = table, f"{table.name} of {ROLES[side]} features"
        table = replace(
            plain, name=name, place=lambda row: plain.place(row).replace(plain.name, name, 1)
        )
    for doubt in table.doubts:
        alerts.warn(doubt)
    # Spreadsheets leave rows of bare separators.
    is_filled = reduce(or_, (table.cells(name).is_not_null() for name in table.frame.columns))
    if is_filled.all() or not is_filled.any():
        return table
    rows, place = is_filled.arg_true(), table.place
    return replace(table, frame=table.frame.filter(is_filled), place=lambda row: place(rows[row]))


def _nothing_to_learn_from(table: WholeTable, role: str, columns: list[Column]) -> DataError:
    reasons = [f"{excerpt(c.name, 40)} is {c.how}" for c in columns if c.kind != "id"]
    found = "; ".join(reasons[:4]) or "it has only the ids"
    return DataError(
        f"{table.name} has no column to learn from ({found}); add one of numbers, or of "
        f"categories that several {role}s share"
    )


def _later_names(table: WholeTable, columns: list[Column]) -> dict[str, str]:
    """What this table calls each used column of the first."""
    names = table.frame.columns
    alike: dict[str, list[str]] = {}
    for name in set(names) - {column.name for column in columns}:
        alike.setdefault(plain_name(name) or name, []).append(name)
    found = {
        c.name: [c.name] if c.name in table.frame else alike.get(plain_name(c.name), [])
        for c in columns
        if isinstance(c, Used)
    }
    if missing := [name for name, matches in found.items() if len(matches) != 1]:
        raise DataError(
            f"{table.name} lacks {listing(missing)}, which the model was fitted with: its columns "
            f"are {listing(names)}; add what is missing, with empty cells where it is unknown"
        )
    return {name: matches[0] for name, matches in found.items()}


def _encoded(
    table: WholeTable,
    ids: pl.Series,
    columns: list[Column],
    names: dict[str, str],
    encoding_json: str,
    *,
    warns: bool,
) -> Encoded:
    # The core adds up rows in the order given, which must not be the table's.
    order = ids.arg_sort()
    used = [column for column in columns if isinstance(column, Used)]
    groups = [column.width for column in used]
    pieces = []
    for column in used:
        name = names[column.name]
        pieces.append(list(column.features(tidied(table.cells(name), name))))
        misread = np.flatnonzero(np.concatenate([piece.misread for piece in pieces[-1]]))
        if warns and len(misread):
            _warn_of_misread(table, name, column, misread)
    offsets, places, values = side_by_side(pieces, groups, order.to_numpy())
    # A file's name need not be valid Unicode.
    source = table.name.encode(errors="replace").decode()
    frame = ids.gather(order).rechunk().to_frame()
    return Encoded(frame, offsets, places, values, groups, encoding_json, source)


def _warn_of_misread(table: WholeTable, name: str, column: Used, rows: NDArray[np.intp]) -> None:
    first = int(rows[0])
    cell = table.cells(name).slice(first, 1).to_list()[0]
    alerts.warn(
        f"{table.place(first)}: {excerpt(cell)} does not fit {excerpt(name, 40)}, which "
        f"the model takes as {column.how.partition(', ')[0]}; "
        f"took {counted(len(rows), 'such cell')} for unknown"
    )
