"""Reads a table that has a row for each user or basket, with the ids of its items in order."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._ingest.cells.column_names import is_index_name, roles_among
from gmpl._ingest.cells.ids import IdParser, id_fault
from gmpl._ingest.cells.lists import (
    Rows,
    are_lists,
    are_packed,
    are_unlike_matrix,
    lists_advice,
    separator_in_cells,
    split_cells,
    starts_with_items,
    stems,
)
from gmpl._ingest.cells.values import is_text, looks_numeric
from gmpl._ingest.detect.table_source import TabularSource, nulls
from gmpl._ingest.limits import SAMPLE_COLUMNS
from gmpl._ingest.source import Request
from gmpl._ingest.tables.blocks import Block, Kind, Table, blank_as_null
from gmpl._runtime.wording import option
from gmpl.errors import DataError, OptionError

# The row of its block that each cell is in.
RowNumbers = NDArray[np.int64]
_ROWS_LOOKED_AT = 200
# The users of so many rows are remembered, which takes 8 MiB.
_REMEMBERED_ROWS = 1 << 19


class _Places:
    """Tells where each row's list starts: at 0, or where its user's previous one ended.

    To bound memory, it forgets the users now and then, and starts all later lists past every
    place so far. That keeps each user's order.
    """

    def __init__(self) -> None:
        self.rows = 0
        self._floor = 0
        self._users = np.empty(0, np.uint64)
        self._ends = np.empty(0, np.int64)

    def starts(self, users: pl.Series, lengths: NDArray[np.int64]) -> NDArray[np.int64]:
        room = _REMEMBERED_ROWS - self.rows % _REMEMBERED_ROWS
        if len(users) > room:
            first = self.starts(users[:room], lengths[:room])
            return np.append(first, self.starts(users[room:], lengths[room:]))
        hashes = users.cast(pl.String).hash().to_numpy()
        distinct, which = np.unique(hashes, return_inverse=True)
        new = distinct[~np.isin(distinct, self._users, assume_unique=True)]
        gaps = np.searchsorted(self._users, new)
        self._users = np.insert(self._users, gaps, new)
        self._ends = np.insert(self._ends, gaps, self._floor)
        slots = np.searchsorted(self._users, distinct)[which]
        rows = pl.DataFrame({"slot": slots, "length": lengths})
        totals = rows.select(pl.col("length").cum_sum().over("slot")).to_series().to_numpy()
        starts: NDArray[np.int64] = self._ends[slots] + totals - lengths
        np.add.at(self._ends, slots, lengths)
        self.rows += len(users)
        if len(users) == room:
            self._floor = int(self._ends.max())
            self._users, self._ends = self._users[:0], self._ends[:0]
        return starts


class ListsSource(TabularSource):
    """A list is the cells of a row, or is all in one cell. In it, the place is the time."""

    def __init__(self, table: Table, kept: list[int], request: Request) -> None:
        options = request.options
        super().__init__(table, options)
        options.refuse(["value"] if options.time is False else ["value", "time"], "lists")
        options.refuse(["weight", "context"], "lists")
        if options.user is not None and options.row_ids is False:
            raise OptionError(f"give either {option('user')} or {option('row_ids', False)}")
        like = request.like if isinstance(request.like, ListsSource) else None
        self.places: _Places = like.places if like else _Places()
        self.has_values = False
        self.has_time = request.need_value and options.time is not False
        self._separator: str | None = None
        self._choose_columns(kept)
        self.has_users: bool = like.has_users if like else self._finds_users()
        self._prepare_parsers()
        user = "row number"
        if self.has_users:
            user = "first of the row" if self._user_at is None else table.label(self._user_at)
        taken = {"user": user, "item": "each id of the list"}
        taken |= {"time": "its place"} if self.has_time else {}
        self.details.update(layout="lists", **taken, value="none")
        self.summary = ", ".join(f"{role} = {text}" for role, text in taken.items()) + ", no values"

    def _choose_columns(self, kept: list[int]) -> None:
        """`_user_at` is None if the user, where there is one, leads the list itself."""
        table, options = self.table, self.options
        names = {at: table.header[at] if table.header else "-" for at in kept}
        if len(kept) > 1 and is_index_name(names[kept[0]]):
            is_user = options.row_ids is not False and "user" not in roles_among([names[kept[1]]])
            kept = kept if is_user else kept[1:]
        self._user_at = None
        if options.user is not None:
            self._user_at = table.position(options.user, "user")
        elif options.row_ids is not False and len(kept) > 1:
            named = (at for at in kept[:SAMPLE_COLUMNS] if "user" in roles_among([names[at]]))
            self._user_at = next(named, kept[0])
        self._item_at = [at for at in kept if at != self._user_at]
        if options.item is not None:
            self._item_at = [table.position(options.item, "item")]
        elif len(self._item_at) > 1:
            packed = [
                at for at in self._item_at[:SAMPLE_COLUMNS] if are_packed(table.sample.column(at))
            ]
            if len(packed) > 1:
                raise DataError(
                    f"{self.name}: several columns hold lists, and {table.describe_columns()}; "
                    f"choose with {option('item')}"
                )
            self._item_at = packed or self._item_at
        if not self._item_at:
            raise DataError(f"{self.name} has no column of items: {table.describe_columns()}")

    def _finds_users(self) -> bool:
        if self.options.row_ids is not None or self.options.user is not None:
            return self.options.row_ids is not False
        rows = _text_rows(self.table, sorted({self._user_at or 0, *self._item_at}))
        if not starts_with_items(rows):
            return True
        # Users and items that are both numbered share their ids by chance.
        is_user = self._user_at is not None or all(looks_numeric(row[0]) for row in rows if row)
        self.table.doubt(
            f"took the first id of each row for {'its user' if is_user else 'an item'}, but those "
            f"ids recur among the items; pass {option('row_ids', False)} if the rows are baskets "
            f"with no user, or else {option('row_ids', True)}"
        )
        return is_user

    def _prepare_parsers(self) -> None:
        sample = self.table.sample
        users, rows, cells = self._cells(sample)
        is_text_file = self.table.untyped or not sample.column(self._item_at[0]).dtype.is_nested()
        if is_text_file and is_text(cells) and len(np.unique(rows)) == len(rows):
            self._separator = separator_in_cells(cells.to_list())
            users, rows, cells = self._cells(sample)
        if cells.is_empty() and self.has_users and not self.places.rows:
            raise DataError(
                f"{self.name}: its first rows have users but no items; state {option('separator')} "
                f"if they were split wrongly, or {option('row_ids', False)} if no user leads them"
            )
        if cells.dtype.is_nested() or (is_text(cells) and cells.str.starts_with('{"').any()):
            raise DataError(
                f"{self.name}: its lists hold records, not ids; give each key of a record its own "
                f"column (unnest in polars), and leave out {option('layout')}"
            )
        is_inferred = is_text(cells) and (len(self._item_at) == 1 or self.table.untyped)
        self._items = IdParser("item", cells if is_inferred else None)
        is_inferred = self._user_at is None or self.table.infers_ids(self._user_at)
        self._users = IdParser("user", users if is_inferred and is_text(users) else None)

    def _cells(self, block: Block) -> tuple[pl.Series, RowNumbers, pl.Series]:
        """The user of each row, and then the row and the cell of each item."""
        if len(self._item_at) == 1:
            rows, cells = np.arange(block.height), block.column(self._item_at[0])
        else:
            rows = np.repeat(np.arange(block.height), len(self._item_at))
            cells = block.cells(self._item_at)
        rows, cells = _flattened(rows, cells)
        users = pl.Series(np.arange(block.height) + self.places.rows)
        if self._user_at is not None:
            users = block.column(self._user_at)
        elif self.has_users:
            leads = np.diff(rows, prepend=-1) > 0
            users = cells.clear(block.height).scatter(rows[leads], cells.filter(leads))
            rows, cells = rows[~leads], cells.filter(~leads)
        if self._separator:
            rows, cells = _flattened(rows, split_cells(cells, self._separator))
        known = ~nulls(cells.fill_nan(None) if cells.dtype.is_float() else cells)
        if markers := [str(marker) for marker in self.options.markers]:
            plain = cells.cast(pl.String).str.strip_suffix(".0")
            known &= ~plain.is_in(markers).fill_null(False).to_numpy()
        return (users, rows, cells) if known.all() else (users, rows[known], cells.filter(known))

    def _batches(self, max_bytes: int) -> Iterator[pl.DataFrame]:
        wanted: dict[int, Kind] = dict.fromkeys(self._item_at, "id")
        if self._user_at is not None:
            wanted[self._user_at] = "id"
        # Each id grows into an entry with its user and its time.
        for block in self.table.blocks(wanted, max_bytes // 4, self._reject):
            entries = self._entries(block)
            self.user_type, self.item_type = self._users.type, self._items.type
            yield entries

    def _entries(self, block: Block) -> pl.DataFrame:
        labels, rows, cells = self._cells(block)
        users, items = self._ids(self._users, labels), self._ids(self._items, cells)
        # Among numbers, a word such as NA only pads the row.
        known = ~nulls(items)
        faulty = np.zeros(block.height, np.bool_)
        if not is_text(cells):
            faulty[rows[~known]] = True
        bad = faulty | (nulls(users) & (np.bincount(rows[known], minlength=block.height) > 0))

        def fault(row: int) -> str:
            if faulty[row]:
                return id_fault("item", cells[int(np.argmax(~known & (rows == row)))])
            return id_fault("user", labels[row])

        self._reject_rows(block, bad, fault)
        known &= ~bad[rows]
        rows = rows[known]
        entries = {"user": users.gather(rows), "item": items.filter(known)}
        lengths = np.bincount(rows, minlength=block.height)
        offsets = lengths - np.cumsum(lengths)
        if self.has_users:
            offsets += self.places.starts(users, lengths)
        else:
            self.places.rows += block.height
        if self.has_time:
            entries["time"] = pl.Series(np.arange(len(rows)) + offsets[rows])
        return pl.DataFrame(entries)


def lists_hint(table: Table) -> str | None:
    """Advice for a table with rows of one length, if they look more like lists than anything."""
    if table.width < 4 or (table.header and len(stems(table.header[1:SAMPLE_COLUMNS])) > 1):
        return None
    rows = _text_rows(table, list(range(min(table.width, SAMPLE_COLUMNS))))
    if not are_lists(rows):
        return None
    is_numeric = any(looks_numeric(row[-1]) for row in rows if len(row) > 1)
    is_padded = len(set(map(len, rows))) > 2
    if is_numeric and not (is_padded or are_unlike_matrix(rows)):
        return None
    return f"its rows look like lists of ids: {lists_advice(rows)}"


def _flattened(rows: RowNumbers, cells: pl.Series) -> tuple[RowNumbers, pl.Series]:
    """Cells that are lists as their members, and text without padding."""
    if isinstance(cells.dtype, pl.Array):
        cells = cells.arr.to_list()
    if isinstance(cells.dtype, pl.List):
        lengths = cells.list.len().fill_null(0).to_numpy()
        rows, cells = (
            np.repeat(rows, lengths),
            cells.filter(lengths > 0).explode(empty_as_null=False),
        )
    return rows, blank_as_null(cells.cast(pl.String).str.strip_chars()) if is_text(cells) else cells


def _text_rows(table: Table, positions: list[int]) -> Rows:
    """The first rows, without the empty cells at their ends."""
    rows = []
    for row in zip(
        *(table.sample.column(at).head(_ROWS_LOOKED_AT).to_list() for at in positions), strict=True
    ):
        cells = [member for cell in row for member in (cell if isinstance(cell, list) else [cell])]
        texts = ["" if cell is None or cell != cell else str(cell) for cell in cells]
        while texts and not texts[-1].strip():
            texts.pop()
        rows.append([text.strip().removesuffix(".0") for text in texts])
    return rows
