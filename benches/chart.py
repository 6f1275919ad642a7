"""Validation RMSE against time: gmpl's self-tuned run beside the runs of LIBMF's grid."""

import itertools
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

_BLUE, _ORANGE = "#0072b2", "#d55e00"


def _panel(axes: Axes, fits: list[dict], libmf: dict) -> None:
    for index, point in enumerate(libmf["points"]):
        label = None if index else "LIBMF, each point of its grid"
        axes.plot(*zip(*point["curve"], strict=True), color="0.8", linewidth=0.6, label=label)
    best_curve = zip(*libmf["best"]["curve"], strict=True)
    axes.plot(*best_curve, color=_ORANGE, label="LIBMF, best settings")
    typical = sorted(fits, key=lambda fit: fit["seconds"])[len(fits) // 2]
    seconds, errors = zip(*typical["curve"], strict=True)
    best_so_far = list(itertools.accumulate(errors, min))
    axes.plot(seconds, best_so_far, color=_BLUE, label="gmpl, best so far")
    goal = libmf["lowest_error"]
    axes.axhline(goal, color=_ORANGE, linestyle=":", linewidth=0.8, label="LIBMF's best, clipped")
    low, high = sorted((goal, best_so_far[-1]))
    top = max(high * 1.08, best_so_far[0])
    axes.set(xscale="log", xlabel="seconds", ylim=(low - (top - low) * 0.05, top))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.spines[["top", "right"]].set_visible(False)


def draw(panels: dict[str, tuple[list[dict], dict]], path: Path) -> None:
    """For each set, the results of the jobs `gmpl.fit` and `libmf.tuned`."""
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "peers", "font.size": 8}):
        figure = Figure(figsize=(max(3.2 * len(panels), 6.4), 3.2), layout="constrained")
        row = figure.subplots(1, len(panels), squeeze=False)[0]
        for axes, (name, results) in zip(row, panels.items(), strict=True):
            axes.set_title(name, fontsize=9)
            _panel(axes, *results)
        row[0].set_ylabel("validation RMSE")
        legend = row[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
        figure.savefig(path, dpi=130, metadata={"Date": None})
