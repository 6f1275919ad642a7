"""The charts on the page of a run for values, with their captions."""

from collections.abc import Iterator

import polars as pl

from gmpl._handles import FittedModel
from gmpl._record.headers import Calibration
from gmpl._report.account import Chart
from gmpl._report.drawing import MOST_DOTS, inline_svg
from gmpl._report.values import charts
from gmpl._runtime.wording import counted


def draw(model: FittedModel, history: pl.DataFrame) -> Iterator[Chart]:
    history = history.with_columns(pl.col("share").cum_sum().alias("pass"))
    steps = [step for step in model.record.history if not step.refit]
    column = f"validation_{model.objective.measure_field}"
    if history[column].count():
        curve = charts.validation_curve(history, column, model.record.measured().name)
        svg = inline_svg(curve, "validation")
        yield Chart("Validation error", _curve_caption(model), svg)
    else:
        yield Chart("Validation error", "The run ended before any pass was measured.")
    yield Chart(
        "Error by a user's entries",
        "Validation entries, grouped by their user's training entries. The bars show each "
        "group's share of them; a small group's error owes much to chance.",
        inline_svg(charts.error_by_activity(model.record), "activity"),
    )
    if calibration := model.header.calibration:
        yield calibration_chart(calibration)
    turns, boxes = history.drop_nulls("particle"), [step.bounds for step in steps if step.bounds]
    if model.record.recipe.settings.method == "fixed" or not boxes or len(boxes) != len(turns):
        return
    turn = "one pass" if steps[-1].part is None else "a part of a pass"
    caption = f"Each particle is a pair of rates. It trains {turn} in an iteration, then moves."
    if len(turns) < len(history):
        caption += " The swarm starts once the first rates have stalled, and its η falls to zero."
    if turns["iteration"][-1] > charts.MOST_ITERATIONS:
        caption += f" {charts.MOST_ITERATIONS} evenly spaced iterations are drawn."
    if (history["particle"] > charts.MOST_PARTICLES).any():
        caption += f" The first {charts.MOST_PARTICLES} particles are drawn."
    svg = inline_svg(charts.particle_paths(turns, boxes), "particles")
    yield Chart("The particles' paths", caption, svg)
    caption = "The learning rate η and the regularization λ, in the box that the tuner may search."
    if len(history) > MOST_DOTS:
        caption += f" {MOST_DOTS} evenly spaced passes are drawn."
    boxes = [step.bounds or [step.rates, step.rates] for step in steps]
    svg = inline_svg(charts.rates_by_pass(history, boxes), "rates")
    yield Chart("The rates over time", caption, svg)


def calibration_chart(calibration: Calibration) -> Chart:
    return Chart(
        "Calibration of the intervals",
        f"How many of {counted(calibration.entries, 'validation value')} lie within their "
        "intervals. The widths were fitted to them as a whole; on the diagonal, narrow "
        "intervals are as honest as wide ones.",
        inline_svg(charts.calibration(calibration.coverage), "calibration"),
    )


def _curve_caption(model: FittedModel) -> str:
    caption = "After each pass; the highest values may lie above the chart. "
    if model.record.recipe.settings.preset == "paper":
        return caption + (
            "The paper preset tunes on unclipped predictions, so this curve can stay above the "
            "model's validation RMSE."
        )
    if model.record.recipe.settings.method == "fixed":
        return caption + "With fixed rates, a stall ends the run."
    if any(step.part for step in model.record.history):
        return caption + "At the stall, the run goes back to its best factors and cools."
    return caption + "At a stall, the run goes back to its best factors and halves η, or ends."
