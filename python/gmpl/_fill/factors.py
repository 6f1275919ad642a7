"""The latent factor model of a matrix, with a user for each row and an item for each column."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from gmpl._fill.arrays import Floats
from gmpl._read.read import as_dataset
from gmpl._runtime import alerts
from gmpl._runtime.budget import Intent, Resources
from gmpl._train.fit import fit
from gmpl.model import Model

# `fit` cannot hold validation entries out of fewer.
_LEAST_TO_HOLD_OUT = 10
# With fewer, what the validation entries say about the model is chance.
_LEAST_TO_JUDGE = 1000


@dataclass(frozen=True)
class Factors:
    model: Model
    height: int
    limits: Mapping[str, Any]

    def predict(self, matrix: Floats, first_row: int | None) -> Floats:
        """The matrix with its gaps filled.

        Its rows are those of the training matrix from `first_row` on, or else new ones.
        """
        model, filled = self.model, matrix.copy()
        rows, columns = np.nonzero(np.isnan(matrix))
        if not len(rows):
            return filled
        # An empty row or column is an unseen id, and is there to be filled.
        with alerts.muted():
            if first_row is None:
                model, first_row = self._with_new(matrix), self.height
            filled[rows, columns] = model.predict(first_row + rows, columns)
        return filled

    def _with_new(self, matrix: Floats) -> Model:
        # A column that the model lacks would be folded in too, and tie the rows to each other.
        is_item = np.isin(np.arange(matrix.shape[1]), self.model.item_ids)
        has_gaps = np.isnan(matrix).any(axis=1, keepdims=True)
        entries = _entries(np.where(is_item & has_gaps, matrix, np.nan), self.height)
        if entries.is_empty():
            return self.model
        return self.model.fold_in(entries, **self.limits, progress=False)


def learn_factors(matrix: Floats, options: Mapping[str, Any], *, is_as_given: bool) -> Factors:
    model = fit_cells(matrix, options, is_as_given=is_as_given)
    return Factors(model, len(matrix), _limits(options))


def fit_cells(cells: Floats, options: Mapping[str, Any], *, is_as_given: bool) -> Model:
    """Of a matrix or a 3-D array.

    Unless the values are as the caller gave them, doubts about them would only mislead.
    """
    known = np.count_nonzero(~np.isnan(cells))
    entries = _entries(cells, 0) if cells.ndim == 2 else cells
    resources = Resources.enclosing().override(**_limits(options))
    intent = Intent(options.get("rank"), objective=options.get("objective"))
    with alerts.muted() if known < _LEAST_TO_JUDGE else nullcontext():
        with nullcontext() if is_as_given else alerts.muted():
            data = as_dataset(entries, resources, options.get("progress"), intent)
        validation = data if known < _LEAST_TO_HOLD_OUT else None
        del entries
        return fit(data, validation=validation, **options)


def _limits(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: options.get(name) for name in ("threads", "memory")}


def _entries(matrix: Floats, first_row: int) -> pl.DataFrame:
    rows, columns = np.nonzero(~np.isnan(matrix))
    return pl.DataFrame({"user": first_row + rows, "item": columns, "value": matrix[rows, columns]})
