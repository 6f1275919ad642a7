"""How well a model's lists and the baselines' find the test entries."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from gmpl._handles import FittedModel, StoredEntries
from gmpl._runtime import alerts
from gmpl._runtime.budget import Resources
from gmpl._runtime.progress import Display
from gmpl._runtime.sides import ITEMS, USERS
from gmpl._serve.measures import MeanNdcg, Tally, hits_in, ideal_dcg
from gmpl._serve.ranking import Recommender
from gmpl.errors import DataError


@dataclass(frozen=True)
class Relevance:
    """The test entries, and which of them a list should have."""

    data: StoredEntries
    threshold: float | None
    lowest: bool

    def pairs(self, resources: Resources) -> Iterator[pl.DataFrame]:
        """Those of one user stripe after another, each once. `gain` is its largest weight."""
        user_ids = self.data.ids(USERS)
        # As text, which an id of any type can be matched in.
        item_ids = self.data.ids(ITEMS).cast(pl.String)
        value, limit = pl.col("value"), self.threshold
        gain = pl.col("weight").cast(pl.Float64) if self.data.store.weighted else pl.lit(1.0)
        for rows in self.data.stripes(resources):
            if limit is not None:
                rows = rows.filter(value <= limit if self.lowest else value >= limit)
            rows = rows.with_columns(gain=gain).group_by("user", "item").agg(pl.col("gain").max())
            yield rows.with_columns(user_ids.gather(rows["user"]), item_ids.gather(rows["item"]))

    def check_for_misses(self, model: FittedModel, resources: Resources) -> None:
        """Warns if entries that say "shown, but not picked" would count as hits."""
        if self.threshold is not None or self.lowest or not self.data.has_values:
            return
        values = self.data.stats(resources).values
        is_binary = (values.min, values.max) == (0, 1)
        if not values.min <= 0 < values.max or (model.family.predicts_values and not is_binary):
            return
        misses, least = 0, math.inf
        for rows in self.data.stripes(resources):
            given = rows["value"].to_numpy()
            misses += int((given <= 0).sum())
            least = min(least, float(given[given > 0].min(initial=math.inf)))
        # The shortest number that is read as the same 32-bit float.
        threshold = str(np.float32(least)).removesuffix(".0")
        alerts.warn(
            f"{self.data.store.origin.source}: {misses:,} of {values.count:,} entries to measure "
            "on have a value of zero or less, and count as hits like the rest; if they mean no "
            f"pick, pass threshold={threshold} (--threshold {threshold})"
        )


class _Contender:
    """The model or a baseline, with the measures of its lists so far."""

    def __init__(self, lists: Recommender) -> None:
        self._lists = lists
        self.everyone = Tally(lists.length)
        self.known = MeanNdcg()
        self.newcomers = MeanNdcg()

    def add(self, relevant: pl.DataFrame, users: pl.DataFrame) -> None:
        """`users` is by `_by_user`."""
        found = []
        for batch in self._lists.batches(users["user"]):
            self.everyone.add_listed(batch["item"])
            found.append(hits_in(batch, relevant))
        hits = pl.concat(found).sort("user", "rank")
        self.everyone.add(hits, users)
        reachable = users.filter(pl.col("listable") > 0)
        self.known.add(hits, reachable.filter(~pl.col("unseen")))
        self.newcomers.add(hits, reachable.filter("unseen"))


def _by_user(relevant: pl.DataFrame, lists: Recommender) -> pl.DataFrame:
    """How many of each user's relevant items are `wanted` and `listable`, with the best DCGs."""
    counts = {"wanted": pl.len(), "listable": pl.col("listable").sum()}
    pairs = lists.standing(relevant)
    users = pairs.group_by("user", maintain_order=True).agg(pl.col("unseen").first(), **counts)
    gains = pairs["gain"].to_numpy()
    return users.with_columns(
        ideal=ideal_dcg(pairs["user"], gains, lists.length),
        listable_ideal=ideal_dcg(pairs["user"], gains * pairs["listable"].to_numpy(), lists.length),
    )


def list_quality(
    model: FittedModel,
    lists: Recommender,
    relevance: Relevance,
    resources: Resources,
    progress: bool | None,
) -> dict[str, Any]:
    """Fields of an `Evaluation`."""
    relevance.check_for_misses(model, resources)
    model_lists = _Contender(lists)
    baselines = {name: list(map(_Contender, each)) for name, each in lists.baselines().items()}
    contenders = [model_lists, *(variant for each in baselines.values() for variant in each)]
    ranked = 0
    with Display(progress) as display:
        for stripe, relevant in enumerate(relevance.pairs(resources)):
            display.show("ranking", "", stripe / relevance.data.store.stripes)
            if relevant.is_empty():
                continue
            users = _by_user(relevant, lists)
            ranked += len(users)
            for contender in contenders:
                contender.add(relevant, users)
    if not ranked:
        bound = "at most" if relevance.lowest else "at least"
        raise DataError(f"no value is {bound} {relevance.threshold:g}; change threshold")

    def measures(contender: _Contender) -> dict[str, Any]:
        found = asdict(contender.everyone.measures(ranked, model.n_items))
        return found | {"known_ndcg": contender.known.mean}

    fields = measures(model_lists) | {
        "k": lists.length,
        "ranked_users": ranked,
        "known_users": model_lists.known.users,
        "standard_error": model_lists.known.standard_error,
        "newcomer_ndcg": model_lists.newcomers.mean,
    }
    for popular in baselines.pop("popular"):
        fields |= {f"baseline_{name}": figure for name, figure in measures(popular).items()}
    for name, variants in baselines.items():
        means = [variant.known.mean for variant in variants if variant.known.mean is not None]
        fields[f"{name}_ndcg"] = max(means, default=None)
    return fields
