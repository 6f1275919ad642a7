"""The charts on the page of a blend, with their captions."""

from collections.abc import Iterator

from gmpl._record.baselines import NAMES
from gmpl._record.blend import Blending, BlendRecord
from gmpl._report.account import Chart
from gmpl._report.drawing import inline_svg
from gmpl._report.next import charts, wording
from gmpl._runtime.wording import counted


def draw(blending: Blending, record: BlendRecord) -> Iterator[Chart]:
    if not record.users:
        yield Chart("The parts of the score", "Nothing was measured, so the blend is untuned.")
        return
    yield Chart(
        "The parts of the score",
        "The lists with one part alone, and with all the others. A part adds much if the lists "
        "fall far without it. Parts that tell the same can stand in for each other.",
        inline_svg(charts.parts(record), "parts"),
    )
    if blending.timing == "clock":
        yield Chart(
            "How fast fashion fades",
            f"An event counts half as much after {wording.half_life(blending, record)}. Update "
            "the model well within that time.",
            inline_svg(charts.fading(blending.blend.half_life), "fashion"),
        )
    for_all = NAMES[wording.newcomers_baseline(blending)]
    yield Chart(
        "Quality by a user's activity",
        "The lists of users with few events and with many. The ends rest on few users.",
        inline_svg(charts.by_activity(record, for_all), "activity"),
    )
    yield Chart(
        "Leaning on popular items",
        f"The share of the top hundredth of the catalogue, {counted(record.head_items, 'item')}, "
        "in a user's list and in what they went on to pick. Lists usually have more of them, "
        "since those are the safest guesses.",
        inline_svg(charts.popularity(record), "popularity"),
    )
    if len(record.swarm) > 1:
        yield Chart(
            "Tuning the blend",
            "Each particle is a blend of the parts. The model has the mean of the five best.",
            inline_svg(charts.swarm(record), "blend"),
        )
