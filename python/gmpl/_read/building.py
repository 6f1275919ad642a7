"""Streaming a detected source into a store, and opening one that was kept."""

import json
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

import numpy as np
import polars as pl

from gmpl import _core
from gmpl._ingest import ReadOptions, Source, open_source
from gmpl._ingest.cells.ids import common_type
from gmpl._ingest.cells.value_doubts import refuse_wide_marker, value_doubts, zero_cells_doubt
from gmpl._ingest.cells.value_stats import ValueStats
from gmpl._ingest.source import EmptyError
from gmpl._record.run import Origin
from gmpl._runtime import checks, system
from gmpl._runtime.budget import MIB, Resources
from gmpl._runtime.progress import Display
from gmpl._runtime.wording import counted, option
from gmpl.dataset import Dataset, stored_of
from gmpl.errors import DataError, OptionError

DUPLICATES = ("last", "newest", "mean", "sum", "keep", "error")
STORE_FORMATS = ("arrow", "parquet")
_LEAST_BATCH = 32 * MIB
_MOST_BATCH = 256 * MIB
# The core's forecasts allow for batches that grow at this rate with the budget.
_ROOM_PER_BATCH = 16
# The code that reading can page in, and the heaps of the libraries' threads.
_POLARS_CODE = 60 * MIB
_PYARROW_CODE = 36 * MIB
_LIBRARY_HEAPS = 24 * MIB


def is_store(source: object) -> bool:
    """Whether `source` is the folder of a store, even a damaged or unfinished one."""
    if not isinstance(source, str | os.PathLike) or "\0" in os.fsdecode(source):
        return False
    return os.fspath(source) != "" and _core.is_store(checks.path("source", source))


def open_store(path: checks.PathLike, resources: Resources) -> Dataset:
    folder = checks.path("source", path)
    if resources.intent is not None and resources.intent.objective is None:
        resources = resources.settled(_has_values(folder))
    return Dataset(_core.View.open(folder, resources.call()), resources)


def _has_values(store: Path) -> bool:
    """A glance at the manifest, for the forecast of memory that comes before opening."""
    try:
        manifest = json.loads((store / "gmpl-store.json").read_bytes())
        return bool(manifest["store"]["origin"]["has_values"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        # Opening reports any damage.
        return True


def detect(source: object, options: ReadOptions, resources: Resources, duplicates: str) -> Source:
    """Works out what a source is, within the budget of the read."""
    with resources.enclose(resources.intent):
        return open_source(source, options, need_time=duplicates == "keep")


def _as_unicode(text: str) -> str:
    """A file's name need not be valid Unicode, but JSON must be."""
    return text.encode(errors="replace").decode()


def _column_as_unicode(column: str | int | None) -> str | int | None:
    if column is None:
        return None
    return _as_unicode(column) if isinstance(column, str) else int(column)


def _push_all(source: Source, room: int, push: Callable[[pl.DataFrame], int]) -> Iterator[int]:
    """Pushes every batch; where there is room for two, the next is read meanwhile."""
    if room < 2 * _LEAST_BATCH:
        yield from map(push, source.batches(room))
        return
    with ThreadPoolExecutor(1) as pusher:
        pushing: deque[Future[int]] = deque()
        for batch in source.batches(room // 2):
            # Two small batches may wait their turn, which evens out the pace of the two sides.
            most = 2 if batch.estimated_size() < room // 16 else 0
            while len(pushing) > most:
                yield pushing.popleft().result()
            pushing.append(pusher.submit(push, batch))
            del batch
        yield from (pushed.result() for pushed in pushing)


def _no_times(source: Source) -> OptionError:
    why = source.details.get("time", "").partition(", not used: ")[2]
    return OptionError(
        f"{option('duplicates', 'newest')} needs a time for every entry, but {source.name} has "
        f"{why or 'none'}; name their column with {option('time')}, or keep the last value"
    )


def _no_values(source: Source) -> DataError:
    return DataError(
        f"{source.name}: there are no entries, since every value is empty or unknown; if its rows "
        f"are pairs with no values, pass {option('value', False)}"
    )


def _summary(source: Source, reading: ReadOptions) -> str:
    parts = [source.summary]
    if reading.symmetric:
        parts.append("symmetric")
    if source.zero_weights:
        parts.append(f"without {counted(source.zero_weights, 'row')} of weight zero")
    return ", ".join(parts)


def build(
    source: Source,
    reading: ReadOptions,
    resources: Resources,
    *,
    duplicates: str,
    progress: bool | None,
    store: checks.PathLike | None = None,
    encoding: str = "arrow",
) -> Dataset:
    """Reads a source that was detected with `reading`, and adds to its doubts."""
    if duplicates == "newest" and not source.has_time:
        raise _no_times(source)
    resources = resources.settled(source.has_values)
    folder = None if store is None else checks.path("store", store)
    name = _as_unicode(source.name)
    options = {
        "name": name,
        "encoding": encoding,
        "duplicates": duplicates,
        "timed": source.has_time,
        "weighted": reading.weight is not None,
        "has_context": source.has_context,
        "symmetric": reading.symmetric,
        "expected": source.entries_hint,
    }
    batch_bytes = min(max(resources.spare() // _ROOM_PER_BATCH, _LEAST_BATCH), _MOST_BATCH)
    code = _POLARS_CODE + (_PYARROW_CODE if "pyarrow" in sys.modules else 0)
    libraries = _LIBRARY_HEAPS + max(code - system.resident_file_bytes(), 0)
    # A later file of several is detected as it is reached.
    with Display(progress) as display, resources.enclose(resources.intent):
        # One call throughout: the builder counts what it holds from this starting point.
        call = resources.call(display.watch, aside=batch_bytes + libraries)
        builder = _core.Builder(json.dumps(options), folder, call)
        stats = ValueStats()

        def push(batch: pl.DataFrame) -> int:
            if duplicates == "newest" and "time" not in batch.columns:
                raise _no_times(source)
            if "value" in batch.columns:
                stats.add(batch)
            if not source.has_values:
                ones = pl.Series("value", np.ones(batch.height, np.float32))
                batch = pl.DataFrame([*(cells for cells in batch if cells.name != "value"), ones])
            return builder.push(batch, call)

        try:
            entries = 0
            for pushed in _push_all(source, batch_bytes, push):
                entries += pushed
                display.show("reading", f"{entries:,} entries", source.fraction_read())
            if not entries and source.zero_weights:
                raise DataError(
                    f"{name}: there are no entries, since every weight is zero; give some a weight"
                )
            if not entries and source.empty_values and source.details.get("layout") == "long":
                raise _no_values(source)
            if not entries and not source.bad_rows:
                raise EmptyError(f"{name}: there are no entries; give rows of user, item and value")
            refuse_wide_marker(stats, source, reading)
            origin = Origin(
                name,
                _as_unicode(_summary(source, reading)),
                source.empty_values,
                source.bad_rows,
                has_values=source.has_values,
                is_counted=not source.has_values and duplicates == "sum",
                context_column=_column_as_unicode(source.context_column),
            )
            id_types = [source.user_type, source.item_type]
            if reading.symmetric:
                id_types = [common_type(*id_types)] * 2
            closing = {
                "user_type": id_types[0],
                "item_type": id_types[1],
                "context_type": source.context_type,
                "timed": source.has_time,
                "weighted": reading.weight is not None,
                "time_scale": asdict(source.time_scale) if source.has_time else None,
                "origin": origin.as_stored(),
            }
            view = builder.finish(json.dumps(closing), call)
        finally:
            builder.close()
    data = Dataset(view, resources)
    if not source.has_values:
        source.doubts += zero_cells_doubt(stats, source, reading)
        return data
    is_full = len(data) - stored_of(data).store.repeats == data.n_users * data.n_items
    doubts = value_doubts(stats, source, reading, is_full=is_full)
    source.doubts += doubts.values()
    stored_of(data).doubted = set(doubts)
    return data
