"""Reading the reference split: a folder that has NAME.{train,validation,test}.parquet."""

from collections.abc import Iterator
from pathlib import Path

import gmpl

ROLES = ("train", "validation", "test")


def split_sets(folder: Path) -> Iterator[tuple[str, list[gmpl.Dataset]]]:
    """Each set's name, and its parts in the order of `ROLES`."""
    for name in sorted(path.name.split(".")[0] for path in folder.glob("*.train.parquet")):
        yield name, [gmpl.read(folder / f"{name}.{role}.parquet") for role in ROLES]
