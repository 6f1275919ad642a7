"""Writes results to a file or to standard output, a batch at a time."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import IO

import polars as pl

from gmpl._ingest.cells.values import is_text
from gmpl._runtime import checks, stdout
from gmpl._runtime.drafts import check_writable, replacing
from gmpl._runtime.forking import require_polars
from gmpl._runtime.wording import visible
from gmpl.errors import OptionError

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_PARQUET = (".parquet", ".pq")
_FORMULA = r"^(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])"


def check_format(target: str | Path) -> None:
    if Path(target).suffix.lower() not in (*_SEPARATORS, *_PARQUET):
        raise OptionError(f"cannot tell the format of {target}; end it in .csv, .tsv or .parquet")


def is_parquet(target: str | Path) -> bool:
    return Path(target).suffix.lower() in _PARQUET


def write_batches(
    batches: Iterable[pl.DataFrame], target: str | Path | None, *, spreadsheet: bool = False
) -> int:
    """Writes Parquet, CSV or TSV by the target's suffix, and returns the number of rows.

    With no target, CSV goes to standard output. With `spreadsheet`, text that a spreadsheet
    would run as a formula gets a leading apostrophe, and a file is marked as UTF-8.
    """
    require_polars()
    if target is None:
        return _write_text(batches, None, ",", spreadsheet)
    check_format(target)
    check_writable(target)
    path = checks.path("the output", target)
    with replacing(path) as file:
        if is_parquet(path):
            return _write_parquet(batches, file)
        return _write_text(batches, file, _SEPARATORS[path.suffix.lower()], spreadsheet)


def _write_text(
    batches: Iterable[pl.DataFrame], file: IO[bytes] | None, separator: str, spreadsheet: bool
) -> int:
    rows = 0
    for number, batch in enumerate(batches):
        if spreadsheet:
            batch = pl.DataFrame([defused(column) for column in batch])
        if file is None and stdout.is_terminal():
            batch = pl.DataFrame([_visible(column) for column in batch])
        text = batch.write_csv(separator=separator, include_header=number == 0)
        if file is None:
            stdout.write(text)
        else:
            # Excel takes CSV without the mark to be in a legacy code page.
            file.write(text.encode("utf-8-sig" if spreadsheet and number == 0 else "utf-8"))
        rows += batch.height
    return rows


def defused(column: pl.Series) -> pl.Series:
    if not is_text(column):
        return column
    return column.cast(pl.String).str.replace(_FORMULA, "'${1}")


def _visible(column: pl.Series) -> pl.Series:
    if column.dtype != pl.String:
        return column
    return pl.Series(column.name, [text and visible(text) for text in column], pl.String)


def _write_parquet(batches: Iterable[pl.DataFrame], file: IO[bytes]) -> int:
    import pyarrow.parquet as pq

    tables = (_portable(batch).to_arrow() for batch in batches)
    first = next(tables, None)
    if first is None:
        first = pl.DataFrame().to_arrow()
    rows = 0
    with pq.ParquetWriter(file, first.schema, compression="zstd") as writer:
        for table in chain([first], tables):
            writer.write_table(table.cast(first.schema))
            rows += table.num_rows
    return rows


def _portable(batch: pl.DataFrame) -> pl.DataFrame:
    """Parquet has no 128-bit integers, and its decimals are a digit short of them."""
    # From a list, polars would rename a column that is called "".
    return pl.DataFrame({c.name: c.cast(pl.String) if c.dtype == pl.Int128 else c for c in batch})
