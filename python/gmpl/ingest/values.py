"""Turns cells into Float32 values, and tells unknown cells from faulty ones."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl.ingest.options import Marker
from gmpl.ingest.wording import excerpt, option

UNKNOWN_WORDS = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "?"]

_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,\u00a0\u202f']*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf")
# A mark that may stand either between thousands or before three decimals.
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACED = r"^[-+]?\d{1,3}([ \u00a0\u202f']\d{3})+([.,]\d+)?$"
_POINT_GROUPED = r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?$"
_COMMA_GROUPED = r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?$"


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def looks_unknown(cell: str) -> bool:
    return cell.lower() in UNKNOWN_WORDS


def is_text(cells: pl.Series) -> bool:
    return isinstance(cells.dtype, pl.String | pl.Categorical | pl.Enum)


def detect_decimal(cells: pl.Series) -> str | None:
    """The decimal mark, if any of these cells shows it beyond doubt."""
    if not is_text(cells):
        return None
    text = cells.cast(pl.String)
    telling = text.filter(~text.str.contains(_EITHER))
    commas = telling.str.contains(r"^[-+\u2212]?[\d. \u00a0\u202f]*,\d+([eE][-+]?\d+)?$").any()
    points = telling.str.contains(r"^[-+\u2212]?[\d, \u00a0\u202f]*\.\d+([eE][-+]?\d+)?$").any()
    return None if commas == points else "," if commas else "."


@dataclass
class Values:
    """Parsed cells. `numbers` is NaN where a cell is unknown or at fault."""

    numbers: NDArray[np.float32]
    faulty: NDArray[np.bool_] | None


class ValueParser:
    def __init__(self, markers: Sequence[Marker] = (), decimal: str | None = None) -> None:
        self.decimal = decimal
        words = [str(marker).strip() for marker in markers]
        self._words = UNKNOWN_WORDS + [word.lower() for word in words]
        self._markers: list[float] = []
        if words:
            as_numbers = pl.Series(words).str.replace(",", ".").cast(pl.Float32, strict=False)
            self._markers = as_numbers.drop_nulls().to_list()

    def parse(self, cells: pl.Series) -> Values:
        faulty = None
        if is_text(cells):
            cells, faulty = self._parse_text(cells.cast(pl.String))
        elif isinstance(cells.dtype, pl.Decimal):
            cells = cells.cast(pl.Float64)
        elif not (cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Null)):
            return Values(np.full(len(cells), np.nan, np.float32), cells.is_not_null().to_numpy())
        numbers = cells.cast(pl.Float32).to_numpy()
        if self._markers:
            numbers = np.where(np.isin(numbers, self._markers), np.float32("nan"), numbers)
        infinite = np.isinf(numbers)
        if infinite.any():
            numbers = np.where(infinite, np.float32("nan"), numbers)
            faulty = infinite if faulty is None else faulty | infinite
        return Values(numbers, faulty)

    def _parse_text(self, text: pl.Series) -> tuple[pl.Series, NDArray[np.bool_] | None]:
        numbers = text.cast(pl.Float32, strict=False)
        odd = numbers.is_null() & text.is_not_null()
        if self.decimal == ",":
            odd |= text.str.contains(".", literal=True).fill_null(False)
        if not odd.any():
            return numbers, None
        # Odd spellings are few, however many cells have them.
        spellings = text.filter(odd).unique()
        trimmed = spellings.str.strip_chars()
        unknown = trimmed.str.to_lowercase().is_in(self._words)
        respelled = self._respell(trimmed)
        again = text.filter(odd).replace_strict(spellings, respelled, return_dtype=pl.Float32)
        numbers = numbers.scatter(odd.arg_true(), again)
        wrong = spellings.filter(respelled.is_null() & ~unknown)
        return numbers, text.is_in(wrong.implode()).fill_null(False).to_numpy() if len(
            wrong
        ) else None

    def _respell(self, text: pl.Series) -> pl.Series:
        """Reads numbers with grouped digits, a decimal comma or a typographic minus."""
        text = text.str.replace("\u2212", "-", literal=True)
        spaced = text.str.contains(_SPACED)
        text = text.str.replace_all(r"[ \u00a0\u202f']", "").zip_with(spaced, text)
        as_point = text.str.replace_all(",", "").zip_with(text.str.contains(_COMMA_GROUPED), text)
        as_comma = text.str.replace_all(r"\.", "").zip_with(text.str.contains(_POINT_GROUPED), text)
        point = as_point.cast(pl.Float32, strict=False)
        comma = as_comma.str.replace(",", ".").cast(pl.Float32, strict=False)
        if self.decimal is not None:
            return comma if self.decimal == "," else point
        either = text.str.contains(_EITHER) & text.str.contains(",")
        return point.zip_with(point.is_not_null(), comma).set(either, None)

    def fault(self, cell: object) -> str:
        """Why a cell that `parse` found faulty is so, and the cure."""
        text = str(cell).strip()
        if looks_numeric(text) and "," in text:
            return (
                f"the value {excerpt(text)} has a comma that may or may not mark decimals; "
                f"state the decimal mark with {option('decimal')}"
            )
        if pl.Series([text]).cast(pl.Float32, strict=False).is_infinite().any():
            return f"the value {excerpt(text)} is infinite, or too large for a 32-bit float"
        return (
            f"the value {excerpt(text)} is not a number; "
            f"if it means unknown, pass {option('missing', text[:40])}"
        )
