"""What detection hands to the store: a description, and a stream of entries."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import polars as pl

from gmpl._ingest.options import Column, ReadOptions
from gmpl._runtime.libraries import broken_library
from gmpl._runtime.wording import reason
from gmpl.errors import DataError, Error, FileError, OptionError

IdType = Literal["infer", "text", "int64", "uint64", "int128"]


class EmptyError(DataError):
    """A file holds nothing, which is no fault in one part among many."""


class NoContextError(OptionError):
    """A table lacks the column that was named as the context."""


@dataclass(frozen=True)
class TimeScale:
    """What the integers of a column of times stand for."""

    is_date: bool = False
    """Whether they are microseconds since 1970, in UTC if there is a zone."""
    zone: str | None = None
    per_unit: int = 1
    """Of plain numbers: how many stand for 1."""


@dataclass(frozen=True)
class ThirdId:
    """A column that was not read, and may be the context."""

    column: Column
    is_sure: bool
    """Whether the sample bears that out."""


class Source(ABC):
    """Entries that have been recognised but not read. They can be read once.

    `doubts`, the id types, `has_time` and the counters are final once all batches are read.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.summary = ""
        self.details: dict[str, str] = {}
        self.doubts: list[str] = []
        self.user_type: IdType = "infer"
        self.item_type: IdType = "infer"
        self.has_context = False
        self.context_type: IdType = "infer"
        self.context_column: Column | None = None
        self.third_id: ThirdId | None = None
        self.has_time = False
        self.time_scale = TimeScale()
        # Without them, batches have a value column only where it told which cells are known.
        self.has_values = True
        self.entries_hint: int | None = None
        self.empty_values = 0
        self.zero_weights = 0
        self.bad_rows = 0
        self.first_bad_row: str | None = None
        self.on_batch: Callable[[pl.DataFrame], None] = lambda batch: None

    def batches(self, max_bytes: int) -> Iterator[pl.DataFrame]:
        """Columns user, item, context, value, time and weight, in order, in about `max_bytes`."""
        try:
            with library_errors(self.name):
                for batch in self._batches(max_bytes):
                    if batch.height:
                        self.on_batch(batch)
                        yield batch
        finally:
            self.close()

    @abstractmethod
    def _batches(self, max_bytes: int) -> Iterator[pl.DataFrame]: ...

    @abstractmethod
    def fraction_read(self) -> float | None:
        """How far reading has come, from 0 to 1, where that can be known."""

    @abstractmethod
    def close(self) -> None:
        """Lets go of open files. Reading all batches does so too."""


@contextmanager
def library_errors(name: str) -> Iterator[None]:
    """Turns what the libraries that parse and unpack raise into gmpl's errors."""
    try:
        yield
    except (Error, MemoryError, Warning):
        raise
    except ImportError as error:
        raise broken_library(error) from error
    except (Exception, pl.exceptions.PanicException) as error:
        # Parsers share no error class, and report damage as OSError too, but with no errno.
        if isinstance(error, OSError) and error.errno is not None:
            raise FileError(f"cannot read {name}: {reason(error)}") from error
        raise DataError(
            f"cannot read {name}: {reason(error)}; if it is damaged or cut short, export it again"
        ) from error


@dataclass(frozen=True)
class Request:
    """How a source, or one part of it, is to be read."""

    options: ReadOptions
    need_value: bool
    """Without it the source is a list of pairs: it yields no values, even if it has some."""
    like: Source | None = None
    """An earlier part of the same data, whose reading this one must follow."""
    partitions: Mapping[str, str] = field(default_factory=dict)
    """The columns that the names of the part's folders give, such as year=2024."""
    is_whole: bool = False
    """Whether all cells of a table are wanted as they are, rather than its entries."""
    need_time: bool = False
    """Whether the rows are events, so that a column named like a time is never the value."""

    def stating(self, **options: Any) -> "Request":
        return replace(self, options=replace(self.options, **options))
