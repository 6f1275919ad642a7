"""Tasks for lists, cut from logs, and their measure. A task is named "log:kind".

| Kind | Trains on | Wants |
|---|---|---|
| future | The first 90% of the events | The later ones that are new to their user |
| again | The same | Repeats too |
| last | The part `train` | Each user's last event, given the one before it |
| session | The part `train` | The next click of a visitor whom the model has not seen |
| static | The parts `train` and `validation` | The part `test` |
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from benches.data import public
from benches.data.public import Parts

PAIR = ["user", "item"]
_VISITORS = 10_000


@dataclass(frozen=True)
class Task:
    train: pl.DataFrame
    wanted: pl.DataFrame
    """The pairs that the lists should hold."""
    validation: pl.DataFrame | None = None
    recent: pl.DataFrame | None = None
    """Events that are not trained on, but are known when the lists are made."""
    repeats: bool = False
    """Whether a list may hold what its user already has."""
    k: int = 20
    """The length of a list."""

    @property
    def users(self) -> pl.Series:
        """Those who need a list."""
        return self.wanted["user"].unique().sort()

    def ndcg(self, lists: pl.DataFrame) -> float:
        """The mean NDCG@k of `users`. The lists have `user`, `item`, and `rank` from 1."""
        wanted = self.wanted.select(pl.col(PAIR).cast(pl.Int64)).unique()
        listed = lists.filter(pl.col("rank") <= self.k).with_columns(pl.col(PAIR).cast(pl.Int64))
        discounts = pl.Series(1 / np.log2(np.arange(2, self.k + 2)))
        users = (
            wanted.join(listed, on=PAIR, how="left")
            .group_by("user")
            .agg(gain=(1 / (pl.col("rank") + 1.0).log(2)).sum(), most=pl.len().clip(1, self.k))
            .sort("user")
        )
        return (users["gain"] / discounts.cum_sum().gather(users["most"] - 1)).mean()


def by_date(events: pl.DataFrame, *, repeats: bool) -> Task:
    """Only users and items that the earlier events have are wanted."""
    is_later = pl.col("time") > events["time"].quantile(0.9)
    train = events.drop("part", strict=False).filter(~is_later)
    wanted = events.filter(is_later, *(pl.col(id).is_in(train[id].implode()) for id in PAIR))
    if not repeats:
        wanted = wanted.join(train, on=PAIR, how="anti")
    return Task(train, wanted, repeats=repeats)


def _by_session(events: pl.DataFrame) -> Task:
    """Each sampled click, but never a session's first, is asked for under a new id."""
    train, _, test = Parts.of(events)
    clicks = test.filter(pl.col("time") > 0).sample(_VISITORS, seed=0)
    visitors = clicks.with_row_index("visitor", offset=events["user"].max() + 1)
    visitors = visitors.cast({"visitor": pl.Int64})
    whole_sessions = visitors.select("visitor", "user", asked="time").join(test, on="user")
    recent = whole_sessions.filter(pl.col("time") < pl.col("asked")).sort("visitor", "time")
    as_user = pl.col("visitor").alias("user")
    return Task(
        train,
        visitors.select(as_user, "item"),
        recent=recent.select(as_user, "item", "time"),
        repeats=True,
    )


def cut(events: pl.DataFrame, kind: str) -> Task:
    if kind in ("future", "again"):
        return by_date(events, repeats=kind == "again")
    if kind not in ("last", "session", "static") or "part" not in events.columns:
        raise public.SetError(f"this log has no task {kind!r}")
    if kind == "session":
        return _by_session(events)
    train, validation, test = Parts.of(events)
    if kind == "last":
        return Task(train, test, validation=validation, recent=validation, k=10)
    return Task(events.filter(pl.col("part") != "test").drop("part"), test)


def load(name: str, folder: Path = public.FOLDER) -> Task:
    """Such as "deskdrop:future"."""
    log, _, kind = name.partition(":")
    return cut(public.events(log, folder), kind)
