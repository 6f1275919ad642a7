"""Keeps a forked process from waiting for ever on polars' threads, which a fork does not copy."""

import os
import threading

import polars as pl

from gmpl.errors import Error

_PATIENCE_SECONDS = 10
_works: dict[int, bool] = {}


def require_polars() -> None:
    """Raises if polars would hang in this process."""
    if not polars_works():
        raise Error(
            "this process was forked after its parent had used polars, which cannot work here; "
            "start it with multiprocessing.get_context('spawn'), or read the data before forking"
        )


def polars_works() -> bool:
    process = os.getpid()
    if process not in _works:
        probe = threading.Thread(target=_use_threads, daemon=True)
        probe.start()
        probe.join(_PATIENCE_SECONDS)
        _works[process] = not probe.is_alive()
    return _works[process]


def _use_threads() -> None:
    pl.read_csv(b"a,b\n1,2\n")
