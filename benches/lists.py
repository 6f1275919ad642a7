"""The quality of lists, beside those of implicit."""

import itertools
import math
from statistics import mean, median

from benches.bench import Bench
from benches.data import list_tasks, synthetic
from benches.data.list_tasks import PAIR, Task
from benches.tables import Row, print_table, settings_text

RANKING_SETS = (
    "movielens-small",
    "filmtrust",
    "anime",
    "movielens-1m-picks",
    "electronics",
    "gowalla",
)
NEXT_TASKS = (
    "deskdrop:future",
    "movietweetings:future",
    "online-retail:future",
    "beauty:future",
    "groceries:future",
    "online-retail:again",
    "groceries:again",
)
# As a share of the events.
HALF_LIVES = (math.inf, 0.1, 0.03, 0.01, 0.003)
_ALS_SIZE = {"factors": 64, "iterations": 10}


def _grid(**choices: tuple) -> list[dict]:
    return [dict(zip(choices, it, strict=True)) for it in itertools.product(*choices.values())]


NEXT_GRIDS = {
    # A higher confidence needs a higher penalty, so only such pairs are tried.
    "ALS": [
        {"half_life": half_life, "regularization": penalty, "alpha": alpha} | _ALS_SIZE
        for half_life in HALF_LIVES
        for penalty, alpha in ((10, 10), (10, 100), (100, 100), (1000, 1000))
    ],
    "Neighbours": _grid(half_life=HALF_LIVES, similarity=("cosine", "bm25"), K=(100,)),
}


def _gmpl_cells(bench: Bench, task: Task, objective: str, **options: object) -> Row:
    options |= {"seeds": bench.seeds(1), "threads": bench.threads}
    runs = bench.run("gmpl.lists", task=task, objective=objective, **options)
    return {
        f"`{objective}`": f"{mean(run['ndcg'] for run in runs):.4f}",
        f"`{objective}`, s": f"{median(run['seconds'] for run in runs):.1f}",
    }


def _implicit_cells(bench: Bench, title: str, task: Task, tuning: Task, grid: list[dict]) -> Row:
    if not bench.has("implicit"):
        return {}
    case = {"task": task, "tuning": tuning, "grid": bench.each(grid), "threads": bench.threads}
    tuned = bench.run("implicit.tuned", **case)
    varied = {key: it for key, it in tuned["settings"].items() if grid[0][key] != grid[-1][key]}
    return {
        title: f"{tuned['ndcg']:.4f}",
        f"{title}, grid's s": f"{tuned['grid_seconds']:.1f}",
        f"{title}, chosen": settings_text(varied),
    }


def ranking(bench: Bench) -> None:
    """`ranking` beside a grid of implicit's ALS."""

    def row(name: str, rank: int) -> Row:
        parts = bench.parts(name)
        task = Task(parts.known[PAIR], parts.test)
        tuning = Task(parts.train[PAIR], parts.validation)
        grid = _grid(regularization=(3, 10, 30, 100), alpha=(2, 5, 15, 50), factors=(rank,))
        ours = _gmpl_cells(bench, task, "ranking", rank=rank)
        return (
            {"Set": name, "Rank": rank} | ours | _implicit_cells(bench, "ALS", task, tuning, grid)
        )

    cases = itertools.product(bench.set_names(RANKING_SETS), bench.ranks or [64])
    print_table("Test NDCG@20, from the pairs without their values.", itertools.starmap(row, cases))


def ranking_time(bench: Bench) -> None:
    """The tuned `ranking` fit beside one run of implicit's ALS at its defaults."""

    def row(name: str, rank: int) -> Row:
        parts, seeds = bench.parts(name), bench.seeds(3)
        case = {"task": Task(parts.known[PAIR], parts.test), "rank": rank, "threads": bench.threads}
        runs = bench.run("gmpl.lists", objective="ranking", seeds=seeds, **case)
        seconds = median(run["seconds"] for run in runs)
        cells = {
            "Set": name,
            "Rank": rank,
            "gmpl": f"{mean(run['ndcg'] for run in runs):.4f}",
            "gmpl, s": f"{seconds:.2f}",
        }
        if not bench.has("implicit"):
            return cells
        theirs = bench.run("implicit.untuned", repeats=len(seeds), **case)
        return cells | {
            "ALS": f"{theirs['ndcg']:.4f}",
            "ALS, s": f"{theirs['seconds']:.2f}",
            "Ratio of times": f"{seconds / theirs['seconds']:.2f}",
        }

    cases = itertools.product(bench.set_names(RANKING_SETS), bench.ranks or [64])
    print_table(
        "Test NDCG@20 and median seconds. gmpl's include building its store.",
        itertools.starmap(row, cases),
    )


def next_picks(bench: Bench) -> None:
    """`next` beside `ranking`, and implicit's ALS and item neighbours with decay."""

    def row(name: str) -> Row:
        if bench.tiny:
            task = list_tasks.cut(synthetic.stand_in_log(), "future")
        else:
            task = list_tasks.load(name, bench.data)
        cells = {"Task": name}
        for objective in ("next", "ranking"):
            cells |= _gmpl_cells(bench, task, objective)
        if name.endswith((":future", ":again")):
            tuning = list_tasks.by_date(task.train, repeats=task.repeats)
            for title, grid in NEXT_GRIDS.items():
                cells |= _implicit_cells(bench, title, task, tuning, grid)
        return cells

    print_table(
        "Test NDCG. The peers run on the tasks that are cut by date, and choose their settings on "
        "the latest tenth of the training events.",
        map(row, bench.set_names(NEXT_TASKS)),
    )
