"""How well lists hold the items that are relevant to their users."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray


@dataclass(frozen=True)
class Measures:
    """`Evaluation` says what each is."""

    precision: float
    recall: float
    ndcg: float
    map: float
    hit_rate: float
    coverage: float
    mrr: float


def hits_in(lists: pl.DataFrame, relevant: pl.DataFrame) -> pl.DataFrame:
    """The `user`, `rank` and `gain` of each listed pair that is relevant. Items there are text."""
    lists = lists.select("user", pl.col("item").cast(pl.String), "rank")
    return lists.join(relevant, on=["user", "item"]).select("user", "rank", "gain")


def ideal_dcg(users: pl.Series, gains: NDArray[np.float64], k: int) -> NDArray[np.float64]:
    """What the best list of each user earns, in order. `users` is sorted, with a gain for each."""
    places = users.rle_id().to_numpy()
    ranks = np.arange(len(places)) - np.searchsorted(places, places) + 1
    falling = gains[np.lexsort((-gains, places))]
    earned = np.where(ranks <= k, falling / np.log2(ranks + 1), 0)
    return np.bincount(places, earned).astype(np.float64)


def _gains(hits: pl.DataFrame, ideal: str) -> NDArray[np.float64]:
    """What each hit adds to its user's NDCG. The column `ideal` has what the best list earns."""
    earned = hits["gain"].to_numpy() / np.log2(hits["rank"].to_numpy() + 1)
    return np.asarray(earned / hits[ideal].to_numpy(), np.float64)


class Tally:
    """Sums the measures of lists of `k` items, over one group of users after another."""

    def __init__(self, k: int) -> None:
        self._k = k
        self._hits = 0
        self._users_hit = 0
        self._recall = 0.0
        self._ndcg = 0.0
        self._average_precision = 0.0
        self._reciprocal_ranks = 0.0
        self._listed = pl.Series("item", [], pl.String)

    def add(self, hits: pl.DataFrame, users: pl.DataFrame) -> None:
        """`hits` is sorted by user and rank, and `users` has each one's `wanted` and `ideal`."""
        hits = hits.join(users, on="user", maintain_order="left")
        hits = hits.with_columns(so_far=pl.col("rank").cum_count().over("user"))
        wanted, ranks, so_far = (hits[name].to_numpy() for name in ("wanted", "rank", "so_far"))
        reachable = np.minimum(wanted, self._k)
        # Each hit adds its own part to its user's measures.
        self._hits += len(hits)
        self._users_hit += int((so_far == 1).sum())
        self._recall += float((1 / wanted).sum())
        self._ndcg += float(_gains(hits, "ideal").sum())
        self._average_precision += float((so_far / ranks / reachable).sum())
        self._reciprocal_ranks += float((1 / ranks[so_far == 1]).sum())

    def add_listed(self, items: pl.Series) -> None:
        self._listed = pl.concat([self._listed, items.unique().cast(pl.String)]).unique()

    def measures(self, users: int, items: int) -> Measures:
        """Given how many users were added, and how many items the model has."""
        return Measures(
            precision=self._hits / self._k / users,
            recall=self._recall / users,
            ndcg=self._ndcg / users,
            map=self._average_precision / users,
            hit_rate=self._users_hit / users,
            coverage=len(self._listed) / items,
            mrr=self._reciprocal_ranks / users,
        )


class MeanNdcg:
    """The NDCG of some users, out of the relevant items that their lists could have."""

    def __init__(self) -> None:
        self.users = 0
        self._sum = 0.0
        self._squares = 0.0

    def add(self, hits: pl.DataFrame, users: pl.DataFrame) -> None:
        """`users` has each one's `listable_ideal`. Others' hits are left out."""
        hits = hits.join(users.with_row_index("place"), on="user", maintain_order="left")
        gains = _gains(hits, "listable_ideal")
        by_user = np.bincount(hits["place"].to_numpy(), gains)
        self.users += len(users)
        self._sum += float(by_user.sum())
        self._squares += float((by_user**2).sum())

    @property
    def mean(self) -> float | None:
        return self._sum / self.users if self.users else None

    @property
    def standard_error(self) -> float | None:
        if self.users < 2:
            return None
        variance = max(self._squares - self._sum**2 / self.users, 0) / (self.users - 1)
        return math.sqrt(variance / self.users)
