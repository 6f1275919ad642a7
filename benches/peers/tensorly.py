"""TensorLy's masked CP, by alternating least squares on the dense tensor with its gaps imputed."""

import time
from collections.abc import Sequence

import numpy as np
import polars as pl
from tensorly.decomposition import parafac
from threadpoolctl import threadpool_limits

from benches.peers.entries import Fields, Values, entries_of, error_of

IDS = ("user", "item", "slot")


def _places(entries: pl.DataFrame) -> tuple[np.ndarray, ...]:
    return tuple(entries[name].to_numpy() for name in IDS)


def _dense(entries: pl.DataFrame, shape: Sequence[int]) -> tuple[Values, Values]:
    """The tensor and its mask. A gap starts from its pair's mean, or else from that of all."""
    tensor, mask = np.zeros(shape), np.zeros(shape)
    tensor[_places(entries)], mask[_places(entries)] = entries["value"].to_numpy(), 1
    counts = mask.sum(axis=2, keepdims=True)
    means = tensor.sum(axis=2, keepdims=True) / np.maximum(counts, 1)
    return np.where(mask, tensor, np.where(counts, means, entries["value"].mean())), mask


def _trial(
    train: pl.DataFrame, held_out: pl.DataFrame, rank: int, iterations: int, most_seconds: float
) -> Fields:
    shape = [max(train[name].max(), held_out[name].max()) + 1 for name in IDS]
    tensor, mask = _dense(train, shape)
    began, was_cut = time.perf_counter(), False

    def is_late(*_: object) -> bool:
        nonlocal was_cut
        was_cut = time.perf_counter() - began > most_seconds
        return was_cut

    # Its start from an SVD needs a square matrix of all pairs once the rank passes a side's length.
    weights, factors = parafac(
        tensor, rank, iterations, init="random", random_state=0, mask=mask, callback=is_late
    )
    seconds = time.perf_counter() - began
    rows = (factor[at] for factor, at in zip(factors, _places(held_out), strict=True))
    predictions = np.einsum("r,nr,nr,nr->n", weights, *rows)
    errors = {
        objective: error_of(predictions, entries_of(train), entries_of(held_out), objective)
        for objective in ("squared", "absolute")
    }
    return errors | {"rank": rank, "seconds": seconds, "was_cut": was_cut}


def tuned(
    known: pl.DataFrame, test: pl.DataFrame, ranks: Sequence[int], threads: int, **limits: float
) -> Fields:
    """Chooses the rank on a tenth of the known entries, and then fits on them all."""
    is_held_out = np.random.default_rng(0).integers(10, size=len(known)) == 0
    train, validation = known.filter(~is_held_out), known.filter(is_held_out)
    # BLAS has the only threads that it uses.
    with threadpool_limits(threads):
        trials = [_trial(train, validation, rank, **limits) for rank in ranks]
        best = min(trials, key=lambda trial: trial["squared"])
        final = _trial(known, test, best["rank"], **limits)
    return final | {
        "seconds": sum(trial["seconds"] for trial in trials),
        "was_cut": any(trial["was_cut"] for trial in [*trials, final]),
    }
