"""Writing a file so that a failure loses nothing, and a kill leaves nothing for good."""

import os
import platform
import re
import shutil
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from gmpl._runtime import checks, system
from gmpl._runtime.wording import reason
from gmpl.errors import Error, FileError

_DRAFT = re.compile(r"\.gmpl-(?P<host>[0-9a-f]{8})-[0-9a-f]{32}\.partial")
# Some mounts keep locks to each host, so another host's draft must also have lain this long.
_ABANDONED_SECONDS = 7 * 24 * 3600


def resolved(output: checks.PathLike) -> Path:
    """The file that is written under this name, after any links."""
    return Path(os.path.realpath(checks.path("the output", output)))


def check_writable(output: checks.PathLike) -> None:
    """Raises if `replacing` cannot write there, so that it is known before long work."""
    target = resolved(output)
    if target.is_dir():
        raise FileError(f"{output}: that is a folder; give the path of a file")
    if target.exists() and not target.is_file():
        return
    if not target.parent.is_dir():
        folder = target.parent if Path(output).is_symlink() else Path(output).parent
        raise FileError(f"{output}: the folder {folder} does not exist; make it first")
    # Only trying tells: on Windows `os.access` calls every folder writable.
    try:
        with _draft_name(target) as draft:
            draft.touch(exist_ok=False)
    except OSError as error:
        raise FileError(
            f"{output}: its folder cannot be written to ({reason(error)}); choose another path"
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole."""
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device is written to, never replaced.
            with path.open("wb") as file:
                yield file
            return
        target = resolved(path)
        _sweep(target.parent)
        nameless = system.open_nameless(target.parent)
        with (
            _named_draft(target) if nameless is None else _nameless_draft(nameless, target) as file
        ):
            yield file
    except OSError as error:
        if isinstance(error, Error):
            raise
        raise FileError(f"cannot write {path}: {reason(error)}") from error


@contextmanager
def _nameless_draft(file: IO[bytes], target: Path) -> Iterator[IO[bytes]]:
    with _draft_name(target) as draft, file:
        system.lock(file)
        system.copy_mode(target, file)
        yield file
        _sync(file)
        try:
            system.give_name(file, draft)
        except OSError:
            file.seek(0)
            with _named_draft(target) as copy:
                shutil.copyfileobj(file, copy)
        else:
            draft.replace(target)


@contextmanager
def _named_draft(target: Path) -> Iterator[IO[bytes]]:
    """Locked while it is written, so that a sweep can tell it from a killed writer's."""
    while True:
        with _draft_name(target) as draft, draft.open("xb") as file:
            system.lock(file)
            if not draft.exists():
                continue  # A sweep came before the lock.
            system.copy_mode(target, file)
            yield file
            _sync(file)
            system.rename_locked(file, draft, target)
            return


def _host() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"


@contextmanager
def _draft_name(target: Path) -> Iterator[Path]:
    """A new name beside the target, under which nothing is left."""
    draft = target.with_name(f".gmpl-{_host()}-{uuid.uuid4().hex}.partial")
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


def _sweep(folder: Path) -> None:
    """Removes the drafts whose writers are gone."""
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            match = _DRAFT.fullmatch(entry.name)
            if match is None or not entry.is_file(follow_symlinks=False):
                continue
            with suppress(OSError):
                idle = time.time() - entry.stat().st_mtime
                if match["host"] == _host() or idle > _ABANDONED_SECONDS:
                    system.remove_unless_locked(Path(entry))
