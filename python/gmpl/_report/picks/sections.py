"""The charts on the page of a run for picks, with their captions."""

from collections.abc import Iterator

import polars as pl

from gmpl._record.run import RankingRecord
from gmpl._report.account import Chart
from gmpl._report.drawing import inline_svg
from gmpl._report.picks import charts


def draw(history: pl.DataFrame, ranking: RankingRecord, tuner: str) -> Iterator[Chart]:
    turns = history.drop_nulls("validation_ndcg")
    if turns.is_empty():
        yield Chart("Validation NDCG", "The run ended before any sweep was measured.")
        return
    yield Chart(
        "Validation NDCG",
        "In its turn, a particle makes a few sweeps from the best factors so far, and its lists "
        "are measured. Higher is better.",
        inline_svg(charts.ndcg_curve(turns, ranking), "validation"),
    )
    if tuner != "fixed":
        yield Chart(
            "The swarm's positions",
            "The weights of the loss in each turn. The first two are base-2 logarithms; the value "
            "gain stays at 0 unless the values differ.",
            inline_svg(charts.weights_by_sweep(turns), "weights"),
        )
