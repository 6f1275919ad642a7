"""The look that all charts share, and their way into a page."""

import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import polars as pl
from matplotlib import style, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

# Small enough for its text to be read at a phone's width.
SIZE = (4.7, 3.5)
MOST_DOTS = 400
INK, MUTED, RULE, PAPER = "#1f2933", "#7b8794", "#e4e7eb", "#ffffff"
BLUE, ORANGE, GREEN, RED, PURPLE = "#2563c9", "#d97706", "#15866b", "#d12f3f", "#8250c4"
# A page names these colours, so that its dark theme can change them.
_VARIABLES = {INK: "ink", MUTED: "faint", RULE: "rule", PAPER: "card", BLUE: "blue"}
_STYLE: dict[str, Any] = {
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": RULE,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "figure.constrained_layout.use": True,
    "svg.fonttype": "none",
    "svg.hashsalt": "gmpl",
}
# matplotlib's settings belong to the whole process.
_SETTINGS_LOCK = threading.Lock()


@contextmanager
def house_style() -> Iterator[None]:
    """Sets the caller's own matplotlib settings aside for the time being."""
    with _SETTINGS_LOCK, style.context(["default", _STYLE]):
        yield


def count_passes(axes: Axes, passes: float, label: str = "pass") -> None:
    axes.set_xlabel(label)
    axes.set_xlim(0, passes + max(1, passes / 50))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def mark_best(axes: Axes, best: pl.DataFrame, x: str, y: str, label: str = "best pass") -> None:
    if len(best):
        axes.plot(best[x], best[y], "*", ms=13, color=GREEN, mec=PAPER, mew=0.6, label=label)


def label_log_axis(axis: Axis) -> None:
    """A few plain numbers, however little or much the axis spans."""
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(ticker.MaxNLocator(4))
    else:
        steps = (1, 2, 5) if high < 50 * low else (1, 3) if high < 500 * low else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def inline_svg(figure: Figure, name: str) -> str:
    """An `svg` element that takes its size and font from the page, with ids of its own."""
    buffer = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(buffer, format="svg", transparent=True, metadata=no_metadata)
    svg = buffer.getvalue()
    svg = svg[svg.index("<svg") :]
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"|<style.*?</style>', "", svg, flags=re.DOTALL)
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", svg)
    for colour, variable in _VARIABLES.items():
        svg = svg.replace(f": {colour}", f": var(--{variable})")
    return svg
