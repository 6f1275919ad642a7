"""Stops or warns where the cells speak against the roles that were guessed."""

import numpy as np
import polars as pl

from gmpl._ingest.cells.column_names import ROLES, Role, is_counter_name, is_index_name
from gmpl._ingest.cells.values import is_text
from gmpl._ingest.detect.assignment import Assignment, has_cells, holds_times, holds_words
from gmpl._ingest.detect.evidence import fills_grid, is_label
from gmpl._ingest.detect.profile import SURE_COUNT, Profile
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.tables.blocks import Table
from gmpl._runtime.wording import counted, listing, option
from gmpl.errors import DataError

# ISBNs with their check letter, ASINs, and ids such as "item12" or "m7".
_ITEM_ID = (
    r"^(B[0-9A-Z]{9}|\d{9}X|97[89]\d{10}|(?i:item|movie|film|product|book|sku|tt|i|m)\W?_?\d+)$"
)
_USER_ID = r"^(?i:user|customer|cust|member|u)\W?_?\d+$"
# A column of whole numbers with more levels than this is no rating scale.
_MOST_LEVELS = 20
_NAME_THEM = "user=, item= and value= (--user, --item, --value)"


class RoleChecker:
    def __init__(self, table: Table, columns: Assignment, options: ReadOptions) -> None:
        self._table = table
        self._columns = columns
        self._profiles = columns.profiles
        self._roles = columns.roles
        self._options = options

    def doubt_rivals(self, candidates: list[int]) -> None:
        value = self._roles.get("value")
        if rivals := [
            self._columns.as_option(at) for at in dict.fromkeys(candidates) if at != value
        ]:
            self._table.doubt(
                f"took {self._table.label(self._roles['value'])} as the value, not "
                f"{listing(rivals)}; choose with {option('value')}"
            )

    def doubt_positions(self, guessed: list[Role]) -> None:
        table, ids = self._table, self._columns.ids()
        passed = [c for c in self._columns.spare() if has_cells(c)]
        passed = [c for c in passed if c in self._columns.marks or not holds_times(c)]
        passed = [c for c in passed if not (is_counter_name(c.name or "-") and is_label(c))]
        self.check_pairs_differ([role for role in guessed if role != "value"], passed)
        why = f"leaving {counted(len(passed), 'other column')}" if passed else None
        for role, column in ids.items():
            is_odd = column.is_moment or (column.name is not None and is_index_name(column.name))
            if role in guessed and is_odd and not fills_grid(*ids.values()):
                why = why or f"though {table.label(column.position)} may only mark the rows"
        is_merged = 2 * self._columns.count_entries(*ids.values()) < len(ids["user"].cells)
        # A few words, such as "view" and "buy", are more likely kinds of event than ids.
        has_kinds = any(
            role in guessed and holds_words(column) and column.distinct < SURE_COUNT
            for role, column in ids.items()
        )
        if is_merged and has_kinds and "value" in guessed and table.width > 3:
            why = why or "though most rows then repeat a pair"
        if why:
            taken = ", ".join(f"{table.label(self._roles[role])} as {role}" for role in guessed)
            table.doubt(f"took {taken} by position, {why}; if that is wrong, state {_NAME_THEM}")

    def check_pairs_differ(self, guessed: list[Role], passed: list[Profile]) -> None:
        """Stops where most rows would be merged, and other ids would keep them apart."""
        ids = self._columns.ids()
        rows = len(ids["user"].cells)
        if not guessed or 2 * self._columns.count_entries(*ids.values()) >= rows:
            return
        for role in guessed:
            partner = ids["item" if role == "user" else "user"]
            for rival in passed:
                fit = rival.may_be_ids and not (
                    rival.is_unique or rival.is_time or rival in self._columns.marks
                )
                if fit and self._columns.count_entries(rival, partner) >= 0.9 * rows:
                    as_context = option("context", self._columns.as_option(rival.position))
                    is_open = "value" in self._roles and "context" not in self._roles
                    third = f", or pass {as_context} if it is a third id" if is_open else ""
                    raise DataError(
                        f"{self._table.name}: with {self._table.label(self._roles[role])} as the "
                        f"{role}, most rows would repeat a pair, but not with "
                        f"{self._table.label(rival.position)}; choose with {option(role)}{third}"
                    )

    def check_ids_filled(self) -> None:
        """Stops before the advice to skip bad rows would cost most of them."""
        ids = self._columns.ids()
        rows = max(column.cells.count() for column in ids.values())
        for role, column in ids.items():
            is_mostly_empty = rows >= SURE_COUNT and 2 * column.cells.count() < rows
            if is_mostly_empty and self._options.bad_rows != "skip":
                raise DataError(
                    f"{self._table.name}: the {role} column, {self._table.label(column.position)}, "
                    f"is mostly empty; choose another with {option(role)}, or pass "
                    f"{option('bad_rows', 'skip')} to read only the rows that have it"
                )

    def too_few_columns(self, role: Role, needed: int) -> str:
        table = self._table
        wanted = "a user, an item and a value" if table.width >= 2 else "a user and an item"
        cure = f"name it with {option(role)}" if table.width >= needed else f"rows need {wanted}"
        if table.width < needed and "separator" in table.details:
            cure += f"; if they were split wrongly, state {option('separator')}"
        return f"{table.name} has no {role} column: {table.describe_columns()}; {cure}"

    def check_order(self, guessed: list[Role]) -> None:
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

    def doubt_value_among_ids(self, guessed_ids: list[Role]) -> bool:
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


def _share(cells: pl.Series, pattern: str) -> float:
    if not is_text(cells) or cells.is_empty():
        return 0.0
    return float(cells.cast(pl.String).str.contains(pattern).sum()) / len(cells)


def _telling_cells(cells: pl.Series) -> list[object]:
    known = cells.drop_nulls().head(200).to_list()
    return sorted(known, key=lambda cell: -len(str(cell)))[:1]
