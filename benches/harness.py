"""What the benchmarks share: limited processes, the disk check, the hardware line and tables.

Linux only, since memory is read from /proc.
"""

import contextlib
import os
import platform
import resource
import shutil
import signal
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

GIB = 1 << 30
_WATCH_SECONDS = 0.05

Status = Literal["ok", "failed", "timed out", "out of memory"]


@dataclass(frozen=True)
class Outcome:
    status: Status
    seconds: float
    peak_bytes: int
    """The peak resident memory, mapped files included."""
    stdout: str
    stderr: str


def _proc_field(file: str, name: str) -> str | None:
    with contextlib.suppress(OSError):
        for line in Path("/proc", file).read_text().splitlines():
            key, _, value = line.partition(":")
            if key.strip() == name:
                return value.strip()
    return None


def _proc_bytes(file: str, name: str) -> int:
    return int((_proc_field(file, name) or "0").split()[0]) * 1024


def available_bytes() -> int:
    return _proc_bytes("meminfo", "MemAvailable")


def run_limited(
    command: Sequence[str | Path],
    *,
    memory_bytes: int,
    timeout_seconds: float,
    environment: Mapping[str, str] | None = None,
) -> Outcome:
    """Runs a command, and kills it with its children if it passes either limit.

    The limit is on the resident memory of the command's own process. A limit on address space
    would punish allocators that reserve far more than they touch.
    """
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        began = time.monotonic()
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            env=environment,
            start_new_session=True,
        )
        ended = threading.Event()
        broken_limit: Status | None = None
        seen_peak = 0

        def kill() -> None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

        def watch() -> None:
            nonlocal broken_limit, seen_peak
            while broken_limit is None and not ended.wait(_WATCH_SECONDS):
                seen_peak = max(seen_peak, _proc_bytes(f"{process.pid}/status", "VmHWM"))
                if seen_peak > memory_bytes:
                    broken_limit = "out of memory"
                elif time.monotonic() - began > timeout_seconds:
                    broken_limit = "timed out"
            if broken_limit:
                kill()

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            _, wait_status, usage = os.wait4(process.pid, 0)
        except BaseException:
            kill()
            process.wait()
            raise
        finally:
            seconds = time.monotonic() - began
            ended.set()
            watcher.join()
        process.returncode = os.waitstatus_to_exitcode(wait_status)
        # A child inherits its parent's ru_maxrss, so only a higher figure is surely its own.
        if usage.ru_maxrss > resource.getrusage(resource.RUSAGE_SELF).ru_maxrss:
            seen_peak = usage.ru_maxrss * 1024
        stdout.seek(0)
        stderr.seek(0)
        return Outcome(
            status=broken_limit or ("failed" if process.returncode else "ok"),
            seconds=seconds,
            peak_bytes=seen_peak,
            stdout=stdout.read().decode(errors="replace"),
            stderr=stderr.read().decode(errors="replace"),
        )


def require_free_disk(folder: Path, needed_bytes: int) -> None:
    free = shutil.disk_usage(folder).free
    if free < needed_bytes:
        raise SystemExit(
            f"{folder} has {free / GIB:.1f} GiB free, and this run needs {needed_bytes / GIB:.1f}"
        )


def hardware_line() -> str:
    processor = _proc_field("cpuinfo", "model name") or platform.machine()
    flags = (_proc_field("cpuinfo", "flags") or _proc_field("cpuinfo", "Features") or "").split()
    vectors = {"avx512f": "AVX-512", "avx2": "AVX2", "asimd": "NEON"}
    facts = [
        processor,
        *[name for flag, name in vectors.items() if flag in flags][:1],
        f"{len(os.sched_getaffinity(0))} cores",
        f"{_proc_bytes('meminfo', 'MemTotal') / GIB:.0f} GiB",
        f"{platform.system()} {platform.machine()}",
    ]
    return ", ".join(facts)


def median_and_range(values: Sequence[float], form: str = ".2f") -> str:
    """Such as "1.20 (1.10 to 1.50)". A single value stands alone."""
    median = format(statistics.median(values), form)
    if len(values) == 1:
        return median
    return f"{median} ({min(values):{form}} to {max(values):{form}})"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(str(cell).replace("|", "\\|") for cell in cells) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])
