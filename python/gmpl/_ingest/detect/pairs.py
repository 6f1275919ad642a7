"""Tells a long table of pairs with no values from one whose values are hard to find."""

import numpy as np
import polars as pl

from gmpl._ingest.cells.column_names import Role, is_id_name
from gmpl._ingest.cells.values import is_text
from gmpl._ingest.detect.profile import SURE_COUNT, Profile, Profiles
from gmpl._ingest.limits import SAMPLE_COLUMNS
from gmpl._ingest.tables.blocks import Table
from gmpl._runtime.wording import excerpt, option
from gmpl.errors import DataError

# Such as "85%", "4/5" and "4 stars".
_NUMBER_WITH_UNIT = r"^\d+([.,]\d+)?\s*(%|/\s*\d+|[A-Za-z][A-Za-z ]*)$"


def check_pairs(
    table: Table, profiles: Profiles, guessed: dict[Role, int], spare: list[int]
) -> None:
    """Stops or warns where a table that nobody called pairs may be something else."""
    for role, position in guessed.items():
        if profiles[position].has_fractions:
            numbers = profiles[position].numbers
            raise DataError(
                f"{table.name} has no column of values, and {table.label(position)} would be the "
                f"{role}, but holds fractions, such as {numbers[numbers % 1 != 0][0]:g}; rows need "
                f"a user and an item, or pass {option('layout', 'wide')} for a column per item"
            )
    why = _odd_ids(table, profiles, guessed) or _odd_spare(table, profiles, bool(guessed), spare)
    if why:
        table.doubt(
            f"took the rows for pairs with no values, but {why}; if they are pairs, pass "
            f"{option('value', False)}, or else state user=, item= and value= "
            "(--user, --item, --value)"
        )


def _odd_ids(table: Table, profiles: Profiles, guessed: dict[Role, int]) -> str | None:
    for role, position in guessed.items():
        column, label = profiles[position], f"the {role}, {table.label(position)},"
        if table.header and is_id_name(table.header[position]):
            continue
        if column.is_time:
            return f"{label} looks like a time"
        if len(column.cells) < SURE_COUNT:
            continue
        if role == "user" and column.is_unique:
            return f"{label} never repeats"
        if _looks_like_ratings(column):
            return f"{label} looks more like ratings"
        # As in "station, day, time, flow", where the day was passed over.
        ends_row = position == table.width - 1 and position > guessed.get("user", position) + 1
        may_be_value = table.width > 2 and (len(guessed) == 1 or ends_row)
        if table.header and may_be_value and column.is_numeric:
            return f"{label} may hold amounts"
    return None


def _looks_like_ratings(column: Profile) -> bool:
    if not column.is_numeric or not len(column.numbers):
        return False
    # Ids in ascending runs are few only because the sample is short.
    return bool(np.abs(column.numbers).max() <= 10 and (np.diff(column.numbers) < 0).any())


def _odd_spare(table: Table, profiles: Profiles, is_guessed: bool, spare: list[int]) -> str | None:
    for position in spare[:SAMPLE_COLUMNS]:
        column = profiles[position]
        if column.is_time:
            may_matter = bool(table.header) and column.is_numeric and not column.is_moment
        else:
            may_matter = is_guessed or _has_units(column.cells)
        if may_matter and len(known := column.cells.drop_nulls()):
            return (
                f"that leaves out {table.label(position)}, with cells like {excerpt(known[0], 40)}"
            )
    return None


def _has_units(cells: pl.Series) -> bool:
    if not is_text(cells):
        return False
    known = cells.drop_nulls().cast(pl.String)
    return known.str.contains(_NUMBER_WITH_UNIT).sum() > 0.9 * len(known)
