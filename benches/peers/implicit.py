"""implicit: its ALS and its item neighbours."""

import math
import statistics
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gmpl
import numpy as np
import polars as pl
from implicit.cpu.als import AlternatingLeastSquares
from implicit.nearest_neighbours import BM25Recommender, CosineRecommender
from scipy.sparse import csr_matrix
from threadpoolctl import threadpool_info, threadpool_limits

from benches.data.list_tasks import PAIR, Task
from benches.job import timed
from benches.peers.gmpl import request_calls
from benches.serving import KINDS, Requests, in_turns

Fields = dict[str, Any]
_NEIGHBOURS = {"cosine": CosineRecommender, "bm25": BM25Recommender}
_USERS_AT_ONCE = 1000


class _Log:
    """Events with their ids numbered from 0."""

    def __init__(self, events: pl.DataFrame) -> None:
        self.user_ids, self.users = np.unique(events["user"].to_numpy(), return_inverse=True)
        self.item_ids, self.items = np.unique(events["item"].to_numpy(), return_inverse=True)
        # An event's age is the share of all events that are later.
        self.ages = np.zeros(len(events))
        if "time" in events.columns:
            self.ages = 1 - events["time"].rank("max").to_numpy() / len(events)

    def weights(self, half_life: float = math.inf) -> csr_matrix:
        """Each pair's events, halved with age. Repeats count by their logarithm."""
        matrix = csr_matrix((0.5 ** (self.ages / half_life), (self.users, self.items)))
        matrix.data = np.log1p(matrix.data) / math.log(2)
        return matrix


def _fit(log: _Log, point: Fields, threads: int, callback=None) -> tuple[Any, csr_matrix, float]:
    """The model, the matrix that it was given, and the seconds of its training call."""
    settings = dict(point)
    matrix = log.weights(settings.pop("half_life", math.inf))
    if "similarity" in settings:
        model = _NEIGHBOURS[settings.pop("similarity")](num_threads=threads, **settings)
    else:
        # An old pick's confidence falls to 1, that of a pair with no event.
        matrix.data = 1 + (settings.pop("alpha") - 1) * matrix.data
        matrix = matrix.astype(np.float32)
        model = AlternatingLeastSquares(num_threads=threads, random_state=0, **settings)
    began = time.perf_counter()
    model.fit(matrix, show_progress=False, callback=callback)
    return model, matrix, time.perf_counter() - began


def _lists(model: Any, matrix: csr_matrix, log: _Log, task: Task) -> pl.DataFrame:
    """A user with no event gets the most popular items."""
    users = task.users.to_numpy()
    listed = np.tile(np.argsort(-np.bincount(log.items))[: task.k], (len(users), 1))
    known = np.flatnonzero(np.isin(users, log.user_ids))
    for batch in np.array_split(known, len(known) // _USERS_AT_ONCE + 1):
        rows = np.searchsorted(log.user_ids, users[batch])
        options = {"N": task.k, "filter_already_liked_items": not task.repeats}
        listed[batch] = model.recommend(rows, matrix[rows], **options)[0]
    lists = {
        "user": users.repeat(task.k),
        "item": log.item_ids[listed.ravel()],
        "rank": np.tile(np.arange(1, task.k + 1), len(users)),
    }
    # A short list is filled up with -1.
    return pl.DataFrame(lists).filter(listed.ravel() >= 0)


def tuned(task: Task, tuning: Task, grid: Sequence[Fields], threads: int) -> Fields:
    """Chooses by the lists of `tuning`, which is cut from the training events of `task`."""

    def trial(log: _Log, judged: Task, point: Fields) -> tuple[float, float]:
        model, matrix, seconds = _fit(log, point, threads)
        return judged.ndcg(_lists(model, matrix, log, judged)), seconds

    earlier = _Log(tuning.train)
    ndcgs, seconds = zip(*(trial(earlier, tuning, point) for point in grid), strict=True)
    best = grid[np.argmax(ndcgs)]
    ndcg, _ = trial(_Log(task.train), task, best)
    return {"ndcg": ndcg, "grid_seconds": sum(seconds), "settings": best}


def untuned(task: Task, rank: int, repeats: int, threads: int) -> Fields:
    """At its defaults, but for the rank."""
    log, seconds = _Log(task.train), []
    for _ in range(repeats):
        model, matrix, took = _fit(log, {"factors": rank, "alpha": 1}, threads)
        seconds.append(took)
    ndcg = task.ndcg(_lists(model, matrix, log, task))
    return {"ndcg": ndcg, "seconds": statistics.median(seconds)}


def sweep_seconds(pairs: pl.DataFrame, rank: int, threads: int) -> float:
    seconds = []
    point = {"factors": rank, "regularization": 30, "alpha": 5}
    _fit(_Log(pairs), point, threads, lambda _, took, __: seconds.append(took))
    return statistics.median(seconds)


def top_ten(folder: Path, threads: int, blas_threads: int) -> Fields:
    """From gmpl's vectors, whose ids are their rows."""
    model = AlternatingLeastSquares(num_threads=threads)
    model.user_factors, model.item_factors = (np.load(folder / f"{side}.npy") for side in PAIR)
    known = _Log(pl.read_parquet(folder / "known.parquet")).weights().astype(np.float32)
    batches = np.array_split(np.arange(known.shape[0]), math.ceil(known.shape[0] / _USERS_AT_ONCE))
    with threadpool_limits(blas_threads, "blas"):
        blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
        lists, cost = timed(lambda: [model.recommend(it, known[it], N=10)[0] for it in batches])
    about = f"implicit, with {blas['num_threads']} {blas.get('architecture')} BLAS threads"
    return cost | {"items": np.concatenate(lists).ravel(), "about": about}


def request_times(requests: Requests, threads: int) -> dict[tuple[str, str], list]:
    """In turns with gmpl's, on one BLAS thread and on all, and from the run that suits it best.

    The sparse row that each call needs is made beforehand, and its ids need no looking up.
    """
    ours, model = gmpl.load(requests.folder / "ranking.gmpl"), AlternatingLeastSquares(64)
    model.user_factors = ours.user_factors[np.argsort(ours.user_ids)]
    model.item_factors = ours.item_factors[np.argsort(ours.item_ids)]
    model.num_threads = 1
    known = _Log(pl.read_parquet(requests.folder / "events.parquet")).weights().astype(np.float32)
    rows = [known[user] for user in requests.users]
    baskets = [
        csr_matrix((np.ones(len(it), np.float32), ([0] * len(it), it)), (1, known.shape[1]))
        for it in requests.baskets
    ]
    theirs = [
        lambda number: model.recommend(requests.users[number], rows[number]),
        lambda number: model.recommend(0, baskets[number], recalculate_user=True),
        lambda number: model.similar_items(requests.items[number], N=11),
    ]
    calls = request_calls(requests)
    calls |= {("implicit", kind): call for kind, call in zip(KINDS, theirs, strict=True)}
    runs = []
    for count in sorted({1, threads}):
        with threadpool_limits(count, "blas"):
            runs.append(in_turns(calls, len(rows)))
    best = {kind: min(runs, key=lambda run: np.median(run["implicit", kind])) for kind in KINDS}
    return {(tool, kind): best[kind][tool, kind] for tool, kind in calls}
