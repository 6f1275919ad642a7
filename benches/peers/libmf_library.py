"""LIBMF's C interface, called directly.

The package's Python wrapper would add two conversions of all entries to the training time.
"""

import ctypes
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benches.peers.entries import Entries, Fields, Values

PATH = next(file for folder in sys.path for file in Path(folder).glob("libmf*.so"))
_LOSSES = {"squared": 0, "absolute": 1, "logistic": 5}


class _Problem(ctypes.Structure):
    _fields_ = (
        ("users", ctypes.c_int),
        ("items", ctypes.c_int),
        ("count", ctypes.c_longlong),
        ("entries", ctypes.c_void_p),
    )


class _Parameters(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in ("loss", "rank", "threads", "bins", "iterations")),
        *((name, ctypes.c_float) for name in ("user_l1", "user_l2", "item_l1", "item_l2", "eta")),
        *((name, ctypes.c_bool) for name in ("non_negative", "quiet", "copy_data")),
    )


class _Model(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in ("loss", "users", "items", "rank")),
        ("mean", ctypes.c_float),
        ("user_factors", ctypes.POINTER(ctypes.c_float)),
        ("item_factors", ctypes.POINTER(ctypes.c_float)),
    )


_library = ctypes.CDLL(str(PATH))
_library.mf_train_with_validation.restype = ctypes.POINTER(_Model)
_library.mf_train_with_validation.argtypes = (*[ctypes.POINTER(_Problem)] * 2, _Parameters)


@dataclass(frozen=True)
class Trained:
    user_factors: Values
    item_factors: Values
    seconds: float


@dataclass(frozen=True)
class Iteration:
    seconds: float
    """Since the call began, without `reporting_seconds`."""
    reporting_seconds: float
    """Spent so far on the errors that LIBMF prints, from its second iteration on."""
    validation_error: float | None
    """By the loss's own measure."""


def train(
    entries: Entries,
    shape: tuple[int, int],
    settings: Fields,
    *,
    validation: Entries | None = None,
    quiet: bool = True,
) -> Trained:
    def problem(part: Entries) -> _Problem:
        return _Problem(*shape, len(part), part.ctypes.data)

    parameters = _Parameters(
        loss=_LOSSES[settings.get("objective", "squared")],
        non_negative=settings.get("non_negative", False),
        user_l2=settings["penalty"],
        item_l2=settings["penalty"],
        quiet=quiet,
        copy_data=True,
        **{name: settings[name] for name in ("rank", "threads", "bins", "iterations", "eta")},
    )
    problems = problem(entries), None if validation is None else problem(validation)
    began = time.perf_counter()
    pointer = _library.mf_train_with_validation(*problems, parameters)
    seconds = time.perf_counter() - began
    model = pointer.contents
    trained = Trained(
        np.ctypeslib.as_array(model.user_factors, (model.users, model.rank)).copy(),
        np.ctypeslib.as_array(model.item_factors, (model.items, model.rank)).copy(),
        seconds,
    )
    _library.mf_destroy_model(ctypes.byref(pointer))
    return trained


@contextmanager
def printed_iterations() -> Iterator[list[Iteration]]:
    """Times the line that LIBMF prints after each iteration.

    It computes the line's errors on the calling thread while its workers stand still, and that
    thread otherwise waits. So the thread's processor time is the cost of reporting.
    """
    iterations: list[Iteration] = []
    caller_clock = time.pthread_getcpuclockid(threading.get_ident())
    read_end, write_end = os.pipe()

    def listen() -> None:
        set_up = None
        with os.fdopen(read_end) as lines:
            for line in lines:
                now, caller = time.perf_counter(), time.clock_gettime(caller_clock)
                cells = line.split()
                if cells and cells[0].isdigit():
                    set_up = caller if set_up is None else set_up
                    reporting = caller - set_up
                    error = float(cells[2]) if len(cells) == 4 else None
                    iterations.append(Iteration(now - began - reporting, reporting, error))

    listener = threading.Thread(target=listen)
    listener.start()
    stdout = os.dup(1)
    os.dup2(write_end, 1)
    os.close(write_end)
    began = time.perf_counter()
    try:
        yield iterations
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)
        listener.join()
