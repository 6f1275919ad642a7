"""The best items for users and users for items, and the ids that are most alike."""

import copy
import json
from collections.abc import Iterator

import numpy as np
import polars as pl

from gmpl import _core
from gmpl._handles import FittedModel, StoredEntries
from gmpl._ingest import id_column
from gmpl._runtime import alerts, checks
from gmpl._runtime.budget import MIB, Resources
from gmpl._runtime.forking import require_polars
from gmpl._runtime.sides import ITEMS, ROLES, USERS, for_core, in_type, typed
from gmpl._runtime.wording import counted, option
from gmpl._serve.exclusion import exclusions
from gmpl.errors import DataError

_LONGEST_LIST = 2**32 - 1
_LEAST_ROOM = 48 * MIB
_MOST_ROWS = 1 << 20
# A row of a batch is held by the core, by polars and by a writer in turn.
_BYTES_PER_ROW = 256


def list_length(name: str, n: object) -> int:
    """Any length beyond the number of items means all of them."""
    return min(checks.whole_number(name, n, 1, 2**63 - 1), _LONGEST_LIST)


class Recommender:
    """A request without its queries, which can be put for one batch of them after another."""

    def __init__(
        self,
        model: FittedModel,
        resources: Resources,
        *,
        n: object,
        exclude: object,
        lowest: object,
        side: int = USERS,
        among: object = None,
        without: object = None,
        min_entries: object = 0,
        judged_by: StoredEntries | None = None,
    ) -> None:
        """The queries are of `side`; `among`, `without` and `min_entries` concern the other.

        The pairs of `judged_by` may be listed even if they are known, unless trained on.
        """
        require_polars()
        self._model = model
        self._resources = resources
        self._side = side
        self._listed_side = ITEMS if side == USERS else USERS
        self.length = list_length("n", n)
        best = "lowest" if checks.flag("lowest", lowest) else "highest"
        self._min_entries = checks.whole_number("min_entries", min_entries, 0)
        self._among = self._choice(among)
        self._without = self._choice(without)
        self._skip_listed, self._skipped = exclusions(model, exclude, resources)
        self._judged = None if judged_by is None else model.matched(judged_by, resources)
        self._core = self._ordered_by(best)
        self._check_choice()

    @property
    def allows_repeats(self) -> bool:
        """Whether a user's list may have the items that they were trained with."""
        return not self._skip_listed

    def baselines(self) -> dict[str, list["Recommender"]]:
        """The same request, answered by each variant of each baseline that the model can tell."""
        model = self._model
        windows, own_length = model.core.kept_baselines()
        has_own = self.allows_repeats and self.length <= own_length
        orders: dict[str, list[object]] = {
            "popular": ["popular"] if model.has_entry_counts else [],
            "lately": [{"lately": window} for window in range(windows)],
            "own": ["own"] if has_own else [],
        }
        return {name: list(map(self._reordered, each)) for name, each in orders.items()}

    def standing(self, pairs: pl.DataFrame) -> pl.DataFrame:
        """For each pair: its `user`, whether that is `unseen`, and whether it is `listable`."""
        pairs = pairs.sort("user")
        users = pairs.group_by("user", maintain_order=True).len()
        found, first = [], 0
        for batch in users.iter_slices(self._batch_size()):
            counts = batch["len"].to_list()
            items = pairs["item"].slice(first, sum(counts))
            first += len(items)
            flags = self._core.standing(
                for_core(batch["user"]), counts, for_core(items), self._resources.call()
            )
            found.append(pl.DataFrame(flags))
        return pl.concat(found).with_columns(pairs["user"])

    def for_ids(self, ids: pl.Series) -> pl.DataFrame:
        """The first column has the ids as they are given."""
        return self._frame(self._core.for_ids(for_core(ids), self._resources.call()), ids)

    def batches(self, ids: pl.Series | None = None) -> Iterator[pl.DataFrame]:
        """The lists of some ids or of all, in batches that fit the memory budget."""
        size = self._batch_size()
        if ids is not None:
            for start in range(0, max(len(ids), 1), size):
                yield self.for_ids(ids[start : start + size])
            return
        total = id_count(self._model, self._side)
        for start in range(0, total, size):
            stop = min(start + size, total)
            lists = self._core.for_rows(start, stop, self._resources.call())
            yield self._frame(lists, self._model.ids(self._side, start, stop))

    def _choice(self, ids: object) -> pl.DataFrame | None:
        return None if ids is None else id_column(ids, ROLES[self._listed_side]).to_frame()

    def _reordered(self, best: object) -> "Recommender":
        other = copy.copy(self)
        other._core = self._ordered_by(best)  # noqa: SLF001
        return other

    def _ordered_by(self, best: object) -> _core.Recommender:
        options = {
            "side": self._side,
            "n": self.length,
            "best": best,
            "min_entries": self._min_entries,
            "skip_listed": self._skip_listed,
        }
        return _core.Recommender(
            self._model.core,
            json.dumps(options),
            self._among,
            self._without,
            [exclusion for _, exclusion in self._skipped],
            self._judged,
            self._resources.call(),
        )

    def _check_choice(self) -> None:
        role = ROLES[self._listed_side]
        cure = "check that their ids are written as in training"
        unseen_among, unseen_without = self._core.unseen
        if self._among is not None and unseen_among:
            if unseen_among == len(self._among):
                raise DataError(f"the model has none of the {role}s to choose from; {cure}")
            alerts.warn(f"left out {counted(unseen_among, role)} that the model was not trained on")
        # A list of what is out of stock may well have some ids that are new to the model.
        if self._without is not None and 0 < unseen_without == len(self._without):
            alerts.warn(f"the model has none of the {role}s to go without; {cure}")
        if self._min_entries and self._core.candidates == 0:
            alerts.warn(
                f"no {role} to choose from has {counted(self._min_entries, 'entry', 'entries')}, "
                f"so the lists are empty; lower {option('min_entries')}"
            )

    def _batch_size(self) -> int:
        """The queries whose lists take a third of the room."""
        room = self._resources.room(_LEAST_ROOM, "recommend")
        length = min(self.length, id_count(self._model, self._listed_side))
        known = sum(len(data.view) // data.store.ids[self._side] for data, _ in self._skipped)
        each = length * (_BYTES_PER_ROW + 4 * self._model.id_bytes) + 16 * known
        return int(max(1, min(room // 3 // each, _MOST_ROWS // length)))

    def _frame(self, lists: _core.Batch, queries: pl.Series) -> pl.DataFrame:
        id_type = self._model.header.id_types[self._listed_side]
        return _columns(lists, queries.alias(ROLES[self._side]), ROLES[self._listed_side], id_type)


def id_count(model: FittedModel, side: int) -> int:
    return model.n_users if side == USERS else model.n_items


def request_ids(model: FittedModel, side: int, ids: object) -> pl.Series:
    """A caller's ids, in the model's type if all can be."""
    require_polars()
    return in_type(id_column(ids, ROLES[side]), model.header.id_types[side])


def _columns(lists: _core.Batch, queries: pl.Series, name: str, id_type: str) -> pl.DataFrame:
    query, ids, score, rank, unseen = pl.DataFrame(lists).get_columns()
    found = typed(ids, id_type).alias(name)
    return pl.DataFrame([queries.gather(query), found, score, rank.cast(pl.Int64), unseen])


def similar(
    model: FittedModel, side: int, ids: object, n: object, resources: Resources
) -> pl.DataFrame:
    queries = request_ids(model, side, ids)
    length = list_length("n", n)
    lists = _core.similar(model.core, side, for_core(queries), length, resources.call())
    return _columns(lists, queries, "similar", model.header.id_types[side]).drop("unseen")


def vectors(model: FittedModel, side: int) -> pl.DataFrame:
    """The factors, then two columns in which each side's bias meets the other's 1."""
    require_polars()
    ids = model.ids(side)
    rank = model.header.rank
    offset = model.header.scale.offset if side == USERS else 0
    rows = np.ones((len(ids), rank + 2), np.float32)
    rows[:, :rank] = model.core.factors(side).reshape(-1, rank)
    rows[:, rank + side] = model.core.biases(side) + offset
    return pl.DataFrame([ids, pl.Series("vector", rows)])
