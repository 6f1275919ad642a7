"""Opens a file or a pipe for one pass, unpacking it on the way."""

import gzip
import io
import os
import re
import shutil
import stat
import tempfile
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, TypeVar, cast

from gmpl._ingest.files.joined_streams import open_bzip2, open_xz
from gmpl._ingest.limits import MAX_NESTING
from gmpl._runtime.system import FileMapping, let_ctrl_c_end_waits, scratch_folder
from gmpl._runtime.wording import reason
from gmpl.errors import DataError, FileError, MissingFileError

_HEAD_BYTES = 4096
_Resource = TypeVar("_Resource")


def _arrow_codec(name: str) -> Callable[[Any], Any]:
    def unpack(packed: Any) -> Any:
        import pyarrow as pa

        return pa.CompressedInputStream(pa.PythonFile(packed, mode="r"), name)

    return unpack


_CODECS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda packed: gzip.GzipFile(fileobj=packed)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", open_bzip2),
    "xz": (rb"\xfd7zXZ\x00", open_xz),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _arrow_codec("zstd")),
    "lz4": (rb"\x04\x22\x4d\x18", _arrow_codec("lz4")),
}


class _Peeked(io.RawIOBase):
    """A stream whose first bytes can be looked at before it is read, even if it is a pipe."""

    def __init__(self, stream: IO[Any]) -> None:
        self._stream = stream
        self._ahead = b""
        self.position = 0
        while len(self._ahead) < _HEAD_BYTES and (more := self._fetch(_HEAD_BYTES)):
            self._ahead += more
        self.head = self._ahead

    def _fetch(self, size: int) -> bytes:
        data = self._stream.read(size)
        return data.encode() if isinstance(data, str) else bytes(data)

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if self._ahead:
            size = len(self._ahead) if size < 0 else size
            data, self._ahead = self._ahead[:size], self._ahead[size:]
            if len(data) < size:
                data += self._fetch(size - len(data))
        else:
            data = self._fetch(size)
        self.position += len(data)
        return data


class Input:
    """The unpacked bytes of one file. `head` shows how they begin."""

    def __init__(self, name: str, stream: IO[Any], size: int | None = None) -> None:
        self.name = name
        self.path: Path | None = None
        self.codecs: list[str] = []
        self._size = size
        if size is None:
            let_ctrl_c_end_waits()
        self._resources = ExitStack()
        weakref.finalize(self, self._resources.close)
        self._packed = self._unpacked = _Peeked(stream)
        while codec := _codec_of(self._unpacked.head):
            if len(self.codecs) == MAX_NESTING:
                raise DataError(f"{name} is packed more than {MAX_NESTING} times; unpack it first")
            self.codecs.append(codec)
            self._unpacked = _Peeked(self.keep(_CODECS[codec][1](self._unpacked)))
        self.head = self._unpacked.head

    @classmethod
    def open(cls, path: Path) -> "Input":
        with ExitStack() as opened:
            try:
                stream = opened.enter_context(path.open("rb"))
            except FileNotFoundError:
                raise MissingFileError(f"{path} does not exist") from None
            except OSError as error:
                raise FileError(f"cannot open {path}: {reason(error)}") from error
            status = os.fstat(stream.fileno())
            regular = stat.S_ISREG(status.st_mode)
            file = cls(str(path), stream, status.st_size if regular else None)
            file.path = path if regular and not file.codecs else None
            file.keep(opened.pop_all())
        return file

    def close(self) -> None:
        self._resources.close()

    def keep(self, resource: _Resource) -> _Resource:
        """Has a resource closed along with this file."""
        self._resources.callback(cast(Any, resource).close)
        return resource

    def read(self, size: int) -> bytes:
        return self._unpacked.read(size)

    def fraction_read(self) -> float | None:
        return min(1.0, self._packed.position / self._size) if self._size else None

    def unpacked_size(self) -> int | None:
        """The size once unpacked, judged from the part read so far."""
        if self._size is None or not self._packed.position:
            return None
        return self._size * self._unpacked.position // self._packed.position

    def seekable(self) -> IO[bytes]:
        """The bytes as a real file, for formats that are not read from front to back."""
        if self.path is not None:
            return self.keep(self.path.open("rb"))
        copy = self.keep(tempfile.TemporaryFile(dir=scratch_folder()))  # noqa: SIM115
        shutil.copyfileobj(self._unpacked, copy, 1 << 20)
        copy.seek(0)
        return copy

    def mapped(self) -> FileMapping:
        """The bytes in a mapping, which lasts as long as anything refers to it."""
        return FileMapping(self.seekable())


def _codec_of(head: bytes) -> str | None:
    return next((name for name, (magic, _) in _CODECS.items() if re.match(magic, head)), None)
