"""The charts of a run for values. They hold numbers and gmpl's own words, never a user's text."""

from collections.abc import Iterable
from dataclasses import astuple

import numpy as np
import polars as pl
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from gmpl._record.headers import Coverage
from gmpl._record.run import Rates, RunRecord
from gmpl._report.drawing import (
    BLUE,
    GREEN,
    INK,
    MOST_DOTS,
    MUTED,
    ORANGE,
    PAPER,
    RED,
    SIZE,
    count_passes,
    label_log_axis,
    mark_best,
)
from gmpl._report.values.diagnostics import RATES

MOST_PARTICLES = 20
MOST_ITERATIONS = 40


def _legend(figure: Figure, columns: int = 3) -> None:
    figure.legend(loc="outside upper center", ncols=columns)


def _mark_events(axes: Axes, history: pl.DataFrame) -> None:
    for event, colour, line in (("stall", ORANGE, "--"), ("diverged", RED, ":")):
        passes = history.filter(pl.col("event") == event)["pass"].to_numpy()
        if len(passes):
            across = axes.get_xaxis_transform()
            axes.vlines(
                passes,
                0,
                1,
                colors=colour,
                ls=line,
                lw=1.1,
                transform=across,
                label=event,
                gid=event,
            )


def _best_pass(history: pl.DataFrame) -> pl.DataFrame:
    """Empty if no pass did better than the start."""
    return history.filter("kept").tail(1)


def validation_curve(history: pl.DataFrame, column: str, name: str) -> Figure:
    figure = Figure(SIZE)
    axes = figure.subplots()
    errors = history[column].to_numpy()
    dot = "." if len(history) <= 30 else ""
    axes.plot(
        history["pass"], errors, marker=dot, color=BLUE, lw=1.5, label="validation", gid="curve"
    )
    _mark_events(axes, history)
    mark_best(axes, _best_pass(history), "pass", column)
    finite = errors[np.isfinite(errors)]
    if len(finite) > 30:
        # The first passes are so far above the rest that they would flatten it.
        low, high = finite.min(), np.quantile(finite, 0.95)
        if high > low and finite.max() > low + 2 * (high - low):
            axes.set_ylim(low - (high - low) / 8, low + 2 * (high - low))
    axes.set_ylim(bottom=max(axes.get_ylim()[0], 0))
    count_passes(axes, history["pass"][-1])
    axes.set_ylabel(name)
    _legend(figure, 4)
    return figure


def particle_paths(history: pl.DataFrame, boxes: list[list[Rates]]) -> Figure:
    """`boxes` has the low and the high corner at each pass."""
    figure = Figure(SIZE)
    axes = figure.subplots()
    axes.set(xscale="log", yscale="log")
    axes.set(xlabel=RATES["learning_rate"], ylabel=RATES["regularization"])
    axes.grid(False)
    if boxes[0] == boxes[-1]:
        _draw_box(axes, boxes[0], "box", "-")
    else:
        _draw_box(axes, boxes[0], "first box", "--")
        _draw_box(axes, boxes[-1], "last box", "-")
    iterations = np.linspace(1, history["iteration"][-1], MOST_ITERATIONS).round().astype(int)
    shown = history.filter(
        pl.col("iteration").is_in(iterations.tolist()), pl.col("particle") <= MOST_PARTICLES
    )
    paths = shown.partition_by("particle")
    for number, path in enumerate(paths):
        axes.plot(
            *path.select(*RATES), ".-", color=BLUE, alpha=0.3, lw=0.9, ms=3, gid=f"path{number}"
        )
    for label, row, fill in (("start", 0, PAPER), ("end", -1, BLUE)):
        ends = pl.concat(path[row] for path in paths).select(*RATES)
        axes.plot(*ends, "o", color=BLUE, mfc=fill, ms=5.5, label=label)
    mark_best(axes, _best_pass(history), *RATES)
    label_log_axis(axes.xaxis)
    label_log_axis(axes.yaxis)
    _legend(figure, 4 if boxes[0] == boxes[-1] else 3)
    return figure


def _draw_box(axes: Axes, corners: Iterable[Rates], label: str, line: str) -> None:
    (left, bottom), (right, top) = map(astuple, corners)
    size = (right - left, top - bottom)
    axes.add_patch(Rectangle((left, bottom), *size, fill=False, ec=MUTED, ls=line, label=label))


def rates_by_pass(history: pl.DataFrame, boxes: list[list[Rates]]) -> Figure:
    figure = Figure(SIZE)
    rows = np.unique(np.linspace(0, len(history) - 1, MOST_DOTS).round().astype(int)).tolist()
    shown = history[rows]
    panels = figure.subplots(2, sharex=True)
    for axes, rate, symbol in zip(panels, RATES, "ηλ", strict=True):
        low, high = ([getattr(boxes[row][corner], rate) for row in rows] for corner in (0, 1))
        axes.set_yscale("log")
        axes.fill_between(
            shown["pass"], low, high, step="mid", color=MUTED, alpha=0.16, lw=0, label="box"
        )
        axes.plot(shown["pass"], shown[rate], ".", color=BLUE, ms=4, label="a pass")
        axes.set_ylabel(symbol, rotation=0, va="center", labelpad=8)
        label_log_axis(axes.yaxis)
    count_passes(panels[1], history["pass"][-1])
    figure.align_ylabels()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def _short(count: int) -> str:
    return f"{count >> 20}M" if count >> 20 else f"{count >> 10}k" if count >> 10 else str(count)


def error_by_activity(record: RunRecord) -> Figure:
    groups = record.validation
    figure = Figure(SIZE)
    errors, counts = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    places = [group.least.bit_length() for group in groups]
    found = [record.measured(group) for group in groups]
    constant = f"predicting the {found[0].constant}"
    errors.plot(
        places, [it.baseline for it in found], "s--", color=MUTED, ms=4, lw=1.1, label=constant
    )
    errors.plot(places, [it.error for it in found], "o-", color=BLUE, ms=5, label="the model")
    errors.set_ylabel(found[0].name)
    errors.set_ylim(0, errors.get_ylim()[1] * 1.05)
    total = sum(group.count for group in groups)
    counts.bar(places, [group.count / total for group in groups], color=INK, alpha=0.3)
    counts.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    counts.set(xlabel="the user's training entries, at least", ylabel="share")
    ticks = range(places[0], places[-1] + 1, 1 + (places[-1] - places[0]) // 11)
    counts.set_xticks(ticks, [_short(1 << place >> 1) for place in ticks])
    counts.set_xlim(places[0] - 0.7, places[-1] + 0.7)
    for axes in (errors, counts):
        axes.grid(False, axis="x")
    figure.align_ylabels()
    _legend(figure)
    return figure


def calibration(coverage: list[Coverage]) -> Figure:
    figure = Figure(SIZE)
    axes = figure.subplots()
    levels = [point.level for point in coverage]
    axes.plot([levels[0], 1], [levels[0], 1], "--", color=MUTED, lw=1.1, label="as promised")
    thirds = {"narrowest third": (GREEN, "v"), "middle": (BLUE, "o"), "widest": (ORANGE, "^")}
    for third, (label, (colour, marker)) in enumerate(thirds.items()):
        shares = [point.shares[third] for point in coverage]
        axes.plot(levels, shares, marker=marker, color=colour, ms=5, lw=1.1, label=label)
    axes.set(xlabel="the intervals' level", ylabel="values within them")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    _legend(figure, 2)
    return figure
