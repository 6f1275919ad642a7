"""Speed, beside that of peers. The tools take turns, so a drift in speed touches all alike."""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import Any

import gmpl
import numpy as np
import polars as pl
from gmpl._experiment.synthetic import Synthetic

from benches.bench import Bench
from benches.data.list_tasks import PAIR
from benches.data.public import ORIGINALS
from benches.data.synthetic import label
from benches.lists import RANKING_SETS
from benches.tables import Row, median_and_range, print_table, ratio, settings_text

# The best that are known, from searches on validation entries.
LIBMF_SETTINGS = {
    "wsdream-slots": {"penalty": 13.4, "eta": 0.2, "iterations": 40},
    "movielens-10m": {"penalty": 0.02, "eta": 0.05, "iterations": 30},
    "flixster": {"penalty": 0.05, "eta": 0.1, "iterations": 30},
    "slow-spectrum": {"penalty": 0.042, "eta": 0.2, "iterations": 40},
    "heavy-tails": {"penalty": 0.0156, "eta": 0.05, "iterations": 25},
    "netflix": {"penalty": 0.02, "eta": 0.05, "iterations": 39},
}
_TIMED_UPDATES = 10_000_000


def _in_turns(bench: Bench, tools: Sequence[str], run: Callable[[str], Any]) -> dict[str, list]:
    """Each tool's results. Neither always goes first."""
    results = {tool: [] for tool in filter(bench.has, tools)}
    for repeat in bench.seeds(3):
        for tool in reversed(results) if repeat % 2 else results:
            results[tool].append(run(tool))
    return results


def _cells(figures: dict[str, list[float]], unit: float = 1) -> Row:
    """Each tool's median and range, and gmpl's as a multiple of the peer's."""
    cells = {tool: median_and_range([it / unit for it in runs]) for tool, runs in figures.items()}
    return cells | ({"Ratio": ratio(*figures.values())} if len(figures) == 2 else {})


def _write(bench: Bench, entries: pl.DataFrame, name: str) -> Path:
    """And waits for the disk, which would else slow the first reader alone."""
    bench.require_disk(len(entries) * 60)
    file, table = bench.work / name, entries.drop("part")
    (table.write_csv if file.suffix == ".csv" else table.write_parquet)(file)
    with file.open("rb") as written:
        os.fsync(written.fileno())
    return file


def large(bench: Bench) -> None:
    """Whole fits of large sets, beside one run of LIBMF at its best known settings."""

    def row(name: str) -> Row:
        entries, is_test = bench.entries(name), pl.col("part") == "test"
        files = {
            "known": _write(bench, entries.filter(~is_test), "known.parquet"),
            "test": _write(bench, entries.filter(is_test), "test.parquet"),
        }
        ours = bench.run("gmpl.fit_file", threads=bench.threads, **files)
        cells = {
            "Set": label(name),
            "Passes": f"{ours['passes']:.1f}",
            "Seconds": f"{ours['seconds']:.2f}",
            "Test RMSE": f"{ours['error']:.5f}",
        }
        if bench.has("libmf") and (settings := LIBMF_SETTINGS.get(name)):
            theirs = bench.run("libmf.fit_file", threads=bench.threads, **files, **settings)
            cells["LIBMF's settings"] = settings_text(settings)
            cells["gmpl's share of its time"] = f"{ours['seconds'] / theirs['seconds']:.2f}"
            cells["Its RMSE, above gmpl's"] = f"{theirs['error'] / ours['error'] - 1:+.1%}"
        return cells

    print_table(
        "gmpl's time is from a Parquet file to a tuned model. LIBMF's is its training call alone.",
        map(row, bench.set_names(list(LIBMF_SETTINGS))),
    )


def updates_in_turns(bench: Bench, file: Path, **options: object) -> dict[str, list[float]]:
    def run(tool: str) -> float:
        return bench.run(f"{tool}.updates_per_second", file=file, **options)

    return _in_turns(bench, ["gmpl", "libmf"], run)


def updates(bench: Bench) -> None:
    """SGD's updates a second, beside LIBMF's."""

    def rows() -> Iterator[Row]:
        cases = itertools.product(bench.ranks or (20, 64, 128), sorted({1, bench.threads}))
        cases = bench.each(list(cases))
        for name in bench.set_names([*ORIGINALS, "movielens-10m", "flixster", "netflix"]):
            entries = bench.entries(name)
            file = _write(bench, entries, "entries.parquet")
            passes = min(max(_TIMED_UPDATES // len(entries), 2), 50)
            for rank, threads in cases:
                speeds = updates_in_turns(bench, file, passes=passes, rank=rank, threads=threads)
                yield {"Set": label(name), "Rank": rank, "Threads": threads} | _cells(speeds, 1e6)

    print_table("Millions of updates a second, without the set-up and the first pass.", rows())


def sweeps(bench: Bench) -> None:
    """One sweep of `ranking`, beside an iteration of implicit's ALS."""

    def row(name: str, rank: int) -> Row:
        case = {"pairs": bench.parts(name).known[PAIR], "rank": rank, "threads": bench.threads}
        tools = ["gmpl", "implicit"]
        seconds = _in_turns(bench, tools, lambda tool: bench.run(f"{tool}.sweep_seconds", **case))
        speeds = {tool: [1 / it for it in runs] for tool, runs in seconds.items()}
        return {"Set": name, "Rank": rank} | _cells(speeds)

    cases = itertools.product(bench.set_names(RANKING_SETS), bench.ranks or bench.each([64, 256]))
    print_table("Sweeps a second, over all known entries.", itertools.starmap(row, cases))


def _save_model_and_vectors(bench: Bench, users: int, items: int) -> None:
    entries = pl.concat(Synthetic(users, items, users * 50).batches())
    # One more entry for each item, so that the model has them all.
    ids = np.arange(items, dtype=np.int32)
    extra = pl.DataFrame({"user": ids % users, "item": ids, "value": np.float32(3.5)})
    entries = pl.concat([entries, extra], how="vertical_relaxed").unique(PAIR, keep="first")
    entries.write_parquet(bench.work / "known.parquet")
    model = gmpl.fit(entries, max_passes=30)
    model.save(bench.work / "model.gmpl")
    for side, vectors in zip(PAIR, (model.user_vectors(), model.item_vectors()), strict=True):
        np.save(bench.work / f"{side}.npy", vectors.sort(side)["vector"].to_numpy())


def top_n(bench: Bench) -> None:
    """Top-10 lists for every user, beside implicit's from the same vectors."""
    users, items = bench.size(100_000, tiny=400), bench.size(50_000, tiny=200)
    _save_model_and_vectors(bench, users, items)
    jobs = [("gmpl.top_ten", {})]
    if bench.has("implicit"):
        # implicit advises one BLAS thread for training, but scoring may gain from more.
        counts = bench.each(sorted({1, bench.threads}))
        jobs += [("implicit.top_ten", {"blas_threads": count}) for count in counts]
    case = {"folder": bench.work, "threads": bench.threads}
    turns = [[bench.run(job, **case, **options) for job, options in jobs] for _ in bench.seeds(3)]
    ours = turns[0][0]["items"]
    rows = (
        {
            "Tool": runs[0]["about"],
            "Seconds": median_and_range([run["seconds"] for run in runs]),
            "Peak MiB beyond the model": f"{max(run['peak'] for run in runs) / 2**20:.0f}",
            "Places that agree with gmpl": f"{np.mean(runs[0]['items'] == ours):.3%}",
        }
        for runs in zip(*turns, strict=True)
    )
    print_table(f"{users:,} synthetic users and {items:,} items, at rank 20.", rows)


def store(bench: Bench) -> None:
    """Building a store, beside polars reading the same file into memory."""

    def row(name: str, kind: str) -> Row:
        file = _write(bench, bench.entries(name), f"entries.{kind}")
        case = {"file": file, "threads": bench.threads}
        tools = ["gmpl", "polars"]
        runs = _in_turns(bench, tools, lambda tool: bench.measure(f"{tool}.read", **case))
        seconds = {tool: [run.result for run in runs[tool]] for tool in runs}
        peaks = {f"{t}, GiB": f"{median(run.peak for run in runs[t]) / 2**30:.2f}" for t in runs}
        return {"Set": label(name), "File": kind} | _cells(seconds) | peaks

    cases = itertools.product(bench.set_names(["netflix"]), bench.each(["parquet", "csv"]))
    print_table("Seconds, and peak memory.", itertools.starmap(row, cases))
