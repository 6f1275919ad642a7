"""Recognises the format of a file by its content, and opens it."""

import re
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import PurePath

from gmpl._ingest.cells.column_names import ROLES, roles_among
from gmpl._ingest.detect.interpret import interpret
from gmpl._ingest.files.folders import partitions_in
from gmpl._ingest.files.lakes import refuse_packed_table
from gmpl._ingest.files.paths import FileEntry, choose_data_files
from gmpl._ingest.files.streams import Input
from gmpl._ingest.formats.arrow import ipc_table, parquet_table
from gmpl._ingest.formats.json_records import JsonTable, looks_like_json
from gmpl._ingest.formats.matrix_market import matrix_market_source
from gmpl._ingest.formats.netflix import NetflixTable, looks_like_blocks
from gmpl._ingest.formats.numpy_arrays import npy_source, npz_source
from gmpl._ingest.formats.parts import PartsSource
from gmpl._ingest.formats.workbook import workbook_source
from gmpl._ingest.limits import MAX_NESTING
from gmpl._ingest.options import TEXT_OPTIONS, Format, ReadOptions
from gmpl._ingest.source import EmptyError, Request, Source, library_errors
from gmpl._ingest.text.delimited import TextTable
from gmpl._ingest.text.lines import Lines, detect_encoding
from gmpl._ingest.text.list_lines import ListTable
from gmpl._runtime.wording import listing, option
from gmpl.errors import DataError, MissingFileError

_UNREADABLE = (
    (rb"\xd0\xcf\x11\xe0", "an old or password-protected Excel file; save it as .xlsx or CSV"),
    (rb"SQLite format 3", "an SQLite database; query it, and pass the result as a data frame"),
    (rb"\x89HDF|MATLAB \d", "an HDF5 or MATLAB file; load it, and pass the array"),
    (rb"\x80[\x02-\x05]", "a pickle, which gmpl never opens; save the data as Parquet"),
    (rb"(?s).{257}ustar|7z\xbc\xaf|Rar!\x1a", "a tar, 7z or RAR archive; unpack it first"),
    (rb"%PDF-", "a PDF document, not a table"),
    (rb"(?i)\s*<(!doctype|html|\?xml)", "a web page or XML, not a table; did a download fail?"),
    (rb"version https://git-lfs", "a Git LFS pointer; fetch the data with `git lfs pull`"),
)


def open_entry(entry: FileEntry, request: Request, like: Source | None) -> Source:
    request = replace(request, like=like, partitions=entry.partitions)
    with library_errors(str(entry.path)):
        return open_file(Input.open(entry.path), request, entry.member)


def open_file(file: Input, request: Request, member: str | None = None, depth: int = 0) -> Source:
    """`member` is the file wanted from an archive, and `depth` counts the archives around."""
    try:
        with library_errors(file.name):
            is_archive = file.head.startswith((b"PK\x03\x04", b"PK\x05\x06"))
            source = (
                _open_archive(file, request, member, depth) if is_archive else _open(file, request)
            )
    except BaseException:
        file.close()
        raise
    if file.codecs:
        source.details["compression"] = ", ".join(file.codecs)
    return source


def _open(file: Input, request: Request) -> Source:
    head = file.head
    if not head:
        raise EmptyError(f"{file.name} is empty")
    is_parquet = head.startswith(b"PAR1\x15") or (head.startswith(b"PAR1") and b"\0" in head)
    is_arrow = head.startswith((b"ARROW1\0", b"\xff\xff\xff\xff"))
    if not (is_parquet or is_arrow or head.startswith(b"\x93NUMPY")):
        return _open_text(file, request)
    request.options.refuse(TEXT_OPTIONS, f"{file.name}, which is not text")
    if is_parquet or is_arrow:
        return (parquet_table(file) if is_parquet else ipc_table(file)).source(request)
    return npy_source(file, request)


def _open_text(file: Input, request: Request) -> Source:
    options = request.options
    if options.format is None:
        _refuse_unreadable(file, options.encoding)
    options.refuse(["sheet"], f"{file.name}, which is not a workbook")
    format_name = options.format or _text_format(file, options)
    if format_name != "text":
        options.refuse(["separator", "header"], f"{file.name}, which is in {format_name} format")
    if format_name == "json":
        return interpret(JsonTable(file, options), request)
    lines = Lines(file, options.encoding)
    if format_name == "matrix-market":
        return matrix_market_source(lines, request)
    if format_name == "netflix":
        return interpret(NetflixTable(lines, options), request)
    if request.is_whole:
        return interpret(TextTable(lines, options, 2, is_whole=True), request)
    if options.layout == "lists" and not options.states_columns:
        return interpret(ListTable(lines, options), request)
    seeks_value = request.need_value and options.value is not False
    least_width = max(1, (3 if seeks_value else 2) - _roles_in(request.partitions, options))
    return interpret(TextTable(lines, _text_options(options, request.like), least_width), request)


def _open_archive(file: Input, request: Request, member: str | None, depth: int) -> Source:
    stream = file.seekable()
    archive = file.keep(zipfile.ZipFile(stream))
    names = [info.filename for info in archive.infolist() if not info.is_dir()]
    if "xl/workbook.xml" in names:
        return workbook_source(file, stream, archive, request)
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise DataError(f"{file.name} is an office file of another kind; save it as .xlsx or CSV")
    if member is None and names and all(name.endswith(".npy") for name in names):
        request.options.refuse(TEXT_OPTIONS, f"{file.name}, which is not text")
        return npz_source(file, archive, request)
    if depth == MAX_NESTING:
        raise DataError(f"{file.name} is packed more than {MAX_NESTING} times; unpack it first")
    doubts: list[str] = []
    if member is None:
        chosen = choose_data_files(file.name, names, doubts)
        refuse_packed_table(file.name, names, chosen)
    else:
        chosen = [name for name in names if f"/{name}".endswith(f"/{member}")]
    if not chosen:
        raise MissingFileError(f"{file.name} has no {member}; it holds {listing(names)}")

    def open_member(name: str, like: Source | None) -> Source:
        info = archive.getinfo(name)
        if info.flag_bits & 1:
            raise DataError(f"{file.name} is protected by a password; unpack it first")
        stream = archive.open(info)
        inner = Input(f"{file.name}/{name}", stream, info.file_size)
        inner.keep(stream)
        below = {} if member else partitions_in(PurePath(name))
        part = replace(request, like=like, partitions={**request.partitions, **below})
        return open_file(inner, part, depth=depth + 1)

    source = PartsSource(file.name, [partial(open_member, name) for name in chosen], request.like)
    source.doubts[:0] = doubts
    source.on_close = file.close
    return source


def _text_options(options: ReadOptions, like: Source | None) -> ReadOptions:
    """Later parts of a file that was cut up have no header, even if the first was said to."""
    if like is not None and like.details.get("layout") == "long" and options.header:
        return replace(options, header=None)
    return options


def _refuse_unreadable(file: Input, encoding: str | None) -> None:
    for magic, what in _UNREADABLE:
        if re.match(magic, file.head):
            raise DataError(f"{file.name} is {what}")
    controls = len(re.findall(rb"[\x00\x02-\x08\x0e-\x19]", file.head))
    if controls > 1 + len(file.head) // 20 and not (encoding or detect_encoding(file.head)):
        raise DataError(
            f"{file.name} is neither text nor in a format that gmpl reads; if it is text, "
            f"state its {option('encoding')}"
        )


def _text_format(file: Input, options: ReadOptions) -> Format:
    if options.separator is not None:
        return "text"
    encoding = options.encoding or detect_encoding(file.head) or "utf-8"
    lines = file.head.decode(encoding, "replace").splitlines()[options.skip_rows or 0 :]
    text = "\n".join(lines).lstrip("\ufeff \t\n")
    if text.lower().startswith("%%matrixmarket"):
        return "matrix-market"
    if looks_like_json(text):
        return "json"
    return "netflix" if looks_like_blocks(text) and options.layout != "lists" else "text"


def _roles_in(partitions: Mapping[str, str], options: ReadOptions) -> int:
    """How many of user, item and value the folders' names give, so that a file may lack them."""
    stated = sum(getattr(options, role) in partitions for role in ROLES[:3])
    return max(stated, len(roles_among(list(partitions)) - {"time"}))
