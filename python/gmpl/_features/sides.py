"""The tables of features that one call was given, within its limits of memory and time."""

import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from gmpl import _core
from gmpl._features import tables
from gmpl._features.footprint import Footprint
from gmpl._features.slicing import OutOfTimeError, until
from gmpl._handles import StoredEntries
from gmpl._ingest.source import EmptyError
from gmpl._ingest.whole_table import READING_BYTES, WholeTable, scan_table
from gmpl._runtime import alerts, refusals
from gmpl._runtime.budget import Resources
from gmpl._runtime.sides import ROLES
from gmpl._runtime.wording import option
from gmpl.errors import BudgetError, Error

# However short the time limit, a small table is not given up.
_LEAST_SECONDS = 1.0


class FeatureTables:
    def __init__(self, sources: Sequence[object], resources: Resources, rank: int | None) -> None:
        """`sources` are by side. `rank` is that of the model to be trained, if one is."""
        self.rank = rank
        self._sources = {side: source for side, source in enumerate(sources) if source is not None}
        self._resources = resources
        self._footprints = {side: Footprint() for side in self._sources}
        self._least_without: int | None = None

    def come_before(
        self, work: Callable[[_core.Call], object] | None, other_bytes: int = 0
    ) -> None:
        """Notes, before any table is read, the budget that the rest of the call needs alone."""
        if self._sources:
            self._least_without = refusals.least_for(work) + other_bytes

    @contextmanager
    def counted_in_refusals(self) -> Iterator[None]:
        """Makes a `BudgetError` of any step name a budget that lasts for the whole call."""
        try:
            yield
        except BudgetError as error:
            named = refusals.least_named(error)
            if named is None or not self._sources:
                raise
            least = (self._least_without or named) + READING_BYTES
            least += sum(self._measured(side).total_bytes(self.rank) for side in self._sources)
            raise refusals.naming(error, max(least, named)) from None

    def _measured(self, side: int) -> Footprint:
        footprint = self._footprints[side]
        if not footprint.rows:
            # A fault in the table can wait until the budget has room for it.
            with suppress(Error):
                scan_table(self._sources[side], self._resources.inherited(), footprint.add)
        return footprint

    def learnt(self, entries: StoredEntries, deadline: float | None) -> list[_core.Features | None]:
        """By side. A table that is not encoded by the `time.monotonic` deadline is left out."""
        features: list[_core.Features | None] = [None, None]
        earliest = time.monotonic() + _LEAST_SECONDS
        with until(math.inf if deadline is None else max(deadline, earliest)):
            for side in self._sources:
                column = _column_of(entries, side)
                try:
                    features[side] = tables.learn(
                        self._read(side), side, entries.ids(side), column
                    ).core
                except OutOfTimeError:
                    alerts.warn(
                        f"the time ran out while the {ROLES[side]} features were being encoded, "
                        f"so the model has none; raise {option('max_seconds')}"
                    )
        return features

    def applied(self, encodings: Sequence[str | None]) -> list[_core.Features | None]:
        """By side, taken as a model's first tables were. A table with no rows is left out."""
        features: list[_core.Features | None] = [None, None]
        for side, encoding in enumerate(encodings):
            if encoding is not None and side in self._sources:
                with suppress(EmptyError):
                    features[side] = tables.apply(encoding, self._read(side), side).core
        return features

    def _read(self, side: int) -> WholeTable:
        return tables.read(self._sources[side], side, self._resources, self._footprints[side])


def _column_of(entries: StoredEntries, side: int) -> str:
    """What the source called one side's ids. A store keeps that only in its summary."""
    said = re.search(rf"(?:^|, ){ROLES[side]} = (['\"])(.*?)\1", entries.store.origin.summary)
    return said[2] if said else ""
