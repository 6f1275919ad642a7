"""Turns cells into Float32 values, and tells unknown cells from faulty ones."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._ingest.options import Marker
from gmpl._runtime.wording import excerpt, option

UNKNOWN_WORDS = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "?"]
# The marker that stands for every number of zero or less.
NOT_POSITIVE = "<=0"

_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "t": 1.0, "f": 0.0, "y": 1.0, "n": 0.0}
_CURRENCY = "[$\u00a3\u00a5\u20a0-\u20bf]"
_PRICE = re.compile(
    rf"([-+\u2212]?)({_CURRENCY})\s?([-\d.,].*)|()([-+\u2212\d.,].*?)\s?({_CURRENCY})"
)
_NUMBER = re.compile(
    rf"[-+\u2212]?({_CURRENCY}\s?-?)?(\d[\d.,\u00a0\u202f']*|[.,]\d+)([eE][-+]?\d+)?"
    rf"(\s?{_CURRENCY})?"
    r"|[-+]?inf|true|True|TRUE|false|False|FALSE"
)
# A mark that may stand either between thousands or before three decimals.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMALS = {
    mark: re.compile(rf"[-+\u2212]?[\d{other} \u00a0\u202f]*[{mark}]\d+([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}
# Not of four groups, which may be an IP address.
_MILLIONS = {
    mark: re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}([{other}]\d{{3}}){{2}}")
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


def are_truths(cells: Iterable[str | None]) -> bool:
    """Whether these cells say yes or no. Beside other values, such a word is a fault."""
    words = {cell.strip().lower() for cell in cells if cell} - {*UNKNOWN_WORDS, "0", "1"}
    # A letter without its opposite may as well be a grade, or a sex.
    letters = {word for word in words if len(word) == 1}
    return bool(words) and words <= _TRUTHS.keys() and letters in (set(), {"t", "f"}, {"y", "n"})


def holds_truths(cells: pl.Series, markers: Sequence[Marker] = ()) -> bool:
    if not is_text(cells):
        return False
    spellings = set(cells.drop_nulls().head(20_000).to_list())
    return are_truths(spellings) or are_truths(spellings - set(map(str, markers)))


def _split_price(cell: str) -> tuple[str, str | None]:
    """A cell without its currency sign, and that sign."""
    price = _PRICE.fullmatch(cell)
    if price is None:
        return cell, None
    return (price[1] + price[3], price[2]) if price[2] else (price[5], price[6])


def is_text(cells: pl.Series) -> bool:
    return isinstance(cells.dtype, pl.String | pl.Categorical | pl.Enum)


def detect_decimal(cells: pl.Series) -> str | None:
    """The decimal mark, if any of these cells shows it beyond doubt."""
    if not is_text(cells):
        return None
    spellings = {_split_price(cell)[0] for cell in set(cells.head(20_000).to_list()) if cell}
    telling = [cell for cell in spellings if not _EITHER.fullmatch(cell)]
    # Failing a fraction, 1.234.567 shows that the point is no decimal mark.
    for forms in (_DECIMALS, _MILLIONS):
        if shown := [mark for mark, form in forms.items() if any(map(form.fullmatch, telling))]:
            return shown[0] if len(shown) == 1 else None
    return None


@dataclass
class Values:
    """Parsed cells. `numbers` is NaN where a cell is unknown or at fault."""

    numbers: NDArray[np.float32]
    faulty: NDArray[np.bool_] | None
    unchanged: pl.Series | None = None
    """The same numbers, if the cells were all plain ones."""

    def to_series(self) -> pl.Series:
        # To take a NumPy array, polars imports `numpy.ma`, which a short read would feel.
        return pl.Series(self.numbers) if self.unchanged is None else self.unchanged


class ValueParser:
    def __init__(
        self, markers: Sequence[Marker] = (), decimal: str | None = None, truths: bool = False
    ) -> None:
        self.decimal = decimal
        self._truths = _TRUTHS if truths else {}
        # The first currency sign that was met. Amounts with another are not comparable.
        self._currency: str | None = None
        words = [str(marker).strip() for marker in markers]
        self._only_positive = NOT_POSITIVE in words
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
        cells = cells.cast(pl.Float32)
        numbers = as_given = cells.to_numpy()
        if self._markers:
            numbers = np.where(np.isin(numbers, self._markers), np.float32("nan"), numbers)
        if self._only_positive:
            numbers = np.where(numbers <= 0, np.float32("nan"), numbers)
        infinite = np.isinf(numbers)
        if infinite.any():
            numbers = np.where(infinite, np.float32("nan"), numbers)
            faulty = infinite if faulty is None else faulty | infinite
        is_unchanged = numbers is as_given and not cells.null_count()
        return Values(numbers, faulty, cells if is_unchanged else None)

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
        spellings = odd_text.unique(maintain_order=True)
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
        if cell.lower() in self._truths:
            return self._truths[cell.lower()]
        cell, currency = _split_price(cell)
        self._currency = self._currency or currency
        if currency not in (None, self._currency):
            return None
        if self.decimal is None and "," in cell and _EITHER.fullmatch(cell):
            return None
        # Other cells' points are read as decimal marks, and would then be wrong.
        if self.decimal is None and _MILLIONS[","].fullmatch(cell):
            return None
        for mark in self.decimal or ".,":
            digits = re.sub(rf"[^-+\d{mark}]", "", cell) if _GROUPED[mark].fullmatch(cell) else cell
            if _PLAIN.fullmatch(digits := digits.replace(mark, ".")):
                return float(digits)
        return None

    def fault(self, cell: object) -> str:
        """Why a cell that `parse` found faulty is so, and the cure."""
        text = str(cell).strip()
        if _split_price(text)[1] not in (None, self._currency):
            return (
                f"the value {excerpt(text)} is in another currency than the {self._currency} "
                "above it; convert the values to one currency"
            )
        if looks_numeric(text) and "," in text:
            return (
                f"the value {excerpt(text)} has a comma that may or may not mark decimals; "
                f"state the decimal mark with {option('decimal')}"
            )
        if _MILLIONS[","].fullmatch(text):
            return (
                f"the value {excerpt(text)} has points between its thousands, but a point in "
                "other values is read as a decimal mark; if it is none, "
                f"pass {option('decimal', ',')}"
            )
        if pl.Series([text]).cast(pl.Float32, strict=False).is_infinite().any():
            return f"the value {excerpt(text)} is infinite, or too large for a 32-bit float"
        return (
            f"the value {excerpt(text)} is not a number; "
            f"if it means unknown, pass {option('missing', text[:40])}"
        )
