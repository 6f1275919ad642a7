"""Finds the columns that would have been filled, had their numbers not been text."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from gmpl._features.names import names_labels
from gmpl._ingest.cells.values import looks_numeric, looks_unknown

# Such as 007, or a postal code.
PADDED_CODE = r"^0\d+$"
_MOST_SPELLINGS = 1000


def hides_gaps_in_numbers(name: str, cells: pl.Series, markers: Sequence[object]) -> bool:
    """Whether it is text that mostly spells numbers, beside gaps or words that may mean gaps."""
    if cells.dtype != pl.String or names_labels(name):
        return False
    cells = cells.alias("").str.strip_chars()
    spellings = cells.drop_nulls().unique(maintain_order=True).head(_MOST_SPELLINGS)
    numbers = spellings.filter(pl.Series(map(_spells_number, spellings), dtype=pl.Boolean))
    words = sum(not (_spells_number(cell) or looks_unknown(cell)) for cell in spellings)
    if len(numbers) <= words or numbers.str.contains(PADDED_CODE).any():
        return False
    marked = pl.Series(map(str, markers), dtype=pl.String).cast(pl.Float64, strict=False)
    has_marker = np.isin(cells.cast(pl.Float64, strict=False).to_numpy(), marked.to_numpy()).any()
    return bool(cells.has_nulls() or len(numbers) < len(spellings) or has_marker)


def _spells_number(cell: str) -> bool:
    return looks_numeric(cell) and cell.lower() not in ("true", "false")
