"""Rows and columns of cells: the form in which every format meets the long and wide readings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeVar

import numpy as np
import polars as pl

from gmpl._ingest.cells.column_names import plain_name
from gmpl._ingest.options import Column
from gmpl._ingest.source import NoContextError
from gmpl._runtime.wording import counted, excerpt, listing, option
from gmpl.errors import OptionError

# What a column is wanted as. It is a hint: a table may always hand over the cells as they are.
Kind = Literal["id", "number", "integer", "other"]
# Says where a row of a block is in its source, such as "line 7 ('a,b,c')".
Place = Callable[[int], str]
# Is told the place and the fault of a bad row, and either raises or counts it.
Reject = Callable[[str, str], None]


_Made = TypeVar("_Made")


@dataclass
class Block(ABC):
    """Consecutive rows of a table."""

    height: int
    place: Place
    # False where no cell can be a word for a missing id, which spares looking at each.
    may_have_null_words: bool = field(default=True, kw_only=True)

    @abstractmethod
    def column(self, position: int) -> pl.Series: ...

    @abstractmethod
    def cells(self, positions: Sequence[int]) -> pl.Series:
        """The cells of these columns, row after row."""


@dataclass
class ColumnBlock(Block):
    """Rows held as a series per column."""

    columns: Mapping[int, pl.Series]

    def column(self, position: int) -> pl.Series:
        return self.columns[position]

    def cells(self, positions: Sequence[int]) -> pl.Series:
        columns = [self.columns[position] for position in positions]
        types = {column.dtype for column in columns}
        if len(types) > 1:
            numeric = all(t.is_numeric() or t in (pl.Boolean, pl.Null) for t in types)
            columns = [column.cast(pl.Float64 if numeric else pl.String) for column in columns]
        by_row = np.arange(self.height * len(columns), dtype=np.uint32).reshape(len(columns), -1).T
        return pl.concat(columns, rechunk=True).gather(by_row.ravel())


@dataclass
class FlatBlock(Block):
    """Rows held as one series, which costs nothing per column."""

    flat: pl.Series
    width: int

    def column(self, position: int) -> pl.Series:
        return self.flat.gather_every(self.width, position)

    def cells(self, positions: Sequence[int]) -> pl.Series:
        if len(positions) == self.width:
            return self.flat
        starts = np.arange(self.height, dtype=np.uint32)[:, None] * np.uint32(self.width)
        return self.flat.gather((starts + np.array(positions, dtype=np.uint32)).ravel())


class ByColumn(dict[int, _Made]):
    """Something for each column, which is made when it is first asked for."""

    def __init__(self, make: Callable[[int], _Made]) -> None:
        self._make = make

    def __missing__(self, position: int) -> _Made:
        return self.setdefault(position, self._make(position))


def blank_as_null(text: pl.Series) -> pl.Series:
    blank = text == ""
    return text.set(blank.fill_null(False), None) if blank.any() else text


def row_place(first_row: int) -> Place:
    return lambda row: f"row {first_row + row:,} (counted from 0)"


class Table(ABC):
    """A source of rows, with a sample of the first ones for detection to look at."""

    sample: Block
    width: int

    def __init__(self, name: str, format_name: str) -> None:
        self.name = name
        self.details = {"format": format_name}
        self.doubts: list[str] = []
        self.header: list[str] | None = None
        self.rows_hint: int | None = None
        # Cells of a text file have no types of their own, so that ids are to be inferred.
        self.untyped = False
        self.decimal: str | None = None
        # How many leading columns are a pandas index, which positions in options do not count.
        self.index_width = 0

    @abstractmethod
    def blocks(self, wanted: Mapping[int, Kind], max_bytes: int, reject: Reject) -> Iterator[Block]:
        """All rows, the sample's too, with at least the wanted columns."""

    @abstractmethod
    def fraction_read(self) -> float | None: ...

    def close(self) -> None:  # noqa: B027 - tables in memory hold nothing open
        """Lets go of open files."""

    def doubt(self, text: str) -> None:
        self.doubts.append(f"{self.name}: {text}")

    def infers_ids(self, position: int) -> bool:
        return self.untyped

    def is_categorical(self, position: int) -> bool:
        """Whether the source declares a column to hold categories."""
        return False

    def label(self, position: int) -> str:
        """How messages name a column."""
        if self.header and self.header[position]:
            return excerpt(self.header[position], 40)
        return f"column {position}"

    def describe_columns(self) -> str:
        if self.header:
            return f"its columns are {listing(self.header)}"
        return f"it has {counted(self.width, 'unnamed column')}, counted from 0"

    def position(self, column: Column, option_name: str) -> int:
        """The column that an option names."""
        if not isinstance(column, str) and self.index_width + column < self.width:
            return self.index_width + int(column)
        names = self.header or []
        exact = [at for at, name in enumerate(names) if name == str(column)]
        plain = plain_name(str(column))
        found = exact or [
            at for at, name in enumerate(names) if plain and plain_name(name) == plain
        ]
        if len(found) == 1:
            return found[0]
        fault = "names several columns, so give a position" if found else "names no column"
        raise (NoContextError if option_name == "context" and not found else OptionError)(
            f"{self.name}: {option(option_name, column)} {fault}; {self.describe_columns()}"
        )
