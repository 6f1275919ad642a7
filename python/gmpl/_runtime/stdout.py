"""Standard output, which takes all that is written to it or else raises."""

import errno
import io
import os
import sys
from typing import Any

from gmpl._runtime.wording import reason
from gmpl.errors import FileError


class _Redirected(io.FileIO):
    """Reports a closed pipe in the same way on every system, which click then keeps quiet."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            # Imported late, since it loads psutil, which `gmpl --help` can do without.
            from gmpl._runtime import system

            if system.is_closed_pipe(error, self.fileno()):
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
            raise


def prepare() -> None:
    """Gives the command a buffered stdout, which is UTF-8 unless it is a terminal.

    Python's unbuffered one drops the rest of a write that the system took only in part.
    """
    if sys.stdout is None:
        # It was closed. Writing to this one fails too, but with an error.
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    elif (own := sys.__stdout__) is sys.stdout and own is not None:
        if is_terminal():
            file, encoding = os.fdopen(own.fileno(), "wb", closefd=False), own.encoding
        else:
            file = io.BufferedWriter(_Redirected(own.fileno(), "wb", closefd=False))
            encoding = "utf-8"
        sys.stdout = io.TextIOWrapper(file, encoding, errors="backslashreplace", newline="\n")


def is_terminal() -> bool:
    return sys.stdout.isatty()


def write(text: str) -> None:
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has had enough, which needs no message.
        raise
    except OSError as error:
        raise FileError(
            f"cannot write to standard output: {reason(error)}; what it holds is incomplete"
        ) from error


def abandon() -> None:
    """Drops what could not be written, which Python would report once more as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
