"""Markdown tables, and the figures in them."""

import math
import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import mean, median, stdev

import gmpl
import psutil

Row = dict[str, object]


def print_table(title: str, rows: Iterable[Row]) -> None:
    """Row by row, so that a run that fails or is stopped keeps what it has measured."""

    def print_line(cells: Iterable[object]) -> None:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)

    print(f"\n{title}\n")
    columns = None
    for row in rows:
        if columns is None:
            columns = list(row)
            print_line(columns)
            print_line("---" for _ in columns)
        print_line(row.get(column, "") for column in columns)


def print_figures(title: str, figures: Row) -> None:
    print_table(title, ({"Measure": name, "Result": figure} for name, figure in figures.items()))


def median_and_range(values: Sequence[float], form: str = ".2f") -> str:
    """Such as "1.20 (1.10 to 1.50)". A single value stands alone."""
    spread = f" ({min(values):{form}} to {max(values):{form}})" if len(values) > 1 else ""
    return f"{median(values):{form}}{spread}"


def mean_and_error(values: Sequence[float], form: str = ".4f") -> str:
    """With the standard error, if there are several."""
    error = f" ± {stdev(values) / math.sqrt(len(values)):{form}}" if len(values) > 1 else ""
    return f"{mean(values):{form}}{error}"


def ratio(above: Sequence[float], below: Sequence[float]) -> str:
    return f"{median(above) / median(below):.2f}"


def settings_text(settings: dict[str, object]) -> str:
    return ", ".join(f"{name} {value}" for name, value in settings.items())


def hardware() -> str:
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{named[1] if named else platform.machine()}, {len(os.sched_getaffinity(0))} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"gmpl {gmpl.__version__} with the {gmpl._core.kernel()} kernel"
    )
