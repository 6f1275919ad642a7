"""What every job shares, in either environment: its request, its entries and their scoring."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The layout of LIBMF's mf_node, so that it reads the entries in place.
ENTRY = np.dtype([("user", "<i4"), ("item", "<i4"), ("value", "<f4")])
ROLES = ("train", "validation", "test")

Entries = NDArray[np.void]
Values = NDArray[np.floating[Any]]
Fields = dict[str, Any]


def serve(**tasks: Callable[[Fields], Fields]) -> None:
    """Does the task that the JSON argument names, and prints its result as the last line."""
    request = json.loads(sys.argv[1])
    print("\n" + json.dumps(tasks[request["task"]](request)))


def load(request: Fields, *roles: str) -> Entries:
    parts = [np.fromfile(Path(request["folder"], role), np.uint8) for role in roles]
    return (np.concatenate(parts) if len(parts) > 1 else parts[0]).view(ENTRY)


def shape(request: Fields) -> tuple[int, int]:
    facts = json.loads(Path(request["folder"], "facts.json").read_text())
    return facts["users"], facts["items"]


def seen(side: str, train: Entries, held_out: Entries) -> NDArray[np.bool_]:
    return np.isin(held_out[side], train[side])


def clipped_rmse(predictions: Values, train: Entries, held_out: Entries) -> float:
    clipped = np.clip(predictions, train["value"].min(), train["value"].max())
    return float(np.sqrt(np.mean((clipped.astype(np.float64) - held_out["value"]) ** 2)))
