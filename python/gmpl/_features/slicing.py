"""Cuts a column into slices, so that work on it takes little memory and can be stopped."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise

import numpy as np
import polars as pl

# The most labels or numbers that one slice can be split into, unless one cell has more.
_SLICE_MEMBERS = 1 << 17
_DEADLINE = ContextVar("deadline", default=math.inf)


class OutOfTimeError(Exception):
    """The deadline of `until` has passed."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """`deadline` is a time of `time.monotonic`."""
    token = _DEADLINE.set(deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def check_time() -> None:
    if time.monotonic() > _DEADLINE.get():
        raise OutOfTimeError


def slices(cells: pl.Series) -> Iterator[pl.Series]:
    """At least one. They depend on the cells alone, so no result depends on the budget."""
    members = np.ones(len(cells), np.int64)
    if isinstance(cells.dtype, pl.List):
        members += cells.list.len().fill_null(0).to_numpy()
    elif cells.dtype == pl.String:
        members += cells.str.len_bytes().fill_null(0).to_numpy() // 2
    starts = np.flatnonzero(np.diff(np.cumsum(members) // _SLICE_MEMBERS)) + 1
    for start, stop in pairwise([0, *starts.tolist(), len(cells)]):
        check_time()
        yield cells.slice(start, stop - start)
