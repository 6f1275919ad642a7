"""gmpl's errors and intervals on sets of values."""

import time
from statistics import mean, median

import gmpl
import numpy as np

from benches.bench import Bench
from benches.data.public import ORIGINALS, Parts
from benches.tables import Row, print_table

SETS = (*ORIGINALS, "anime", "bitcoin-otc", "kiba", "eedi", "planetlab")
LEVEL = 0.9


def _interval_score(lower: np.ndarray, upper: np.ndarray, values: np.ndarray) -> float:
    """Gneiting and Raftery's: the width, and a penalty for each miss. Lower is better."""
    misses = np.maximum(lower - values, 0) + np.maximum(values - upper, 0)
    return float(np.mean(upper - lower + 2 / (1 - LEVEL) * misses))


def _interval_cells(models: list[gmpl.Model], parts: Parts) -> Row:
    users, items, values = (parts.test[name].to_numpy() for name in ("user", "item", "value"))
    covered, ratios = [], []
    for model in models:
        lower, upper = model.predict_interval(users, items, LEVEL)
        covered.append((lower <= values) & (values <= upper))
        predictions = model.predict(users, items)
        reach = np.quantile(np.abs(values - predictions), LEVEL)
        constant = _interval_score(predictions - reach, predictions + reach, values)
        ratios.append(_interval_score(lower, upper, values) / constant)
    sparsest_first = parts.known.group_by("user").len().sort("len", "user")["user"]
    sparse = np.array(covered)[:, np.isin(users, sparsest_first[: len(sparsest_first) // 10])]
    return {
        "Covered": f"{np.mean(covered):.1%}",
        "For the sparsest users": f"{sparse.mean():.1%}" if sparse.size else "",
        "Their test entries": f"{sparse.shape[1]:,}",
        "Interval score": f"{mean(ratios):.3f}",
    }


def accuracy(bench: Bench) -> None:
    """Errors and times with and without refining, and how good the intervals are."""
    intervals = []

    def row(name: str) -> Row:
        parts = bench.parts(name)
        train, validation, test = (gmpl.read(part, threads=bench.threads) for part in parts)
        models, seconds = {False: [], True: []}, {False: [], True: []}
        for seed in bench.seeds(3):
            # Neither always goes first.
            for refine in (True, False) if seed % 2 else (False, True):
                began = time.perf_counter()
                model = gmpl.fit(train, validation=validation, refit=True, refine=refine, seed=seed)
                seconds[refine].append(time.perf_counter() - began)
                models[refine].append(model)
        errors = {key: mean(model.evaluate(test).rmse for model in models[key]) for key in models}
        intervals.append({"Set": name} | _interval_cells(models[True], parts))
        return {
            "Set": name,
            "Predicting the mean": f"{model.evaluate(test).baseline_rmse:.4f}",
            "`refine=False`": f"{errors[False]:.4f}",
            "gmpl": f"{errors[True]:.4f}",
            "Seconds, `refine=False`": f"{median(seconds[False]):.2f}",
            "Seconds": f"{median(seconds[True]):.2f}",
            "Ratio": f"{median(seconds[True]) / median(seconds[False]):.1f}",
        }

    print_table("The seeds' mean test RMSE, and median time.", map(row, bench.set_names(SETS)))
    print_table(f"The refined models' {LEVEL:.0%} intervals, on the test entries.", intervals)
