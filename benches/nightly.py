"""The nightly job: training from yesterday's model, and updating a model."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from statistics import mean

import gmpl
import numpy as np
import polars as pl

from benches.bench import Bench
from benches.data import public, synthetic
from benches.tables import Row, mean_and_error, print_table

# Each is a set and an objective.
CASES = ("movielens-small:ranking", "online-retail:next", "movielens-small:squared")
NIGHTLY_GROWTH = 1.01
_TEST_SHARE = 0.1
_COMPARED_USERS = 1000


def top_ten_kept(earlier: gmpl.Model, later: gmpl.Model) -> float:
    """The share of users' top 10 that their later vectors find among the earlier item vectors."""
    users = earlier.user_vectors().join(later.user_vectors(), on="user", maintain_order="left")
    users = users.gather_every(-(-len(users) // _COMPARED_USERS))
    items = earlier.item_vectors()["vector"].to_numpy()
    before, after = (
        np.argpartition(-(users[column].to_numpy() @ items.T), 10)[:, :10]
        for column in ("vector", "vector_right")
    )
    return float((before[:, :, None] == after[:, None, :]).any(axis=2).mean())


@dataclass(frozen=True)
class Case:
    objective: str
    entries: pl.DataFrame
    """In the order of their arrival."""
    threads: int

    @classmethod
    def of(cls, bench: Bench, name: str) -> "Case":
        name, _, objective = name.partition(":")
        if objective == "next":
            log = synthetic.stand_in_log() if bench.tiny else public.events(name, bench.data)
            entries = log.select("user", "item", "time").sort("time", maintain_order=True)
        else:
            left_out = ["part", "value"] if objective == "ranking" else ["part"]
            entries = bench.entries(name).drop(left_out, strict=False)
            entries = entries.sample(fraction=1, shuffle=True, seed=0)
        return cls(objective, entries, bench.threads)

    def read(self, entries: pl.DataFrame) -> gmpl.Dataset:
        events = {"duplicates": "keep"} if self.objective == "next" else {}
        return gmpl.read(entries, threads=self.threads, **events)

    def fit(self, data: gmpl.Dataset, **options: object) -> tuple[gmpl.Model, float]:
        fit = partial(gmpl.fit, data, objective=self.objective, threads=self.threads, **options)
        return _timed(fit)


def _timed(make: Callable[[], gmpl.Model]) -> tuple[gmpl.Model, float]:
    began = time.process_time()
    return make(), time.process_time() - began


def _nights(bench: Bench, name: str) -> Iterator[Row]:
    case, nights = Case.of(bench, name), 2 if bench.tiny else 30
    test_size = round(_TEST_SHARE * len(case.entries))
    sizes = [
        round((len(case.entries) - test_size) / NIGHTLY_GROWTH ** (nights - night))
        for night in range(nights + 1)
    ]

    def data(night: int) -> gmpl.Dataset:
        return case.read(case.entries.head(sizes[night]))

    def quality(model: gmpl.Model, night: int) -> float:
        result = model.evaluate(case.read(case.entries.slice(sizes[night], test_size)))
        return result.rmse if result.ndcg is None else result.ndcg

    seeds = bench.seeds(2)
    models = [case.fit(data(0), seed=seed)[0] for seed in seeds]
    for night in range(1, nights + 1):
        tonight, earlier = data(night), models
        models, seconds = zip(*(case.fit(tonight, start=it) for it in earlier), strict=True)
        if night not in (1, nights):
            continue
        fresh, fresh_seconds = zip(*(case.fit(tonight, seed=seed) for seed in seeds), strict=True)
        warm, cold = ([quality(model, night) for model in each] for each in (models, fresh))
        yield {
            "Set": name,
            "Night": night,
            "`start=`": mean_and_error(warm),
            "Fresh": mean_and_error(cold),
            "Ratio": f"{mean(warm) / mean(cold):.3f}",
            "Time, of a fresh fit's": f"{mean(seconds) / mean(fresh_seconds):.2f}",
            "Top 10 kept": f"{mean(map(top_ten_kept, earlier, models)):.0%}",
            "By a fresh fit": f"{mean(map(top_ten_kept, earlier, fresh)):.0%}",
        }


def _updates(bench: Bench, name: str) -> Row:
    case = Case.of(bench, name)
    earlier = case.entries.head(len(case.entries) // 2)
    later = case.entries.slice(len(earlier))
    visitors, seen = bench.size(20_000, tiny=200), later.head(bench.size(30_000, tiny=300))
    first_visitor = case.entries["user"].max() + 1
    news = {
        "1% more": later.head(len(earlier) // 100),
        "As many again": later,
        "Many new users": seen.with_columns(
            user=(first_visitor + pl.int_range(pl.len()) % visitors).cast(earlier["user"].dtype)
        ),
    }
    model, row = case.fit(case.read(earlier))[0], {"Set": name}
    for title, entries in news.items():
        _, seconds = _timed(partial(model.update, case.read(entries), threads=case.threads))
        row[title] = f"{seconds / case.fit(case.read(pl.concat([earlier, entries])))[1]:.2f}"
    return row


def nightly(bench: Bench) -> None:
    """`fit(start=)` over 30 nights beside fresh fits, and the cost of `update`."""
    names = bench.sets or CASES
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gmpl.DataWarning)
        print_table(
            "With 1% more entries each night: NDCG@10 or RMSE on the entries that come next, and "
            "how much of their top 10 the new user vectors find among the last night's items.",
            (row for name in names for row in _nights(bench, name)),
        )
        print_table(
            "An update's CPU time, as a share of that of a fit on all the entries.",
            (_updates(bench, name) for name in names),
        )
