"""A blend's findings in words."""

from gmpl._ingest.cells.times import EPOCH_SPAN, EPOCH_UNITS
from gmpl._record.blend import Blending, BlendRecord
from gmpl._runtime.wording import counted, percent

_SECONDS_IN = {"day": 86_400, "hour": 3_600, "minute": 60, "second": 1}


def newcomers_baseline(blending: Blending) -> str:
    """The key of the baseline whose list a newcomer gets."""
    return "lately" if blending.timing == "clock" else "popular"


def half_life(blending: Blending, record: BlendRecord) -> str:
    events = f"{percent(blending.blend.half_life)} of all events"
    duration = _duration(*record.last_half_life) if record.last_half_life else None
    return f"about {duration} ({events})" if duration else events


def _duration(start: int, end: int) -> str | None:
    """None unless the times are dates or Unix timestamps."""
    for per_second in EPOCH_UNITS:
        if EPOCH_SPAN[0] <= end / per_second <= EPOCH_SPAN[1]:
            seconds = (end - start) / per_second
            units = (unit for unit, size in _SECONDS_IN.items() if seconds >= 2 * size)
            if unit := next(units, None):
                return counted(round(seconds / _SECONDS_IN[unit]), unit)
    return None


def times(blending: Blending) -> str:
    return {
        "clock": "a clock, which gives order and fashion",
        "order": "only an order of each user's events, so there is no fashion",
        "none": "none, so there is no order and no fashion",
    }[blending.timing]


def parts(record: BlendRecord) -> str:
    """What each part adds to the others, the largest first."""
    ordered = sorted(record.parts, key=lambda part: part.without)
    return ", ".join(f"{part.part} {record.ndcg - part.without:+.3f}" for part in ordered)
