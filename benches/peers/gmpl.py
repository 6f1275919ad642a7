"""gmpl's side of each comparison."""

import io
import json
import os
import statistics
import time
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import gmpl
import numpy as np
import polars as pl
import pyarrow as pa
from gmpl.cli import commands
from gmpl.model import fitted_of

from benches.data.list_tasks import Task
from benches.data.public import Parts
from benches.data.synthetic import noisy_tiles
from benches.job import timed
from benches.serving import KINDS, OBJECTIVES, Call, Requests, in_turns

Fields = dict[str, Any]
_TOKEN_ENTRIES = 2000


def _steps(model: gmpl.Model) -> list[Any]:
    """Unlike `model.history`, this has the refit and each pass's own time."""
    return fitted_of(model).record.history


def _warm_up() -> None:
    """The first read imports modules, and no peer's imports are counted."""
    gmpl.read(pl.DataFrame({"user": [0, 1], "item": [0, 1], "value": [1.5, 2.5]}))


def passes_worth(model: gmpl.Model) -> float:
    return model.info.passes + model.info.refit_passes


def fit(parts: Parts, seeds: range, threads: int, **options: object) -> list[Fields]:
    """Timed from entries in memory, as the peers are, so building the stores counts."""

    def run(seed: int) -> Fields:
        began = time.perf_counter()
        train, validation = (gmpl.read(part, threads=threads) for part in parts[:2])
        model = gmpl.fit(train, validation=validation, refit=True, seed=seed, **options)
        seconds = time.perf_counter() - began
        # Whatever the run's own clock missed is charged before the first pass.
        start = seconds - model.info.seconds
        curve = [
            (start + step.seconds, step.validation_rmse)
            for step in _steps(model)
            if not step.refit and step.validation_rmse is not None
        ]
        return {"seconds": seconds, "test": model.evaluate(parts.test), "curve": curve}

    _warm_up()
    return [run(seed) for seed in seeds]


def fit_file(known: Path, test: Path, threads: int) -> Fields:
    model, cost = timed(lambda: gmpl.fit(known, refine=False, threads=threads))
    return cost | {"passes": passes_worth(model), "error": model.evaluate(test).rmse}


def _confine(cores: list[int]) -> None:
    """Reading has threads of its own, whatever `threads` says."""
    for thread in Path("/proc/self/task").iterdir():
        with suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread.name), cores)


def fit_on_cores(entries: pl.DataFrame, turns: int, **options: object) -> dict[int, list[float]]:
    """The seconds of each fit, by the number of cores. One and two take turns."""
    cores, seconds = sorted(os.sched_getaffinity(0)), {1: [], 2: []}
    _warm_up()
    for count in [1, 2] * turns:
        _confine(cores[:count])
        began = time.perf_counter()
        gmpl.fit(entries, threads=count, **options)
        seconds[count].append(time.perf_counter() - began)
    return seconds


def in_context(known: pl.DataFrame, test: pl.DataFrame, threads: int, **options: object) -> Fields:
    """Timed from entries in memory to a model. The error is the objective's own."""
    measure = "mae" if options.get("objective") == "absolute" else "rmse"
    _warm_up()
    began = time.perf_counter()
    model = gmpl.fit(gmpl.read(known, context="slot", threads=threads), **options)
    seconds = time.perf_counter() - began
    means = gmpl.read(known.drop("slot"), duplicates="mean", threads=threads)
    without = gmpl.fit(means, **options).evaluate(gmpl.read(test.drop("slot"), duplicates="keep"))
    return {
        "seconds": seconds,
        "error": getattr(model.evaluate(gmpl.read(test, context="slot")), measure),
        "error_without": getattr(without, measure),
    }


def _pairs(events: pl.DataFrame, task: Task) -> pl.DataFrame:
    """For `ranking`. Where repeats are wanted, a pair's value is its number of events."""
    counts = events.group_by("user", "item", maintain_order=True).agg(value=pl.len())
    return counts if task.repeats else counts.drop("value")


def lists(task: Task, objective: str, seeds: range, **options: object) -> list[Fields]:
    """Timed from events in memory to a model."""
    train, asking = task.train, {"n": task.k}
    if objective == "next":
        options |= {"repeats": task.repeats, "validation": task.validation}
        asking |= {"recent": task.recent}
    else:
        train, asking = _pairs(train, task), asking | {"exclude": not task.repeats}

    def run(seed: int) -> Fields:
        model, cost = timed(lambda: gmpl.fit(train, objective=objective, seed=seed, **options))
        if objective != "next" and task.recent is not None:
            is_visit = task.validation is None
            model = (model.fold_in if is_visit else model.update)(_pairs(task.recent, task))
        return cost | {"ndcg": task.ndcg(model.recommend(task.users, **asking))}

    _warm_up()
    return [run(seed) for seed in seeds]


def updates_per_second(file: Path, passes: int, **options: object) -> float:
    """Leaves out the first pass, as LIBMF's figure does."""
    data, token = gmpl.read(file), pl.read_parquet(file, n_rows=_TOKEN_ENTRIES)
    model = gmpl.fit(data, validation=token, refine=False, max_passes=1 + passes, **options)
    return len(data) / statistics.mean(step.pass_seconds for step in _steps(model)[1:])


def sweep_seconds(pairs: pl.DataFrame, rank: int, threads: int) -> float:
    """The refit's sweeps are those over all the entries."""
    model = gmpl.fit(pairs, rank=rank, threads=threads, tuner="fixed", refit=True)
    return statistics.median(step.pass_seconds for step in _steps(model) if step.refit)


def top_ten(folder: Path, threads: int) -> Fields:
    model = gmpl.load(folder / "model.gmpl")
    users = np.sort(model.user_ids)
    lists, cost = timed(lambda: model.recommend(users, n=10, threads=threads))
    return cost | {"items": lists["item"].to_numpy(), "about": "gmpl"}


def request_calls(requests: Requests) -> dict[tuple[str, str], Call]:
    """By objective and kind."""

    def calls_of(model: gmpl.Model) -> list[Call]:
        return [
            lambda number: model.recommend(requests.users[number]),
            lambda number: model.recommend(-1, recent=requests.baskets[number]),
            lambda number: model.similar_items(requests.items[number]),
        ]

    models = {name: gmpl.load(requests.folder / f"{name}.gmpl") for name in OBJECTIVES}
    return {
        (objective, kind): call
        for objective, model in models.items()
        for kind, call in zip(KINDS, calls_of(model), strict=True)
    }


def request_times(requests: Requests, threads: int) -> dict[tuple[str, str], list]:
    """gmpl gives a single request one thread, however many it has."""
    return in_turns(request_calls(requests), len(requests.users))


def read(file: Path, threads: int) -> float:
    began = time.perf_counter()
    gmpl.read(file, threads=threads)
    return time.perf_counter() - began


def command(arguments: list[object]) -> Fields:
    """What `gmpl` prints with --json."""
    with redirect_stdout(io.StringIO()) as printed:
        commands.main([*map(str, arguments), "--json"], standalone_mode=False)
    return json.loads(printed.getvalue())


def _bytes_from_disk() -> int:
    return int(Path("/proc/self/io").read_text().partition("\nread_bytes:")[2].split()[0])


def stream_and_fit(entries: int, memory: str, store: Path, threads: int) -> Fields:
    held_out: list[pl.DataFrame] = []
    schema = pa.schema({"user": pa.int32(), "item": pa.int32(), "value": pa.float32()})
    frames = noisy_tiles(entries, held_out)
    batches = (part for frame in frames for part in frame.to_arrow().to_batches())
    stream, limits = pa.RecordBatchReader.from_batches(schema, batches), {"memory": memory}
    began = time.monotonic()
    data = gmpl.read(stream, store=store, threads=threads, **limits)
    read_seconds, before = time.monotonic() - began, _bytes_from_disk()
    model = gmpl.fit(data, refine=False, **limits)
    test, ends = pl.concat(held_out), model.history["seconds"]
    return {
        "fit_seconds": time.monotonic() - began - read_seconds,
        "from_disk": _bytes_from_disk() - before,
        "read_seconds": read_seconds,
        "entries": model.info.entries,
        "users": model.n_users,
        "items": model.n_items,
        "passes": passes_worth(model),
        # The first step is left out: its start is not recorded.
        "pass_seconds": (ends[-1] - ends[0]) / model.history["share"][1:].sum(),
        "test_entries": len(test),
        "test_rmse": model.evaluate(test.drop("truth"), **limits).rmse,
        "noise_floor": ((test["value"] - test["truth"]).cast(pl.Float64) ** 2).mean() ** 0.5,
    }
