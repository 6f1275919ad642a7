"""Chooses the user, item, value and time columns of a long table."""

from gmpl._ingest.cells.column_names import (
    LOOSE_RANK,
    ROLES,
    WEAK_RANK,
    Role,
    is_record_name,
    names_moment,
    plain_name,
    qualified_role_of,
    role_of,
)
from gmpl._ingest.detect.assignment import Assignment, has_cells, holds_times, holds_words
from gmpl._ingest.detect.evidence import is_label, marks_rows, why_no_values
from gmpl._ingest.detect.pairs import check_pairs
from gmpl._ingest.detect.profile import SURE_COUNT, Profile, Profiles
from gmpl._ingest.detect.role_checks import RoleChecker
from gmpl._ingest.detect.third_ids import likely_context
from gmpl._ingest.limits import SAMPLE_COLUMNS
from gmpl._ingest.source import Request, ThirdId
from gmpl._ingest.tables.blocks import Table
from gmpl._runtime.wording import listing, option
from gmpl.errors import DataError, OptionError


class RoleChooser:
    """Takes what the options state, then what the names suggest, then the usual order.

    A column is passed over where its cells do not bear out the guess.
    """

    def __init__(self, table: Table, kept: list[int], profiles: Profiles, request: Request) -> None:
        self._table = table
        self._columns = Assignment(kept, profiles, table.index_width)
        self._profiles = profiles
        self._request = request
        self._options = request.options
        self._roles = self._columns.roles
        self._checker = RoleChecker(table, self._columns, request.options)
        # Columns that could have been the value, as well as the one that is named like it.
        self._rivals: list[int] = []

    def choose(self) -> dict[Role, int]:
        """A table that has no values still gives pairs, and their times."""
        need_value = self._request.need_value
        seeks_value = need_value and self._options.value is not False
        needed = ROLES[:3] if seeks_value else ROLES[:2]
        self._take_stated()
        if self._table.header:
            for role in ROLES:
                if role not in self._roles:
                    self._take_by_name(role, self._table.header, role in needed)
        guessed = [role for role in needed if role not in self._roles]
        ids: list[Role] = [role for role in guessed if role != "value"]
        if ids:
            self._take_ids(ids, needed)
        if seeks_value and self._options.value is None:
            self._take_value(ids)
            self._checker.doubt_rivals(self._rivals)
        if seeks_value and "value" not in self._roles:
            needed, guessed = ROLES[:2], ids
            self._checker.check_pairs_differ(ids, self._columns.spare())
            spare = [column.position for column in self._columns.spare()]
            check_pairs(self._table, self._profiles, {r: self._roles[r] for r in ids}, spare)
        elif seeks_value and guessed:
            self._checker.doubt_positions(guessed)
        self._checker.check_order(guessed)
        self._checker.check_ids_filled()
        if "time" not in self._roles and (self._request.need_time or not self._table.header):
            times = [c for c in self._columns.free_columns() if c.is_time or c.is_moment]
            times = [column for column in times if column.name is None or column.is_moment]
            if times:
                self._roles["time"] = times[0].position
        with_time = need_value and self._options.time is not False and "time" in self._roles
        taken: list[Role] = [*needed, "time"] if with_time else [*needed]
        if need_value and "weight" in self._roles:
            taken.append("weight")
        if "context" in self._roles:
            taken.insert(2, "context")
        return {role: self._roles[role] for role in taken}

    def third_id(self) -> ThirdId | None:
        """Once the roles are chosen."""
        if "value" not in self._roles or "context" in self._roles or not self._request.need_value:
            return None
        return likely_context(self._columns, self._options)

    def _take_stated(self) -> None:
        stated: tuple[Role, ...] = (*ROLES, "weight", "context")
        for role in stated:
            column = getattr(self._options, role)
            if column is None or column is False:
                continue
            position = self._table.position(column, role)
            if position not in self._columns.free():
                raise OptionError(
                    f"{self._table.name}: {option(role, column)} names a column that "
                    "another option takes or skips"
                )
            self._roles[role] = position

    def _take_by_name(self, role: Role, names: list[str], needed: bool) -> None:
        ranked = sorted(
            (found[1], position)
            for position in self._columns.free()
            if (found := role_of(names[position])) and found[0] == role
        )
        if role in ("user", "item"):
            ranked = sorted(ranked + self._qualified(role, names))
        if role == "value":
            ranked = [pair for pair in ranked if self._profiles[pair[1]].is_numeric] or ranked
        if role == "time":
            # A "time" may well be the value, such as a response time.
            spare = len(self._columns.free()) > sum(other not in self._roles for other in ROLES[:3])
            ranked = [
                (rank, position)
                for rank, position in ranked
                if self._profiles[position].is_time
                or (self._request.need_time and names_moment(names[position]))
                or (rank < LOOSE_RANK and (spare or self._surely_names_time(names[position])))
            ] or [pair for pair in ranked if holds_times(self._profiles[pair[1]])]
            # An export may have the day beside the exact time.
            ranked.sort(key=lambda pair: (pair[0], not self._profiles[pair[1]].is_time))
        if not ranked:
            return
        best, chosen = ranked[0]
        tied = [names[position] for rank, position in ranked if rank == best]
        if needed and len(tied) > 1:
            raise DataError(
                f"{self._table.name}: any of {listing(tied)} could be the {role}; "
                f"choose with {option(role)}"
            )
        self._roles[role] = chosen
        if needed and role == "value":
            self._rivals = [at for rank, at in ranked[1:] if rank <= min(best + 2, LOOSE_RANK)]

    def _surely_names_time(self, name: str) -> bool:
        return self._options.value is False or plain_name(name) in ("timestamp", "ts", "date")

    def _qualified(self, role: Role, names: list[str]) -> list[tuple[int, int]]:
        """The rank and position of the one column named like "review_user_id", among many."""
        found = [
            (named[1], position)
            for position in self._columns.free()[:SAMPLE_COLUMNS]
            if not role_of(names[position])
            and (named := qualified_role_of(names[position]))
            and named[0] == role
        ]
        return found if len(found) == 1 and len(self._columns.kept) > len(ROLES) else []

    def _take_ids(self, roles: list[Role], needed: tuple[Role, ...]) -> None:
        if axes := self._axes_beside_context(len(roles)):
            self._roles.update(zip(roles, axes, strict=True))
            if self._roles.get("time") in axes:
                del self._roles["time"]
            return
        lacks_value = "value" in needed and "value" not in self._roles
        if lacks_value and self._options.time is None and not self._request.need_time:
            time = self._roles.pop("time", None)
            if time is not None and not self._is_axis(self._profiles[time], len(roles)):
                self._roles["time"] = time
        is_short = len(self._columns.free()) < len(roles)
        if is_short and "context" in self._roles and self._options.time is None:
            # Beside a time of day as the context, the day is one of the ids.
            self._roles.pop("time", None)
        free = self._columns.free_columns()
        if len(free) > len(roles) + lacks_value:
            free = list(filter(has_cells, free))
        if len(free) < len(roles):
            raise DataError(self._checker.too_few_columns(roles[len(free)], len(needed)))
        if not self._table.header and _starts_with_counter(free):
            self._columns.kept.remove(free.pop(0).position)
        at = 0
        while at < len(roles):
            if self._is_passed_over(free[at], free[at + 1 :], roles[at:], lacks_value):
                self._columns.marks.append(free.pop(at))
            else:
                at += 1
        if lacks_value and self._table.header:
            free = self._without_leading_value(free, len(roles))
        self._roles.update(zip(roles, (column.position for column in free), strict=False))

    def _axes_beside_context(self, count: int) -> list[int] | None:
        """The ids, if a column of days must be one of them so that the measurements are not."""
        has_value = "value" in self._roles or self._options.value is False
        if "context" not in self._roles or has_value:
            return None
        columns = self._columns.spare()
        if self._options.time is None and "time" in self._roles:
            columns.append(self._profiles[self._roles["time"]])
        days = [column for column in columns if column.is_moment]
        others = [column for column in columns if not column.is_moment]
        amounts = [column for column in others if _may_be_values(column) and not is_label(column)]
        if not days or not amounts or len(others) != count:
            return None
        day = min(days, key=lambda column: column.distinct)
        axes = [day, *(column for column in others if column is not amounts[-1])]
        ids = [*self._columns.ids().values(), *axes]
        # In a log whose rows are to be counted, the numbers are an id after all.
        is_last = all(c is day or c.position < amounts[-1].position for c in ids)
        is_log = day.is_unique and len(day.cells) >= SURE_COUNT
        if is_log or not is_last or self._columns.count_entries(*ids) < 0.9 * len(day.cells):
            return None
        return sorted(column.position for column in axes)

    def _is_passed_over(
        self, column: Profile, later: list[Profile], roles: list[Role], lacks_value: bool
    ) -> bool:
        """Whether a column only marks the rows, and the later ones can fill the roles."""
        rivals = [rival for rival in later if rival.may_be_ids and not rival.is_moment]
        if len(rivals) < len(roles):
            return False
        if not lacks_value or sum(not other.is_moment for other in later) > len(roles):
            # An order comes before its user, but so does a user before its country.
            is_order = len(roles) == 2 and is_record_name(column.name or "")
            return marks_rows(column, rivals[0] if is_order else self._columns.ids().get("user"))
        # Without it there would be no values, so the last column must be fit for ids.
        is_id = is_label(rivals[-1]) or not rivals[-1].is_numeric
        if not marks_rows(column, self._columns.ids().get("user") if is_id else None):
            return False
        is_sure = len(column.cells) >= SURE_COUNT or is_id
        missing = sum(role not in self._roles for role in ROLES[:2])
        return is_sure and not self._is_axis(column, missing)

    def _is_axis(self, column: Profile, missing_ids: int) -> bool:
        """Whether dates or an index are one side of a matrix, whose values would pass for ids."""
        others = [other for other in self._columns.free_columns() if other is not column]
        if len(others) != missing_ids or not _may_be_values(others[-1]) or is_label(others[-1]):
            return False
        partner = next(iter(self._columns.ids().values()), others[0])
        if column.is_unique or column.is_serial:
            return False
        return self._columns.count_entries(column, partner) == len(column.cells)

    def _without_leading_value(self, free: list[Profile], count: int) -> list[Profile]:
        """Under a header, the values may stand before an id of text."""
        spare = [column for column in free[count:] if not column.is_time]
        leading = [c for c in free[:count] if _may_be_values(c) and not is_label(c)]
        if not spare or not leading or not all(map(holds_words, spare)):
            return free
        rest = [column for column in free if column is not leading[0] and not column.is_time]
        ids, usual = ([*self._columns.ids().values(), *order][:2] for order in (rest, free))
        count_entries = self._columns.count_entries
        keeps_rows_apart = len(ids) == 2 and 2 * count_entries(*ids) >= count_entries(*usual)
        return rest if keeps_rows_apart else free

    def _take_value(self, guessed_ids: list[Role]) -> None:
        """Leaves the role empty if the table has only pairs."""
        table, named = self._table, self._roles.get("value")
        if named is not None and not _is_weakly_named(self._profiles[named]):
            return
        columns = [c for c in self._columns.spare() if not (holds_times(c) or holds_words(c))]
        columns = [
            column
            for column in columns
            if not is_label(column) and column not in self._columns.marks
        ]
        columns.sort(key=lambda c: (not c.is_numeric, c.distinct == 1, c.holds_truths))
        if named is not None:
            columns = _with_named(self._profiles[named], columns)
        if not columns:
            return
        ids = self._columns.ids()
        faults = {c.position: why_no_values(c, ids) if c.is_numeric else None for c in columns}
        fit = [at for at, fault in faults.items() if not fault]
        if fit and table.header:
            self._roles["value"] = fit[0]
            if named is not None:
                self._rivals += [named, *fit]
            else:
                self._checker.doubt_value_among_ids(guessed_ids)
            return
        first, fault = next(iter(faults.items()))
        label, stated = table.label(first), option("value", self._columns.as_option(first))
        if named is not None or not table.header or self._options.markers:
            self._roles["value"] = first
            if not self._checker.doubt_value_among_ids(guessed_ids) and fault:
                table.doubt(
                    f"took {label} as the value, but {fault}; pass {stated} if that is right, or "
                    f"{option('value', False)} for pairs with no values"
                )
        else:
            self._columns.kept.remove(first)
            table.doubt(
                f"took the rows for pairs, and not {label} as the value, since {fault}; pass "
                f"{option('value', False)} if that is right, or else {stated}"
            )


def _may_be_values(column: Profile) -> bool:
    return column.is_numeric and not column.is_time


def _starts_with_counter(columns: list[Profile]) -> bool:
    """Whether the first of some unnamed columns numbers the rows, before three real ones."""
    return len(columns) > 3 and columns[0].counts_rows and _may_be_values(columns[3])


def _is_weakly_named(column: Profile) -> bool:
    """Whether numbers are called a weight, a count or the like, which need not be the value."""
    named = role_of(column.name or "")
    is_outcome = set(column.numbers.tolist()) == {0, 1}
    return column.is_numeric and not is_outcome and named is not None and named[1] >= WEAK_RANK


def _with_named(named: Profile, others: list[Profile]) -> list[Profile]:
    """The candidates for the value, likeliest first. Weights follow what they weigh."""
    others = [column for column in others if column.is_numeric and column.distinct > 1]
    is_weight = plain_name(named.name or "") == "weight"
    before = [column for column in others if is_weight and column.position < named.position]
    return [*before, named, *(column for column in others if column not in before)]
