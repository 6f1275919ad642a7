"""Calls a function of `benches.peers` in a new process, under a memory limit and a time-out."""

import importlib
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_WATCH_SECONDS = 0.02


@dataclass(frozen=True)
class Outcome:
    result: Any
    seconds: float
    """Of the whole process."""
    peak: int
    """Its most resident bytes, mapped files included."""


def resident_bytes(field: str = "VmHWM", process: int | str = "self") -> int:
    """The peak, or with "VmRSS" the present size. It is 0 for a process that has ended."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1024 for line in lines if line.startswith(field)), 0)


def timed(work: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    """Its result, with its seconds and the most bytes that it adds to this process."""
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, began = resident_bytes("VmRSS"), time.perf_counter()
    result = work()
    return result, {"seconds": time.perf_counter() - began, "peak": resident_bytes() - before}


def _wait(process: subprocess.Popen, memory_limit: int, timeout: float) -> str | None:
    """Why the job gave no result, if it did not.

    The limit is on resident memory. One on address space would punish allocators that reserve far
    more than they touch.
    """
    deadline = time.monotonic() + timeout
    while process.returncode is None:
        if resident_bytes(process=process.pid) > memory_limit:
            return f"passed --memory-limit, {memory_limit / 2**20:,.0f} MiB"
        if time.monotonic() > deadline:
            return f"passed --timeout, {timeout:g} s"
        with suppress(subprocess.TimeoutExpired):
            process.wait(_WATCH_SECONDS)
    return f"failed with status {process.returncode}" if process.returncode else None


def run(
    name: str,
    arguments: dict[str, object],
    folder: Path,
    environment: dict[str, str],
    *,
    memory_limit: int,
    timeout: float,
) -> Outcome:
    """Ends the program, with what the job printed, if that fails or passes a limit."""
    exchange, log = folder / "job.pickle", folder / "job.log"
    exchange.write_bytes(pickle.dumps(arguments))
    command = [sys.executable, "-m", "benches.job", name, exchange]
    began = time.monotonic()
    with (
        log.open("wb") as output,
        subprocess.Popen(
            command, stdout=output, stderr=output, env=environment, start_new_session=True
        ) as process,
    ):
        try:
            failure = _wait(process, memory_limit, timeout)
        finally:
            # With whatever it has started.
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    seconds = time.monotonic() - began
    if failure:
        sys.exit(f"{name} {failure}\n{log.read_text(errors='replace')[-3000:]}")
    result, peak = pickle.loads(exchange.read_bytes())
    return Outcome(result, seconds, peak)


def _serve(name: str, exchange: Path) -> None:
    module, function = name.split(".")
    work = getattr(importlib.import_module(f"benches.peers.{module}"), function)
    result = work(**pickle.loads(exchange.read_bytes()))
    exchange.write_bytes(pickle.dumps((result, resident_bytes())))


if __name__ == "__main__":
    _serve(sys.argv[1], Path(sys.argv[2]))
