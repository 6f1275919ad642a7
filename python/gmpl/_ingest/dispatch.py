"""Tells the kinds of source apart."""

import io
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from gmpl._ingest.cells.column_names import roles_among
from gmpl._ingest.cells.date_ids import label_text
from gmpl._ingest.cells.series import is_instance
from gmpl._ingest.delegate import DelegatedSource
from gmpl._ingest.detect.interpret import interpret
from gmpl._ingest.files.paths import find_files
from gmpl._ingest.files.streams import Input
from gmpl._ingest.formats.arrow import stream_table
from gmpl._ingest.formats.frames import columns_table, lazy_table, pandas_table, sequence_table
from gmpl._ingest.formats.numpy_arrays import array_source
from gmpl._ingest.formats.opener import open_entry, open_file
from gmpl._ingest.formats.parts import PartsSource
from gmpl._ingest.formats.sparse import scipy_source
from gmpl._ingest.options import TEXT_OPTIONS, ReadOptions
from gmpl._ingest.source import EmptyError, Request, Source, library_errors
from gmpl._ingest.tables.blocks import Table
from gmpl._runtime.forking import polars_works
from gmpl.errors import DataError, FileError


def open_source(
    source: object,
    options: ReadOptions,
    *,
    need_value: bool = True,
    need_time: bool = False,
    is_whole: bool = False,
) -> Source:
    """Works out what a source is, reading no more than its beginning.

    Without `need_value` the source is a list of pairs: it needs and yields no values.
    With `need_time` its rows are events. `is_whole` is for `read_table`.
    """
    if isinstance(source, Iterator) and not _is_readable(source):
        source = list(source)
    request = Request(options, need_value, is_whole=is_whole, need_time=need_time)
    if not polars_works():
        return DelegatedSource(source, request)
    if _is_path(source):
        return _detect_files([source], request)
    if isinstance(source, list | tuple) and source and all(map(_is_path, source)):
        return _detect_files(source, request)
    if _is_readable(source) and not hasattr(source, "__arrow_c_stream__"):
        return _detect_stream(source, request)
    options.refuse(TEXT_OPTIONS, "data in memory")
    with library_errors(f"the {type(source).__name__}"):
        if isinstance(source, np.ndarray):
            return array_source("the array", source, request)
        if is_instance(source, "scipy.sparse", "sparray", "spmatrix"):
            return scipy_source(source, request)
        if _is_arrow(source):
            return stream_table(source, "the table").source(request)
        return interpret(_table_in_memory(source, request), request)


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_readable(source: object) -> bool:
    return callable(getattr(type(source), "read", None)) or hasattr(source, "__arrow_c_stream__")


def _is_arrow(source: object) -> bool:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return False
    if is_instance(source, "pandas", "DataFrame", "Series"):
        return False
    return hasattr(source, "__arrow_c_stream__") or is_instance(
        source, "pyarrow.dataset", "Dataset"
    )


def _detect_files(paths: Sequence[Any], request: Request) -> Source:
    if list(paths) == ["-"]:
        if sys.stdin is None or sys.stdin.isatty():
            raise FileError("nothing is piped to standard input; name a file instead of -")
        stdin = getattr(sys.stdin, "buffer", sys.stdin)
        return _detect_stream(stdin, request, "standard input")
    given = [os.fsdecode(path) for path in paths]
    name = given[0] if len(given) == 1 else f"{given[0]} and {len(given) - 1:,} more"
    doubts: list[str] = []
    with library_errors(name):
        entries = find_files(given, doubts)
    if len(entries) == 1:
        source = open_entry(entries[0], request, None)
    else:
        source = PartsSource(name, [partial(open_entry, entry, request) for entry in entries])
    source.doubts[:0] = doubts
    return source


def _detect_stream(stream: Any, request: Request, name: str | None = None) -> Source:
    own_name = getattr(stream, "name", None)
    name = name or (own_name if isinstance(own_name, str) and own_name else "the stream")
    if isinstance(stream, io.TextIOBase):
        request.options.refuse(["encoding"], "a stream that is already text")
    with library_errors(name):
        return open_file(Input(name, stream), request)


def _plain_lists(source: object) -> list[list[Any]] | None:
    """The columns of a list of lists, or of a dictionary with each user's list."""
    if isinstance(source, Mapping) and not roles_among(list(map(str, source))):
        return [list(source), list(source.values())]
    is_rows = isinstance(source, list | tuple) and not any(isinstance(r, Mapping) for r in source)
    return [list(source)] if isinstance(source, list | tuple) and is_rows else None


def _table_in_memory(source: Any, request: Request) -> Table:
    if isinstance(source, pl.DataFrame):
        return columns_table("the data frame", source.columns, source.get_columns())
    if isinstance(source, pl.LazyFrame):
        return lazy_table(source)
    if is_instance(source, "pandas", "DataFrame", "Series"):
        return pandas_table(source)
    if request.options.layout == "lists" and (lists := _plain_lists(source)):
        return columns_table("the lists", None, lists)
    if isinstance(source, Mapping):
        return columns_table("the dictionary", list(map(label_text, source)), list(source.values()))
    if isinstance(source, list | tuple):
        if not source:
            raise EmptyError("the list is empty")
        return sequence_table(source, request.options)
    if request.is_whole:
        raise DataError(
            f"cannot read a table from a value of type {type(source).__name__}; give a path, an "
            "open file, a data frame or a dictionary of columns"
        )
    raise DataError(
        f"cannot read entries from a value of type {type(source).__name__}; give a path, an open "
        "file, a data frame, a matrix, or arrays of users, items and values"
    )
