"""Decides whether a table has an entry per row (long) or per cell (wide)."""

import numpy as np
import polars as pl

from gmpl._ingest.cells.column_names import (
    is_id_name,
    is_index_name,
    is_margin,
    is_pivot_corner,
    plain_name,
    role_of,
    roles_among,
)
from gmpl._ingest.detect.profile import Profile, Profiles
from gmpl._ingest.limits import SAMPLE_COLUMNS
from gmpl._ingest.options import Layout, ReadOptions
from gmpl._ingest.tables.blocks import Table
from gmpl._runtime.wording import option
from gmpl.errors import DataError

# With more columns of numbers than this, and no names that say otherwise, a table is wide.
_MOST_LONG_COLUMNS = 8


def choose_layout(
    table: Table, kept: list[int], profiles: Profiles, options: ReadOptions
) -> Layout:
    if options.layout:
        return options.layout
    if options.item is not None or options.states_value or options.time not in (None, False):
        return "long"
    if options.weight is not None or options.context is not None:
        return "long"
    if options.row_ids is not None:
        return "wide"
    names = [table.header[position] for position in kept] if table.header else []
    if len(names) > 3 and is_index_name(names[0]) and roles_among(names[1:2]):
        # A row counter before the real first column.
        kept, names = kept[1:], names[1:]
    roles = roles_among(names[:SAMPLE_COLUMNS]) - {"time"}
    columns = [profiles[position] for position in kept[:SAMPLE_COLUMNS]]
    if names and len(roles) < 3 and _is_pivot_table(names, columns[0]):
        return "wide"
    if len(roles) >= 2 and _named_by_chance(names[:SAMPLE_COLUMNS], columns):
        if len(roles) == 2 and len(kept) > 3 and all(map(_may_be_ratings, columns[1:])):
            return "wide"
        if len(kept) <= _MOST_LONG_COLUMNS:
            raise _two_readings(table)
    if len(roles) == 3 or (len(roles) == 2 and not _is_many_numbers(columns)):
        return "long"
    if len(kept) < 3 or (len(roles) == 2 and not columns[0].is_unique):
        return "long"
    if any(map(is_id_name, names[1:2])):
        return "long"
    if len(kept) > 3 and len(roles) == 1 and _has_a_row_per_id(names, columns):
        return "wide"
    if len(kept) > _MOST_LONG_COLUMNS:
        numeric = sum(column.is_numeric for column in columns)
        return "wide" if numeric >= 0.8 * len(columns) else "long"
    if "value" in roles or not all(column.is_numeric for column in columns[1:]):
        return "long"
    layout = _layout_of_few_numbers(names, columns)
    if layout is None:
        raise _two_readings(table)
    return layout


def _two_readings(table: Table) -> DataError:
    return DataError(
        f"{table.name} can be read in two ways, and {table.describe_columns()}: "
        f"pass {option('layout', 'long')} if each row is a user, an item and a value, "
        f"or {option('layout', 'wide')} if each column is an item"
    )


def _is_pivot_table(names: list[str], labels: Profile) -> bool:
    if is_pivot_corner(names[0]):
        return True
    if len(names) < 4 or not is_margin(names[-1]) or not labels.is_unique:
        return False
    ends_in_total = len(labels.cells) > 0 and is_margin(str(labels.cells[-1]))
    return ends_in_total or all(map(str.isdecimal, names[1:-1]))


def _named_by_chance(names: list[str], columns: list[Profile]) -> bool:
    """Whether a word such as "beer" heads just one of many like columns, beside a row per id."""
    first, rest = columns[0], columns[1:]
    if len(rest) < 2 or len(first.cells) < 3 or not first.is_unique:
        return False
    if len(rest) == 2:
        # Three columns are a long table, unless many rows and no name speak against it.
        unnamed = "value" not in roles_among(names)
        if not (unnamed and len(first.cells) >= 8 and all(map(_may_be_ratings, rest))):
            return False
    if first.is_numeric and not roles_among(names[:1]) & {"user", "item"}:
        return False
    if any(map(_surely_names_ids, names[1:])):
        return False
    return all(column.is_numeric and not column.is_time for column in rest) and _alike(rest)


def _surely_names_ids(name: str) -> bool:
    plain = plain_name(name)
    named_as_ids = role_of(name) is not None and plain.endswith("id")
    return is_id_name(name) or named_as_ids or plain in ("user", "item")


def _may_be_ratings(column: Profile) -> bool:
    return not column.may_be_ids or bool((np.abs(column.numbers) <= 10).all())


def _has_a_row_per_id(names: list[str], columns: list[Profile]) -> bool:
    """Whether a named column of ids, at either end, stands beside a matrix of numbers."""
    for at in (0, -1):
        if roles_among([names[: len(columns)][at]]) & {"user", "item"} and columns[at].is_unique:
            rest = [column for column in columns if column is not columns[at]]
            numeric = [column for column in rest if column.is_numeric]
            # In a long table, the first of them would be the other ids.
            beside_ids = not rest[0].is_numeric or (rest[0].may_be_ids and not _alike(numeric))
            plain = len(numeric) >= max(3, len(rest) - 1) and not any(c.is_time for c in numeric)
            return plain and not beside_ids
    return False


def _is_many_numbers(columns: list[Profile]) -> bool:
    return len(columns) > _MOST_LONG_COLUMNS and all(c.is_numeric for c in columns[1:])


def _layout_of_few_numbers(names: list[str], columns: list[Profile]) -> Layout | None:
    """For a narrow table in which all columns but perhaps the first hold numbers."""
    first, second, third = columns[:3]
    if any(column.is_time for column in columns[2:]):
        return "long"
    indexed = bool(names) and is_index_name(names[0])
    labelled = indexed or bool(roles_among(names[:1]))
    if indexed and len(columns) == 4 and second.may_be_ids and third.may_be_ids:
        # Row labels before three columns: triples that pandas or R wrote, or a matrix?
        if not _alike(columns[1:]):
            return "long"
        return None if first.is_numeric else "wide"
    if indexed and len(columns) == 3 and first.is_numeric and _are_pairs(second, third):
        return "long"
    if first.is_unique and (indexed or (labelled and not second.may_be_ids)):
        return "wide"
    if len(columns) == 3:
        # A row per user, and two columns of ratings?
        twins = len(first.cells) >= 5 and second.distinct <= 11 and _alike([second, third])
        return None if labelled and first.is_unique and twins else "long"
    if not (first.may_be_ids and second.may_be_ids):
        return "wide" if _alike(columns[1:]) else None
    if first.is_unique and not first.is_numeric and _alike(columns[1:]):
        return "wide"
    pairs = pl.DataFrame({"first": first.cells, "second": second.cells})
    if len(set(pairs.rows())) < 0.5 * pairs.height and _alike(columns):
        return "wide"
    return None if first.is_unique or _alike(columns[1:]) else "long"


def _are_pairs(users: Profile, items: Profile) -> bool:
    """Whether two columns are ids that recur, rather than two items' ratings."""
    recur = 2 * min(users.distinct, items.distinct) <= len(users.cells)
    return recur and not (_may_be_ratings(users) or _may_be_ratings(items))


def _alike(columns: list[Profile]) -> bool:
    """Whether these columns hold numbers of about one size, as the items of a matrix do."""
    sizes = [float(np.abs(column.numbers).max()) for column in columns if len(column.numbers)]
    return not sizes or max(sizes) <= 5 * max(min(sizes), 1)
