"""Surprise's SVD: SGD with biases, on one thread. It drops an unseen id's terms itself."""

import time

import numpy as np
import pandas as pd
from entries import Entries, Fields, Values
from search import Predictor, serve_peer
from surprise import SVD, Dataset, Reader

GRID = [
    {"reg_all": penalty, "n_epochs": epochs, "init_std_dev": 0.02}
    for penalty in (0.02, 0.06, 0.15)
    for epochs in (20, 60)
]


def fit(request: Fields, train: Entries, settings: Fields) -> tuple[Predictor, float]:
    reader = Reader(rating_scale=(float(train["value"].min()), float(train["value"].max())))
    trainset = Dataset.load_from_df(pd.DataFrame(train), reader).build_full_trainset()
    model = SVD(n_factors=request["rank"], random_state=request["repeat"], **settings)
    began = time.perf_counter()
    model.fit(trainset)
    seconds = time.perf_counter() - began

    def predict(pairs: Entries) -> Values:
        return np.array([model.predict(user, item).est for user, item, _ in pairs.tolist()])

    return predict, seconds


if __name__ == "__main__":
    serve_peer(fit, GRID)
