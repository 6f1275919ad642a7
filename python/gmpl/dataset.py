"""The known entries of a matrix."""

import json
import math
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from itertools import pairwise
from typing import Literal, NoReturn

import numpy as np
import polars as pl

from gmpl import _core
from gmpl._handles import StoredEntries
from gmpl._ingest.cells.moments import spelled, stored_time
from gmpl._ingest.source import TimeScale
from gmpl._runtime import alerts, checks
from gmpl._runtime.budget import Resources
from gmpl._runtime.forking import require_polars
from gmpl._runtime.printing import as_html, as_text
from gmpl._runtime.sides import ITEMS, ROLES, USERS
from gmpl._runtime.wording import counted, option, percent, shape
from gmpl.errors import DataError, Error, OptionError

SplitBy = Literal["random", "user", "time"]
SPLITS = ("random", "user", "time")
_MOST_PARTS = 100
# Printing must be quick, so a larger dataset is not read through for it.
_MOST_ENTRIES_TO_COUNT = 50_000_000


@dataclass(frozen=True)
class DatasetInfo:
    """A dataset's size and values, from `Dataset.info`.

    For a part of a split, the fields from `repeated_pairs` on describe the whole source.

    Examples:
        >>> info = gmpl.read("ratings.csv").info
        >>> info.min, info.max, info.density
        (1.0, 5.0, 0.25)
    """

    source: str
    """The file's name, or the kind of table that was read."""
    summary: str
    """Which columns were taken for what."""
    entries: int
    """The number of known pairs of user and item, and of their repeats that were not merged."""
    users: int
    """The number of users who have an entry."""
    items: int
    """The number of items that have an entry."""
    density: float
    """The share of all pairs of those users and items that are known."""
    min: float
    """The lowest value."""
    max: float
    """The highest value."""
    mean: float
    """The mean of the values."""
    deviation: float
    """The standard deviation of the values."""
    repeated_pairs: int
    """The rows that repeated an earlier pair, and were merged with it."""
    empty_values: int
    """The rows that were left out because they had no value."""
    bad_rows: int
    """The rows that could not be read, and were left out under `bad_rows="skip"`."""
    has_time: bool
    """Whether the entries have times, as `split(by="time")` needs."""
    has_values: bool = True
    """False for a source of pairs. Each then has the value 1, or its count if those were summed."""
    has_weights: bool = False
    """Whether the entries have weights. The figures above do not use them."""
    symmetric: bool = False
    """Whether (a, b) and (b, a) are one entry. `users` and `items` then both count all ids."""
    contexts: int | None = None
    """The number of contexts, or None without them. A pair then has an entry for each it is in."""
    context_column: str | int | None = None
    """The name of the column of contexts or, if it had none, its position."""


class Dataset:
    """The entries of a source, from `gmpl.read`. An entry is a user, an item and a value.

    They are kept on disk, so a Dataset may be larger than memory. It never changes. `len` gives
    its number of entries, and `print` a summary.

    Examples:
        >>> gmpl.read("ratings.csv")
        <gmpl.Dataset: 9,000 entries, 300 users, 120 items>
    """

    def __init__(self, view: _core.View, resources: Resources) -> None:
        self._stored = StoredEntries(view, resources)
        self._store = self._stored.store

    def __len__(self) -> int:
        return len(self._stored.view)

    @property
    def n_users(self) -> int:
        """The number of users who have an entry here."""
        return self._store.ids[USERS] if self._store.whole else self.info.users

    @property
    def n_items(self) -> int:
        """The number of items that have an entry here."""
        return self._store.ids[ITEMS] if self._store.whole else self.info.items

    @cached_property
    def info(self) -> DatasetInfo:
        """Counts and the spread of the values. The first use reads every entry."""
        stats = self._stored.stats(self._stored.resources)
        pairs = self._stored.view.count_pairs(self._stored.resources.call())
        origin = self._store.origin
        cells = stats.users * ((stats.items + 1) / 2 if self._store.symmetric else stats.items)
        return DatasetInfo(
            source=origin.source,
            summary=origin.summary,
            entries=len(self),
            users=stats.users,
            items=stats.items,
            density=pairs / cells,
            min=stats.values.min,
            max=stats.values.max,
            mean=stats.values.mean,
            deviation=stats.values.deviation,
            repeated_pairs=self._store.repeated,
            empty_values=origin.empty_values,
            bad_rows=origin.bad_rows,
            has_time=self._store.timed,
            has_values=origin.has_values,
            has_weights=self._store.weighted,
            symmetric=self._store.symmetric,
            contexts=self._store.contexts,
            context_column=origin.context_column,
        )

    def split(
        self, *fractions: float, seed: int = 0, by: SplitBy = "random"
    ) -> tuple["Dataset", ...]:
        """Splits the entries into parts, such as one to train on and one to test on.

        No entry is copied, and each is in exactly one part.

        Args:
            *fractions: Each part's share of the entries. They must sum to 1.
            seed: The same seed gives the same parts.
            by: "random" deals out all entries in exact shares. "user" splits each user's entries
                in those shares, rounded at random; a part of over half gets an entry of every
                user. "time" gives the earliest entries to the first part, and deals equal times
                at a cut at random.

        Returns:
            A Dataset for each fraction.

        Examples:
            >>> train, test = gmpl.read("ratings.csv").split(0.8, 0.2)
            >>> len(train), len(test)
            (7200, 1800)
        """
        shares = [checks.number("each fraction", share, positive=True) for share in fractions]
        if not 2 <= len(shares) <= _MOST_PARTS or not math.isclose(sum(shares), 1, abs_tol=1e-6):
            raise OptionError(
                f"split takes 2 to {_MOST_PARTS} fractions that sum to 1, "
                f"such as split(0.8, 0.2), not {fractions!r}"
            )
        return self._split(shares, seed, by)

    def _split(self, shares: list[float], seed: int, by: SplitBy) -> tuple["Dataset", ...]:
        rule = {
            "fractions": shares,
            "by": checks.choice("by", by, SPLITS),
            "seed": checks.seed(seed),
        }
        views = self._stored.view.split(json.dumps(rule), self._stored.resources.call())
        if not all(map(len, views)):
            raise DataError(
                f"{self._store.origin.source}: {len(self)} entries are too few to give every "
                "part of this split one; give more entries, or larger fractions"
            )
        if by == "time":
            self._warn_of_merged_times()
        return self._parts(views)

    def split_at(self, *times: float | str | date | np.datetime64) -> tuple["Dataset", ...]:
        """Splits the entries at points in time, such as into a past and a future.

        Args:
            *times: Rising numbers, dates or datetimes, or text that spells them. A date means its
                midnight. Dates apply to a column of dates or of Unix timestamps. One with no time
                zone is in the column's own, which is UTC for timestamps and for text with offsets.

        Returns:
            The entries before the first time, those from there to before the next, and so on; and
                then the rest.

        Warns:
            DataWarning: Repeated pairs were merged, so some events have moved in time.

        Examples:
            >>> past, future = gmpl.read("ratings.csv").split_at("2023-01-01")
            >>> len(past) + len(future)
            9000
        """
        if not 1 <= len(times) < _MOST_PARTS:
            raise OptionError(
                f"split_at takes 1 to {_MOST_PARTS - 1} times, such as split_at('2024-01-31')"
            )
        self._require_times()
        require_polars()
        view, resources = self._stored.view, self._stored.resources
        scale, name = self._store.time_scale or TimeScale(), self._store.origin.source
        time_range = cache(lambda: view.time_range(resources.call()))
        cuts = [stored_time(time, scale, time_range, name) for time in times]
        if any(earlier >= later for earlier, later in pairwise(cuts)):
            raise OptionError(f"the times to split at must rise, but they are {times!r}")
        views = view.split_at(cuts, resources.call())
        if not all(map(len, views)):
            earliest, latest = (spelled(time, scale) for time in time_range())
            raise DataError(
                f"{name}: a split at {', '.join(map(str, times))} leaves a part with no entries; "
                f"their times run from {earliest} to {latest}, so choose times between those"
            )
        self._warn_of_merged_times()
        return self._parts(views)

    def split_last(self, n: int = 1) -> tuple["Dataset", "Dataset"]:
        """Splits off each user's last steps. A step is a user's entries of one time, as a basket.

        It also suits times that only order each user's own entries.

        Args:
            n: The number of steps. A user's first step always stays in the first part.

        Returns:
            All but each user's last `n` steps, and then those.

        Warns:
            DataWarning: Repeated pairs were merged, so some events have moved in time.

        Examples:
            >>> earlier, last = gmpl.read("ratings.csv").split_last()
            >>> last.n_users
            300
        """
        n = checks.whole_number("n", n, 1, 2**32)
        self._require_times()
        if self._store.symmetric:
            raise OptionError(
                "a symmetric pair has no one user whose last step it could be; use split_at, or "
                "split with by='time'"
            )
        earlier, last = self._parts(self._stored.view.split_last(n, self._stored.resources.call()))
        if not len(last):
            raise DataError(
                f"{self._store.origin.source}: no user has entries at two times, so there is no "
                "last step to split off; split them in shares instead"
            )
        self._warn_of_merged_times()
        return earlier, last

    def _parts(self, views: list[_core.View]) -> tuple["Dataset", ...]:
        parts = tuple(Dataset(view, self._stored.resources) for view in views)
        for part in parts:
            stored_of(part).unsplit_count = self._stored.unsplit_count
        return parts

    def _require_times(self) -> None:
        if not self._store.timed:
            raise OptionError(
                f"these entries have no times; read them with {option('time')} naming that column"
            )

    def _warn_of_merged_times(self) -> None:
        if self._store.repeated:
            alerts.warn(
                f"{self._store.origin.source}: {counted(self._store.repeated, 'row')} had been "
                "merged into another of the same pair, so this split by time differs from a cut "
                f"of the rows; read them with {option('duplicates', 'keep')}"
            )

    def folds(
        self, k: int = 5, *, seed: int = 0, by: SplitBy = "random"
    ) -> list[tuple["Dataset", "Dataset"]]:
        """Splits the entries for cross-validation.

        Args:
            k: The number of folds, from 2 to 100.
            seed: The same seed gives the same folds.
            by: As in `split`. "time" cuts the entries into `k + 1` periods of equal size; each but
                the first is a test part, and its training part is all that came before it.

        Returns:
            `k` pairs of train and test. No entry is in two test parts.

        Examples:
            >>> [(len(train), len(test)) for train, test in gmpl.read("ratings.csv").folds(3)]
            [(6000, 3000), (6000, 3000), (6000, 3000)]
        """
        k = checks.whole_number("k", k, 2, _MOST_PARTS)
        if checks.choice("by", by, SPLITS) != "time":
            return [(without(self, test), test) for test in self._split([1 / k] * k, seed, by)]
        folds, earlier = [], self
        for test in reversed(self._split([1 / (k + 1)] * (k + 1), seed, by)[1:]):
            earlier = without(earlier, test)
            folds.append((earlier, test))
        return folds[::-1]

    def to_polars(self, *, time: bool = False) -> pl.DataFrame:
        """Loads every entry into memory.

        Args:
            time: Whether to add the column `time`. The source must have had times.

        Returns:
            A table of `user`, `item`, any `context`, `value` and any `weight`, sorted by the ids
                and any time. Pairs with no values have the value 1. A symmetric pair has the lower
                id first.

        Examples:
            >>> gmpl.read("ratings.csv").to_polars().head(2).rows()
            [('ann', 'm0', 3.0), ('ann', 'm101', 3.0)]
        """
        if checks.flag("time", time):
            self._require_times()
        require_polars()
        stored = self._stored
        rows = stored.view.entries(0, self._store.stripes, time, stored.resources.call())
        frame = pl.DataFrame(rows)
        ids = (stored.ids(side).gather(frame[role]) for side, role in enumerate(ROLES))
        frame = frame.with_columns(ids)
        if self._store.symmetric:
            frame = frame.with_columns(user=pl.min_horizontal(ROLES), item=pl.max_horizontal(ROLES))
        order = list(ROLES)
        if (contexts := stored.contexts()) is not None:
            frame = frame.with_columns(contexts.gather(frame["context"]))
            order.append("context")
        return frame.sort(*order, *["time"] * time, maintain_order=True)

    def _has_quick_info(self) -> bool:
        return len(self) <= _MOST_ENTRIES_TO_COUNT or "info" in vars(self)

    def _size(self) -> str:
        entries = counted(len(self), "entry", "entries")
        is_counted = self._store.whole or self._has_quick_info()
        size = f"{entries}, {shape(self.n_users, self.n_items)}" if is_counted else entries
        contexts = self._store.contexts
        return f"{size}, {counted(contexts, 'context')}" if contexts and self._store.whole else size

    def _facts(self) -> dict[str, str]:
        facts = {
            "source" if self._store.whole else "part of": self._store.origin.source,
            "read as": self._store.origin.summary,
            "size": self._size(),
        }
        if self._has_quick_info():
            info = self.info
            spread = f"mean {info.mean:.4g}, deviation {info.deviation:.4g}"
            facts["known"] = f"{percent(info.density)} of the matrix"
            if info.contexts:
                facts["known"] = f"{percent(info.density)} of the pairs, in some context"
            kind = "" if info.has_values else "counts of "
            facts["values"] = f"{kind}{info.min:g} to {info.max:g}, {spread}"
        if self._store.origin.is_bare:
            facts["values"] = "none, only pairs"
        return facts

    def __repr__(self) -> str:
        return f"<gmpl.Dataset: {self._size()}>"

    def __str__(self) -> str:
        return as_text("gmpl.Dataset", self._facts())

    def _repr_html_(self) -> str:
        return as_html("gmpl.Dataset", self._facts().items())

    def __copy__(self) -> "Dataset":
        return self

    def __deepcopy__(self, memo: object) -> "Dataset":
        return self

    def __reduce__(self) -> NoReturn:
        raise Error(
            "a Dataset cannot be pickled; read it with store=FOLDER and pass that folder's path"
        )


def stored_of(data: Dataset) -> StoredEntries:
    """The way behind a Dataset, for gmpl's other modules."""
    return data._stored  # noqa: SLF001


def without(data: Dataset, part: Dataset) -> Dataset:
    """The entries of `data` that are not in `part`, which is of the same store."""
    whole = stored_of(data)
    rest = whole.view.without(stored_of(part).view, whole.resources.call())
    return Dataset(rest, whole.resources)
