"""myFM: a Bayesian factorization machine, on one thread. Its Gibbs sampler finds the penalties."""

import time

import numpy as np
from myfm import MyFMRegressor
from scipy.sparse import csr_matrix

from benches.data.public import Parts
from benches.peers.entries import RANK, Entries, Fields, entries_of, error_of, shape_of


def fit(parts: Parts, iterations: int) -> Fields:
    users, items = shape_of(*parts)

    def one_hot(pairs: Entries) -> csr_matrix:
        columns = np.column_stack([pairs["user"], pairs["item"] + users]).ravel()
        starts = np.arange(0, len(columns) + 1, 2)
        return csr_matrix((np.ones(len(columns)), columns, starts), (len(pairs), users + items))

    # The sampler walks columns, which is faster when each user's rows lie together.
    known, test = entries_of(parts.known.sort("user", "item")), entries_of(parts.test)
    features, values = one_hot(known), known["value"].astype(np.float64)
    model = MyFMRegressor(RANK, random_seed=0)
    began = time.perf_counter()
    model.fit(features, values, n_iter=iterations, group_shapes=[users, items])
    seconds = time.perf_counter() - began
    return {"error": error_of(model.predict(one_hot(test)), known, test), "seconds": seconds}
