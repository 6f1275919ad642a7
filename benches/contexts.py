"""Values that depend on a third id, beside a tensor decomposition."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from benches.bench import Bench
from benches.data import public, synthetic
from benches.peers.entries import Fields
from benches.tables import Row, print_table

# From the smallest.
SETS = (
    *("birmingham", "birmingham-days", "hangzhou", "hangzhou-days"),
    *("planetlab-slots", "wsdream-times"),
)
# Beside the default: a label, the options and the objective whose error is measured.
_MORE_RUNS = {
    "wsdream-times": [
        ("`refine=False`", {"refine": False}, "squared"),
        ("MAE under `absolute`", {"objective": "absolute"}, "absolute"),
    ]
}
_RANKS = (5, 10, 20, 40)
# TensorLy's default.
_ITERATIONS = 100
# It seldom converges by then, so where time allows it also gets this many.
_MANY_ITERATIONS = 1000
# An iteration visits every cell, known or not, and wsdream-times has 41 million.
_SECONDS_PER_RANK = 60


def _known_and_test(bench: Bench, name: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    if bench.tiny:
        entries = pl.concat(synthetic.planted_tensor(6000, items=30, slots=40))
        is_test = np.arange(len(entries)) % 5 == 0
    else:
        entries = pl.read_parquet(public.find(bench.data, f"contexts/{name}.parquet"))
        is_test = entries.drop_in_place("part") == "test"
    return entries.filter(~is_test), entries.filter(is_test)


def _peers(bench: Bench, ranks: Sequence[int], case: Fields) -> dict[int, Fields | None]:
    """By the number of iterations."""

    def run(iterations: int) -> Fields:
        limits = {"iterations": iterations, "most_seconds": _SECONDS_PER_RANK}
        return bench.run("tensorly.tuned", ranks=ranks, **limits, **case)

    usual = run(_ITERATIONS)
    is_quick = usual["seconds"] * _MANY_ITERATIONS / _ITERATIONS < len(ranks) * _SECONDS_PER_RANK
    return {_ITERATIONS: usual, _MANY_ITERATIONS: run(_MANY_ITERATIONS) if is_quick else None}


def _peer_cells(peer: Fields, measure: str, ours: Fields) -> list[object]:
    error = f"{peer[measure]:#.4g} ({peer[measure] / ours['error'] - 1:+.1%})"
    time = f"{peer['seconds'] / ours['seconds']:.2f}"
    return [error, peer["rank"], f"{time}, cut short" if peer["was_cut"] else time]


def contexts(bench: Bench) -> None:
    """A third id as the context, beside TensorLy's masked CP at its best of four ranks."""
    ranks = bench.ranks or bench.each(_RANKS)

    def rows(name: str) -> Iterator[Row]:
        known, test = _known_and_test(bench, name)
        case = {"known": known, "test": test, "threads": bench.threads}
        peers = _peers(bench, ranks, case) if bench.has("tensorly") else {}
        for label, options, measure in [("", {}, "squared"), *_MORE_RUNS.get(name, [])]:
            ours = bench.run("gmpl.in_context", **case, **options)
            row = {
                "Set": f"{name}, {label}" if label else name,
                "gmpl": f"{ours['error']:#.4g}",
                "s": f"{ours['seconds']:.2f}",
                "No context": f"{ours['error_without']:#.4g}",
            }
            for iterations, peer in peers.items():
                cells = ["", "", ""] if peer is None else _peer_cells(peer, measure, ours)
                titles = (f"{title}, {iterations:,}" for title in ("TensorLy", "Rank", "Time"))
                row |= dict(zip(titles, cells, strict=True))
            yield row

    print_table(
        "Test RMSE, of one seed. Without the context, gmpl learns each pair's mean. TensorLy has "
        f"its default of {_ITERATIONS} iterations and, where it is quick, {_MANY_ITERATIONS:,}. "
        f"Its time is a multiple of gmpl's, and is that of the ranks {list(ranks)}, each of which "
        f"is cut short after {_SECONDS_PER_RANK} s.",
        (row for name in bench.set_names(SETS) for row in rows(name)),
    )
