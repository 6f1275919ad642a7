"""The time of one request, beside implicit's."""

import itertools
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import gmpl
import numpy as np
import polars as pl

from benches.bench import Bench
from benches.data.synthetic import planted_pairs
from benches.tables import Row, print_table

KINDS = ("Known user", "Basket", "Similar items")
OBJECTIVES = ("ranking", "next")
_BASKET = 5
_ACTIVE_USERS = 5000
_EVENTS_OF_OTHERS = 2
_CALLS_IN_TURN = 100

Call = Callable[[int], object]
"""Puts the request of this number."""


@dataclass(frozen=True)
class Requests:
    """Ids, which are also rows of the arrays that a peer is given."""

    folder: Path
    """Has a model for each objective, and the events."""
    users: list[int]
    baskets: list[list[int]]
    items: list[int]


def in_turns(calls: Mapping[tuple[str, str], Call], count: int) -> dict[tuple[str, str], list]:
    """The microseconds of each call. The first turn only fills caches."""
    times = {name: [] for name in calls}
    for turn, start in enumerate([0, *range(0, count, _CALLS_IN_TURN)]):
        for name in reversed(calls) if turn % 2 else calls:
            for number in range(start, min(start + _CALLS_IN_TURN, count)):
                began = time.perf_counter_ns()
                calls[name](number)
                if turn:
                    times[name].append((time.perf_counter_ns() - began) / 1000)
    return times


def _events(users: int, items: int, active: int) -> pl.DataFrame:
    """The first users are active, and alike in every case. The rest have a few events each."""
    planted = pl.concat(planted_pairs(100 * active, items)).cast(pl.Int64)
    planted = planted.filter(pl.col("user") < active)
    every_item = np.arange(items)
    others = np.arange(active, users).repeat(_EVENTS_OF_OTHERS)
    parts = [
        planted,
        pl.DataFrame({"user": every_item % active, "item": every_item}),
        pl.DataFrame({"user": others}).with_columns(
            planted["item"].sample(len(others), with_replacement=True, seed=0)
        ),
    ]
    events = pl.concat(parts).unique(maintain_order=True).sample(fraction=1, shuffle=True, seed=0)
    return events.with_columns(time=pl.int_range(pl.len()))


def _prepare(bench: Bench, users: int, items: int, active: int) -> Requests:
    events, count = _events(users, items, active), 20 if bench.tiny else 2000
    events.write_parquet(bench.work / "events.parquet")
    data = gmpl.read(events, duplicates="keep")
    for objective in OBJECTIVES:
        # The time of a request does not depend on how long the model was tuned.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gmpl.DataWarning)
            model = gmpl.fit(data, objective=objective, rank=64, tuner="fixed", max_passes=4)
        model.save(bench.work / f"{objective}.gmpl")
    generator, picked = np.random.default_rng(0), events["item"].to_numpy()
    return Requests(
        bench.work,
        users=generator.integers(active, size=count).tolist(),
        baskets=generator.choice(picked, (count, _BASKET)).tolist(),
        items=generator.choice(picked, count).tolist(),
    )


def _cell(times: list[float]) -> str:
    return f"{np.median(times):,.0f} ({np.percentile(times, 99):,.0f})"


def requests(bench: Bench) -> None:
    """One request at a time, beside implicit's from the same factors."""

    def rows(users: int, items: int) -> Iterator[Row]:
        asked = _prepare(bench, users, items, min(users, _ACTIVE_USERS))
        tool = "implicit" if bench.has("implicit") else "gmpl"
        times = bench.run(f"{tool}.request_times", requests=asked, threads=bench.threads)
        for kind in KINDS:
            cells = {"Items": f"{items:,}", "Users": f"{users:,}", "Request": kind}
            cells |= {objective: _cell(times[objective, kind]) for objective in OBJECTIVES}
            if ("implicit", kind) in times:
                ratio = np.median(times["ranking", kind]) / np.median(times["implicit", kind])
                cells |= {"implicit": _cell(times["implicit", kind]), "Ratio": f"{ratio:.2f}"}
            yield cells

    many = bench.size(500_000)
    cases = [(100, 400)] if bench.tiny else [(5000, 4000), (5000, 50_000), (many, 50_000)]
    print_table(
        f"Microseconds for a top 10 at rank 64: the median (and the 99th percentile). A basket is "
        f"{_BASKET} items of a new user. The ratio is of ranking's median to implicit's.",
        itertools.chain.from_iterable(itertools.starmap(rows, cases)),
    )
