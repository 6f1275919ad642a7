"""Predictions and their intervals, for pairs and for pairs in a context."""

import operator
from dataclasses import astuple, dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl import _core
from gmpl._handles import FittedModel

Floats = NDArray[np.float32]


@dataclass(frozen=True)
class Unseen:
    """How many of the rows that were predicted have an id that the model has not seen."""

    pairs: int = 0
    """A user or an item."""
    contexts: int = 0
    gaps: int = 0
    """Known ids that are joined in a way that no validation entry was."""

    def __add__(self, other: "Unseen") -> "Unseen":
        return Unseen(*map(operator.add, astuple(self), astuple(other)))


def predictions(model: FittedModel, cells: pl.DataFrame, call: _core.Call) -> tuple[Floats, Unseen]:
    """`cells` has users, items and perhaps contexts."""
    if "context" not in cells.columns:
        values, unseen_pairs = model.core.predict(cells, call)
        return values, Unseen(unseen_pairs)
    (values, _, _), unseen = model.core.predict_in_contexts(cells, None, call)
    return values, Unseen(*unseen)


def interval_ends(
    model: FittedModel, cells: pl.DataFrame, level: float, call: _core.Call
) -> tuple[Floats, Floats, Unseen]:
    """The lower and the upper ones."""
    if "context" not in cells.columns:
        lower, upper, unseen_pairs = model.core.predict_interval(cells, level, call)
        return lower, upper, Unseen(unseen_pairs)
    (_, lower, upper), unseen = model.core.predict_in_contexts(cells, level, call)
    return lower, upper, Unseen(*unseen)
