"""`gmpl.read`: any source of entries as a Dataset."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import fields
from functools import partial
from typing import Any, Literal

from gmpl._handles import FittedModel
from gmpl._ingest import ReadOptions, Source
from gmpl._read.building import DUPLICATES, STORE_FORMATS, build, detect, is_store, open_store
from gmpl._read.training_columns import ENTRY_ROLES, with_training_columns
from gmpl._record.run import Origin
from gmpl._runtime import alerts, checks
from gmpl._runtime.budget import Intent, Resources
from gmpl._runtime.wording import counted, excerpt, option
from gmpl.dataset import Dataset, stored_of
from gmpl.errors import OptionError

_KEPT = {"last": "the last value", "newest": "the newest value", "mean": "the mean of their values"}
# With this many merged rows for each one that is left, a third id is likely even if unproven.
_MANY_REPEATS = 0.25


def read(
    source: Any,
    *,
    user: str | int | None = None,
    item: str | int | None = None,
    value: str | int | Literal[False] | None = None,
    time: str | int | Literal[False] | None = None,
    weight: str | int | None = None,
    context: str | int | None = None,
    symmetric: bool = False,
    layout: Literal["long", "wide", "lists"] | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    row_ids: bool | None = None,
    skip_columns: str | int | Sequence[str | int] | None = None,
    format: Literal["text", "netflix", "matrix-market", "json"] | None = None,
    separator: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    skip_rows: int | None = None,
    sheet: str | int | None = None,
    bad_rows: Literal["error", "skip"] = "error",
    duplicates: Literal["last", "newest", "mean", "sum", "keep", "error"] = "last",
    store: str | os.PathLike[str] | None = None,
    store_format: Literal["arrow", "parquet"] = "arrow",
    memory: str | int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Dataset:
    """Reads ratings, clicks or other entries from a file or a table.

    An entry is a user, an item and perhaps a value. The format and the columns are detected, so
    give an option only to correct a guess. `print` the result to see how it was read.

    Args:
        source: A file, pattern, folder or list of files; an open file, or "-" for standard
            input; a pandas, polars or Arrow table; a numpy or SciPy matrix; arrays of users,
            items and perhaps values; a 3-D numpy array of users by items by contexts; or the
            folder of a store.
        user: The column of user ids, by name or by position from 0.
        item: The column of item ids.
        value: The column of values. False reads only the pairs, as from a table that has no
            values; of a matrix, those of its known cells.
        time: The column of times, for splitting by time. False takes none.
        weight: The column of weights, which say how much each entry counts in training and in
            `evaluate`. They are finite and not negative. A row of weight zero is left out.
        context: The column of a third id that the values depend on, such as the hour. A pair then
            has an entry in each context, and `duplicates` acts within one context.
        symmetric: Whether the users and the items are the same ids, and (a, b) and (b, a) are one
            entry. A model of such entries predicts the same both ways.
        layout: "long" has an entry per row; "wide" has a row per user and a column per item;
            "lists" has a row per user with the ids of its items, whose order becomes their time.
        missing: Numbers or words that mean unknown, besides empty cells, NA and NaN. "<=0" stands
            for all numbers of zero or less.
        row_ids: Whether the first column of a wide table, or of lists, holds the users' ids.
        skip_columns: Columns to leave out.
        format: The format of a text file.
        separator: What stands between fields. A space means any run of spaces and tabs.
        header: Whether the first row names the columns.
        encoding: The encoding of a text file, such as "cp1251".
        decimal: The decimal mark.
        skip_rows: The number of lines above the table.
        sheet: The sheet of a workbook, by name or by position from 0.
        bad_rows: Whether a row that cannot be read is an error, or is skipped and counted.
        duplicates: What becomes of a repeated pair: its last value, the one with the latest
            time, the mean, the sum, or an error. The sum of pairs with no values is their count.
            "keep" makes each row an entry, as a log needs if it is to be split by time.
        store: A folder in which to keep the entries. By default they are kept temporarily.
        store_format: "arrow" is faster to train on; "parquet" is smaller.
        memory: The most memory that the process may use, as bytes or such as "2GiB".
        threads: The number of threads. By default, one for each core.
        progress: Whether to show progress. By default, only on a terminal.

    Returns:
        The entries, which are kept on disk.

    Raises:
        DataError: The source cannot be read, or can be read in more than one way.
        OptionError: An option has a wrong value, or does not apply to this source.
        FileError: A file cannot be opened.

    Warns:
        DataWarning: A guess deserves a look, or rows were left out or merged.

    Examples:
        >>> data = gmpl.read("ratings.csv")
        >>> len(data), data.n_users, data.n_items
        (9000, 300, 120)
        >>> data.info.summary
        "user = 'user', item = 'item', value = 'rating', time = 'timestamp'"
    """
    arguments = locals()
    options = ReadOptions(**{field.name: arguments[field.name] for field in fields(ReadOptions)})
    checks.choice("duplicates", duplicates, DUPLICATES)
    checks.choice("store_format", store_format, STORE_FORMATS)
    if progress is not None:
        checks.flag("progress", progress)
    resources = resources_for(source, threads=threads, memory=memory)
    if isinstance(source, Dataset) or is_store(source):
        changed = {
            "duplicates": duplicates != "last",
            "store": store is not None,
            "store_format": store_format != "arrow",
        }
        _refuse_for_store(options.given() + [name for name in changed if changed[name]])
        if not isinstance(source, Dataset):
            return open_store(source, resources)
        is_unchanged = memory is None and threads is None
        return source if is_unchanged else Dataset(stored_of(source).view, resources)
    with closing(detect(source, options, resources, duplicates)) as detected:
        data = build(
            detected,
            options,
            resources,
            duplicates=duplicates,
            progress=progress,
            store=store,
            encoding=store_format,
        )
    for remark in remarks(detected, data, duplicates):
        alerts.warn(remark)
    return data


def resources_for(source: object, *, threads: object, memory: object) -> Resources:
    """The caller's options, or else those that the dataset was read with."""
    usual = stored_of(source).resources if isinstance(source, Dataset) else Resources.enclosing()
    return usual.override(threads=threads, memory=memory)


def as_dataset(
    source: Any,
    resources: Resources,
    progress: bool | None,
    intent: Intent | None = None,
    *,
    keeps_events: bool = False,
    symmetric: bool = False,
    context_like: Origin | None = None,
) -> Dataset:
    """The options apply only to a source that is not yet read.

    `context_like` is the origin of entries with contexts, whose columns are looked for here too.
    """
    if isinstance(source, Dataset):
        return source
    with resources.enclose(intent):
        if is_store(source):
            return read(source, progress=progress)
        duplicates: Literal["keep", "last"] = "keep" if keeps_events else "last"
        read_it = partial(
            read, source, duplicates=duplicates, symmetric=symmetric, progress=progress
        )
        if context_like is None:
            return read_it()
        return with_training_columns(source, context_like, read_it, ENTRY_ROLES)


def as_entries_of(
    model: FittedModel, source: Any, resources: Resources, progress: bool | None
) -> Dataset:
    """A source, read as a model takes its entries."""
    return as_dataset(
        source,
        resources,
        progress,
        keeps_events=model.objective.keeps_events,
        symmetric=model.is_symmetric,
        context_like=model.record.origin if model.has_contexts else None,
    )


def _refuse_for_store(given: Sequence[str]) -> None:
    if given:
        raise OptionError(
            f"{option(given[0])} does not apply to entries that are already read; "
            "leave it out, or read the original source again"
        )


def remarks(source: Source, data: Dataset | None, duplicates: str = "last") -> list[str]:
    """What a caller should know about a source that has been read, into a store or not."""
    found = list(source.doubts)
    if source.empty_values:
        found.append(f"{source.name}: left out {counted(source.empty_values, 'row')} with no value")
    if source.bad_rows:
        found.append(
            f"{source.name}: skipped {counted(source.bad_rows, 'bad row')}, "
            f"such as {source.first_bad_row}"
        )
    if duplicates == "keep" and not source.has_time and "time" in source.details:
        why = source.details["time"].partition(", not used: ")[2]
        why = why or "a file whose times are missing or of another kind"
        found.append(
            f"{source.name}: took no times, since it has {why}; to leave out the rows that lack "
            f"one, name the column with {option('time')} and pass {option('bad_rows', 'skip')}"
        )
    if data is None or not (store := stored_of(data).store).repeated or duplicates == "sum":
        return found
    of_what = "in either direction" if store.symmetric else "of user and item"
    of_what += " within a context" if store.has_context else ""
    merged = f"{source.name}: merged {counted(store.repeated, 'repeated pair')} {of_what}"
    if source.has_values:
        cure = f"choose with {option('duplicates')}"
        if store.older_kept and duplicates == "last":
            cure = (
                f"in {store.older_kept:,} of them that is older than a value that was dropped, "
                f"so pass {option('duplicates', 'newest')} to go by the times"
            )
        found.append(f"{merged}, keeping {_KEPT[duplicates]}; {cure}{_as_context(source, data)}")
    else:
        found.append(
            f"{merged}; to count how often each occurs, pass {option('duplicates', 'sum')}, "
            f"or to keep each event, {option('duplicates', 'keep')}"
        )
    return found


def _as_context(source: Source, data: Dataset) -> str:
    """How the advice on merged pairs goes on, if a column may keep them apart."""
    third = source.third_id
    are_many = stored_of(data).store.repeated >= _MANY_REPEATS * len(data)
    if third is None or not (third.is_sure or are_many):
        return ""
    label = excerpt(third.column, 40) if isinstance(third.column, str) else f"column {third.column}"
    why = f"since {label} tells them apart," if third.is_sure else f"if {label} tells them apart,"
    return f", or, {why} pass {option('context', third.column)} to learn how it changes the value"
