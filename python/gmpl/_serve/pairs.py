"""A caller's users and items, as columns and as a table of pairs."""

import polars as pl

from gmpl import _core
from gmpl._ingest import id_column
from gmpl._ingest.cells.ids import is_column_like
from gmpl._runtime.sides import IdColumn
from gmpl.errors import DataError


def given_ids(ids: object, role: str) -> IdColumn:
    """Python's own integers and strings go straight to the core, which is much quicker."""
    plain = _core.Batch.of_plain_ids(ids)
    return id_column(ids, role) if plain is None else plain


def paired(users: object, items: object, context: object = None) -> pl.DataFrame:
    """A single id goes with every id of the other columns."""
    given = {"user": users, "item": items} | ({} if context is None else {"context": context})
    columns = {role: id_column(ids, role) for role, ids in given.items()}
    lengths = {role: len(columns[role]) for role, ids in given.items() if is_column_like(ids)}
    length = max(lengths.values(), default=1)
    if min(lengths.values(), default=1) != length:
        counts = " and ".join(f"{count} {role}s" for role, count in lengths.items())
        first, *others = lengths
        raise DataError(f"there are {counts}; give one {' and one '.join(others)} for each {first}")
    for role in given.keys() - lengths.keys():
        columns[role] = columns[role].new_from_index(0, length)
    return pl.DataFrame(columns)
