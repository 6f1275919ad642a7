"""The charts of a run for ranking."""

import polars as pl
from matplotlib import ticker
from matplotlib.figure import Figure

from gmpl._record.run import WEIGHTS, RankingRecord
from gmpl._report.drawing import BLUE, MOST_DOTS, MUTED, ORANGE, SIZE, count_passes, mark_best


def _thinned(turns: pl.DataFrame) -> pl.DataFrame:
    return turns.gather_every(1 + len(turns) // MOST_DOTS)


def _best(turns: pl.DataFrame) -> pl.DataFrame:
    return turns.filter("kept").tail(1)


def ndcg_curve(turns: pl.DataFrame, ranking: RankingRecord) -> Figure:
    """`turns` is the sweeps of the history that were measured."""
    figure = Figure(SIZE)
    axes = figure.subplots()
    shown = _thinned(turns.with_columns(best=pl.col("validation_ndcg").cum_max()))
    axes.plot(shown["pass"], shown["validation_ndcg"], ".", color=BLUE, alpha=0.5, label="a turn")
    axes.step(
        shown["pass"], shown["best"], where="post", color=BLUE, label="best so far", gid="curve"
    )
    axes.axhline(
        ranking.baseline_ndcg, color=MUTED, ls="--", lw=1.1, label="popular items", gid="popular"
    )
    if ranking.lately_ndcg is not None:
        axes.axhline(
            ranking.lately_ndcg, color=ORANGE, ls=":", label="popular lately", gid="lately"
        )
    mark_best(axes, _best(turns), "pass", "validation_ndcg", "best")
    axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
    count_passes(axes, turns["pass"][-1], "sweep")
    axes.set_ylabel("NDCG@20")
    figure.legend(loc="outside upper center", ncols=4 if ranking.lately_ndcg is None else 3)
    return figure


def weights_by_sweep(turns: pl.DataFrame) -> Figure:
    figure = Figure((SIZE[0], 1.5 * SIZE[1]))
    panels = figure.subplots(len(WEIGHTS) // 2, 2, sharex=True)
    shown = _thinned(turns)
    for axes, weight in zip(panels.flat, WEIGHTS, strict=True):
        axes.plot(shown["pass"], shown[weight], ".", color=BLUE, ms=4, label="a turn", gid=weight)
        mark_best(axes, _best(turns), "pass", weight, "best")
        axes.set_title(weight.replace("_", " "), fontsize=10)
        axes.yaxis.set_major_locator(ticker.MaxNLocator(3))
        axes.margins(y=0.15)
    for axes in panels[-1]:
        count_passes(axes, turns["pass"][-1], "sweep")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
