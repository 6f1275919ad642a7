"""Chooses the user, item, value and time columns of a long table."""

import numpy as np
import polars as pl

from gmpl._ingest.cells.column_names import (
    LOOSE_RANK,
    ROLES,
    WEAK_RANK,
    Role,
    is_counter_name,
    is_index_name,
    is_record_name,
    names_date,
    names_moment,
    plain_name,
    qualified_role_of,
    role_of,
)
from gmpl._ingest.cells.values import is_text
from gmpl._ingest.detect.evidence import (
    count_pairs,
    fills_grid,
    is_label,
    marks_rows,
    why_no_values,
)
from gmpl._ingest.detect.pairs import check_pairs
from gmpl._ingest.detect.profile import SURE_COUNT, Profile, Profiles
from gmpl._ingest.limits import SAMPLE_COLUMNS
from gmpl._ingest.source import Request
from gmpl._ingest.tables.blocks import Table
from gmpl._runtime.wording import counted, listing, option
from gmpl.errors import DataError, OptionError

# ISBNs with their check letter, ASINs, and ids such as "item12" or "m7".
_ITEM_ID = (
    r"^(B[0-9A-Z]{9}|\d{9}X|97[89]\d{10}|(?i:item|movie|film|product|book|sku|tt|i|m)\W?_?\d+)$"
)
_USER_ID = r"^(?i:user|customer|cust|member|u)\W?_?\d+$"
# A column of whole numbers with more levels than this is no rating scale.
_MOST_LEVELS = 20
_NAME_THEM = "user=, item= and value= (--user, --item, --value)"


class RoleChooser:
    """Takes what the options state, then what the names suggest, then the usual order.

    A column is passed over where its cells do not bear out the guess.
    """

    def __init__(self, table: Table, kept: list[int], profiles: Profiles, request: Request) -> None:
        self._table = table
        self._kept = list(kept)
        self._profiles = profiles
        self._request = request
        self._options = request.options
        self._roles: dict[Role, int] = {}
        # Columns that could have been the value, as well as the one that is named like it.
        self._rivals: list[int] = []
        # Columns that were passed over as ids, because they only mark the rows.
        self._marks: list[Profile] = []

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
            self._doubt_rivals()
        if seeks_value and "value" not in self._roles:
            needed, guessed = ROLES[:2], ids
            self._check_pairs_differ(ids, self._spare())
            spare = [column.position for column in self._spare()]
            check_pairs(self._table, self._profiles, {r: self._roles[r] for r in ids}, spare)
        elif seeks_value and guessed:
            self._doubt_positions(guessed)
        self._check_order(guessed)
        self._check_ids_filled()
        if "time" not in self._roles and (self._request.need_time or not self._table.header):
            times = [c for c in self._free_columns() if c.is_time or c.is_moment]
            times = [column for column in times if column.name is None or column.is_moment]
            if times:
                self._roles["time"] = times[0].position
        with_time = need_value and self._options.time is not False and "time" in self._roles
        taken: list[Role] = [*needed, "time"] if with_time else [*needed]
        if need_value and "weight" in self._roles:
            taken.append("weight")
        return {role: self._roles[role] for role in taken}

    def _free(self) -> list[int]:
        return [position for position in self._kept if position not in self._roles.values()]

    def _free_columns(self) -> list[Profile]:
        return [self._profiles[position] for position in self._free()[:SAMPLE_COLUMNS]]

    def _spare(self) -> list[Profile]:
        """The free columns, but for an index and for what a separator at each line's end leaves."""
        return [
            column
            for column in self._free_columns()
            if column.name is None
            or not is_index_name(column.name)
            or (_has_cells(column) and not is_label(column))
        ]

    def _ids(self) -> dict[Role, Profile]:
        return {
            role: self._profiles[self._roles[role]] for role in ROLES[:2] if role in self._roles
        }

    def _take_stated(self) -> None:
        stated: tuple[Role, ...] = (*ROLES, "weight")
        for role in stated:
            column = getattr(self._options, role)
            if column is None or column is False:
                continue
            position = self._table.position(column, role)
            if position not in self._free():
                raise OptionError(
                    f"{self._table.name}: {option(role, column)} names a column that "
                    "another option takes or skips"
                )
            self._roles[role] = position

    def _take_by_name(self, role: Role, names: list[str], needed: bool) -> None:
        ranked = sorted(
            (found[1], position)
            for position in self._free()
            if (found := role_of(names[position])) and found[0] == role
        )
        if role in ("user", "item"):
            ranked = sorted(ranked + self._qualified(role, names))
        if role == "value":
            ranked = [pair for pair in ranked if self._profiles[pair[1]].is_numeric] or ranked
        if role == "time":
            # A "time" may well be the value, such as a response time.
            spare = len(self._free()) > sum(other not in self._roles for other in ROLES[:3])
            ranked = [
                (rank, position)
                for rank, position in ranked
                if self._profiles[position].is_time
                or (self._request.need_time and names_moment(names[position]))
                or (rank < LOOSE_RANK and (spare or self._surely_names_time(names[position])))
            ] or [pair for pair in ranked if _holds_times(self._profiles[pair[1]])]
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
            for position in self._free()[:SAMPLE_COLUMNS]
            if not role_of(names[position])
            and (named := qualified_role_of(names[position]))
            and named[0] == role
        ]
        return found if len(found) == 1 and len(self._kept) > len(ROLES) else []

    def _take_ids(self, roles: list[Role], needed: tuple[Role, ...]) -> None:
        lacks_value = "value" in needed and "value" not in self._roles
        if lacks_value and self._options.time is None and not self._request.need_time:
            time = self._roles.pop("time", None)
            if time is not None and not self._is_axis(self._profiles[time], len(roles)):
                self._roles["time"] = time
        free = self._free_columns()
        if len(free) > len(roles) + lacks_value:
            free = list(filter(_has_cells, free))
        if len(free) < len(roles):
            raise DataError(self._too_few_columns(roles[len(free)], len(needed)))
        if not self._table.header and _starts_with_counter(free):
            self._kept.remove(free.pop(0).position)
        at = 0
        while at < len(roles):
            if self._is_passed_over(free[at], free[at + 1 :], roles[at:], lacks_value):
                self._marks.append(free.pop(at))
            else:
                at += 1
        if lacks_value and self._table.header:
            free = self._without_leading_value(free, len(roles))
        self._roles.update(zip(roles, (column.position for column in free), strict=False))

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
            return marks_rows(column, rivals[0] if is_order else self._ids().get("user"))
        # Without it there would be no values, so the last column must be fit for ids.
        is_id = is_label(rivals[-1]) or not rivals[-1].is_numeric
        if not marks_rows(column, self._ids().get("user") if is_id else None):
            return False
        is_sure = len(column.cells) >= SURE_COUNT or is_id
        missing = sum(role not in self._roles for role in ROLES[:2])
        return is_sure and not self._is_axis(column, missing)

    def _is_axis(self, column: Profile, missing_ids: int) -> bool:
        """Whether dates or an index are one side of a matrix, whose values would pass for ids."""
        others = [other for other in self._free_columns() if other is not column]
        if len(others) != missing_ids or not _may_be_values(others[-1]) or is_label(others[-1]):
            return False
        partner = next(iter(self._ids().values()), others[0])
        if column.is_unique or column.is_serial:
            return False
        return count_pairs(column, partner) == len(column.cells)

    def _without_leading_value(self, free: list[Profile], count: int) -> list[Profile]:
        """Under a header, the values may stand before an id of text."""
        spare = [column for column in free[count:] if not column.is_time]
        leading = [c for c in free[:count] if _may_be_values(c) and not is_label(c)]
        if not spare or not leading or not all(map(_holds_words, spare)):
            return free
        rest = [column for column in free if column is not leading[0] and not column.is_time]
        ids, usual = ([*self._ids().values(), *order][:2] for order in (rest, free))
        keeps_rows_apart = len(ids) == 2 and 2 * count_pairs(*ids) >= count_pairs(*usual)
        return rest if keeps_rows_apart else free

    def _take_value(self, guessed_ids: list[Role]) -> None:
        """Leaves the role empty if the table has only pairs."""
        table, named = self._table, self._roles.get("value")
        if named is not None and not _is_weakly_named(self._profiles[named]):
            return
        columns = [c for c in self._spare() if not (_holds_times(c) or _holds_words(c))]
        columns = [
            column for column in columns if not is_label(column) and column not in self._marks
        ]
        columns.sort(key=lambda c: (not c.is_numeric, c.distinct == 1, c.holds_truths))
        if named is not None:
            columns = _with_named(self._profiles[named], columns)
        if not columns:
            return
        ids = self._ids()
        faults = {c.position: why_no_values(c, ids) if c.is_numeric else None for c in columns}
        fit = [at for at, fault in faults.items() if not fault]
        if fit and table.header:
            self._roles["value"] = fit[0]
            if named is not None:
                self._rivals += [named, *fit]
            else:
                self._doubt_value_among_ids(guessed_ids)
            return
        first, fault = next(iter(faults.items()))
        label, stated = table.label(first), option("value", self._column(first))
        if named is not None or not table.header or self._options.markers:
            self._roles["value"] = first
            if not self._doubt_value_among_ids(guessed_ids) and fault:
                table.doubt(
                    f"took {label} as the value, but {fault}; pass {stated} if that is right, or "
                    f"{option('value', False)} for pairs with no values"
                )
        else:
            self._kept.remove(first)
            table.doubt(
                f"took the rows for pairs, and not {label} as the value, since {fault}; pass "
                f"{option('value', False)} if that is right, or else {stated}"
            )

    def _column(self, position: int) -> str | int:
        """How an option names a column."""
        name = self._profiles[position].name
        return name or position - self._table.index_width

    def _doubt_rivals(self) -> None:
        value = self._roles.get("value")
        if rivals := [self._column(at) for at in dict.fromkeys(self._rivals) if at != value]:
            self._table.doubt(
                f"took {self._table.label(self._roles['value'])} as the value, not "
                f"{listing(rivals)}; choose with {option('value')}"
            )

    def _doubt_positions(self, guessed: list[Role]) -> None:
        table, ids = self._table, self._ids()
        passed = [c for c in self._spare() if _has_cells(c)]
        passed = [c for c in passed if c in self._marks or not _holds_times(c)]
        passed = [c for c in passed if not (is_counter_name(c.name or "-") and is_label(c))]
        self._check_pairs_differ([role for role in guessed if role != "value"], passed)
        why = f"leaving {counted(len(passed), 'other column')}" if passed else None
        for role, column in ids.items():
            is_odd = column.is_moment or (column.name is not None and is_index_name(column.name))
            if role in guessed and is_odd and not fills_grid(*ids.values()):
                why = why or f"though {table.label(column.position)} may only mark the rows"
        is_merged = 2 * count_pairs(*ids.values()) < len(ids["user"].cells)
        # A few words, such as "view" and "buy", are more likely kinds of event than ids.
        has_kinds = any(
            role in guessed and _holds_words(column) and column.distinct < SURE_COUNT
            for role, column in ids.items()
        )
        if is_merged and has_kinds and "value" in guessed and table.width > 3:
            why = why or "though most rows then repeat a pair"
        if why:
            taken = ", ".join(f"{table.label(self._roles[role])} as {role}" for role in guessed)
            table.doubt(f"took {taken} by position, {why}; if that is wrong, state {_NAME_THEM}")

    def _check_pairs_differ(self, guessed: list[Role], passed: list[Profile]) -> None:
        """Stops where most rows would be merged, and other ids would keep them apart."""
        ids = self._ids()
        rows = len(ids["user"].cells)
        if not guessed or 2 * count_pairs(*ids.values()) >= rows:
            return
        for role in guessed:
            partner = ids["item" if role == "user" else "user"]
            for rival in passed:
                fit = rival.may_be_ids and not (
                    rival.is_unique or rival.is_time or rival in self._marks
                )
                if fit and count_pairs(rival, partner) >= 0.9 * rows:
                    raise DataError(
                        f"{self._table.name}: with {self._table.label(self._roles[role])} as the "
                        f"{role}, most rows would repeat a pair, but not with "
                        f"{self._table.label(rival.position)}; choose with {option(role)}"
                    )

    def _check_ids_filled(self) -> None:
        """Stops before the advice to skip bad rows would cost most of them."""
        ids = self._ids()
        rows = max(column.cells.count() for column in ids.values())
        for role, column in ids.items():
            is_mostly_empty = rows >= SURE_COUNT and 2 * column.cells.count() < rows
            if is_mostly_empty and self._options.bad_rows != "skip":
                raise DataError(
                    f"{self._table.name}: the {role} column, {self._table.label(column.position)}, "
                    f"is mostly empty; choose another with {option(role)}, or pass "
                    f"{option('bad_rows', 'skip')} to read only the rows that have it"
                )

    def _too_few_columns(self, role: Role, needed: int) -> str:
        table = self._table
        wanted = "a user, an item and a value" if table.width >= 2 else "a user and an item"
        cure = f"name it with {option(role)}" if table.width >= needed else f"rows need {wanted}"
        if table.width < needed and "separator" in table.details:
            cure += f"; if they were split wrongly, state {option('separator')}"
        return f"{table.name} has no {role} column: {table.describe_columns()}; {cure}"

    def _check_order(self, guessed: list[Role]) -> None:
        """Stops or warns where the sample speaks against the usual order."""
        table = self._table
        for role in guessed:
            position = self._roles[role]
            profile, label = self._profiles[position], table.label(position)
            fault = None
            if role == "value" and profile.is_time:
                fault = "looks like a timestamp"
            elif role == "value" and not profile.is_numeric and len(profile.numbers) == 0:
                fault = "holds no numbers"
            elif role != "value" and profile.has_fractions:
                fault = "holds fractions"
            if fault:
                as_pairs = f", {option('value', False)} for pairs" if role == "value" else ""
                raise DataError(
                    f"{table.name}: {label} would be the {role}, but {fault}, such as "
                    f"{listing(_telling_cells(profile.cells))}; state {_NAME_THEM}{as_pairs}, or "
                    f"{option('layout', 'wide')} for a column per item"
                )
        if "user" in guessed and "item" in guessed and self._looks_item_first():
            user, item = self._roles["user"], self._roles["item"]
            self._table.doubt(
                f"took {table.label(user)} as the user, but its ids look like those of items; if "
                f"so, pass user={item}, item={user} (--user {item} --item {user})"
            )
        if len(guessed) == 3 and self._looks_like_numbered_pairs():
            self._table.doubt(
                f"took {table.label(self._roles['user'])} as the user, but it may only number "
                f"rows that have pairs and no values; if it is the user, pass "
                f"{option('user', self._roles['user'])}, or else "
                f"{option('skip_columns', self._roles['user'])}"
            )

    def _doubt_value_among_ids(self, guessed_ids: list[Role]) -> bool:
        value = self._profiles[self._roles["value"]]
        if value.has_fractions or value.distinct <= _MOST_LEVELS:
            return False
        for role in guessed_ids:
            ids = self._profiles[self._roles[role]]
            if not ids.is_numeric or not len(ids.numbers) or (np.diff(ids.numbers) >= 0).all():
                continue
            if ids.distinct <= 11 and np.abs(ids.numbers).max() <= 10:
                self._table.doubt(
                    f"took {self._table.label(self._roles[role])} as the {role}, but it looks "
                    f"more like the ratings; if so, state {_NAME_THEM}"
                )
                return True
        return False

    def _looks_like_numbered_pairs(self) -> bool:
        """Whether unnamed columns are a counter, users in ascending runs, and whole numbers."""
        first, second, third = (self._profiles[self._roles[role]] for role in ROLES[:3])
        if self._table.header or not first.counts_rows or len(first.cells) < SURE_COUNT:
            return False
        in_runs = 2 < second.distinct <= len(second.numbers) / 2
        return in_runs and bool((np.diff(second.numbers) >= 0).all()) and third.may_be_ids

    def _looks_item_first(self) -> bool:
        first, second = (self._profiles[self._roles[role]].cells for role in ROLES[:2])
        if _share(first, _ITEM_ID) > 0.5 > _share(second, _ITEM_ID):
            return True
        return _share(second, _USER_ID) > 0.5 > _share(first, _USER_ID)


def _has_cells(column: Profile) -> bool:
    return column.cells.is_empty() or column.cells.null_count() < len(column.cells)


def _may_be_values(column: Profile) -> bool:
    return column.is_numeric and not column.is_time


def _holds_times(column: Profile) -> bool:
    return column.is_time or column.is_moment or names_date(column.name or "")


def _holds_words(column: Profile) -> bool:
    """A few numbers may be among them, as among titles."""
    return not column.is_numeric and len(column.numbers) <= 0.1 * len(column.cells)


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


def _share(cells: pl.Series, pattern: str) -> float:
    if not is_text(cells) or cells.is_empty():
        return 0.0
    return float(cells.cast(pl.String).str.contains(pattern).sum()) / len(cells)


def _telling_cells(cells: pl.Series) -> list[object]:
    known = cells.drop_nulls().head(200).to_list()
    return sorted(known, key=lambda cell: -len(str(cell)))[:1]
