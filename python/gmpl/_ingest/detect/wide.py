"""Reads a table that has a row per user and a column per item, or the other way round."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._ingest.cells.column_names import (
    is_index_name,
    is_margin,
    is_pivot_corner,
    plain_name,
    role_of,
)
from gmpl._ingest.cells.ids import IdParser, id_fault
from gmpl._ingest.cells.value_doubts import common_marker, marker_fault
from gmpl._ingest.cells.value_stats import stats_of
from gmpl._ingest.detect.profile import Profile, Profiles
from gmpl._ingest.detect.table_source import TabularSource, nulls
from gmpl._ingest.limits import SAMPLE_COLUMNS
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.tables.blocks import Block, Kind, Table
from gmpl._runtime.wording import counted, excerpt, listing, option
from gmpl.errors import DataError, OptionError


class WideSource(TabularSource):
    def __init__(
        self,
        table: Table,
        kept: list[int],
        profiles: Profiles,
        options: ReadOptions,
        need_value: bool,
    ) -> None:
        super().__init__(table, options)
        options.refuse(["value"] if options.time is False else ["value", "time"], "a wide table")
        options.refuse(["weight", "context"], "a wide table")
        # Rows without ids are numbered from here, which a later file of several moves on.
        self.next_row = 0
        self._need_value = need_value
        self.has_values = options.value is not False
        self._profiles = profiles
        self.row_role, self.id_position = self._find_ids(kept)
        self.column_role = "item" if self.row_role == "user" else "user"
        self._positions = self._value_positions(kept)
        self._column_ids = self._name_columns()
        self._row_ids = IdParser(self.row_role)
        if self.id_position is not None:
            self._row_ids = self._id_parser(self.row_role, self.id_position)
        sample = table.sample.cells(self._positions)
        self._values = self._value_parser(sample)
        numbers = self._values.parse(sample).numbers.reshape(-1, len(self._positions))
        self._check_sample(numbers)
        if table.rows_hint is not None and numbers.size:
            known = float(np.mean(~np.isnan(numbers)))
            self.entries_hint = int(table.rows_hint * len(self._positions) * known)
        self._note_types()
        self._summarise()

    def _find_ids(self, kept: list[int]) -> tuple[str, int | None]:
        """What the rows stand for, and the column that has their ids."""
        options, table = self.options, self.table
        stated = [role for role in ("user", "item") if getattr(options, role) is not None]
        if len(stated) == 2 or (stated and options.row_ids is False):
            raise OptionError(
                f"a wide table has at most one column of ids: give just one of {option('user')}, "
                f"{option('item')} and {option('row_ids', False)}"
            )
        if stated:
            return stated[0], table.position(getattr(options, stated[0]), stated[0])
        if options.row_ids is False or not kept:
            return "user", None
        # pandas writes its index last in Parquet, and first elsewhere.
        for position in kept[:1] if options.row_ids else [*kept[:2], kept[-1]]:
            found = role_of(table.header[position]) if table.header else None
            if found and found[0] in ("user", "item"):
                profile = self._profiles[position]
                if position == kept[0] or (profile.is_unique and profile.may_be_ids):
                    return found[0], position
        indexes = (
            "__index_level_0__",
            None if options.row_ids else table.details.get("pandas index"),
        )
        if table.header and table.header[kept[-1]] in indexes:
            return "user", kept[-1]
        return "user", kept[0] if options.row_ids or self._starts_with_ids(kept) else None

    def _starts_with_ids(self, kept: list[int]) -> bool:
        first = self._profiles[kept[0]]
        name = self.table.header[kept[0]] if self.table.header else None
        if name is not None and (is_index_name(name) or plain_name(name) in ("id", "name")):
            return True
        if not first.is_numeric or (name is not None and is_pivot_corner(name)):
            return True
        if len(first.cells) and is_margin(str(first.cells[-1])):
            return True
        if len(kept) < 2 or not (first.is_unique and first.is_complete) or first.has_fractions:
            return False
        rest = Profile(self.table.sample.cells(kept[1:]), self.options).numbers
        ascending = bool((np.diff(first.numbers) > 0).all())
        if _stands_out(first.numbers, rest) or (ascending and len(first.numbers) >= 8):
            return True
        if ascending and len(first.numbers) >= 3:
            raise DataError(
                f"{self.name}: {self.table.label(kept[0])} may hold ids or values; "
                f"pass {option('row_ids', True)} or {option('row_ids', False)}"
            )
        return False

    def _value_positions(self, kept: list[int]) -> list[int]:
        positions = [position for position in kept if position != self.id_position]
        header = self.table.header
        if header and self.id_position is not None:
            # A row counter before the column of ids.
            positions = [at for at in positions if at > 0 or not is_index_name(header[at])]
        if header and len(positions) > 1 and is_margin(header[positions[-1]]):
            self._doubt_total(f"the column {self.table.label(positions.pop())}")
        if not positions:
            raise DataError(f"{self.name} has no column of values: {self.table.describe_columns()}")
        return positions

    def _doubt_total(self, what: str) -> None:
        self.table.doubt(f"left out {what} as a total; if it is none, rename it")

    def _name_columns(self) -> pl.Series:
        header = self.table.header
        if not header:
            return pl.Series(np.arange(len(self._positions), dtype=np.int64))
        names = [header[position] for position in self._positions]
        repeated = [name for name, count in Counter(names).items() if name and count > 1]
        if repeated:
            raise DataError(
                f"{self.name}: several columns are named {listing(repeated)}; rename them, leave "
                f"some out by position with {option('skip_columns')}, or "
                f"pass {option('header', False)} if the first row holds values"
            )
        ids = pl.Series([name or None for name in names], dtype=pl.String)
        return IdParser(self.column_role, ids).parse(ids)

    def _check_sample(self, numbers: NDArray[np.float32]) -> None:
        """Stops where markers or columns of another kind would be read as values."""
        options, faults = self.options, []
        marker = common_marker(stats_of(numbers[:, 1:])) if options.missing is None else None
        if marker is not None:
            numbers = np.where(numbers == marker, np.float32("nan"), numbers)
        if options.skip_columns is None and options.row_ids is None and len(numbers) >= 5:
            first, rest = numbers[:, 0], numbers[:, 1:]
            first = first[~np.isnan(first)]
            whole = len(first) == len(numbers) and (first == np.floor(first)).all()
            if whole and _stands_out(first, rest[~np.isnan(rest)]):
                faults.append(
                    f"{self.table.label(self._positions[0])} is unlike the other columns: pass "
                    f"{option('skip_columns', self._positions[0])} to leave it out, or "
                    f"{option('skip_columns', '')} to keep it"
                )
        if self.id_position is not None and options.layout is None:
            ids = self._profiles[self.id_position]
            if 2 * ids.distinct < len(ids.cells) - ids.cells.null_count():
                faults.append(
                    f"the ids in {self.table.label(self.id_position)} repeat: pass "
                    f"{option('layout', 'long')} if each row is one entry, or else "
                    f"{option('layout', 'wide')}"
                )
        empty = np.flatnonzero(np.isnan(numbers[:, :SAMPLE_COLUMNS]).all(axis=0))
        wordy = [self._positions[at] for at in empty]
        wordy = [
            at
            for at in wordy
            if not self._profiles[at].is_numeric or self._profiles[at].holds_truths
        ]
        if wordy and len(numbers) > 1:
            cell = self._profiles[wordy[0]].cells.drop_nulls()[0]
            faults.append(
                f"{self.table.label(wordy[0])} holds words such as {excerpt(cell)}: pass "
                f"{option('skip_columns', wordy[0])} to leave it out, {option('missing')} if "
                f"that means unknown, or {option('layout', 'long')} if each row is one entry"
            )
        # By itself, a marker is judged once all values are read.
        if marker is not None and (faults or not self._need_value):
            faults.insert(0, marker_fault(marker))
        if faults:
            raise DataError(f"{self.name} was taken for a wide table, but " + "; and ".join(faults))

    def _note_types(self) -> None:
        setattr(self, f"{self.row_role}_type", self._row_ids.type)
        setattr(self, f"{self.column_role}_type", "infer" if self.table.header else "int64")

    def _summarise(self) -> None:
        rows = "row number" if self.id_position is None else self.table.label(self.id_position)
        columns = "column name" if self.table.header else "column number"
        taken = {self.row_role: rows, self.column_role: columns}
        taken["value"] = f"the cells of {counted(len(self._positions), 'column')}"
        self.details.update(layout="wide", **taken)
        self.summary = ", ".join(f"{role} = {taken[role]}" for role in ("user", "item", "value"))
        if not self.has_values:
            self.details["value"] = "none"
            self.summary = f"user = {taken['user']}, item = {taken['item']}, no values"

    def _batches(self, max_bytes: int) -> Iterator[pl.DataFrame]:
        wanted: dict[int, Kind] = dict.fromkeys(self._positions, "number")
        if self.id_position is not None:
            wanted[self.id_position] = "id"
        # Each cell grows into an entry with two ids, several times its own size.
        # The entries of a row that is named like a total wait to see whether it is the last.
        waiting = pl.DataFrame()
        for block in self.table.blocks(wanted, max_bytes // 4, self._reject_row):
            entries = self._entries(block)
            self._note_types()
            if entries.is_empty():
                continue
            yield waiting
            waiting = entries.clear()
            label = entries[self.row_role][-1]
            if isinstance(label, str) and is_margin(label):
                others = np.flatnonzero((entries[self.row_role] != label).to_numpy())
                start = int(others[-1]) + 1 if len(others) else 0
                entries, waiting = entries[:start], entries[start:]
            yield entries
        if not waiting.is_empty():
            self._doubt_total(f"the row {excerpt(waiting[self.row_role][0])}")
            # Its label may be all that made a column of whole numbers text.
            self._row_ids.type = "infer"
            self._note_types()

    def _reject_row(self, place: str, fault: str) -> None:
        if self.id_position is None:
            # Skipping it would shift the numbers, which are the ids, of the rows around it.
            raise DataError(f"{self.name}, {place}: {fault}")
        self._reject(place, fault)

    def _entries(self, block: Block) -> pl.DataFrame:
        width = len(self._positions)
        cells = block.cells(self._positions)
        values = self._values.parse(cells)
        known = ~np.isnan(values.numbers).reshape(-1, width)
        faulty = np.zeros_like(known) if values.faulty is None else values.faulty.reshape(-1, width)
        nameless = known & nulls(self._column_ids)
        if self.id_position is None:
            labels = pl.Series(np.arange(block.height, dtype=np.int64) + self.next_row)
            self.next_row += block.height
        else:
            labels = block.column(self.id_position)
        ids = self._ids(self._row_ids, labels)

        def fault(row: int) -> str:
            if faulty[row].any():
                at = int(np.argmax(faulty[row]))
                label = self.table.label(self._positions[at])
                return f"in {label}, {self._values.fault(cells[row * width + at])}"
            if nameless[row].any():
                label = self.table.label(self._positions[int(np.argmax(nameless[row]))])
                return f"{label} has a value but no name; name it, or use {option('skip_columns')}"
            return id_fault(self.row_role, labels[row])

        bad = (faulty | nameless).any(axis=1) | (nulls(ids) & known.any(axis=1))
        self._reject_rows(block, bad, fault)
        known[bad] = False
        rows, columns = np.nonzero(known)
        entries = {
            self.row_role: ids.gather(rows),
            self.column_role: self._column_ids.gather(columns),
        }
        ordered = {"user": entries["user"], "item": entries["item"]}
        if self._need_value:
            ordered["value"] = pl.Series(values.numbers[known.ravel()])
        return pl.DataFrame(ordered)


def _stands_out(column: NDArray[np.float32], rest: NDArray[np.float32]) -> bool:
    """Whether most of a column lies above all the other cells."""
    return bool(len(column) and len(rest) and np.median(column) > rest.max())
