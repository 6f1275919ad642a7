"""Turns cells into Float32 values, and tells unknown cells from faulty ones."""

import math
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
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMALS = {
    mark: re.compile(rf"[-+\u2212]?[\d{other} \u00a0\u202f]*[{mark}]\d+([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} \u00a0\u202f']\d{{3}})+([{mark}]\d+)?")
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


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
    spellings = {cell for cell in cells.head(20_000).to_list() if cell}
    telling = [cell for cell in spellings if not _EITHER.fullmatch(cell)]
    shown = [mark for mark, form in _DECIMALS.items() if any(map(form.fullmatch, telling))]
    return shown[0] if len(shown) == 1 else None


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
        if self.decimal == ",":
            swapped = text.str.replace(".", "_", literal=True).str.replace(",", ".", literal=True)
            numbers = swapped.cast(pl.Float32, strict=False)
        else:
            numbers = text.cast(pl.Float32, strict=False)
        if numbers.null_count() == text.null_count():
            return numbers, None
        odd = numbers.is_null() & text.is_not_null()
        # Odd spellings are few, however many cells have them.
        odd_text = text.filter(odd)
        spellings = odd_text.unique()
        meanings = pl.Series([self._meaning(cell) for cell in spellings], dtype=pl.Float64)
        if not meanings.null_count() and meanings.is_nan().all():
            return numbers, None
        again = odd_text.replace_strict(spellings, meanings).cast(pl.Float32)
        positions = np.flatnonzero(odd.to_numpy())
        faulty = np.zeros(len(text), np.bool_)
        faulty[positions] = again.is_null().to_numpy()
        return numbers.scatter(positions, again), faulty

    def _meaning(self, cell: str) -> float | None:
        """A number with grouped digits or a decimal comma; NaN if unknown; None if at fault."""
        cell = cell.strip().replace("\u2212", "-")
        if cell.lower() in self._words:
            return math.nan
        if self.decimal is None and "," in cell and _EITHER.fullmatch(cell):
            return None
        for mark in self.decimal or ".,":
            digits = re.sub(rf"[^-+\d{mark}]", "", cell) if _GROUPED[mark].fullmatch(cell) else cell
            if _PLAIN.fullmatch(digits := digits.replace(mark, ".")):
                return float(digits)
        return None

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
