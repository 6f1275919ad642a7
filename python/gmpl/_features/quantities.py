"""Reads cells as numbers, whether they are typed or text. NaN stands for any that is none."""

from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._ingest.cells.amounts import decimal_among, with_minus_signs
from gmpl._ingest.cells.times import TimeParser
from gmpl._ingest.cells.values import ValueParser

Numbers = NDArray[np.float64]

CLOCK = r"^(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$"
_SAMPLE_CELLS = 1000


def spellings(cells: pl.Series) -> pl.Series:
    """A sample of the distinct cells, which the order of the rows does not change."""
    distinct = cells.drop_nulls().unique().sort()
    return distinct.gather_every(1 + len(distinct) // _SAMPLE_CELLS)


def decimal_mark(cells: pl.Series, usual: str) -> str:
    return (decimal_among([spellings(cells)]) if cells.dtype == pl.String else None) or usual


def table_decimal_mark(columns: Iterable[pl.Series]) -> str:
    """For a column that shows none itself, as 1.234 does not."""
    marks = {decimal_mark(cells, "") for cells in columns} - {""}
    return "," if marks == {","} else "."


def numbers_of(cells: pl.Series, decimal: str, unit: str = "", truths: bool = False) -> Numbers:
    """A `unit` may follow a number. A percentage is taken as a share."""
    divisors: Numbers | float = 1.0
    if cells.dtype == pl.String and unit:
        if unit == "%":
            divisors = np.where(cells.str.ends_with(unit).fill_null(False).to_numpy(), 100.0, 1.0)
        cells = cells.str.strip_suffix(unit).str.strip_chars()
    if cells.dtype == pl.String:
        cells = with_minus_signs(cells)
    parser = ValueParser(decimal=decimal_mark(cells, decimal), truths=truths)
    return parser.parse(cells).numbers.astype(np.float64) / divisors


def dates_of(cells: pl.Series, example: str = "") -> Numbers:
    """Seconds since 1970. `example` settles the order of day and month, if the cells do not."""
    if not (isinstance(cells.dtype, pl.Date | pl.Datetime) or cells.dtype == pl.String):
        return np.full(len(cells), np.nan)
    if cells.dtype != pl.String:
        return _as_floats(TimeParser(cells.clear()).parse(cells)) / 1e6
    # A bare number is no date, since its unit is unknown.
    is_dated = cells.str.contains(r"\d{4}") & cells.cast(pl.Float64, strict=False).is_null()
    cells = cells.set(~is_dated.fill_null(False), None)
    sample = spellings(cells)
    times = TimeParser(sample).parse(cells)
    if example and not times.count():
        times = TimeParser(sample.append(pl.Series([example]))).parse(cells)
    return _as_floats(times) / 1e6


def times_of(cells: pl.Series) -> Numbers:
    """The seconds of a time of day, or of a duration."""
    if cells.dtype == pl.Time:
        return _as_floats(cells.to_physical()) / 1e9
    if isinstance(cells.dtype, pl.Duration):
        return _as_floats(cells.dt.total_microseconds()) / 1e6
    if cells.dtype != pl.String:
        return np.full(len(cells), np.nan)
    hours, minutes, seconds = (_as_floats(cells.str.extract(CLOCK, part)) for part in (1, 2, 3))
    return 3600 * hours + 60 * minutes + np.nan_to_num(seconds)


def vectors_of(cells: pl.Series, length: int) -> Numbers:
    """A row for each cell, which is all NaN unless the cell is a list of that many numbers."""
    vectors = np.full((len(cells), length), np.nan)
    if isinstance(cells.dtype, pl.List):
        fits = (cells.list.len() == length).fill_null(False)
        if fits.any():
            members = numbers_of(cells.filter(fits).explode(empty_as_null=False), ".")
            vectors[fits.to_numpy()] = members.reshape(-1, length)
    vectors[np.isnan(vectors).any(axis=1)] = np.nan
    return vectors


def _as_floats(cells: pl.Series) -> Numbers:
    return cells.cast(pl.Float64, strict=False).to_numpy()
