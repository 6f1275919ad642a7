"""Chooses the user, item, value and time columns of a long table."""

import numpy as np
import polars as pl

from gmpl._ingest.cells.column_names import (
    LOOSE_RANK,
    ROLES,
    Role,
    is_counter_name,
    is_index_name,
    names_moment,
    plain_name,
    qualified_role_of,
    role_of,
)
from gmpl._ingest.cells.values import is_text
from gmpl._ingest.detect.pairs import (
    MOST_LEVELS,
    SURE_COUNT,
    check_pairs,
    identifies_rows,
    lacks_values,
)
from gmpl._ingest.detect.profile import Profiles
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
_NAME_THEM = "user=, item= and value= (--user, --item, --value)"


class RoleChooser:
    """Takes what the options state, then what the names suggest, then the usual order."""

    def __init__(self, table: Table, kept: list[int], profiles: Profiles, request: Request) -> None:
        self._table = table
        self._kept = kept
        self._profiles = profiles
        self._request = request
        self._options = request.options
        self._roles: dict[Role, int] = {}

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
        unnamed = [role for role in needed if role not in self._roles]
        if unnamed and not self._take_unnamed(unnamed, len(needed)):
            needed = ROLES[:2]
        if "time" not in self._roles and not self._table.header:
            times = [at for at in self._free()[:SAMPLE_COLUMNS] if self._profiles[at].is_time]
            if times:
                self._roles["time"] = times[0]
        with_time = need_value and self._options.time is not False and "time" in self._roles
        return {role: self._roles[role] for role in ((*needed, "time") if with_time else needed)}

    def _take_unnamed(self, unnamed: list[Role], needed: int) -> bool:
        """False if the value is among them, and the table turns out to have only pairs."""
        ids: list[Role] = [role for role in unnamed if role != "value"]
        if "value" in unnamed and lacks_values(self._table, self._profiles, self._free(), len(ids)):
            self._take_pairs(ids)
            return False
        doubts = len(self._table.doubts)
        self._take_by_order(unnamed, needed)
        if "value" in unnamed and (counter := self._counter_in_place_of_values()) is not None:
            del self._table.doubts[doubts:]
            for role in unnamed:
                del self._roles[role]
            self._take_pairs(ids, counter)
            return False
        self._check_order(unnamed)
        return True

    def _take_pairs(self, ids: list[Role], counter: int | None = None) -> None:
        kept = self._kept
        self._kept = [position for position in kept if position != counter]
        self._take_by_order(ids, 2)
        self._kept = kept
        header = self._table.header
        spare = [at for at in self._free() if not (header and is_index_name(header[at]))]
        check_pairs(self._table, self._profiles, {role: self._roles[role] for role in ids}, spare)
        self._check_order(ids)

    def _free(self) -> list[int]:
        return [position for position in self._kept if position not in self._roles.values()]

    def _take_stated(self) -> None:
        for role in ROLES:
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
            ]
        if not ranked:
            return
        best, chosen = ranked[0]
        tied = [names[position] for rank, position in ranked if rank == best]
        if needed and len(tied) > 1:
            raise DataError(
                f"{self._table.name}: any of {listing(tied)} could be the {role}; "
                f"choose with {option(role)}"
            )
        rivals = [names[at] for rank, at in ranked[1:] if rank <= min(best + 2, LOOSE_RANK)]
        if needed and role == "value" and rivals:
            self._table.doubt(
                f"took {self._table.label(chosen)} as the value, not {listing(rivals)}; "
                f"choose with {option('value')}"
            )
        self._roles[role] = chosen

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

    def _take_by_order(self, roles: list[Role], needed: int) -> None:
        table, free = self._table, self._free()
        if table.header:
            free = [at for at in free if not is_index_name(table.header[at])] + [
                at for at in free if is_index_name(table.header[at]) and len(free) <= len(roles)
            ]
            free.sort()
        if len(free) > len(roles):
            free = [at for at in free if self._has_cells(at) or len(self._kept) <= needed]
        if len(free) > len(roles) and self._numbers_the_rows(free):
            free = free[1:]
        if len(free) < len(roles):
            raise DataError(self._too_few_columns(roles[len(free)], needed))
        if "value" in roles:
            # The value is the first fit column after the ids, or failing that among them.
            ids = len(roles) - 1
            fit = [at for at in free[ids:SAMPLE_COLUMNS] if self._may_be_values(at)]
            fit = fit or [at for at in free[:ids] if self._may_be_values(at) and table.header]
            fit.sort(
                key=lambda at: (
                    identifies_rows(table, self._profiles, at),
                    self._profiles[at].holds_truths,
                )
            )
            self._roles["value"] = fit[0] if fit else free[ids]
        rest = [at for at in free if at != self._roles.get("value")]
        self._roles.update(zip([role for role in roles if role != "value"], rest, strict=False))
        passed = [at for at in free[:SAMPLE_COLUMNS] if at not in self._roles.values()]
        passed = [at for at in passed if not self._profiles[at].is_time]
        if passed and needed == 3:
            self._check_pairs_differ([role for role in roles if role != "value"], passed)
            taken = ", ".join(f"{table.label(self._roles[role])} as {role}" for role in roles)
            self._table.doubt(
                f"took {taken} by position, leaving {counted(len(passed), 'other column')}; "
                f"if that is wrong, state {_NAME_THEM}"
            )

    def _check_pairs_differ(self, guessed: list[Role], passed: list[int]) -> None:
        """Stops where most rows would be merged, and other ids would keep them apart."""
        ids = {role: self._profiles[self._roles[role]].cells for role in ROLES[:2]}
        rows = len(ids["user"])
        if not guessed or 2 * _count_pairs(*ids.values()) >= rows:
            return
        for role in guessed:
            partner = ids["item" if role == "user" else "user"]
            for position in passed:
                rival = self._profiles[position]
                fit = rival.may_be_ids and not rival.is_unique
                if fit and _count_pairs(rival.cells, partner) >= 0.9 * rows:
                    raise DataError(
                        f"{self._table.name}: with {self._table.label(self._roles[role])} as the "
                        f"{role}, most rows would repeat a pair, but not with "
                        f"{self._table.label(position)}; choose with {option(role)}"
                    )

    def _counter_in_place_of_values(self) -> int | None:
        """The column that only makes a list of pairs look as if it had three roles."""
        user, value = self._roles["user"], self._roles["value"]
        if identifies_rows(self._table, self._profiles, value):
            return value
        header, users = self._table.header, self._profiles[user]
        if header and self._options.user is None and is_counter_name(header[user]):
            counts = users.counts_rows and len(users.cells) >= SURE_COUNT
            if counts and self._profiles[value].may_be_ids:
                return user
        return None

    def _has_cells(self, position: int) -> bool:
        cells = self._profiles[position].cells
        return cells.is_empty() or cells.null_count() < len(cells)

    def _numbers_the_rows(self, free: list[int]) -> bool:
        """Whether the first free column is a row counter before the real columns."""
        header, first = self._table.header, self._profiles[free[0]]
        if header:
            return first.is_unique and plain_name(header[free[0]]) in ("id", "no", "x", "rowid")
        rest = [self._profiles[position] for position in free[1:4]]
        return first.counts_rows and len(rest) == 3 and rest[2].is_numeric and not rest[2].is_time

    def _may_be_values(self, position: int) -> bool:
        return self._profiles[position].is_numeric and not self._profiles[position].is_time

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
        if "value" in guessed:
            self._check_value_among_ids([role for role in guessed if role != "value"])

    def _check_value_among_ids(self, guessed_ids: list[Role]) -> None:
        value = self._profiles[self._roles["value"]]
        if value.has_fractions or value.distinct <= MOST_LEVELS:
            return
        for role in guessed_ids:
            ids = self._profiles[self._roles[role]]
            if not ids.is_numeric or not len(ids.numbers) or (np.diff(ids.numbers) >= 0).all():
                continue
            if ids.distinct <= 11 and np.abs(ids.numbers).max() <= 10:
                self._table.doubt(
                    f"took {self._table.label(self._roles[role])} as the {role}, but it looks "
                    f"more like the ratings; if so, state {_NAME_THEM}"
                )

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


def _count_pairs(first: pl.Series, second: pl.Series) -> int:
    return len(set(zip(map(str, first), map(str, second), strict=True)))


def _share(cells: pl.Series, pattern: str) -> float:
    if not is_text(cells) or cells.is_empty():
        return 0.0
    return float(cells.cast(pl.String).str.contains(pattern).sum()) / len(cells)


def _telling_cells(cells: pl.Series) -> list[object]:
    known = cells.drop_nulls().head(200).to_list()
    return sorted(known, key=lambda cell: -len(str(cell)))[:1]
