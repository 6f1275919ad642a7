"""Reads through a fresh interpreter, for a forked process in which polars cannot work."""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from gmpl._ingest.source import Request, Source
from gmpl._runtime.forking import forked_error
from gmpl.errors import Error

_STATE = (
    *("name", "summary", "details", "doubts", "user_type", "item_type", "has_time"),
    *("time_scale", "has_values", "entries_hint", "empty_values", "bad_rows", "first_bad_row"),
    *("zero_weights", "has_context", "context_type", "context_column", "third_id"),
)
_SERVE = "from gmpl._ingest import delegate, open_source; delegate.serve(open_source)"


class DelegatedSource(Source):
    def __init__(self, source: object, request: Request) -> None:
        super().__init__("the source")
        self._fraction: float | None = None
        if isinstance(source, pl.LazyFrame) or (isinstance(source, str) and source == "-"):
            raise forked_error()
        try:
            message = pickle.dumps((source, request))
        except Exception as error:
            raise forked_error() from error
        self._reader = subprocess.Popen(
            [sys.executable, "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            # Ctrl-C is for the caller, who then ends the reader.
            start_new_session=True,
        )
        try:
            self._ask(message)
        except BaseException:
            self.close()
            raise

    def _ask(self, request: bytes) -> dict[str, Any] | None:
        """Sends a request, takes on the reader's state, and returns its batch if it has one."""
        assert self._reader.stdin and self._reader.stdout
        try:
            self._reader.stdin.write(request)
            self._reader.stdin.flush()
            answer = pickle.load(self._reader.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise forked_error() from error
        if isinstance(answer, Error):
            raise answer
        state, self._fraction, columns = answer
        vars(self).update(state)
        return columns  # type: ignore[no-any-return]

    def _batches(self, max_bytes: int) -> Iterator[pl.DataFrame]:
        while columns := self._ask(pickle.dumps(max_bytes // 2)):
            yield pl.DataFrame([pl.Series(name, cells) for name, cells in columns.items()])

    def fraction_read(self) -> float | None:
        return self._fraction

    def close(self) -> None:
        with contextlib.suppress(BrokenPipeError), self._reader:
            self._reader.kill()


def serve(open_source: Callable[..., Source]) -> None:
    """Answers the requests of a `DelegatedSource` on standard input and output."""

    requests, answers = sys.stdin.buffer, sys.stdout.buffer

    def answer(message: object) -> None:
        pickle.dump(message, answers)
        answers.flush()

    def report(batch: pl.DataFrame | None) -> None:
        columns = None if batch is None else {c.name: c.rechunk().to_arrow() for c in batch}
        answer(({name: getattr(source, name) for name in _STATE}, source.fraction_read(), columns))

    try:
        given, request = pickle.load(requests)
        source = open_source(
            given, request.options, need_value=request.need_value, need_time=request.need_time
        )
        report(None)
        for batch in source.batches(pickle.load(requests)):
            report(batch)
            pickle.load(requests)
        report(None)
    except Error as error:
        answer(error)
    except (EOFError, BrokenPipeError):
        return
