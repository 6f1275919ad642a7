"""What the peers that predict values share: their entries, their error and their grid search."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benches.data.public import Parts

# The layout of LIBMF's mf_node, so that it reads the entries in place.
ENTRY = np.dtype([("user", "<i4"), ("item", "<i4"), ("value", "<f4")])
RANK = 20

Entries = NDArray[np.void]
Values = NDArray[np.floating[Any]]
Fields = dict[str, Any]
Predictor = Callable[[Entries], Values]
Fit = Callable[[Entries, Fields], tuple[Predictor, float]]
"""From entries and settings to a predictor and the seconds of training alone."""


def entries_of(frame: pl.DataFrame) -> Entries:
    entries = np.empty(len(frame), ENTRY)
    for name in ENTRY.names:
        entries[name] = frame[name].to_numpy()
    return entries


def shape_of(*frames: pl.DataFrame) -> tuple[int, int]:
    users, items = (max(frame[side].max() for frame in frames) for side in ("user", "item"))
    return users + 1, items + 1


def seen(side: str, train: Entries, held_out: Entries) -> NDArray[np.bool_]:
    return np.isin(held_out[side], train[side])


def error_of(
    predictions: Values, train: Entries, held_out: Entries, objective: str = "squared"
) -> float:
    """The RMSE, MAE or log loss, after clipping to the range of the training values."""
    clipped = predictions.astype(np.float64).clip(train["value"].min(), train["value"].max())
    misses = np.abs(clipped - held_out["value"])
    if objective == "logistic":
        return float(-np.log((1 - misses).clip(1e-6)).mean())
    return float(misses.mean() if objective == "absolute" else np.sqrt(np.mean(misses**2)))


def tuned_by_grid(fit: Fit, grid: Sequence[Fields], parts: Parts, seeds: range) -> Fields:
    """Chooses the settings once, and then fits on the known entries with each seed."""

    def trial(train: pl.DataFrame, held_out: pl.DataFrame, settings: Fields) -> tuple[float, float]:
        entries, pairs = entries_of(train), entries_of(held_out)
        predict, seconds = fit(entries, settings)
        error = error_of(predict(pairs), entries, pairs)
        return (math.inf if math.isnan(error) else error), seconds

    errors, seconds = zip(
        *(trial(parts.train, parts.validation, point | {"seed": 0}) for point in grid), strict=True
    )
    best = grid[np.argmin(errors)]
    finals = [trial(parts.known, parts.test, best | {"seed": seed}) for seed in seeds]
    return {"settings": best, "grid_seconds": sum(seconds), "errors": [it[0] for it in finals]}
