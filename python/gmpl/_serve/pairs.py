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


def paired(users: object, items: object) -> pl.DataFrame:
    """A single id is paired with every id of the other side."""
    columns = [id_column(users, "user"), id_column(items, "item")]
    for single, other, ids in ((0, 1, users), (1, 0, items)):
        if len(columns[single]) == 1 and not is_column_like(ids):
            columns[single] = columns[single].new_from_index(0, len(columns[other]))
    if len(columns[0]) != len(columns[1]):
        raise DataError(
            f"there are {len(columns[0])} users and {len(columns[1])} items; "
            "give one item for each user"
        )
    return pl.DataFrame({"user": columns[0], "item": columns[1]})
