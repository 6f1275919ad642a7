"""The rank that gmpl chooses, beside a sweep by hand."""

import time

import gmpl

from benches import accuracy
from benches.bench import Bench
from benches.data.list_tasks import PAIR
from benches.lists import RANKING_SETS
from benches.tables import Row, print_table

# An objective other than `squared` follows its set's name.
VALUE_SETS = (*accuracy.SETS, "planetlab:absolute", "eedi:logistic", "wsdream-slots")
_MEASURES = {"squared": "rmse", "absolute": "mae", "logistic": "log_loss", "ranking": "ndcg"}
# The entries up to which "auto" refines. The sweep then does too, at every rank.
_MOST_REFINED = gmpl._core.MOST_REFINED_ENTRIES


def _row(bench: Bench, name: str, swept: list[int], *, of_lists: bool) -> Row:
    set_name, _, objective = name.partition(":")
    objective = objective or ("ranking" if of_lists else "squared")
    parts = bench.parts(set_name)
    known, test = (
        gmpl.read(part[PAIR] if of_lists else part, threads=bench.threads)
        for part in (parts.known, parts.test)
    )
    refine = objective == "squared" and len(known) <= _MOST_REFINED

    def measure(rank: int | str) -> tuple[int, float, float]:
        began = time.perf_counter()
        model = gmpl.fit(known, objective=objective, rank=rank, refine=refine)
        seconds, result = time.perf_counter() - began, model.evaluate(test)
        return model.rank, getattr(result, _MEASURES[objective]), seconds

    sweep = [measure(rank) for rank in bench.ranks or bench.each(swept)]
    best_rank, best, _ = (max if of_lists else min)(sweep, key=lambda run: run[1])
    sweep_seconds = sum(seconds for *_, seconds in sweep)
    rank, figure, seconds = measure("auto")
    return {
        "Set": name,
        "Best rank": best_rank,
        "Its figure": f"{best:.4f}",
        "The sweep, s": f"{sweep_seconds:.1f}",
        "Chosen rank": rank,
        "Beside the best": f"{figure / best - 1:+.2%}",
        "Share of the sweep's time": f"{seconds / sweep_seconds:.2f}",
    }


def of_values(bench: Bench) -> None:
    """`rank="auto"` beside a sweep of ranks 5 to 80."""
    names = bench.set_names(VALUE_SETS)
    rows = (_row(bench, name, [5, 10, 20, 40, 80], of_lists=False) for name in names)
    print_table("Test RMSE, or the MAE or log loss of the objective, of one seed.", rows)


def of_lists(bench: Bench) -> None:
    """The same for `ranking`, and ranks 8 to 256."""
    names = bench.set_names(RANKING_SETS)
    rows = (_row(bench, name, [8, 16, 32, 64, 128, 256], of_lists=True) for name in names)
    print_table("Test NDCG@20, of one seed, from the pairs without their values.", rows)
