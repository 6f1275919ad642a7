"""Validation RMSE against time: gmpl's self-tuned run beside the runs of LIBMF's grid."""

import itertools
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from results import Record, Results
from tables import libmf_best_rmse

_PANELS = 3
_BLUE, _ORANGE = "#0072b2", "#d55e00"


def _panel(axes: Axes, results: Results, case: Record, fits: list[Record]) -> None:
    grid = results.where(tool="libmf", task="grid", status="ok", **case)[0]
    for index, point in enumerate(grid["points"]):
        label = None if index else "LIBMF, each point of its grid"
        axes.plot(*zip(*point["curve"], strict=True), color="0.8", linewidth=0.6, label=label)
    axes.plot(*zip(*grid["curve"], strict=True), color=_ORANGE, label="LIBMF, best settings")
    typical = sorted(fits, key=lambda fit: fit["seconds"])[len(fits) // 2]
    seconds, errors = zip(*typical["curve"], strict=True)
    best_so_far = list(itertools.accumulate(errors, min))
    axes.plot(seconds, best_so_far, color=_BLUE, label="gmpl, best so far")
    goal = libmf_best_rmse(results, case)
    axes.axhline(goal, color=_ORANGE, linestyle=":", linewidth=0.8, label="LIBMF's best, clipped")
    low, high = sorted((goal, best_so_far[-1]))
    top = max(high * 1.08, best_so_far[0])
    axes.set(xscale="log", xlabel="seconds", ylim=(low - (top - low) * 0.05, top))
    axes.set_title("{set}\nrank {rank}, threads: {threads}".format(**case), fontsize=9)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.spines[["top", "right"]].set_visible(False)


def draw(results: Results, path: Path, largest_first: list[str]) -> None:
    """A panel for each of the largest sets, whichever side wins on them."""
    panels = [
        (case, fits)
        for label in largest_first
        for case in results.cases("set", "rank", "threads", set=label, task="best_run", status="ok")
        if (fits := results.where(part="accuracy", task="fit", status="ok", **case))
    ][:_PANELS]
    if not panels:
        raise SystemExit("the chart needs accuracy results of both gmpl and LIBMF")
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "peers", "font.size": 8}):
        figure = Figure(figsize=(max(3.2 * len(panels), 6.4), 3.2), layout="constrained")
        row = figure.subplots(1, len(panels), squeeze=False)[0]
        for axes, (case, fits) in zip(row, panels, strict=True):
            _panel(axes, results, case, fits)
        row[0].set_ylabel("validation RMSE")
        legend = row[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130, metadata={"Date": None})
