"""What the swarm and its momentum add to random search."""

import math
from collections.abc import Iterator
from statistics import mean

import gmpl
import numpy as np
import polars as pl

from benches.bench import Bench
from benches.data.public import ORIGINALS
from benches.data.synthetic import label
from benches.lists import RANKING_SETS
from benches.speed import LIBMF_SETTINGS
from benches.tables import Row, mean_and_error, print_table

TUNERS = ("gmpso", "pso", "random")
_MARGIN = 0.001


def _passes_to_target(rivals: list[gmpl.Model]) -> list[float]:
    """Until each one's validation RMSE is first within the margin of the worst one's best."""
    curves = [
        model.history["validation_rmse"].fill_null(math.inf).fill_nan(math.inf) for model in rivals
    ]
    target = (1 + _MARGIN) * max(curve.min() for curve in curves)
    return [
        model.history["share"].cum_sum().filter(curve <= target)[0]
        for model, curve in zip(rivals, curves, strict=True)
    ]


def _print_errors(bench: Bench, names: list[str], seeds: range, *, is_large: bool) -> None:
    def measure(name: str) -> tuple[np.ndarray, np.ndarray]:
        entries = bench.entries(name)

        def read(*parts: str) -> gmpl.Dataset:
            chosen = entries.filter(pl.col("part").is_in(parts))
            return gmpl.read(chosen.drop("part"), threads=bench.threads)

        # On large sets the fit holds out its own validation entries.
        train = read("train", "validation") if is_large else read("train")
        validation, test = None if is_large else read("validation"), read("test")
        errors, passes = [], []
        # Each seed has a target of its own, since the seed may choose the validation entries.
        for seed in seeds:
            options = {"validation": validation, "refine": False, "seed": seed}
            rivals = [gmpl.fit(train, tuner=tuner, **options) for tuner in TUNERS]
            errors.append([model.evaluate(test).rmse for model in rivals])
            passes.append(_passes_to_target(rivals))
        return np.mean(errors, axis=0) / np.mean(errors, axis=0)[0], np.mean(passes, axis=0)

    def row(name: str, ratios: np.ndarray, passes: np.ndarray) -> Row:
        cells = {f"RMSE, `{t}`": f"{it:.4f}" for t, it in zip(TUNERS, ratios, strict=True)}
        cells |= {f"Passes, `{t}`": f"{it:.1f}" for t, it in zip(TUNERS, passes, strict=True)}
        return {"Set": name} | cells

    def rows() -> Iterator[Row]:
        measured = []
        for name in bench.set_names(names):
            measured.append(measure(name))
            yield row(label(name), *measured[-1])
        yield row("Mean", *np.mean(measured, axis=0))

    print_table(
        "Test RMSE as a ratio to `gmpso`, and the passes until the validation RMSE is first "
        f"within {_MARGIN:.1%} of the worst tuner's best.",
        rows(),
    )


def on_small_sets(bench: Bench) -> None:
    """The swarm with and without momentum, and random search, on the six sets."""
    _print_errors(bench, sorted(ORIGINALS), bench.seeds(5), is_large=False)


def on_large_sets(bench: Bench) -> None:
    """The same on large sets, where the fit anneals."""
    names = [name for name in LIBMF_SETTINGS if name != "netflix"]
    _print_errors(bench, names, bench.seeds(3), is_large=True)


def on_lists(bench: Bench) -> None:
    """The same for `ranking`, and with no tuning."""

    def rows() -> Iterator[Row]:
        ratios = {tuner: [] for tuner in (*TUNERS, "fixed")}
        for name in bench.set_names(RANKING_SETS):
            parts, ndcgs = bench.parts(name), {}
            known, test = gmpl.read(parts.known, threads=bench.threads), gmpl.read(parts.test)
            for tuner in ratios:
                options = {"objective": "ranking", "tuner": tuner}
                models = (gmpl.fit(known, seed=seed, **options) for seed in bench.seeds(5))
                ndcgs[tuner] = [model.evaluate(test).ndcg for model in models]
                ratios[tuner].append(np.divide(ndcgs[tuner], mean(ndcgs["gmpso"])))
            yield {"Set": name} | {f"`{t}`": mean_and_error(ndcgs[t]) for t in ndcgs}
        overall = {f"`{t}`": mean_and_error(np.mean(ratios[t], axis=0).tolist()) for t in ratios}
        yield {"Set": "Mean, as a ratio to `gmpso`"} | overall

    print_table("Test NDCG@20: the seeds' mean ± its standard error.", rows())
