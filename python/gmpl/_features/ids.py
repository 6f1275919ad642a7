"""Finds the column of a table that holds the ids, and checks them."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from gmpl._features.quantities import dates_of
from gmpl._ingest.cells.column_names import (
    is_id_name,
    is_index_name,
    plain_name,
    qualified_role_of,
    role_of,
)
from gmpl._ingest.cells.ids import IdParser, id_column, id_fault
from gmpl._ingest.detect.whole import unnamed
from gmpl._ingest.tables.blocks import blank_as_null
from gmpl._ingest.whole_table import WholeTable
from gmpl._runtime import alerts
from gmpl._runtime.sides import in_type
from gmpl._runtime.wording import excerpt, listing
from gmpl.errors import DataError

# A bare "id" comes after "movie_id" and "movie", and before "artist_id" and "title". Names down to
# it say that a column holds the ids, and later ones only that it may.
_ID_RANK = 3.5
_NO_RANK = 99.0


@dataclass(frozen=True)
class _Candidate:
    name: str
    rank: float
    ids: pl.Series
    """The distinct ones, as text."""
    shared: int
    """How many of them the entries have."""


def find_id_column(table: WholeTable, role: str, entry_ids: pl.Series, entry_column: str) -> str:
    """Goes by the names where they are sure, and else by the cells."""
    wanted = entry_ids.cast(pl.String)
    names = [cells.name for cells in table.frame if not cells.dtype.is_nested()]
    if namesake := _namesake(table, role, names, entry_column, wanted):
        return namesake
    if named := [name for name in names if _rank(name, role) <= _ID_RANK]:
        return _by_name(table, role, [_candidate(table, n, role, wanted) for n in named], wanted)
    return _by_cells(table, role, [n for n in names if not _names_other_side(n, role)], wanted)


def _namesake(
    table: WholeTable, role: str, names: list[str], entry_column: str, wanted: pl.Series
) -> str | None:
    """The column that is called as in the entries, if its cells bear that out."""
    alike = [name for name in names if plain_name(name) == plain_name(entry_column) != ""]
    if len(alike) != 1:
        return None
    candidate = _candidate(table, alike[0], role, wanted)
    is_distinct = 2 * len(candidate.ids) > len(table.frame)
    is_shared = 2 * candidate.shared > min(len(candidate.ids), len(wanted))
    return candidate.name if is_distinct and is_shared else None


def _by_name(table: WholeTable, role: str, named: list[_Candidate], wanted: pl.Series) -> str:
    best = min(named, key=lambda candidate: candidate.rank)
    if best.rank < _ID_RANK and _are_numbers(best.ids):
        # Beside such a column, a bare "id" numbers the rows, and so matches by chance.
        named = [candidate for candidate in named if candidate.rank < _ID_RANK]
    most = max(candidate.shared for candidate in named)
    if not most:
        raise _nothing_in_common(table, role, best, wanted)
    holders = [candidate for candidate in named if 2 * candidate.shared > most]
    if any(candidate.name == role for candidate in holders):
        # The cure that every message here gives.
        return role
    surest = _surest(table, role, holders)
    chosen = surest.name
    if rivals := _other_keys(surest, holders):
        alerts.warn(
            f"{table.name}: took {excerpt(chosen)} for the {role} ids, but {listing(rivals)} "
            f"may hold them too; name the column of ids {role!r}"
        )
    others = [name for name in table.frame.columns if _names_other_side(name, role)]
    has_rival = best.name != chosen or any(table.cells(n).is_unique().all() for n in others)
    if has_rival and _rank(chosen, role) == _ID_RANK and _are_numbers(wanted):
        _warn_of_chance(table, role, chosen)
    return chosen


def _other_keys(chosen: _Candidate, holders: list[_Candidate]) -> list[str]:
    """The columns that fit the entries as well, and would give them other rows."""
    return [
        other.name
        for other in holders
        if other.rank < _ID_RANK
        and other.shared >= chosen.shared
        and len(other.ids) >= len(chosen.ids)
        and not other.ids.equals(chosen.ids)
    ]


def _by_cells(table: WholeTable, role: str, names: list[str], wanted: pl.Series) -> str:
    first, are_numbers = table.frame.columns[0], _are_numbers(wanted)
    if are_numbers:
        # Any column of whole numbers has some of these.
        names = [n for n in names if n == first or _rank(n, role) < _NO_RANK or _may_name_ids(n)]
    others = [_candidate(table, name, role, wanted) for name in names]
    rows = len(table.frame)
    holders = [c for c in others if 2 * c.shared > min(rows, len(wanted)) and 2 * len(c.ids) > rows]
    if not table.has_header and others and others[0].name == first:
        if others[0].shared and (not holders or holders[0].name == first):
            return first
        if not holders:
            raise _nothing_in_common(table, role, others[0], wanted)
    if not holders:
        raise _no_id_column(table, role, f", and none holds the entries' {role}s")
    chosen = _surest(table, role, holders).name
    if are_numbers and table.has_header and _may_match_by_chance(table, chosen, role):
        _warn_of_chance(table, role, chosen)
    return chosen


def _are_numbers(ids: pl.Series) -> bool:
    return not ids.cast(pl.Int64, strict=False).null_count()


def _warn_of_chance(table: WholeTable, role: str, name: str) -> None:
    alerts.warn(
        f"{table.name}: took {excerpt(name)} for the {role} ids, but its numbers may match by "
        f"chance; name the column of ids {role!r}"
    )


def find_later_id_column(table: WholeTable, role: str, first: str, others: list[str]) -> str:
    """`first` held the ids of the first table, and `others` are the rest of its columns."""
    taken = set(map(plain_name, others))
    free = [name for name in table.frame.columns if name == first or plain_name(name) not in taken]
    same = [name for name in free if plain_name(name) == plain_name(first)]
    named = [name for name in free if _rank(name, role) <= _ID_RANK]
    best = min((_rank(name, role) for name in named), default=None)
    named = [name for name in named if _rank(name, role) == best]
    index = [name for name in free if name == unnamed(0) or name == "__index_level_0__"]
    for found in (named, index) if first in index else (same, named, index):
        if len(found) == 1:
            return found[0]
    raise _no_id_column(table, role, f", and the model's first table had them in {excerpt(first)}")


def checked_ids(table: WholeTable, name: str, role: str) -> pl.Series:
    """As `Model.predict` prepares them, and integers wherever they are spelled as such."""
    cells = table.cells(name)
    if cells.dtype.is_nested():
        raise DataError(f"{table.name}: {excerpt(name)} holds lists or records, not {role} ids")
    ids = _parsed(table, name, role)
    if ids.null_count():
        row = ids.is_null().arg_true()[0]
        raise DataError(
            f"{table.place(row)}: {id_fault(role, cells[row])}; give each row its id in "
            f"{excerpt(name)}, or take that row out"
        )
    repeats = (~ids.is_first_distinct()).arg_true()
    if len(repeats):
        repeated = ids[repeats[0]]
        earlier = table.place((ids == repeated).arg_true()[0]).removeprefix(f"{table.name}, ")
        more = f", and {len(repeats) - 1:,} more rows repeat an id" if len(repeats) > 1 else ""
        raise DataError(
            f"{table.place(repeats[0])}: the {role} {excerpt(repeated)} is repeated from {earlier}"
            f"{more}; give each {role} one row, with several categories in a cell as in 'Drama|War'"
        )
    return in_type(id_column(ids, role), "int64")


def _parsed(table: WholeTable, name: str, role: str) -> pl.Series:
    cells = table.cells(name)
    ids = IdParser(role, cells.drop_nulls() if name in table.untyped else None).parse(cells)
    return blank_as_null(ids) if ids.dtype == pl.String else ids


def _rank(name: str, role: str) -> float:
    if plain_name(name) == "id":
        return _ID_RANK
    found = role_of(name) or qualified_role_of(name)
    return found[1] if found and found[0] == role else _NO_RANK


def _names_other_side(name: str, role: str) -> bool:
    return _rank(name, "item" if role == "user" else "user") < _ID_RANK


def _may_name_ids(name: str) -> bool:
    return is_id_name(name) or is_index_name(name) or plain_name(name) in ("key", "code")


def _may_match_by_chance(table: WholeTable, name: str, role: str) -> bool:
    if name == unnamed(0) or is_index_name(name):
        numbers = table.cells(name).cast(pl.Int64, strict=False).to_numpy()
        return np.array_equal(numbers, np.arange(len(numbers)))
    return _rank(name, role) == _NO_RANK and not _may_name_ids(name)


def _candidate(table: WholeTable, name: str, role: str, wanted: pl.Series) -> _Candidate:
    is_id = table.cells(name).dtype != pl.Duration
    ids = _parsed(table, name, role) if is_id else pl.Series(dtype=pl.String)
    ids = ids.drop_nulls().unique(maintain_order=True).cast(pl.String)
    shared = int(ids.is_in(wanted.implode()).sum())
    if not shared and wanted.str.contains(r"^\d{4}-\d\d-\d\d").all():
        # The core takes every spelling of a moment for one id.
        shared = int(np.isin(dates_of(ids), dates_of(wanted)).sum())
    return _Candidate(name, _rank(name, role), ids, shared)


def _surest(table: WholeTable, role: str, holders: list[_Candidate]) -> _Candidate:
    best = min(holders, key=lambda candidate: (candidate.rank, -len(candidate.ids)))
    rivals = [
        candidate.name
        for candidate in holders
        if (candidate.rank == best.rank or best.rank > _ID_RANK)
        and 2 * len(candidate.ids) > len(best.ids)
        and not candidate.ids.equals(best.ids)
    ]
    if rivals:
        raise DataError(
            f"{table.name}: any of {listing([best.name, *rivals])} could hold the {role} ids; "
            f"name the right column {role!r}, and no other so"
        )
    return best


def _no_id_column(table: WholeTable, role: str, remark: str) -> DataError:
    names, other = table.frame.columns, "item" if role == "user" else "user"
    cure = f"add one named {role!r}"
    if any(_names_other_side(name, role) for name in names):
        cure += f", or give the table as {other}_features if it describes {other}s"
    return DataError(
        f"{table.name} has no column of {role} ids: its columns are {listing(names)}{remark}; "
        f"{cure}"
    )


def _nothing_in_common(
    table: WholeTable, role: str, column: _Candidate, wanted: pl.Series
) -> DataError:
    theirs = f"ids such as {listing(column.ids.head(3).to_list())}" if len(column.ids) else "none"
    return DataError(
        f"{table.name} and the entries have no {role} in common: {excerpt(column.name)} has "
        f"{theirs}, and the entries have {listing(wanted.head(3).to_list())}; write the ids alike "
        f"in both, in a column named {role!r}"
    )
