"""The charts of a tuned blend."""

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from gmpl._record.blend import BlendRecord
from gmpl._report.drawing import BLUE, MUTED, ORANGE, SIZE, count_passes, label_log_axis

_BAR = 0.38


def parts(record: BlendRecord) -> Figure:
    figure = Figure(SIZE)
    axes = figure.subplots()
    places = np.arange(len(record.parts))
    alone, without = zip(*((part.alone, part.without) for part in record.parts), strict=True)
    axes.barh(places - _BAR / 2, alone, _BAR, color=BLUE, label="alone")
    axes.barh(places + _BAR / 2, without, _BAR, color=ORANGE, label="all but this")
    axes.axvline(record.ndcg, color=MUTED, ls="--", lw=1.1, label="all parts", gid="all")
    axes.set_yticks(places, [part.part for part in record.parts])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.set_xlabel("NDCG@20")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def fading(half_life: float) -> Figure:
    """`half_life` is a share of all events."""
    figure = Figure(SIZE)
    axes = figure.subplots()
    ages = np.linspace(0, min(1, 6 * half_life), 60)
    axes.plot(ages, 0.5 ** (ages / half_life), color=BLUE, gid="curve")
    axes.plot([half_life], [0.5], "o", color=BLUE)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
    axes.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes.set(xlim=(0, ages[-1]), ylim=(0, 1.02), xlabel="share of all events that came later")
    axes.set_ylabel("an event's weight")
    return figure


def by_activity(record: BlendRecord, baseline: str) -> Figure:
    figure = Figure(SIZE)
    axes = figure.subplots()
    groups = record.by_activity
    events = [group.least for group in groups]
    axes.plot(events, [group.ndcg for group in groups], "o-", color=BLUE, label="the model")
    axes.plot(events, [group.fashion_ndcg for group in groups], "o--", color=MUTED, label=baseline)
    axes.set_xscale("log")
    label_log_axis(axes.xaxis)
    axes.set(ylim=(0, None), xlabel="the user's events, up to twice this", ylabel="NDCG@20")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def popularity(record: BlendRecord) -> Figure:
    figure = Figure((SIZE[0], SIZE[1] / 2))
    axes = figure.subplots()
    shares = [record.head_share_of_picks, record.head_share_of_lists]
    bars = axes.barh(["what users picked", "the lists"], shares, 0.6, color=[MUTED, BLUE])
    axes.bar_label(bars, [f"{share:.0%}" for share in shares], padding=4)
    axes.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes.grid(axis="y", visible=False)
    axes.set(xlim=(0, 1.1), xlabel="share of the most popular items")
    return figure


def swarm(record: BlendRecord) -> Figure:
    figure = Figure(SIZE)
    axes = figure.subplots()
    ndcgs = np.array(record.swarm)
    iterations = np.arange(1, len(ndcgs) + 1)
    dots = iterations.repeat(ndcgs.shape[1]), ndcgs.ravel()
    axes.plot(*dots, ".", color=BLUE, ms=3, alpha=0.4, label="a particle")
    best = np.maximum.accumulate(ndcgs.max(axis=1))
    axes.step(iterations, best, where="post", color=BLUE, label="best so far", gid="curve")
    count_passes(axes, len(ndcgs), "iteration")
    axes.set(ylim=(0, None), ylabel="NDCG@100")
    figure.legend(loc="outside upper center", ncols=2)
    return figure
