"""Reads a table that has one entry per row."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
import polars as pl

from gmpl._ingest.cells.column_names import ROLES, Role
from gmpl._ingest.cells.ids import id_fault
from gmpl._ingest.cells.times import TimeParser
from gmpl._ingest.cells.weights import WeightParser, weight_fault
from gmpl._ingest.detect.table_source import TabularSource, nulls
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.source import Request
from gmpl._ingest.tables.blocks import Block, Kind, Table
from gmpl._runtime.wording import excerpt, option

_ID_ROLES: tuple[Role, ...] = ("user", "item", "context")


class LongSource(TabularSource):
    def __init__(self, table: Table, roles: dict[Role, int], options: ReadOptions) -> None:
        super().__init__(table, options)
        self.roles = roles
        self.entries_hint = table.rows_hint
        self.has_values = "value" in roles and options.value is not False
        self.details["layout"] = "long"
        self.details.update({role: table.label(position) for role, position in roles.items()})
        if not self.has_values:
            self.details["value"] = "none"
        self._id_parsers = {
            role: self._id_parser(role, roles[role]) for role in _ID_ROLES if role in roles
        }
        self._note_types()
        self.has_context = "context" in roles
        if self.has_context:
            name = table.header[roles["context"]] if table.header else ""
            is_named = bool(name) and (table.header or []).count(name) == 1
            self.context_column = name if is_named else options.context
        if "value" in roles:
            self._values = self._value_parser(table.sample.column(roles["value"]))
        self.has_time = "time" in roles
        if self.has_time:
            self._times = TimeParser(table.sample.column(roles["time"]))
            self.time_scale = self._times.scale
        if "weight" in roles:
            sample = table.sample.column(roles["weight"])
            self._weights = WeightParser(sample, options.decimal or table.decimal)
        self._summarise()

    def _note_types(self) -> None:
        for role, parser in self._id_parsers.items():
            setattr(self, f"{role}_type", parser.type)

    def _summarise(self) -> None:
        taken = [role for role in self.roles if role != "time" or self.has_time]
        taken = [role for role in taken if role != "value" or self.has_values]
        self.summary = ", ".join(f"{role} = {self.table.label(self.roles[role])}" for role in taken)
        if not self.has_values:
            self.summary += ", no values"

    def _batches(self, max_bytes: int) -> Iterator[pl.DataFrame]:
        wanted: dict[int, Kind] = {self.roles[role]: "id" for role in self._id_parsers}
        for role in ("value", "weight"):
            if role in self.roles:
                wanted[self.roles[role]] = "number"
        if self.has_time:
            wanted[self.roles["time"]] = "integer" if self._times.is_integer else "other"
        for block in self.table.blocks(wanted, max_bytes, self._reject):
            yield self._entries(block)
            self._note_types()

    def _entries(self, block: Block) -> pl.DataFrame:
        cells = {role: block.column(position) for role, position in self.roles.items()}
        parsed: dict[str, pl.Series] = {
            role: self._ids(parser, cells[role], null_words=block.may_have_null_words)
            for role, parser in self._id_parsers.items()
        }
        bad = reduce(np.logical_or, map(nulls, parsed.values()))
        unknown = np.zeros(block.height, np.bool_)
        if "value" in cells:
            values = self._values.parse(cells["value"])
            parsed["value"] = values.to_series()
            unknown = np.isnan(values.numbers)
            if values.faulty is not None:
                bad |= values.faulty
        weightless = np.zeros(block.height, np.bool_)
        if "weight" in cells:
            weights = self._weights.parse(cells["weight"])
            parsed["weight"] = pl.Series(weights)
            bad |= np.isnan(weights) & ~unknown
            weightless = weights == 0
            self.zero_weights += int((weightless & ~unknown & ~bad).sum())
        if self.has_time:
            parsed["time"] = self._times.parse(cells["time"])
            timeless = nulls(parsed["time"]) & ~unknown & ~weightless & ~bad
            if self.options.time is not None:
                bad |= timeless
            elif timeless.any():
                self._give_up_time(block.place(int(np.argmax(timeless))))
                del parsed["time"]
        entries = pl.DataFrame(parsed)
        dropped = bad | unknown | weightless
        if not dropped.any():
            return entries
        self.empty_values += int((unknown & ~bad).sum())
        if "value" in cells or self.table.untyped:
            # Spreadsheets leave rows of bare separators.
            bad &= ~np.logical_and.reduce([nulls(column) for column in cells.values()])
        self._reject_rows(block, bad, lambda row: self._fault(cells, parsed, row))
        return entries.filter(pl.Series(~dropped))

    def _give_up_time(self, place: str) -> None:
        self.has_time = False
        self.details["time"] += f", not used: no clear time in {place}"
        self._summarise()

    def _fault(self, cells: dict[Role, pl.Series], parsed: dict[str, pl.Series], row: int) -> str:
        for role in self._id_parsers:
            if parsed[role][row] is None:
                return id_fault(role, cells[role][row])
        if "value" in parsed and np.isnan(parsed["value"][row]):
            fault = self._values.fault(cells["value"][row])
            if parsed["value"].is_nan().all():
                fault += f"; to read only the pairs, pass {option('value', False)}"
            return fault
        if "weight" in parsed and np.isnan(parsed["weight"][row]):
            return weight_fault(cells["weight"][row])
        if cells["time"][row] is None:
            return "the time is missing"
        return (
            f"the time {excerpt(cells['time'][row])} is neither a number nor a date with a clear "
            "order of day and month, such as 2024-01-31"
        )


def roles_in_order(request: Request, has_values: bool = True) -> dict[Role, int]:
    """For a format whose columns are always the user, the item and the value."""
    return {
        role: at for at, role in enumerate(ROLES[: 3 if request.need_value and has_values else 2])
    }
