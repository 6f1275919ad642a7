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
    """The `user` and the `rank` of each listed pair that is relevant. Those have items as text."""
    lists = lists.select("user", pl.col("item").cast(pl.String), "rank")
    return lists.join(relevant, on=["user", "item"], how="semi").drop("item")


def _gains(ranks: NDArray[np.int64], reachable: NDArray[np.uint32]) -> NDArray[np.float64]:
    """What each hit adds to its user's NDCG, if the best list would have `reachable` hits."""
    ideal = np.cumsum(1 / np.log2(np.arange(2, reachable.max(initial=0) + 2)))
    return 1 / np.log2(ranks + 1) / ideal[reachable - 1]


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
        """`hits` is sorted by user and rank, and `users` has how many items each `wanted`."""
        hits = hits.join(users, on="user", maintain_order="left")
        hits = hits.with_columns(so_far=pl.col("rank").cum_count().over("user"))
        wanted, ranks, so_far = (hits[name].to_numpy() for name in ("wanted", "rank", "so_far"))
        reachable = np.minimum(wanted, self._k)
        # Each hit adds its own part to its user's measures.
        self._hits += len(hits)
        self._users_hit += int((so_far == 1).sum())
        self._recall += float((1 / wanted).sum())
        self._ndcg += float(_gains(ranks, reachable).sum())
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

    def __init__(self, k: int) -> None:
        self._k = k
        self.users = 0
        self._sum = 0.0
        self._squares = 0.0

    def add(self, hits: pl.DataFrame, users: pl.DataFrame) -> None:
        """`users` has how many of each one's items are `listable`. Others' hits are left out."""
        hits = hits.join(users.with_row_index("place"), on="user", maintain_order="left")
        gains = _gains(hits["rank"].to_numpy(), np.minimum(hits["listable"].to_numpy(), self._k))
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
