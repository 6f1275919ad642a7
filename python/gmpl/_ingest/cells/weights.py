"""Turns cells into the weights of entries."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl import _core
from gmpl._ingest.cells.values import ValueParser, detect_decimal
from gmpl._runtime.wording import excerpt


class WeightParser:
    def __init__(self, sample: pl.Series, decimal: str | None) -> None:
        self._numbers = ValueParser(decimal=decimal or detect_decimal(sample))

    def parse(self, cells: pl.Series) -> NDArray[np.float32]:
        """NaN for a cell that is no weight, and zero for a weight that is next to nothing."""
        weights = self._numbers.parse(cells).numbers
        weights = np.where(weights < 0, np.float32("nan"), weights)
        return np.where(weights < np.float32(_core.LEAST_WEIGHT), np.float32(0), weights)


def weight_fault(cell: object) -> str:
    cure = "give every entry a finite weight of zero or more"
    if cell is None or cell == "":
        return f"the weight is missing; {cure}"
    return f"{excerpt(cell)} cannot be a weight; {cure}"
