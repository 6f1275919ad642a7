"""Finds the files that a path, a pattern or a folder stands for."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from gmpl._ingest.files.folders import (
    WILDCARD,
    is_folder,
    is_hidden,
    matches,
    partitions_in,
    require_target,
    walk,
)
from gmpl._ingest.files.lakes import table_around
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


def find_files(given: Sequence[str], doubts: list[str]) -> list[FileEntry]:
    """Several paths are read as the pattern would be that a shell made them from."""
    entries = [entry for path in given for entry in _find(path, doubts)]
    if table := table_around(entry.path for entry in entries):
        if [entry.path for entry in entries] != [Path(given[0]).expanduser()]:
            raise DataError(table)
        doubts.append(f"{given[0]} is only one file of a table: {table}")
    if len(given) > 1:
        paths = [Path(os.path.abspath(entry.path)) for entry in entries]  # noqa: PTH100 (keeps links)
        for entry, path in zip(entries, below_shared_folder(paths), strict=True):
            entry.partitions = partitions_in(path) | entry.partitions
    return entries


def below_shared_folder(paths: Sequence[PurePath]) -> list[PurePath]:
    """Files on different drives share none, and each is then taken from its drive's root."""
    folders = {path.parent for path in paths}
    for shared in paths[0].parents:
        if all(folder.is_relative_to(shared) for folder in folders):
            return [path.relative_to(shared) for path in paths]
    return [path.relative_to(path.anchor) for path in paths]


def _find(given: str, doubts: list[str]) -> list[FileEntry]:
    if re.match(r"[a-z][a-z0-9+]+://", given):
        raise MissingFileError(f"{given} is an address, and gmpl reads local files; download it")
    if not given or "\n" in given or "\0" in given:
        raise MissingFileError(
            f"{given[:60]!r} is not the path of a file; wrap text to be read in io.StringIO"
        )
    path = Path(given).expanduser()
    if path.is_dir():
        return _entries(path, _files_in(path, doubts))
    if path.exists():
        return [FileEntry(path)]
    archive = next((parent for parent in path.parents if parent.is_file()), None)
    if archive is not None and archive.suffix.lower() in (".zip", ".npz"):
        return [FileEntry(archive, member=path.relative_to(archive).as_posix())]
    if not WILDCARD.search(given):
        raise MissingFileError(f"{given} does not exist")
    fixed = next(parent for parent in path.parents if _is_fixed(parent))
    files = _matching_files(given, fixed, path.relative_to(fixed).parts, doubts)
    if not files:
        raise MissingFileError(f"no file matches {given}")
    return _entries(fixed, files)


def _is_fixed(folder: Path) -> bool:
    return not WILDCARD.search(str(folder)) or is_folder(folder)


def _entries(top: Path, files: Sequence[Path]) -> list[FileEntry]:
    return [FileEntry(file, partitions_in(file.relative_to(top))) for file in files]


def _matching_files(given: str, top: Path, parts: Sequence[str], doubts: list[str]) -> list[Path]:
    found = sorted(set(matches(top, parts)), key=lambda match: natural_order(str(match)))
    folders = [match for match in found if is_folder(match)]
    files = [match for match in found if not is_folder(match)]
    for file in files:
        require_target(file)
    if folders and all(_NOT_DATA.fullmatch(file.name) for file in files):
        return list(dict.fromkeys(file for folder in folders for file in _files_in(folder, doubts)))
    entered = {parent for file in files for parent in file.parents} if folders else set()
    if passed := [folder for folder in folders if folder not in entered]:
        doubts.append(
            f"{given}: read the files that match, but no folder that does, such as {passed[0]}; "
            "to read that too, give its path as well"
        )
    return files


def _files_in(folder: Path, doubts: list[str]) -> list[Path]:
    names = []
    for _, files in walk(folder):
        for file in files:
            if not _NOT_DATA.fullmatch(file.name):
                require_target(file)
                if file.is_file():
                    names.append(file.relative_to(folder).as_posix())
    return [folder / name for name in choose_data_files(str(folder), names, doubts)]


def choose_data_files(container: str, names: Sequence[str], doubts: list[str]) -> list[str]:
    """The files of a folder or an archive that hold entries, in order."""
    data = [
        name
        for name in sorted(names, key=natural_order)
        if not any(map(is_hidden, PurePath(name).parts))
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
