"""Puts a moment that a caller names on the scale of some stored times, and back."""

import math
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta
from numbers import Integral, Real

import numpy as np
import polars as pl

from gmpl._ingest.cells.times import EPOCH_SPAN, EPOCH_UNITS, TimeParser
from gmpl._ingest.source import TimeScale
from gmpl._runtime.wording import excerpt
from gmpl.errors import OptionError

_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_LIMIT = 2**63 - 1


def stored_time(
    given: object, scale: TimeScale, time_range: Callable[[], tuple[int, int]], name: str
) -> int:
    """The lowest stored time that is not before `given`. `name` is the source's."""
    moment = _as_moment(given)
    if isinstance(moment, datetime):
        if scale.is_date:
            return _microseconds(moment, scale.zone, name)
        earliest, latest = time_range()
        per_second = _unix_unit(latest, scale)
        if per_second is None:
            raise OptionError(
                f"{name}: {excerpt(given)} is a date, but the times are plain numbers, from "
                f"{spelled(earliest, scale)} to {spelled(latest, scale)}; give a number"
            )
        stored = -(-_microseconds(moment, "UTC", name) * per_second // 10**6)
    elif scale.is_date:
        raise OptionError(
            f"{name}: {excerpt(given)} is a number, but the times are dates; give a date, "
            f"such as {spelled(time_range()[1], scale)[:10]!r}"
        )
    else:
        bounded = min(max(moment, -_LIMIT), _LIMIT)
        # Fractions are cut off as they were in reading, so that an equal time is not before it.
        stored = math.ceil(bounded) if scale.per_unit == 1 else int(float(bounded) * scale.per_unit)
    return min(max(stored, -_LIMIT), _LIMIT)


def spelled(stored: int, scale: TimeScale) -> str:
    """A stored time for a message."""
    if scale.is_date:
        with suppress(OverflowError):
            return f"{_EPOCH + stored * _MICROSECOND}{' UTC' if scale.zone else ''}"
    return str(stored if scale.per_unit == 1 else stored / scale.per_unit)


def _as_moment(given: object) -> float | datetime:
    moment = _from_text(given.strip()) if isinstance(given, str) else given
    if isinstance(moment, np.datetime64):
        moment = moment.astype("datetime64[us]").item()
        moment = moment if isinstance(moment, datetime) else None
    # pandas' NaT is a datetime that, like NaN, does not equal itself.
    if isinstance(moment, date | Real) and not isinstance(moment, bool) and moment == moment:
        if isinstance(moment, datetime):
            return datetime.combine(moment.date(), moment.timetz())
        if isinstance(moment, date):
            return datetime(moment.year, moment.month, moment.day)
        return int(moment) if isinstance(moment, Integral) else float(moment)
    raise OptionError(
        "a time to split at must be a number, a date, a datetime, or text with a clear order of "
        f"day and month such as '2024-01-31 18:00', not {excerpt(given)}"
    )


def _from_text(text: str) -> float | datetime | None:
    readings: tuple[Callable[[str], float | datetime], ...] = (int, float, datetime.fromisoformat)
    for reading in readings:
        with suppress(ValueError):
            return reading(text)
    cell = pl.Series([text])
    parser = TimeParser(cell)
    stored = parser.parse(cell)[0]
    if stored is None or not parser.scale.is_date:
        return None
    parsed: datetime = pl.Series([stored]).cast(pl.Datetime("us", parser.scale.zone))[0]
    return parsed


def _microseconds(moment: datetime, zone: str | None, name: str) -> int:
    """Since 1970. A moment that has no zone is taken to be in `zone`."""
    offset = moment.utcoffset()
    if offset is not None and zone is None:
        raise OptionError(
            f"{name}: {moment} has a time zone, but the times have none; leave the zone out"
        )
    on_the_wall = (moment.replace(tzinfo=None) - _EPOCH) // _MICROSECOND
    if offset is not None:
        return on_the_wall - offset // _MICROSECOND
    if zone is None:
        return on_the_wall
    cell = pl.Series([on_the_wall]).cast(pl.Datetime("us"))
    zoned = cell.dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
    stored: int | None = zoned.dt.epoch("us")[0]
    if stored is None:
        raise OptionError(
            f"{name}: the clocks of {zone} skip or repeat {moment}; give its offset from UTC too"
        )
    return stored


def _unix_unit(latest: int, scale: TimeScale) -> int | None:
    """How many of these stored times make a second, if they are Unix timestamps."""
    low, high = EPOCH_SPAN
    units = (unit * scale.per_unit for unit in EPOCH_UNITS)
    return next((unit for unit in units if low * unit <= latest <= high * unit), None)
