"""myFM: a Bayesian factorization machine, on one thread.

Its Gibbs sampler finds the penalties itself, so its grid has only the spread of the start.
An unseen id is drawn from the prior of its side.
"""

import time

import numpy as np
from entries import Entries, Fields, shape
from myfm import MyFMRegressor
from scipy.sparse import csr_matrix
from search import Predictor, serve_peer

GRID = [{"init_stdev": deviation, "samples": 100} for deviation in (0.05, 0.2)]


def fit(request: Fields, train: Entries, settings: Fields) -> tuple[Predictor, float]:
    users, items = shape(request)

    def one_hot(pairs: Entries) -> csr_matrix:
        columns = np.column_stack([pairs["user"], pairs["item"] + users]).ravel()
        starts = np.arange(0, len(columns) + 1, 2)
        return csr_matrix((np.ones(len(columns)), columns, starts), (len(pairs), users + items))

    # The sampler walks columns, which is faster when each user's rows lie together.
    train = train[np.lexsort((train["item"], train["user"]))]
    features, values = one_hot(train), train["value"].astype(np.float64)
    model = MyFMRegressor(
        request["rank"], init_stdev=settings["init_stdev"], random_seed=request["repeat"]
    )
    began = time.perf_counter()
    model.fit(features, values, n_iter=settings["samples"], group_shapes=[users, items])
    seconds = time.perf_counter() - began
    return lambda pairs: model.predict(one_hot(pairs)), seconds


if __name__ == "__main__":
    serve_peer(fit, GRID)
