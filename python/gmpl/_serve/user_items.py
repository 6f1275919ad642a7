"""Reads `recent=` and `candidates=` into memory, with no store."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from gmpl import _core
from gmpl._handles import FittedModel, StoredEntries
from gmpl._ingest import ReadOptions, open_source
from gmpl._ingest.cells.column_names import roles_among
from gmpl._ingest.cells.ids import is_column_like
from gmpl._ingest.cells.series import as_series
from gmpl._ingest.cells.values import ValueParser
from gmpl._ingest.source import EmptyError
from gmpl._read.building import is_store, open_store
from gmpl._read.read import remarks
from gmpl._record.thresholds import is_nearly_all
from gmpl._runtime import alerts
from gmpl._runtime.budget import MIB, Resources
from gmpl._runtime.sides import ITEMS, USERS, IdColumn, for_core
from gmpl._runtime.wording import counted, excerpt, option
from gmpl._serve.novelty import plausible_values
from gmpl._serve.pairs import given_ids
from gmpl.dataset import Dataset, stored_of
from gmpl.errors import DataError, MissingFileError, OptionError

_BATCH_BYTES = 32 * MIB
# Fewer events may well all be of items that are new.
_LEAST_TELLING = 20


@dataclass
class _Columns:
    """A single user stands for every row's."""

    users: IdColumn
    items: IdColumn
    values: pl.Series | None = None
    times: pl.Series | None = None
    keeps_repeats: bool = False
    """Whether the caller read them with `duplicates="keep"`."""

    def grouped(
        self, model: FittedModel, resources: Resources, sums_repeats: bool = False
    ) -> _core.UserItems:
        values = None if self.values is None else self.values.to_frame()
        times = None if self.times is None else self.times.to_frame()
        users, items, call = for_core(self.users), for_core(self.items), resources.quick_call()
        return _core.UserItems(model.core, users, items, values, times, sums_repeats, call)

    def describe(self, row: int) -> str:
        users, items = (pl.DataFrame(ids).to_series() for ids in (self.users, self.items))
        user, item = users[min(row, len(users) - 1)], items[row]
        return f"user {excerpt(user)} and item {excerpt(item)}"


def recent_events(
    model: FittedModel, source: object, users: IdColumn | None, resources: Resources
) -> _core.UserItems | None:
    """`users` are those who are asked for, if they are known yet."""
    if source is None:
        return None
    columns = _columns("recent", source, users, model, resources)
    if model.family.predicts_values:
        _check_values(model, columns)
    # A pair's events count as they did in training, or as `fold_in` would count them.
    counts = model.record.origin.is_counted or model.objective.keeps_events or columns.keeps_repeats
    table = columns.grouped(model, resources, counts and not model.family.predicts_values)
    total = len(columns.items)
    if total >= _LEAST_TELLING and is_nearly_all(table.unknown_items, total):
        alerts.warn(
            f"left out {table.unknown_items:,} of {counted(total, 'recent event')}, since the "
            "model was not trained on the item; check that ids are written as in training, and "
            "that users and items are not swapped"
        )
    return table


def candidate_items(
    model: FittedModel, source: object, users: IdColumn | None, resources: Resources
) -> _core.UserItems | None:
    if source is None:
        return None
    columns = _columns("candidates", source, users, model, resources)
    table = _Columns(columns.users, columns.items).grouped(model, resources)
    if table.unknown_items:
        alerts.warn(
            f"left out {table.unknown_items:,} of {counted(len(columns.items), 'candidate')}, "
            "since the model was not trained on the item"
        )
    return table


def _columns(
    name: str, source: object, users: IdColumn | None, model: FittedModel, resources: Resources
) -> _Columns:
    if (
        items := _core.Batch.of_plain_ids(source) if isinstance(source, list) else None
    ) is not None:
        return _of_one_user(name, items, users)
    if isinstance(source, Iterator) and not hasattr(source, "read"):
        source = list(source)
    if _is_of_one_user(source):
        if isinstance(source, Mapping):
            return _with_values(name, source, users)
        return _of_one_user(name, given_ids(source, "item"), users)
    if is_store(source):
        assert isinstance(source, str | os.PathLike)
        source = open_store(source, resources)
    if isinstance(source, Dataset):
        return _of_store(stored_of(source).both_ways(resources), resources)
    try:
        return _of_table(source, name == "recent", model, resources)
    except EmptyError:
        return _joined(iter([]), resources)
    except MissingFileError as error:
        raise MissingFileError(f"{error}; to give {name}= one item, put it in a list") from error


def _is_of_one_user(source: object) -> bool:
    """Whether it is a list of items, or a mapping of items to values, rather than a table."""
    if isinstance(source, Mapping):
        source = list(source.values())
    if isinstance(source, list | tuple | set | frozenset | range):
        first = next(iter(source), None)
        return not (is_column_like(first) or isinstance(first, Mapping | os.PathLike))
    if isinstance(source, np.ndarray) and source.dtype.names:
        return False
    # pandas keeps the users and the items of a table in two levels of an index.
    levels = getattr(getattr(source, "index", None), "nlevels", 1)
    is_arrow_column = hasattr(source, "type") and hasattr(source, "to_pylist")
    return is_arrow_column or (len(getattr(source, "shape", ())) == 1 and levels == 1)


def _of_one_user(name: str, items: IdColumn, users: IdColumn | None) -> _Columns:
    if not len(items):
        return _Columns(items, items)
    if users is None or len(users) != 1:
        raise OptionError(
            f"a list of items as {name}= does not say whose they are; ask for one user's list, "
            "or give a table with the columns user and item"
        )
    return _Columns(users, items)


def _with_values(name: str, values: Mapping[Any, object], users: IdColumn | None) -> _Columns:
    columns = _of_one_user(name, given_ids(list(values), "item"), users)
    cells = as_series(list(values.values()), "the values")
    numbers = ValueParser().parse(cells).numbers
    if not np.isfinite(numbers).all():
        row = int(np.argmin(np.isfinite(numbers)))
        raise DataError(
            f"{name}=: the value of {columns.describe(row)} is {excerpt(cells[row])}; "
            "give a finite number, or leave the item out"
        )
    columns.values = pl.Series(numbers)
    return columns


def _of_table(
    table: object, are_events: bool, model: FittedModel, resources: Resources
) -> _Columns:
    is_by_user = isinstance(table, Mapping) and not roles_among(list(map(str, table)))
    options = ReadOptions(layout="lists" if is_by_user else None)
    need_time = are_events and not model.family.predicts_values
    with (
        resources.enclose(),
        closing(open_source(table, options, need_value=are_events, need_time=need_time)) as source,
    ):
        columns = _joined(source.batches(_BATCH_BYTES), resources)
    if not source.has_values:
        columns.values = None
    for remark in remarks(source, None):
        alerts.warn(remark)
    return columns


def _of_store(stored: StoredEntries, resources: Resources) -> _Columns:
    users, items = stored.ids(USERS), stored.ids(ITEMS)
    stripes = (
        rows.with_columns(users.gather(rows["user"]), items.gather(rows["item"]))
        for rows in stored.stripes(resources, time=stored.store.timed)
    )
    columns = _joined(stripes, resources)
    if stored.store.origin.is_bare:
        columns.values = None
    if columns.times is None:
        # A store does not keep the order of the rows.
        columns.times = pl.Series(np.zeros(len(columns.items), np.int64))
    columns.keeps_repeats = stored.store.repeats > 0
    return columns


def _joined(batches: Iterator[pl.DataFrame], resources: Resources) -> _Columns:
    held, size = [], 0
    for batch in batches:
        held.append(batch)
        size += int(batch.estimated_size())
        if resources.strict:
            resources.room(_BATCH_BYTES + 2 * size, "hold this table of users and items")
    if not held:
        return _Columns(pl.Series(dtype=pl.Int64), pl.Series(dtype=pl.Int64))

    def column(name: str) -> pl.Series:
        parts = [batch[name] for batch in held]
        if len({part.dtype for part in parts}) > 1:
            # Integers are spelled out once any batch has an id that is none.
            parts = [part.cast(pl.String) for part in parts]
        return parts[0].rechunk() if len(parts) == 1 else pl.concat(parts, rechunk=True)

    # Reading gives up on times at the first row that has none.
    values, times = (column(name) if name in held[-1] else None for name in ("value", "time"))
    return _Columns(column("user"), column("item"), values, times)


def _check_values(model: FittedModel, columns: _Columns) -> None:
    if not len(columns.items):
        return
    if columns.values is None:
        raise DataError(
            f"the model predicts values, so {option('recent')} needs one with each item; give a "
            "table with a column of values, or for one user a dictionary such as {item: value}"
        )
    values = columns.values.to_numpy()
    if model.objective.is_binary and (is_stray := (values != 0) & (values != 1)).any():
        row = int(is_stray.argmax())
        raise DataError(
            f"the recent value of {columns.describe(row)} is {values[row]:.7g}, but the "
            f"{model.objective.name} objective takes only 0 and 1; turn the values into those"
        )
    low, high = plausible_values(model.header)
    beyond = np.maximum(low - values.astype(np.float64), values.astype(np.float64) - high)
    if beyond[row := int(beyond.argmax())] > 0:
        scale = model.header.scale
        alerts.warn(
            f"the recent value {values[row]:.7g} of {columns.describe(row)} is far outside the "
            f"model's {scale.min:g} to {scale.max:g}, and can spoil that list; correct it, or "
            "leave it out"
        )
