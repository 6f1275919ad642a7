"""Finds the files that a path, a pattern or a folder stands for."""

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from urllib.parse import unquote

from gmpl.errors import DataError, MissingFileError

_NOT_DATA = re.compile(
    r"(?i)(readme|licen[cs]e|citation|changelog|thumbs\.db|desktop\.ini|~\$).*"
    r"|.*\.(md|pdf|html?|crc|py|sh|pl|r|png|jpe?g|ya?ml|log)"
)
_RATINGS = re.compile(r"(?i)(.*[^a-z])?ratings?([^a-z].*)?|u\.data")


@dataclass
class FileEntry:
    path: Path
    # Columns that a partitioned data set keeps in its folder names, such as year=2024.
    partitions: dict[str, str] = field(default_factory=dict)
    # The file wanted from a zip archive.
    member: str | None = None


def find_files(given: str, doubts: list[str]) -> list[FileEntry]:
    if re.match(r"[a-z][a-z0-9+]+://", given):
        raise MissingFileError(f"{given} is an address, and gmpl reads local files; download it")
    if not given or "\n" in given or "\0" in given:
        raise MissingFileError(
            f"{given[:60]!r} is not the path of a file; wrap text to be read in io.StringIO"
        )
    path = Path(given).expanduser()
    if path.is_dir():
        return _files_in(path, doubts)
    if path.exists():
        return [FileEntry(path)]
    archive = next((parent for parent in path.parents if parent.is_file()), None)
    if archive is not None and archive.suffix.lower() in (".zip", ".npz"):
        return [FileEntry(archive, member=path.relative_to(archive).as_posix())]
    if not re.search(r"[*?[]", given):
        raise MissingFileError(f"{given} does not exist")
    matches = sorted(glob.glob(str(path), recursive=True), key=natural_order)  # noqa: PTH207
    found = [Path(match) for match in matches if not Path(match).name.startswith("_")]
    files = [FileEntry(match, _partitions(match)) for match in found if not match.is_dir()]
    files = files or [entry for match in found for entry in _files_in(match, doubts)]
    if not files:
        raise MissingFileError(f"no file matches {given}")
    return files


def _files_in(folder: Path, doubts: list[str]) -> list[FileEntry]:
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    chosen = choose_data_files(str(folder), names, doubts)
    return [FileEntry(folder / name, _partitions(folder / name)) for name in chosen]


def choose_data_files(container: str, names: Sequence[str], doubts: list[str]) -> list[str]:
    """The files of a folder or an archive that hold entries, in order."""
    data = [
        name
        for name in sorted(names, key=natural_order)
        if not any(re.match(r"[._][^=]*$", part) for part in PurePath(name).parts)
        and not _NOT_DATA.fullmatch(PurePath(name).name)
    ]
    if not data:
        raise DataError(f"{container} holds no data files")
    ratings = [name for name in data if _RATINGS.fullmatch(PurePath(name).name)]
    if ratings and len(ratings) < len(data):
        doubts.append(
            f"{container}: read only {', '.join(ratings[:3])}{'...' if ratings[3:] else ''} of "
            f"its {len(data):,} files; to read another, give its path, as in {container}/NAME"
        )
        return ratings
    return data


def natural_order(name: str) -> list[tuple[str, int]]:
    """A sort key that puts part-2 before part-10."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", name)]


def _partitions(path: Path) -> dict[str, str]:
    pairs = (part.split("=", 1) for part in path.parent.parts if "=" in part)
    return {unquote(key): unquote(value) for key, value in pairs}
