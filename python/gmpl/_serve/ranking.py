"""The best items for users and users for items, and the ids that are most alike."""

import copy
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from gmpl import _core
from gmpl._handles import FittedModel, StoredEntries
from gmpl._ingest import id_column
from gmpl._runtime import checks
from gmpl._runtime.budget import MIB, Resources
from gmpl._runtime.forking import require_polars
from gmpl._runtime.sides import ITEMS, ROLES, USERS, IdColumn, for_core, in_type, typed
from gmpl._serve import unseen
from gmpl._serve.choice import Among, Choice
from gmpl._serve.contexts import context_place
from gmpl._serve.exclusion import exclusions
from gmpl._serve.user_items import candidate_items, recent_events

_LONGEST_LIST = 2**32 - 1
_LEAST_ROOM = 48 * MIB
_MOST_ROWS = 1 << 20
# A row of a batch is held by the core, by polars and by a writer in turn.
_BYTES_PER_ROW = 256
# The core gives ids as Int64 or as text, and any others must be cast.
_PLAIN_TYPES = ("int64", "text")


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
        exclude: object = False,
        lowest: object = False,
        side: int = USERS,
        among: object = None,
        without: object = None,
        min_entries: object = 0,
        judged_by: StoredEntries | None = None,
        recent: _core.UserItems | None = None,
        candidates: _core.UserItems | None = None,
        explain: object = False,
        similar: bool = False,
        context: object = None,
    ) -> None:
        """The queries are of `side`; `among`, `without` and `min_entries` concern what is listed.

        That is the other side, or the same for lists of `similar` ids.
        The pairs of `judged_by` may be listed even if they are known, unless trained on.
        """
        require_polars()
        self._model = model
        self._resources = resources
        self._side = side
        self._listed_side = side if similar else (ITEMS if side == USERS else USERS)
        self._is_similar = similar
        self.length = list_length("n", n)
        best = "lowest" if checks.flag("lowest", lowest) else "highest"
        self._explain = checks.flag("explain", explain)
        self._choice = Choice(ROLES[self._listed_side], among, without, min_entries)
        self._recent, self._candidates = recent, candidates
        self._context = context_place(
            model, context, side, resources, recent=recent is not None, explain=self._explain
        )
        self._skip_listed, self._skipped = exclusions(model, exclude, resources)
        self._judged = None if judged_by is None else model.matched(judged_by, resources)
        self._core = self._ordered_by(best)
        self._choice.check(self._core)

    @property
    def allows_repeats(self) -> bool:
        """Whether a user's list may have the items that they were trained with."""
        return not self._skip_listed

    def baselines(self) -> dict[str, list["Recommender"]]:
        """The same request, answered by each variant of each baseline that the model can tell."""
        model = self._model
        windows, own_length = model.core.kept_baselines()
        # The kept lists of own items lack the recent ones.
        has_own = self.allows_repeats and self.length <= own_length and self._recent is None
        orders: dict[str, list[object]] = {
            "popular": ["popular"] if model.has_entry_counts else [],
            "lately": [{"lately": window} for window in range(windows)],
            "own": ["own"] if has_own else [],
        }
        return {name: list(map(self._reordered, each)) for name, each in orders.items()}

    def standing(self, pairs: pl.DataFrame) -> pl.DataFrame:
        """The pairs by user, with whether that is `unseen`, and whether each is `listable`."""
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
        return pairs.hstack(pl.concat(found))

    def for_ids(self, ids: IdColumn) -> pl.DataFrame:
        """The first column has the ids as they are given."""
        lists = self._core.for_ids(for_core(ids), self._resources.quick_call())
        return self._frame(lists, None if isinstance(ids, _core.Batch) else ids.dtype)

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
            yield self._frame(lists, self._model.ids(self._side, 0, 1).dtype)

    def _reordered(self, best: object) -> "Recommender":
        other = copy.copy(self)
        other._core = self._ordered_by(best)  # noqa: SLF001
        return other

    def _ordered_by(self, best: object) -> _core.Recommender:
        options: dict[str, object] = {
            "side": self._side,
            "n": self.length,
            "best": json.dumps(best),
            "min_entries": self._choice.min_entries,
            "skip_listed": self._skip_listed,
            "explain": self._explain,
            "similar": self._is_similar,
            "context": self._context,
        }
        return _core.Recommender(
            self._model.core,
            options,
            [self._choice.among, self._choice.without],
            [exclusion for _, exclusion in self._skipped],
            self._judged,
            [self._recent, self._candidates],
            self._resources.quick_call(),
        )

    def _batch_size(self) -> int:
        """The queries whose lists take a third of the room."""
        room = self._resources.room(_LEAST_ROOM, "recommend")
        length = min(self.length, id_count(self._model, self._listed_side))
        if self._candidates is not None:
            length = min(length, max(self._candidates.longest, 1))
        known = sum(len(data.view) // data.store.ids[self._side] for data, _ in self._skipped)
        each = length * (_BYTES_PER_ROW + 4 * self._model.id_bytes) + 16 * known
        return int(max(1, min(room // 3 // each, _MOST_ROWS // length)))

    def _frame(self, lists: _core.Batch, query_type: pl.DataType | None) -> pl.DataFrame:
        frame, id_type = pl.DataFrame(lists), self._model.header.id_types[self._listed_side]
        if id_type in _PLAIN_TYPES and query_type in (None, pl.Int64, pl.String):
            return frame
        queries, listed, *rest = frame.get_columns()
        if self._explain:
            rest[-1] = typed(rest[-1], id_type)
        return pl.DataFrame(
            [queries.cast(query_type or queries.dtype), typed(listed, id_type), *rest]
        )


def id_count(model: FittedModel, side: int) -> int:
    return model.n_users if side == USERS else model.n_items


def request_ids(model: FittedModel, side: int, ids: object) -> pl.Series:
    """A caller's ids, in the model's type if all can be."""
    require_polars()
    return in_type(id_column(ids, ROLES[side]), model.header.id_types[side])


def _query_ids(model: FittedModel, side: int, ids: object) -> IdColumn:
    """As `request_ids`, but the core gives plain ids the model's type itself."""
    is_plain = model.header.id_types[side] in _PLAIN_TYPES
    plain = _core.Batch.of_plain_ids(ids) if is_plain else None
    return request_ids(model, side, ids) if plain is None else plain


def recommend(
    model: FittedModel,
    side: int,
    queries: object,
    resources: Resources,
    *,
    recent: object = None,
    candidates: object = None,
    **request: Any,
) -> pl.DataFrame:
    ids = _query_ids(model, side, queries)
    events = recent_events(model, recent, ids, resources)
    request["candidates"] = candidate_items(model, candidates, ids, resources)
    lists = Recommender(model, resources, side=side, recent=events, **request).for_ids(ids)
    if len(ids) > 1:
        unseen.check_lists(model, side, lists, events)
    return lists


def similar(
    model: FittedModel, side: int, queries: object, resources: Resources, **request: Any
) -> pl.DataFrame:
    if isinstance(queries, Among):
        request["among"], queries = queries.choice, queries.queries
    ids = _query_ids(model, side, queries)
    return Recommender(model, resources, side=side, similar=True, **request).for_ids(ids)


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
