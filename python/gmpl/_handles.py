"""What stands behind a `Model` and a `Dataset`: the core's object, with its description."""

import sys
from collections.abc import Iterator

import polars as pl

from gmpl import _core
from gmpl._record.decoding import decode
from gmpl._record.headers import ModelDescription, Stats, StoreDescription
from gmpl._runtime.budget import Resources
from gmpl._runtime.objectives import ObjectiveSpec
from gmpl._runtime.sides import ROLES, id_series
from gmpl._runtime.wording import excerpt
from gmpl.errors import DataError


class StoredEntries:
    """The entries of a store, or some of them."""

    def __init__(self, view: _core.View, resources: Resources) -> None:
        self.view = view
        self.resources = resources.inherited()
        self.store = decode(StoreDescription, view.describe())
        # The number of entries before any split.
        self.unsplit_count = len(view)
        # The values that reading warned of.
        self.doubted: set[float] = set()

    @property
    def has_values(self) -> bool:
        """False for a source of pairs, even if their repeats were counted."""
        return self.store.origin.has_values

    def stats(self, resources: Resources) -> Stats:
        return decode(Stats, self.view.stats(resources.call()))

    def check_values(self, objective: ObjectiveSpec, resources: Resources, cure: str = "") -> None:
        """Refuses values that the objective cannot take."""
        if objective.is_binary and (stray := self.view.find_non_binary(resources.call())):
            user, item, value = stray
            raise DataError(
                f"{self.store.origin.source}: the value of user {excerpt(user)} and item "
                f"{excerpt(item)} is {value:.7g}, but the {objective.name} objective takes "
                f"only 0 and 1; turn the values into those{cure}"
            )

    def both_ways(self, resources: Resources) -> "StoredEntries":
        """Symmetric entries with each pair in both directions. Others as they are."""
        if not self.store.symmetric:
            return self
        return StoredEntries(self.view.both_ways(resources.call()), self.resources)

    def ids(self, side: int) -> pl.Series:
        return id_series(self.view.ids(side), self.store.id_types[side], ROLES[side])

    def contexts(self) -> pl.Series | None:
        """The ids of the whole store's contexts, if it has any."""
        ids, id_type = self.view.contexts(), self.store.context_type
        return None if ids is None or id_type is None else id_series(ids, id_type, "context")

    def stripes(self, resources: Resources, *, time: bool = False) -> Iterator[pl.DataFrame]:
        """The entries of one user stripe after another, with places in `ids` and `contexts`."""
        for stripe in range(self.store.stripes):
            yield pl.DataFrame(self.view.entries(stripe, stripe + 1, time, resources.call()))


class FittedModel:
    """A model as serving and reporting see it."""

    def __init__(self, core: _core.Model) -> None:
        description = decode(ModelDescription, core.describe())
        self.core = core
        self.header = description.header
        self.record = description.header.training
        self.n_users, self.n_items = description.ids
        self.id_bytes = description.id_bytes
        self.has_entry_counts = description.has_entry_counts
        self.objective = self.record.objective
        self.is_symmetric = self.record.recipe.symmetric
        self.family = self.objective.family
        self.n_contexts = description.contexts
        self.has_contexts = description.contexts is not None
        # With contexts, a pair is known in some and wanted in others.
        blending = self.header.blending
        self.lists_repeats = self.has_contexts or (blending is not None and blending.repeats)
        # The stores of unlisted entries that have been opened, by folder.
        self.opened: dict[str, Matched] = {}

    def ids(self, side: int, start: int = 0, stop: int = sys.maxsize) -> pl.Series:
        ids = self.core.ids_between(side, start, stop)
        return id_series(ids, self.header.id_types[side], ROLES[side])

    def matched(self, entries: StoredEntries, resources: Resources) -> _core.Exclusion:
        """The pairs of some entries, as this model's rows."""
        return _core.Exclusion(self.core, entries.view, resources.call())


Matched = tuple[StoredEntries, _core.Exclusion]
