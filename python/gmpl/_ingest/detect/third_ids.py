"""Finds the column that would keep a long table's repeated pairs apart, were it the context."""

from gmpl._ingest.cells.column_names import is_counter_name, is_record_name, roles_among
from gmpl._ingest.detect.assignment import Assignment, holds_times
from gmpl._ingest.detect.evidence import count_distinct
from gmpl._ingest.detect.profile import Profile
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.source import ThirdId

# A context leaves at most this share of the repeats.
_MOST_LEFT = 0.1


def likely_context(columns: Assignment, options: ReadOptions) -> ThirdId | None:
    candidates = [column for column in _unclaimed(columns, options) if _may_be_context(column)]
    if not candidates:
        return None
    ids = columns.ids().values()
    rows, pairs = len(candidates[0].cells), count_distinct(*ids)
    # Many pairs share a context, unless the sample has hardly got past the first pair.
    candidates = [column for column in candidates if 2 * column.distinct <= rows or pairs <= 2]
    if pairs < rows:
        left = {column: rows - count_distinct(*ids, column) for column in candidates}
        candidates = [column for column in left if left[column] <= _MOST_LEFT * (rows - pairs)]
        candidates.sort(key=lambda column: (left[column], column.distinct))
    else:
        # A file in the order of its contexts shows no repeat at its start.
        candidates.sort(key=lambda column: not (column.is_numeric or column.is_time))
    if not candidates:
        return None
    best = candidates[0]
    # Times tell any log's repeats apart, and seldom because the value depends on them.
    return ThirdId(columns.as_option(best.position), is_sure=pairs < rows and not holds_times(best))


def _unclaimed(columns: Assignment, options: ReadOptions) -> list[Profile]:
    """The spare columns, and those that were only guessed to have another role."""
    found = columns.spare()
    value = columns.profiles[columns.roles["value"]]
    is_guessed = options.value is None and "value" not in roles_among([value.name or ""])
    if is_guessed and any(c.is_numeric and c.position > value.position for c in found):
        found.insert(0, value)
    if options.time is None and "time" in columns.roles:
        found.append(columns.profiles[columns.roles["time"]])
    return found


def _may_be_context(column: Profile) -> bool:
    if column.name is not None and (is_record_name(column.name) or is_counter_name(column.name)):
        return False
    return column.distinct > 0 and column.may_be_ids
