"""Surprise's SVD: SGD with biases, on one thread. It drops an unseen id's terms itself."""

import time

import numpy as np
import pandas as pd
from surprise import SVD, Dataset, Reader

from benches.data.public import Parts
from benches.peers.entries import RANK, Entries, Fields, Predictor, Values, tuned_by_grid

GRID = [
    {"penalty": penalty, "epochs": epochs} for penalty in (0.02, 0.06, 0.15) for epochs in (20, 60)
]


def _fit(train: Entries, settings: Fields) -> tuple[Predictor, float]:
    reader = Reader(rating_scale=(float(train["value"].min()), float(train["value"].max())))
    trainset = Dataset.load_from_df(pd.DataFrame(train), reader).build_full_trainset()
    model = SVD(
        n_factors=RANK,
        init_std_dev=0.02,
        reg_all=settings["penalty"],
        n_epochs=settings["epochs"],
        random_state=settings["seed"],
    )
    began = time.perf_counter()
    model.fit(trainset)
    seconds = time.perf_counter() - began

    def predict(pairs: Entries) -> Values:
        return np.array([model.predict(user, item).est for user, item, _ in pairs.tolist()])

    return predict, seconds


def tuned(parts: Parts, seeds: range, threads: int) -> Fields:
    return tuned_by_grid(_fit, GRID, parts, seeds)
