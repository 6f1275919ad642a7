"""LIBMF with L2 penalties. A `mode` holds gmpl's `objective` or `non_negative`, or nothing."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from benches.data.public import Parts
from benches.peers import libmf_library as library
from benches.peers.entries import (
    RANK,
    Entries,
    Fields,
    Values,
    entries_of,
    error_of,
    seen,
    shape_of,
)

ETAS = (0.025, 0.05, 0.1, 0.2)
DEFAULT_BINS = 26
# On a small set, the default's 676 blocks are so small that scheduling them slows LIBMF.
FEW_BINS = 8
SMALL_SET = 2_000_000
_MEAN_SHRINKAGE = 3

Shape = tuple[int, int]


def _labelled(entries: Entries, settings: Fields) -> Entries:
    """LIBMF's logistic loss takes -1 for 0."""
    if settings.get("objective") == "logistic":
        entries = entries.copy()
        entries["value"] = 2 * entries["value"] - 1
    return entries


def _train(entries: Entries, shape: Shape, settings: Fields, **options) -> library.Trained:
    few = max(FEW_BINS, 2 * settings["threads"] + 1)
    bins = few if len(entries) < SMALL_SET else max(DEFAULT_BINS, few)
    settings = {"rank": RANK, "bins": bins} | settings
    return library.train(_labelled(entries, settings), shape, settings, **options)


def _both_seen(train: Entries, pairs: Entries) -> np.ndarray:
    return seen("user", train, pairs) & seen("item", train, pairs)


def _fallback(train: Entries, pairs: Entries, shape: Shape) -> Values:
    """For pairs with an unseen id: the other id's mean, which beats LIBMF's overall mean."""
    mean = train["value"].mean(dtype=np.float64)
    predictions = np.full(len(pairs), mean)
    for side, count in zip(("user", "item"), shape, strict=True):
        sums = np.bincount(train[side], train["value"] - mean, count)
        offsets = sums / (np.bincount(train[side], minlength=count) + _MEAN_SHRINKAGE)
        predictions += offsets[pairs[side]]
    return predictions


def _single_run(train: Entries, held_out: Entries, shape: Shape, settings: Fields) -> Fields:
    model, objective = _train(train, shape, settings), settings.get("objective", "squared")
    products = [
        np.einsum("ij,ij->i", model.user_factors[part["user"]], model.item_factors[part["item"]])
        for part in np.array_split(held_out, len(held_out) // 100_000 + 1)
    ]
    scores = np.concatenate(products)
    if objective == "logistic":
        scores = 1 / (1 + np.exp(-scores))
    predictions = np.where(_both_seen(train, held_out), scores, _fallback(train, held_out, shape))
    return {"error": error_of(predictions, train, held_out, objective), "seconds": model.seconds}


def _grid_point(train: Entries, validation: Entries, shape: Shape, settings: Fields) -> Fields:
    """One run, with the validation error that LIBMF prints after each iteration, unclipped."""
    is_known = _both_seen(train, validation)
    scored, unseen = _labelled(validation[is_known], settings), validation[~is_known]
    with library.printed_iterations() as iterations:
        model = _train(train, shape, settings, validation=scored, quiet=False)
    errors = np.nan_to_num([step.validation_error for step in iterations], nan=math.inf)
    if "objective" not in settings:
        # The RMSE is compared with gmpl's, which is over all the entries.
        unseen_squares = np.sum((_fallback(train, unseen, shape) - unseen["value"]) ** 2)
        errors = np.sqrt((errors**2 * len(scored) + unseen_squares) / len(validation))
    chosen = {name: settings[name] for name in ("penalty", "eta")}
    return {
        "settings": chosen | {"iterations": int(errors.argmin()) + 1},
        "error": float(errors.min()),
        "seconds": model.seconds - iterations[-1].reporting_seconds,
        "curve": [(step.seconds, error) for step, error in zip(iterations, errors, strict=True)],
    }


def tuned(
    parts: Parts,
    seeds: range,
    threads: int,
    penalties: Sequence[float] = (0.02, 0.05, 0.1, 0.15, 0.25),
    iterations: int = 40,
    **mode: object,
) -> Fields:
    """The grid, and then runs at its best: on the training part, and on all known entries.

    LIBMF takes no seed, so its runs differ by their threads' timing alone.
    """
    train, validation, test = map(entries_of, parts)
    known, shape, common = entries_of(parts.known), shape_of(*parts), mode | {"threads": threads}
    grid = [
        common | {"penalty": penalty, "eta": eta, "iterations": iterations}
        for penalty, eta in itertools.product(penalties, ETAS)
    ]
    points = [_grid_point(train, validation, shape, settings) for settings in grid]
    best = min(points, key=lambda point: point["error"])
    settings = common | best["settings"]
    reruns = [_single_run(train, validation, shape, settings) for _ in seeds]
    return {
        "settings": best["settings"],
        "grid_seconds": sum(point["seconds"] for point in points),
        "errors": [_single_run(known, test, shape, settings)["error"] for _ in seeds],
        "points": points,
        "best": best,
        "run_seconds": [run["seconds"] for run in reruns],
        # On the validation part. The grid's figure is not clipped, and the reruns' are.
        "lowest_error": min(best["error"], median(run["error"] for run in reruns)),
    }


def fit_file(known: Path, test: Path, threads: int, **settings: float) -> Fields:
    frames = pl.read_parquet(known), pl.read_parquet(test)
    return _single_run(*map(entries_of, frames), shape_of(*frames), settings | {"threads": threads})


def updates_per_second(file: Path, passes: int, **options: object) -> float:
    """Leaves out the set-up and the first iteration, which updates only eight factors."""
    frame = pl.read_parquet(file)
    entries, shape = entries_of(frame), shape_of(frame)
    settings = options | {"penalty": 0.05, "eta": 0.1, "iterations": 1 + passes}
    if len(entries) < SMALL_SET:
        # Iterations this short are better timed by a difference than by when their lines arrive.
        set_up = min(_train(entries, shape, settings | {"iterations": 1}).seconds for _ in range(2))
        seconds = _train(entries, shape, settings).seconds - set_up
    else:
        with library.printed_iterations() as iterations:
            _train(entries, shape, settings, quiet=False)
        seconds = iterations[-1].seconds - iterations[0].seconds
    # Noise can outweigh the timed iterations.
    return len(entries) * passes / seconds if seconds > 0 else math.nan
