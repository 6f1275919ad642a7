"""Every call that differs between systems: memory, disks, files and processes."""

import ctypes
import errno
import functools
import mmap
import os
import re
import signal
import stat
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

import psutil

if sys.platform != "win32":
    import fcntl
    import resource

# On Windows a draft is closed just before it is renamed, and must not be swept in between.
_RENAMING_SECONDS = 60
# PF_FORKNOEXEC among the flags that Linux keeps for a process.
_FORKED_WITHOUT_EXEC = 0x40
# The same on macOS and Linux. Python's mmap has no name for it.
_MAP_FIXED = 0x10
_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")
# Above memory.high a process is throttled. Shared memory is cache that cannot be dropped.
# By the version of the control groups.
_LIMIT_FILES = {1: ["memory.limit_in_bytes"], 2: ["memory.max", "memory.high"]}
_USED_FIELDS = {1: ["total_rss", "total_shmem"], 2: ["anon", "shmem"]}


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _field(text: str, name: str) -> int | None:
    """The number after `name` in a file of name and number lines."""
    for line in text.splitlines():
        words = line.split()
        if len(words) > 1 and words[0] == name:
            return int(words[1])
    return None


@functools.lru_cache(maxsize=1)
def _process(number: int) -> psutil.Process:
    return psutil.Process(number)


def _memory(kind: str) -> int:
    """One of psutil's figures for this process, or 0 where the system does not tell."""
    try:
        return getattr(_process(os.getpid()).memory_info(), kind, 0)
    except (psutil.Error, OSError):
        return 0


def resident_bytes() -> int:
    resident = _memory("rss")
    if sys.platform == "linux" and not resident:
        # Without /proc, the peak is the nearest figure that never understates.
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return resident


def resident_file_bytes() -> int:
    """The part of resident memory that is mapped from files, which is mostly libraries' code."""
    return _memory("shared")


def release_freed_memory() -> None:
    """Hands memory that glibc and Arrow have freed but kept back to the system."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)
    # It may be absent, or still being imported by another thread.
    with suppress(KeyError, AttributeError):
        sys.modules["pyarrow"].default_memory_pool().release_unused()


def _container_room() -> Iterator[int]:
    """What each enclosing control group with a memory limit has left, its file cache as free."""
    for line in _text(_PROC / "self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        version = 1 if controllers else 2
        if version == 1 and "memory" not in controllers.split(","):
            continue
        root = _CGROUPS / "memory" if version == 1 else _CGROUPS
        own = Path(group.lstrip("/"))
        for folder in (root / part for part in (own, *own.parents)):
            usage = _text(folder / "memory.stat")
            used = sum(_field(usage, field) or 0 for field in _USED_FIELDS[version])
            for name in _LIMIT_FILES[version]:
                if (limit := _text(folder / name).strip()).isdigit():
                    yield int(limit) - used
            # Version 1 gives here the limits of the groups above, which a container cannot see.
            if (inherited := _field(usage, "hierarchical_memory_limit")) is not None:
                yield inherited - used


def _machine_room() -> int:
    if sys.platform == "linux" and not (_PROC / "meminfo").exists():
        return os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE // 2
    return psutil.virtual_memory().available


def available_bytes() -> int:
    """How much more this process can really have."""
    limits = [_machine_room()]
    if sys.platform == "linux":
        limits += _container_room()
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            limits.append(address_space - _memory("vms"))
    return max(min(limits), 0)


@functools.cache
def _is_in_memory(folder: Path) -> bool:
    kinds: dict[Path, str] = {}
    if sys.platform == "linux":
        with suppress(OSError):
            kinds = {Path(disk.mountpoint): disk.fstype for disk in psutil.disk_partitions(True)}
    resolved = folder.resolve()
    kind = next((kinds[at] for at in (resolved, *resolved.parents) if at in kinds), "")
    return kind in ("tmpfs", "ramfs")


def scratch_folder() -> Path:
    """GMPL_TMPDIR, or else the first usual place that is a real disk."""
    if chosen := os.environ.get("GMPL_TMPDIR"):
        return Path(chosen).absolute()
    try:
        usual = Path(tempfile.gettempdir())
    except OSError:
        # None can be written to. Only work that needs one is to fail, when it makes its files.
        usual = Path("/tmp")
    for folder in (usual, Path("/var/tmp"), Path(os.environ.get("HOME", "/")) / ".cache"):
        if os.access(folder, os.W_OK) and not _is_in_memory(folder):
            return folder
    return usual


def socket_folder() -> str:
    """For files among which are Unix sockets, whose paths must be shorter than TMPDIR may be."""
    return tempfile.gettempdir() if sys.platform == "win32" else "/tmp"


class FileMapping(mmap.mmap):
    """A whole file, mapped for reading."""

    _descriptor: int

    def __new__(cls, file: IO[bytes]) -> "FileMapping":
        mapping = super().__new__(cls, file.fileno(), 0, access=mmap.ACCESS_READ)
        if sys.platform == "darwin":
            mapping._descriptor = os.dup(file.fileno())
            weakref.finalize(mapping, os.close, mapping._descriptor)
        return mapping

    def release_pages(self) -> None:
        """Stops the pages that were read from counting as resident memory."""
        import numpy as np

        # While this view lasts, the mapping cannot be closed.
        view = np.frombuffer(self, np.uint8)
        start, size = ctypes.c_void_p(view.ctypes.data), ctypes.c_size_t(len(view))
        if sys.platform == "win32":
            # Unlocking pages that are not locked takes them out of the working set.
            ctypes.windll.kernel32.VirtualUnlock(start, size)
        elif sys.platform == "darwin":
            # MADV_DONTNEED leaves them resident there. A new mapping in the same place has none.
            flags, offset = mmap.MAP_SHARED | _MAP_FIXED, ctypes.c_int64(0)
            ctypes.CDLL(None).mmap(start, size, mmap.PROT_READ, flags, self._descriptor, offset)
        else:
            self.madvise(mmap.MADV_DONTNEED)


def file_identity(file: Path | int) -> Hashable | None:
    """The same for every name of a regular file, and None for anything else."""
    with suppress(OSError, ValueError):
        status = os.stat(file)  # noqa: PTH116 (it may be a descriptor)
        if stat.S_ISREG(status.st_mode) and status.st_ino:
            return status.st_dev, status.st_ino
        # Some of Windows' drives give all files the number 0.
        if stat.S_ISREG(status.st_mode) and isinstance(file, Path):
            return os.path.normcase(os.path.realpath(file))
    return None


def is_closed_pipe(error: OSError, descriptor: int) -> bool:
    """Windows reports a write to one as an invalid argument."""
    if sys.platform == "win32" and error.errno == errno.EINVAL:
        return stat.S_ISFIFO(os.fstat(descriptor).st_mode)
    return error.errno == errno.EPIPE


def open_nameless(folder: Path) -> IO[bytes] | None:
    """A file that ends with its process, on the systems and disks that have such."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    return None


def give_name(nameless: IO[bytes], path: Path) -> None:
    # With a folder's descriptor, which goes unused, Python follows the link.
    os.link(_PROC / f"self/fd/{nameless.fileno()}", path, src_dir_fd=nameless.fileno())


def copy_mode(earlier: Path, file: IO[bytes]) -> None:
    """On Windows a file takes its rights from its folder."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.fchmod(file.fileno(), earlier.stat().st_mode)


def lock(file: IO[bytes]) -> None:
    """Keeps `remove_unless_locked` off a file while it is open. On Windows, being open does."""
    if sys.platform != "win32":
        # Some disks have no locks.
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)


def rename_locked(file: IO[bytes], name: Path, target: Path) -> None:
    if sys.platform == "win32":
        file.close()
    name.replace(target)


def remove_unless_locked(path: Path) -> None:
    with suppress(OSError):
        if sys.platform != "win32":
            # NFS gives an exclusive lock only on a file that is open for writing.
            with path.open("r+b") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()
        elif time.time() - path.stat().st_mtime > _RENAMING_SECONDS:
            path.unlink()


def let_ctrl_c_end_waits() -> None:
    """polars has calls restarted after Ctrl-C, which a stalled pipe would then never answer."""
    if sys.platform != "win32":
        signal.siginterrupt(signal.SIGINT, True)


def watch_forks(before: Callable[[], None], in_child: Callable[[], None]) -> None:
    if sys.platform != "win32":
        os.register_at_fork(before=before, after_in_child=in_child)


def may_be_forked() -> bool:
    # psutil gives neither a process's flags nor its threads' names.
    flags = _text(_PROC / "self/stat").rpartition(")")[2].split()[6:]
    return bool(int(flags[0]) & _FORKED_WITHOUT_EXEC) if flags else hasattr(os, "fork")


def thread_names() -> list[str]:
    return [_text(name) for name in _PROC.glob("self/task/*/comm")]


def _command(process: psutil.Process) -> str | None:
    """Without its numbers, which are what tells one worker from another."""
    try:
        return re.sub(r"\d+", "", " ".join(process.cmdline()))
    except psutil.Error:
        return None


def processes_alike() -> int:
    """The parent's children that were started as this one was, or 0 if that cannot be known."""
    try:
        own = _command(psutil.Process())
        return sum(_command(child) == own for child in psutil.Process(os.getppid()).children())
    except (psutil.Error, OSError):
        return 0
