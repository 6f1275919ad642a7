"""`gmpl predict`."""

from collections.abc import Iterator
from typing import Any

import click
import polars as pl

from gmpl import DataError, load
from gmpl._handles import FittedModel
from gmpl._ingest import ReadOptions, Source, open_source
from gmpl._read.read import remarks
from gmpl._read.training_columns import is_stream, lacks_column, unstated, with_training_columns
from gmpl._runtime.budget import MIB, Resources
from gmpl._runtime.sides import ROLES, in_type, typed
from gmpl._runtime.wording import counted
from gmpl._serve.export import is_parquet
from gmpl._serve.intervals import checked_level
from gmpl._serve.predictions import Unseen, interval_ends, predictions
from gmpl._serve.unseen import of_contexts, of_gaps, of_pairs
from gmpl.cli import common, headings, messages
from gmpl.cli.reading import read_options
from gmpl.cli.tables import TableOutput, table_options
from gmpl.model import fitted_of

_LEAST_BATCH = 16 * MIB
_MOST_BATCH = 64 * MIB
# What the readers and writers have yet to page in.
_LIBRARIES = 64 * MIB
_ENDS = ("lower", "upper")


class _TypeChangedError(DataError):
    """An id does not fit the type of a column that is partly written."""


class _Predictions:
    """Ids go out in the model's types, or as text from the first that does not fit."""

    def __init__(
        self, model: FittedModel, resources: Resources, table: TableOutput, level: float | None
    ) -> None:
        self._level = None if level is None else checked_level(model, level)
        self._model = model
        self._resources = resources
        self._table = table
        self._types: dict[str, str] = dict(zip(ROLES, model.header.id_types, strict=True))
        self._types["context"] = model.header.mixing.context_type if model.header.mixing else "text"
        self.pairs, self.unseen = 0, Unseen()
        # Asked once: a second reading finds the first one's libraries already resident.
        room = resources.room(2 * _LEAST_BATCH + _LIBRARIES, "predict")
        self._batch_bytes = min(max((room - _LIBRARIES) // 6, _LEAST_BATCH), _MOST_BATCH)

    def batches(self, source: Source) -> Iterator[pl.DataFrame]:
        fixed_types = is_parquet(self._table.output or "")
        roles = [*ROLES, "context"] if source.has_context else list(ROLES)
        self.pairs, self.unseen = 0, Unseen()
        with self._table.display() as display:
            for batch in source.batches(self._batch_bytes):
                cells = batch.select(roles)
                values, unseen = predictions(self._model, cells, self._resources.call())
                ids = [self._ids(cells[role], fixed_types and self.pairs > 0) for role in roles]
                self.pairs, self.unseen = self.pairs + len(cells), self.unseen + unseen
                display.show("predicting", counted(self.pairs, "pair"), source.fraction_read())
                yield pl.DataFrame([*ids, pl.Series("prediction", values), *self._ends(cells)])
        if not self.pairs:
            ids = [typed(pl.Series(role, [], pl.Int64), self._types[role]) for role in roles]
            names = ("prediction",) if self._level is None else ("prediction", *_ENDS)
            yield pl.DataFrame([*ids, *(pl.Series(name, [], pl.Float32) for name in names)])

    def _ends(self, cells: pl.DataFrame) -> list[pl.Series]:
        if self._level is None:
            return []
        ends = interval_ends(self._model, cells, self._level, self._resources.call())[:2]
        return [pl.Series(name, end) for name, end in zip(_ENDS, ends, strict=True)]

    def _ids(self, ids: pl.Series, is_fixed: bool) -> pl.Series:
        ids = in_type(ids, self._types[ids.name])
        if ids.dtype == pl.String and self._types[ids.name] != "text":
            self._types[ids.name] = "text"
            if is_fixed:
                raise _TypeChangedError(
                    f"after {counted(self.pairs, 'pair')}, a {ids.name} id does not fit the "
                    "model's integers; write CSV, or read from a file, which can be read again"
                )
        return ids


@headings.command
@click.argument("model")
@click.argument("file")
@click.option(
    "--interval",
    type=float,
    metavar="LEVEL",
    help="Add the columns lower and upper. At 0.9, about 90% of true values lie between them.",
)
@table_options
@common.memory
@common.progress
@common.as_json
@read_options
def predict(
    model: str,
    file: str,
    interval: float | None,
    memory: str | None,
    reading: dict[str, Any],
    **form: Any,
) -> None:
    """Predict a value for each pair of user and item in a file.

    FILE has a user and an item in each row, and the predictions come in the same order. A ranking
    model gives scores, and a logistic model gives probabilities. The user, the item and any
    context are found by the names that their columns had in training.

    \b
    Example:
      $ gmpl predict ratings.gmpl pairs.csv --interval 0.9 -o predictions.csv
    """
    table = TableOutput(**form)
    table.check([model, file])
    if reading.pop("duplicates", None) is not None:
        raise click.UsageError("--duplicates does not apply: every row gets a prediction.")
    resources = Resources().override(threads=None, memory=memory)
    fitted = fitted_of(load(model))
    answers = _Predictions(fitted, resources, table, interval)
    while True:
        source = _opened(file, fitted, reading)
        try:
            table.emit(answers.batches(source))
            break
        except _TypeChangedError:
            # That column is text from now on, so this happens at most once for each.
            if is_stream(file):
                raise
    for remark in remarks(source, None):
        messages.warn(remark)
    if fitted.has_contexts and not source.has_context:
        messages.warn(lacks_column(file, fitted.record.origin))
    if answers.unseen.pairs:
        messages.warn(of_pairs(answers.unseen.pairs, answers.pairs))
    if interval is not None and (doubt := of_gaps(answers.unseen, answers.pairs)):
        messages.warn(doubt)
    if answers.unseen.contexts:
        messages.warn(of_contexts(answers.unseen.contexts, answers.pairs))


def _opened(file: str, model: FittedModel, reading: dict[str, Any]) -> Source:
    def open_with(**columns: Any) -> Source:
        return open_source(file, ReadOptions(**reading | columns), need_value=False)

    roles = (*ROLES, "context") if model.has_contexts else ROLES
    return with_training_columns(file, model.record.origin, open_with, unstated(roles, reading))
