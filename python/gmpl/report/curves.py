"""The training curves of a comparison: the paper's Fig. 1."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

from gmpl.export import _replacing
from gmpl.report.drawing import BLUE, GREEN, INK, ORANGE, PURPLE, house_style, label_log_axis

_COLOURS = (INK, ORANGE, PURPLE, BLUE, GREEN)


def draw(curves: pl.DataFrame, labels: Mapping[str, str], target: Path) -> None:
    with house_style():
        figure = Figure((10, 4.2))
        panels = figure.subplots(1, 2, sharey=True)
        for axes, x in zip(panels, ("pass", "seconds"), strict=True):
            for (method, label), colour in zip(labels.items(), _COLOURS, strict=True):
                curve = curves.filter(pl.col("method") == method)
                dot = "o" if len(curve) == 1 else ""
                name = label if len(curve) else f"{label} (diverged)"
                axes.plot(
                    curve[x], curve["validation_rmse"], marker=dot, c=colour, lw=1.2, label=name
                )
            axes.set(xscale="log", xlabel=x)
            label_log_axis(axes.xaxis)
        panels[0].set_ylabel("validation RMSE, first repetition")
        if limits := _telling_range(curves):
            panels[0].set_ylim(*limits)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
        with _replacing(target) as file:
            figure.savefig(file, format=target.suffix[1:].lower(), dpi=150)


def _telling_range(curves: pl.DataFrame) -> tuple[float, float] | None:
    """Where the methods end up. The paper's methods start far above it, from predictions of 0."""
    errors = pl.col("validation_rmse")
    by_method = curves.group_by("method").agg(low=errors.min(), high=errors.median())
    low, high = by_method.select(pl.col("low").min(), pl.col("high").max()).row(0)
    if not low:
        return None
    span = max(high - low, low / 20)
    return max(low - span / 10, 0), low + 1.8 * span
