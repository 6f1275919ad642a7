"""Turns cells into ids: integers where they are whole numbers, else text."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from gmpl._ingest.cells.date_ids import date_ids
from gmpl._ingest.cells.series import as_series, is_instance
from gmpl._ingest.source import IdType, library_errors
from gmpl._runtime.wording import excerpt
from gmpl.errors import DataError

# What R, pandas and databases write in a column of integers where there is none.
# Each has the letter that `may_have_null_words` looks for.
_NULL_WORDS = ["NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N"]
_FLOAT_FORM = r"^-?\d+\.0+$|^-?\d\.\d+e[-+]\d+$"
_INTEGER_FORM = r"^-?\d+$"


def may_have_null_words(text: bytes) -> bool:
    return b"N" in text or b"n" in text


def id_column(ids: object, role: str) -> pl.Series:
    """A caller's ids as an Int64 or String series, by the rules of reading."""
    if not is_column_like(ids):
        ids = [ids[()] if isinstance(ids, np.ndarray) else ids]
    with library_errors(f"the {role} ids"):
        cells = as_series(ids, f"the {role} ids")
        if isinstance(cells.dtype, pl.Decimal):
            # Parsing decimals takes a polars query, which would hang after a fork.
            cells = as_series(cells.to_list(), f"the {role} ids")
        parsed = IdParser(role).parse(cells) if len(cells) else pl.Series(dtype=pl.Int64)
    if parsed.null_count():
        at = int(np.argmax(parsed.is_null().to_numpy()))
        raise DataError(f"at position {at:,}, {id_fault(role, cells[at])}")
    return (parsed.cast(pl.Int64) if parsed.dtype == pl.Int32 else parsed).alias(role)


def is_column_like(ids: Any) -> bool:
    if isinstance(ids, np.ndarray):
        return ids.ndim > 0
    if isinstance(ids, str | bytes | Mapping) or is_instance(ids, "pyarrow", "Scalar"):
        return False
    return isinstance(ids, Iterable) or hasattr(ids, "__arrow_c_stream__")


def id_fault(role: str, cell: object) -> str:
    """Why `IdParser` made a null of this cell."""
    if cell is None or cell != cell or cell in ("", *_NULL_WORDS):
        return f"the {role} id is missing"
    if isinstance(cell, float) and cell.is_integer():
        return f"the {role} id {cell:.0f} is a float too large to be exact; use integers or text"
    return f"the {role} id {excerpt(cell)} is neither a whole number nor text"


class IdParser:
    """Parses one column, batch after batch, and keeps track of the type that its ids need."""

    def __init__(self, role: str, untyped_sample: pl.Series | None = None) -> None:
        self.role = role
        self.type: IdType = "int64" if untyped_sample is None else "infer"
        self._untyped = untyped_sample is not None
        self._numbered = False
        self.written_as_floats = False
        if untyped_sample is not None:
            known = untyped_sample.filter(~untyped_sample.is_in(_NULL_WORDS))
            floats = known.str.contains(_FLOAT_FORM)
            self._numbered = len(known) > 0 and (floats | known.str.contains(_INTEGER_FORM)).all()
            self.written_as_floats = self._numbered and floats.any()

    def parse(self, cells: pl.Series, *, null_words: bool = True) -> pl.Series:
        """Int32, Int64 or String ids, with a null for each cell that is no id."""
        dtype = cells.dtype
        if self._untyped:
            return self._from_untyped(cells, null_words) if dtype == pl.String else cells
        if dtype in (pl.Int32, pl.Int64):
            return cells
        if dtype.is_integer():
            return self._from_integers(cells)
        if dtype.is_float():
            return _whole(cells)
        if isinstance(dtype, pl.Decimal):
            return self._from_decimals(cells)
        if dtype.is_nested():
            raise DataError(f"{self.role} ids must be whole numbers or text, not {dtype}")
        if isinstance(dtype, pl.Duration):
            raise DataError(
                f"{self.role} ids cannot be durations; convert them to numbers, such as minutes"
            )
        if dtype == pl.Null:
            return cells.cast(pl.Int64)
        self.type = "text"
        if dtype == pl.Binary:
            return _from_bytes(cells)
        if isinstance(dtype, pl.Datetime | pl.Time):
            return date_ids(cells)
        return cells.cast(pl.String)

    def _from_decimals(self, cells: pl.Series) -> pl.Series:
        """Databases export small ids as decimals too, so the numbers decide on the type."""
        digits = cells.cast(pl.String).str.replace(r"\.0+$", "")
        whole = digits.cast(pl.Int128, strict=False)
        narrow = whole.cast(pl.Int64, strict=False)
        return narrow if narrow.null_count() == whole.null_count() else self._from_integers(whole)

    def _from_integers(self, cells: pl.Series) -> pl.Series:
        narrow = cells.cast(pl.Int64, strict=False)
        fits = narrow.null_count() == cells.null_count()
        needed: IdType = "int64"
        if cells.dtype == pl.UInt64:
            needed = "uint64"
        elif cells.dtype in (pl.Int128, pl.UInt128):
            signed = cells.cast(pl.Int128, strict=False).null_count() == cells.null_count()
            needed = "int128" if signed else "text"
        self.type = common_type(self.type, needed) if self.type != "int64" else needed
        return narrow if fits else cells.cast(pl.String)

    def _from_untyped(self, cells: pl.Series, null_words: bool) -> pl.Series:
        if self.written_as_floats:
            cells = cells.str.replace(r"^(-?\d+)\.0+$", "${1}")
            exponents = cells.str.contains(_FLOAT_FORM).fill_null(False)
            if exponents.any():
                whole = _whole(cells.cast(pl.Float64, strict=False)).cast(pl.String)
                cells = whole.zip_with(exponents, cells)
        if self._numbered and null_words:
            absent = cells.is_in(_NULL_WORDS).fill_null(False)
            if absent.any():
                cells = cells.set(absent, None)
        return cells


def common_type(first: IdType, second: IdType) -> IdType:
    """The id type that holds the ids of both."""
    if first == second:
        return first
    for wider in ("text", "infer"):
        if wider in (first, second):
            return wider
    return "int128"


def _whole(cells: pl.Series) -> pl.Series:
    exact_below = 2.0**53 if cells.dtype == pl.Float64 else 2.0**24
    numbers = cells.cast(pl.Float64).to_numpy()
    usable = (np.abs(numbers) < exact_below) & (numbers == np.floor(numbers))
    whole = pl.Series(np.where(usable, numbers, 0).astype(np.int64))
    return whole if usable.all() else whole.scatter(np.flatnonzero(~usable), None)


def _from_bytes(cells: pl.Series) -> pl.Series:
    """Text where the bytes are UTF-8, as old Parquet writers leave it; else hex, as for UUIDs."""
    try:
        return cells.cast(pl.String)
    except pl.exceptions.PolarsError:
        return pl.Series([_bytes_as_text(cell) for cell in cells], dtype=pl.String)


def _bytes_as_text(cell: bytes | None) -> str | None:
    if cell is None:
        return None
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.hex()
