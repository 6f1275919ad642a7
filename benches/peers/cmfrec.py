"""cmfrec: alternating least squares with biases, in single precision."""

import itertools
import time
from functools import partial

import numpy as np
from cmfrec import CMF
from scipy.sparse import coo_matrix

from benches.data.public import Parts
from benches.peers.entries import (
    RANK,
    Entries,
    Fields,
    Predictor,
    Values,
    seen,
    shape_of,
    tuned_by_grid,
)

GRID = [
    *({"penalty": penalty} for penalty in (8, 16, 32, 64)),
    *({"penalty": penalty, "bias_penalty": penalty, "scaled": True} for penalty in (0.04, 0.12)),
]
FEATURE_GRID = [
    {"penalty": penalty, "feature_weight": weight}
    for penalty, weight in itertools.product((5, 10, 20), (1, 3, 10, 30, 100))
]


def _fit(
    shape: tuple[int, int], features: Values | None, threads: int, train: Entries, settings: Fields
) -> tuple[Predictor, float]:
    users, items, values = (np.ascontiguousarray(train[name]) for name in train.dtype.names)
    matrix = coo_matrix((values, (users, items)), shape=shape)
    model = CMF(
        k=RANK,
        lambda_=np.array([settings.get("bias_penalty", 4)] * 2 + [settings["penalty"]] * 4, float),
        scale_lam=settings.get("scaled", False),
        w_item=settings.get("feature_weight", 1),
        use_float=True,
        precompute_for_predictions=False,
        nthreads=threads,
        random_state=settings["seed"] + 1,
        verbose=False,
    )
    began = time.perf_counter()
    model.fit(matrix, I=features)
    seconds = time.perf_counter() - began

    def predict(pairs: Entries) -> Values:
        user, item = pairs["user"], pairs["item"]
        user_seen, item_seen = seen("user", train, pairs), seen("item", train, pairs)
        # An item with no entry has the factors that its features imply.
        has_factors = user_seen & (item_seen | (features is not None))
        return (
            model.glob_mean_
            + np.where(user_seen, model.user_bias_[user], 0)
            + np.where(item_seen, model.item_bias_[item], 0)
            + np.where(has_factors, np.einsum("ij,ij->i", model.A_[user], model.B_[item]), 0)
        )

    return predict, seconds


def tuned(parts: Parts, seeds: range, threads: int, features: Values | None = None) -> Fields:
    """`features` has a row for each item's number."""
    users, items = shape_of(*parts)
    grid, items = (GRID, items) if features is None else (FEATURE_GRID, len(features))
    return tuned_by_grid(partial(_fit, (users, items), features, threads), grid, parts, seeds)
