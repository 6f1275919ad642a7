"""Streaming a detected source into a store, and opening one that was kept."""

import json
import os
from pathlib import Path

from gmpl import _core, checks
from gmpl.dataset import Dataset
from gmpl.ingest import Source
from gmpl.progress import Display
from gmpl.resources import MIB, Resources

DUPLICATES = ("last", "mean", "error")
STORE_FORMATS = ("arrow", "parquet")
# Reading takes its batches, the libraries that it has yet to page in, and the store's buffers.
_LEAST_BATCH = 32 * MIB
_MOST_BATCH = 256 * MIB
_LIBRARIES = 64 * MIB
_BUILDER = 64 * MIB


def is_store(source: object) -> bool:
    """Whether `source` is the folder of a store, even a damaged or unfinished one."""
    if not isinstance(source, str | os.PathLike) or "\0" in os.fsdecode(source):
        return False
    return os.fspath(source) != "" and _core.is_store(checks.path("source", source))


def open_store(path: checks.PathLike, *, memory: object, threads: object) -> Dataset:
    resources = Resources().override(threads=threads, memory=memory)
    return Dataset(_core.View.open(checks.path("source", path), resources.call()), resources)


def _printable(text: str) -> str:
    """A file's name need not be valid Unicode, but JSON must be."""
    return text.encode(errors="replace").decode()


def build(
    source: Source,
    *,
    store: checks.PathLike | None,
    duplicates: str,
    encoding: str,
    memory: object,
    threads: object,
    progress: bool | None,
) -> Dataset:
    resources = Resources().override(threads=threads, memory=memory)
    folder: Path | None = None if store is None else checks.path("store", store)
    options = {
        "name": _printable(source.name),
        "encoding": checks.choice("store_format", encoding, STORE_FORMATS),
        "duplicates": checks.choice("duplicates", duplicates, DUPLICATES),
        "timed": source.has_time,
        "expected": source.entries_hint,
    }
    room = resources.room(_LEAST_BATCH + _LIBRARIES + _BUILDER, "read entries")
    batch_bytes = min(max(room // 6, _LEAST_BATCH), _MOST_BATCH)
    with Display(progress) as display:
        call = resources.call(aside=batch_bytes + _LIBRARIES)
        builder = _core.Builder(json.dumps(options), folder, call)
        try:
            entries = 0
            for batch in source.batches(batch_bytes):
                entries += builder.push(batch, call)
                del batch
                display.show("reading", f"{entries:,} entries", source.fraction_read())
            closing = {
                "user_type": source.user_type,
                "item_type": source.item_type,
                "timed": source.has_time,
                "origin": {
                    "source": options["name"],
                    "summary": _printable(source.summary),
                    "empty_values": source.empty_values,
                    "bad_rows": source.bad_rows,
                },
            }
            view = builder.finish(json.dumps(closing), resources.call(display.watch))
        finally:
            builder.close()
    return Dataset(view, resources)
