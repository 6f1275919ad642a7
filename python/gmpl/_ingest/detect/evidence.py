"""What the sampled cells say against a role that a column was only guessed to have."""

from collections import Counter

from gmpl._ingest.cells.column_names import (
    Role,
    is_code_name,
    is_counter_name,
    is_id_name,
    is_index_name,
    is_record_name,
)
from gmpl._ingest.detect.profile import SURE_COUNT, Profile

# A rating scale has no more levels than this, from 0 to 10.
_SCALE_LEVELS = 11
# An id decides a column if it leaves at most this share of the differences that chance would.
_UNEXPLAINED = 0.05


def count_distinct(*columns: Profile) -> int:
    """The number of different rows that these columns have together."""
    return len(set(zip(*(column.labels for column in columns), strict=True)))


def fills_grid(first: Profile, second: Profile) -> bool:
    """Whether most combinations of two columns have a row, as in a matrix that was melted."""
    return 2 * count_distinct(first, second) >= first.distinct * second.distinct


def decides(ids: Profile, column: Profile, partner: Profile | None = None) -> bool:
    """Whether rows with the same id have the same cell, far more often than by chance.

    Rows that repeat both the id and its `partner` count once.
    """
    partners = range(len(ids.labels)) if partner is None else partner.labels
    cells = dict(zip(zip(ids.labels, partners, strict=True), column.labels, strict=True))
    groups: dict[str | None, Counter[str]] = {}
    for (key, _), cell in cells.items():
        if cell is not None:
            groups.setdefault(key, Counter())[cell] += 1
    repeated = [group for group in groups.values() if group.total() > 1]
    if len(repeated) < SURE_COUNT / 2:
        return False
    overall = sum(repeated, Counter[str]())
    repeats = overall.total() - len(repeated)
    by_chance = repeats * (1 - max(overall.values()) / overall.total())
    differing = sum(group.total() - max(group.values()) for group in repeated)
    return by_chance >= SURE_COUNT and differing <= _UNEXPLAINED * by_chance


def is_label(column: Profile) -> bool:
    """Whether a column with a name surely labels the rows or holds ids, and so has no values."""
    if column.name is None:
        return False
    if is_id_name(column.name) or is_record_name(column.name):
        return True
    if column.has_fractions:
        return False
    if is_code_name(column.name):
        return True
    if is_counter_name(column.name):
        # A repeating index leads the table. Elsewhere, "index" or "no" may head measurements.
        return column.position == 0 or (column.is_unique and bool(column.name))
    return column.counts_rows and len(column.cells) >= SURE_COUNT


def _counts_within(column: Profile, ids: Profile) -> bool:
    """Whether a column numbers each id's rows, as the steps of a log are numbered."""
    if len(column.numbers) != len(ids.cells):
        return False
    last: dict[str | None, float] = {}
    steps = []
    for key, number in zip(ids.labels, column.numbers.tolist(), strict=True):
        steps += [number - last[key]] if key in last else []
        last[key] = number
    return steps.count(1) >= max(0.9 * len(steps), SURE_COUNT)


def why_no_values(column: Profile, ids: dict[Role, Profile]) -> str | None:
    """Why a column of numbers seems to say nothing about pairs of user and item."""
    user, item = ids["user"], ids["item"]
    is_varied = column.distinct > _SCALE_LEVELS
    if column.name is None and not is_varied:
        return None
    if is_varied and (column.is_serial or _counts_within(column, user)):
        return "it seems to be a counter"
    if column.name and 2 * len(column.numbers) < len(column.cells) and not fills_grid(user, item):
        return "it is mostly empty"
    if decides(item, column, user):
        return "the item alone decides it"
    return "the user alone decides it" if decides(user, column, item) else None


def marks_rows(column: Profile, users: Profile | None) -> bool:
    """Whether a column numbers or dates the rows, or groups one user's rows as an order does."""
    if column.is_moment:
        return True
    if column.name is None:
        return False
    # R calls the row labels X when it reads them back.
    is_counter = is_counter_name(column.name) or column.name in ("X", "x")
    if is_index_name(column.name) or (is_counter and (column.is_unique or column.is_serial)):
        return True
    if not column.is_unique:
        return users is not None and decides(column, users)
    # One user's items may well rise, but not those of many.
    rises = users is not None and 2 * users.distinct >= SURE_COUNT and column.is_serial
    return len(column.cells) >= SURE_COUNT and (rises or is_record_name(column.name))
