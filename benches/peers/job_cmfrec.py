"""cmfrec: alternating least squares with biases, in single precision."""

import time

import numpy as np
from cmfrec import CMF
from entries import Entries, Fields, Values, seen, shape
from scipy.sparse import coo_matrix
from search import Predictor, serve_peer

GRID = [
    *({"penalty": penalty, "bias_penalty": 4.0, "scaled": False} for penalty in (8, 16, 32, 64)),
    *({"penalty": penalty, "bias_penalty": penalty, "scaled": True} for penalty in (0.04, 0.12)),
]


def fit(request: Fields, train: Entries, settings: Fields) -> tuple[Predictor, float]:
    users, items, values = (np.ascontiguousarray(train[name]) for name in train.dtype.names)
    matrix = coo_matrix((values, (users, items)), shape=shape(request))
    model = CMF(
        k=request["rank"],
        lambda_=np.array([settings["bias_penalty"]] * 2 + [settings["penalty"]] * 4, float),
        scale_lam=settings["scaled"],
        use_float=True,
        precompute_for_predictions=False,
        nthreads=request["threads"],
        random_state=request["repeat"] + 1,
        verbose=False,
    )
    began = time.perf_counter()
    model.fit(matrix)
    seconds = time.perf_counter() - began

    def predict(pairs: Entries) -> Values:
        user, item = pairs["user"], pairs["item"]
        user_seen, item_seen = seen("user", train, pairs), seen("item", train, pairs)
        interaction = np.einsum("ij,ij->i", model.A_[user], model.B_[item])
        return (
            model.glob_mean_
            + np.where(user_seen, model.user_bias_[user], 0)
            + np.where(item_seen, model.item_bias_[item], 0)
            + np.where(user_seen & item_seen, interaction, 0)
        )

    return predict, seconds


if __name__ == "__main__":
    serve_peer(fit, GRID)
