"""`gmpl inspect`."""

from dataclasses import asdict
from typing import Any

import click
import polars as pl

from gmpl._ingest import ReadOptions, Source
from gmpl._read.building import build, detect, is_store
from gmpl._read.read import read, remarks
from gmpl._runtime.budget import Resources
from gmpl._runtime.sides import ROLES
from gmpl._runtime.wording import percent
from gmpl.cli import common, headings, messages
from gmpl.cli.outputs import check_outputs
from gmpl.cli.reading import read_options
from gmpl.dataset import Dataset, stored_of

_FIRST_ENTRIES = 5


@headings.command
@click.argument("file")
@common.memory
@common.progress
@common.as_json
@read_options
def inspect(
    file: str, memory: str | None, progress: bool | None, as_json: bool, reading: dict[str, Any]
) -> None:
    """Show how a file is read, and what it holds.

    This prints the format, the columns taken as user, item and value, some counts and the first
    entries. If a guess is wrong, correct it with the flags below; `gmpl train` takes the same ones.

    \b
    Example:
      $ gmpl inspect ratings.csv
    """
    check_outputs([], [file])
    first: list[dict[str, Any]] = []
    doubts: list[str] = []
    if is_store(file):
        data = read(file, memory=memory, **reading)
        detected = {"format": "gmpl store", "columns": data.info.summary}
    else:
        duplicates = reading.pop("duplicates", "last")
        options = ReadOptions(**reading)
        resources = Resources().override(threads=None, memory=memory)
        source = detect(file, options, resources, duplicates)
        _keep_first_entries(source, first)
        data = build(source, options, resources, duplicates=duplicates, progress=progress)
        detected = source.details
        doubts = remarks(source, data, duplicates)
    store = stored_of(data).store
    id_types = dict(zip(ROLES, store.id_types, strict=True))
    if store.context_type is not None:
        id_types["context"] = store.context_type
    for entry in first:
        entry.update(
            {r: (str if kind == "text" else int)(entry[r]) for r, kind in id_types.items()}
        )
    fields = {**asdict(data.info), "detected": detected, "id_types": id_types}
    lines = {**detected, **_count_lines(data, id_types)}
    for number, entry in enumerate(first, 1):
        lines[f"entry {number}"] = ", ".join(f"{name} {cell!r}" for name, cell in entry.items())
    common.print_result(as_json, {**fields, "first": first, "warnings": doubts}, lines)
    for doubt in doubts:
        messages.say(f"warning: {doubt}")


def _keep_first_entries(source: Source, first: list[dict[str, Any]]) -> None:
    """Notes them on their way to the store, as a pipe cannot be read twice."""

    def note(batch: pl.DataFrame) -> None:
        rows = batch.head(_FIRST_ENTRIES - len(first))
        entries = rows.select(*ROLES, *["context"] * source.has_context).to_dicts()
        if source.has_values:
            for entry, value in zip(entries, rows["value"].to_numpy(), strict=True):
                # The shortest digits of a 32-bit float are the ones that the file had.
                entry["value"] = float(str(value))
        first.extend(entries)

    source.on_batch = note


def _count_lines(data: Dataset, id_types: dict[str, str]) -> dict[str, str]:
    info = data.info
    kinds = {role: "text" if kind == "text" else "integer" for role, kind in id_types.items()}
    counts = {"user": info.users, "item": info.items, "context": info.contexts}
    lines = {
        "entries": f"{info.entries:,}",
        **{f"{role}s": f"{counts[role]:,}  ({kind} ids)" for role, kind in kinds.items()},
        "density": percent(info.density),
        "values": f"{'' if info.has_values else 'counts of '}{info.min:g} to {info.max:g}  "
        f"(mean {info.mean:.4g}, deviation {info.deviation:.4g})",
    }
    if stored_of(data).store.origin.is_bare:
        lines["values"] = "none, only pairs"
    left_out = {
        "repeated pairs": info.repeated_pairs,
        "empty values": info.empty_values,
        "bad rows": info.bad_rows,
    }
    return lines | {label: f"{count:,}" for label, count in left_out.items() if count}
