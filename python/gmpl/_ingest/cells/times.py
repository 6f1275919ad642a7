"""Turns a column of times into integers of the same order."""

import polars as pl

from gmpl._ingest.cells.values import is_text
from gmpl._ingest.source import TimeScale

_CLOCKS = ("", " %H:%M:%S%.f", " %H:%M", " %H:%M:%S%.f%#z", " %H:%M%#z", " %H:%M:%S%.f %#z")
_TWELVE_HOUR_CLOCKS = (" %I:%M:%S %p", " %I:%M %p")
# For each way to write a date: its shape, and the readings that the shape allows.
_CALENDARS = (
    (r"^\d{4}-\d\d?-\d", ("%Y-%m-%d",)),
    (r"^\d{4}/\d\d?/\d", ("%Y/%m/%d",)),
    (r"^\d\d?\.\d\d?\.\d{4}", ("%d.%m.%Y",)),
    (r"^\d\d?/\d\d?/\d{4}", ("%d/%m/%Y", "%m/%d/%Y")),
    (r"^\d\d?-\d\d?-\d{4}", ("%d-%m-%Y", "%m-%d-%Y")),
    (r"^\d\d? [A-Za-z]{3,9} \d{4}", ("%d %B %Y",)),
    (r"^\d\d?-[A-Za-z]{3,9}-\d{4}", ("%d-%B-%Y",)),
    (r"^[A-Za-z]{3,9} \d\d?, \d{4}", ("%B %d, %Y",)),
    (r"^[A-Za-z]{3,9} \d\d? \d{4}", ("%B %d %Y",)),
)
# Brings the dates of mail, C, Twitter and JavaScript into one of those shapes.
_REWRITES = (
    (r"^(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", ""),
    (r"^([A-Za-z]{3,9}) +(\d\d?) (\d\d?:.*) (\d{4})$", "${1} ${2} ${4} ${3}"),
    (r" (?:GMT|UTC)([-+]\d\d:?\d\d)?(?: \(.*\))?$", "${1}"),
    (r"(\d{4})(?:, | at )(\d)", "${1} ${2}"),
)
# Seconds from 1985 to 2045. Counts of finer units are recognised by the same span.
EPOCH_SPAN = (4.7e8, 2.4e9)
EPOCH_UNITS = (1, 10**3, 10**6, 10**9)
_ZONE = r"\d:\d\d(?:\.\d+)? ?(?:Z|GMT|UTC|[-+]\d\d)"


def looks_like_time(sample: pl.Series) -> bool:
    """Whether a column that has no telling name holds dates or Unix timestamps."""
    known = sample.drop_nulls()
    if known.is_empty() or known.dtype.is_nested():
        return False
    if isinstance(known.dtype, pl.Date | pl.Datetime):
        return True
    text = known.cast(pl.String, strict=False) if is_text(known) else None
    if text is not None and any(_plain(text.head(1)).str.contains(s)[0] for s, _ in _CALENDARS):
        return any(_plain(text).str.contains(shape).all() for shape, _ in _CALENDARS)
    if text is None and not known.dtype.is_numeric():
        return False
    numbers = (known if text is None else text).cast(pl.Float64, strict=False).to_numpy()
    low, high = EPOCH_SPAN
    return any(
        ((numbers >= low * unit) & (numbers <= high * unit)).mean() >= 0.98 for unit in EPOCH_UNITS
    )


class TimeParser:
    """Parses every batch on the scale that the sample showed, so that all can be compared."""

    def __init__(self, sample: pl.Series) -> None:
        self._formats: list[str] = []
        self.scale = TimeScale()
        self.is_integer = False
        known = sample.drop_nulls()
        if is_text(known):
            known = known.cast(pl.String)
            self._formats = _date_formats(known)
            self.is_integer = not known.cast(pl.Int64, strict=False).null_count()
        if self._formats:
            self.scale = TimeScale(True, "UTC" if known.str.contains(_ZONE).any() else None)
        elif isinstance(known.dtype, pl.Date | pl.Datetime):
            self.scale = TimeScale(True, getattr(known.dtype, "time_zone", None))
        elif known.dtype == pl.String or known.dtype.is_numeric():
            numbers = known.cast(pl.Float64, strict=False).drop_nans()
            if (numbers != numbers.floor()).any():
                self.scale = TimeScale(per_unit=1_000_000)

    def parse(self, cells: pl.Series) -> pl.Series:
        """Int64 times, with a null for each cell that is no time."""
        if is_text(cells):
            cells = cells.cast(pl.String)
            if self._formats:
                return _parse_dates(_plain(cells), self._formats)
            exact = cells.cast(pl.Int64, strict=False)
            whole = exact.null_count() == cells.null_count()
            cells = exact if whole else cells.cast(pl.Float64, strict=False)
        if isinstance(cells.dtype, pl.Date):
            cells = cells.cast(pl.Datetime("us"), strict=False)
        if isinstance(cells.dtype, pl.Datetime):
            return cells.dt.epoch("us")
        if cells.dtype.is_temporal() or (cells.dtype.is_integer() and self.scale.per_unit == 1):
            return cells.to_physical().cast(pl.Int64, strict=False)
        if cells.dtype.is_numeric():
            return (cells.cast(pl.Float64) * self.scale.per_unit).cast(pl.Int64, strict=False)
        return pl.Series(dtype=pl.Int64).extend_constant(None, len(cells))


def _date_formats(sample: pl.Series) -> list[str]:
    """The formats of the sample's dates, likeliest first. None if day and month may be swapped."""
    sample = _plain(sample)
    for shape, readings in _CALENDARS:
        dated = sample.filter(sample.str.contains(shape))
        if 2 * len(dated) <= len(sample):
            continue
        fitting = []
        for reading in readings:
            formats = [reading + clock for clock in _CLOCKS + _TWELVE_HOUR_CLOCKS]
            formats.sort(key=lambda form: _parse_dates(dated.head(1), [form]).null_count())
            if len(readings) == 1 or not _parse_dates(dated, formats).null_count():
                fitting.append(formats)
        return fitting[0] if len(fitting) == 1 else []
    return []


def _plain(text: pl.Series) -> pl.Series:
    """Dates without a weekday or the name of a zone, and with the clock last."""
    if text.str.contains(r"^[A-Za-z]|[A-Za-z]{2}|,").any():
        for pattern, plain in _REWRITES:
            text = text.str.replace(pattern, plain)
        return text.str.replace(r"(\d)T(\d)", "${1} ${2}")
    return text.str.replace("T", " ", literal=True)


def _parse_dates(text: pl.Series, formats: list[str]) -> pl.Series:
    times = pl.Series(dtype=pl.Int64).extend_constant(None, len(text))
    for form in formats:
        parsed = text.str.to_datetime(form, time_unit="us", strict=False).dt.epoch("us")
        times = times.zip_with(times.is_not_null(), parsed)
        if times.null_count() == text.null_count():
            break
    return times
