"""The chart of a mixture's members."""

from matplotlib.figure import Figure

from gmpl._record.run import Measured
from gmpl._report.drawing import BLUE, MUTED, SIZE


def members(bars: list[tuple[str, float, float]], mixed: Measured) -> Figure:
    """Each of the `bars` has a member's name, its error and its weight."""
    figure = Figure(SIZE)
    axes = figure.subplots()
    labels = [f"{name}\nweight {share:.0%}" for name, _, share in bars]
    errors = [*(error for _, error, _ in bars), mixed.error]
    drawn = axes.barh([*labels, "the model"], errors, color=[*[MUTED] * len(bars), BLUE])
    axes.bar_label(drawn, [f"{error:#.4g}" for error in errors], padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.25)
    axes.set_xlabel(f"validation {mixed.name}")
    axes.grid(False, axis="y")
    return figure
