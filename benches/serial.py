"""How much of a fit runs on one core only, and what that leaves to gain from more."""

import json
import os
import sys

import gmpl
import polars as pl

from benches.bench import Bench
from benches.data import list_tasks, synthetic
from benches.data.list_tasks import PAIR
from benches.tables import Row, print_table

# The set and the options of each fit.
FITS = {
    "values, refined": ("jester", {}),
    "values, `refine=False`": ("jester", {"refine": False}),
    "values, large": ("movielens-10m", {}),
    "`ranking`": ("movielens-1m-picks", {"objective": "ranking"}),
    "`next`": ("online-retail", {"objective": "next"}),
}
_CORES = (8, 32)


def serial_share(one: float, two: float) -> float:
    """By Amdahl's law, from the seconds on one core and on two."""
    return min(max(2 * two / one - 1, 0), 1)


def speedup(share: float, cores: int, partitions: int) -> float:
    """Over one core. A pass has work for no more cores than its store has partitions."""
    return 1 / (share + (1 - share) / min(cores, partitions))


def _entries(bench: Bench, name: str, objective: str | None) -> pl.DataFrame:
    if objective == "next":
        if bench.tiny:
            return synthetic.stand_in_log()
        return list_tasks.load(f"{name}:future", bench.data).train
    known = bench.parts(name).known
    return known[PAIR] if objective == "ranking" else known


def _partitions(bench: Bench, entries: pl.DataFrame, name: str) -> int:
    store = bench.work / name
    gmpl.read(entries, duplicates="keep", store=store)
    return json.loads((store / "gmpl-store.json").read_text())["store"]["layout"]["grid"]["lanes"]


def serial(bench: Bench) -> None:
    """Each default fit's serial share, from its times on one core and on two."""
    if len(os.sched_getaffinity(0)) < 2 and not bench.tiny:
        sys.exit("the benchmark `serial` needs two cores")

    def row(number: int, title: str) -> Row:
        name, options = FITS[title]
        entries = _entries(bench, name, options.get("objective"))
        runs = bench.run("gmpl.fit_on_cores", entries=entries, turns=len(bench.seeds(3)), **options)
        # A busy host can only slow a run.
        one, two = min(runs[1]), min(runs[2])
        share, partitions = serial_share(one, two), _partitions(bench, entries, f"store-{number}")
        return {
            "Fit": title,
            "Set": synthetic.label(name),
            "One core, s": f"{one:.2f}",
            "Two, s": f"{two:.2f}",
            "Serial share": f"{share:.0%}",
            "Partitions": partitions,
        } | {f"On {cores}": f"{speedup(share, cores, partitions):.1f}" for cores in _CORES}

    titles = [title for title, (name, _) in FITS.items() if name in (bench.sets or [name])]
    print_table(
        "From entries in memory to a model. The last columns are the speed-ups over one core that "
        "Amdahl's law implies, if no more cores work at once than the store has partitions.",
        (row(*numbered) for numbered in enumerate(titles)),
    )
