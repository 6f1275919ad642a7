"""Excel workbooks. A sheet is streamed as text, so that it is understood just as its CSV is."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import IO, Any

from gmpl.errors import DataError, OptionError
from gmpl.ingest.limits import MAX_WORKBOOK_BYTES, SAMPLE_BYTES
from gmpl.ingest.lines import Lines
from gmpl.ingest.options import ReadOptions
from gmpl.ingest.streams import Input
from gmpl.ingest.table import Table
from gmpl.ingest.text import TextTable
from gmpl.ingest.wording import listing, option

_ROWS_LOOKED_AT = 200


def workbook_table(
    file: Input, stream: IO[bytes], archive: zipfile.ZipFile, options: ReadOptions
) -> Table:
    import openpyxl

    options.refuse(["format", "separator", "encoding"], f"{file.name}, which is a workbook")
    size = sum(info.file_size for info in archive.infolist())
    if size > MAX_WORKBOOK_BYTES:
        raise DataError(
            f"{file.name} unpacks to {size / 2**30:.1f} GiB, over the limit of "
            f"{MAX_WORKBOOK_BYTES >> 30} GiB for a workbook; save the sheet as CSV"
        )
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions, which have no bearing on the cells.
        warnings.simplefilter("ignore")
        book = file.keep(openpyxl.load_workbook(stream, read_only=True, data_only=True))
        sheet = _choose_sheet(file.name, book.worksheets, options.sheet)
    pieces = _as_text(sheet)
    lines = Lines(file, None, lambda size: next(pieces, b""))
    lines.name = f"{file.name}, sheet {sheet.title!r}"
    table = TextTable(lines, replace(options, separator=","), 2, "Excel workbook")
    table.rows_hint = None
    del table.details["encoding"], table.details["separator"]
    table.details["sheet"] = sheet.title
    return table


def _choose_sheet(name: str, sheets: list[Any], wanted: str | int | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        if not isinstance(wanted, str) and wanted < len(sheets):
            return sheets[wanted]
        if str(wanted) in titles:
            return sheets[titles.index(str(wanted))]
        raise OptionError(f"{name}: {option('sheet', wanted)} is none of {listing(titles)}")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tables = [sheet for sheet in visible if _has_table(sheet)] if len(visible) > 1 else visible
    if len(tables) > 1:
        raise DataError(
            f"{name} has tables on the sheets {listing([sheet.title for sheet in tables])}; "
            f"choose one with {option('sheet')}"
        )
    return (tables or visible)[0]


def _rows(sheet: Any) -> Iterator[list[str]]:
    # Many programs record a wrong size, at which openpyxl would silently stop.
    sheet.reset_dimensions()
    for row in sheet.iter_rows(values_only=True):
        cells = [_cell_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _has_table(sheet: Any) -> bool:
    rows = islice(_rows(sheet), _ROWS_LOOKED_AT)
    return sum(sum(map(bool, row)) >= 3 for row in rows) >= 2


def _cell_text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool) or (
        isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15
    ):
        return str(int(cell))
    if isinstance(cell, float):
        # The capital marks an id that Excel has rounded, as it does in CSV.
        return repr(cell).upper()
    # With each row on one line, line numbers are row numbers.
    return str(cell).replace("\r", " ").replace("\n", " ").strip()


def _as_text(sheet: Any) -> Iterator[bytes]:
    rows = _rows(sheet)
    first = list(islice(rows, _ROWS_LOOKED_AT))
    margin = min((next(at for at, c in enumerate(row) if c) for row in first if row), default=0)
    width = max(map(len, first), default=0)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    started = False
    for row in chain(first, rows):
        started = started or bool(row)
        padded = row + [""] * (width - len(row)) if started else row
        # Cells in the margin stay, so that their row is reported as too long.
        writer.writerow(padded if any(row[:margin]) else padded[margin:])
        if text.tell() > SAMPLE_BYTES:
            yield text.getvalue().encode()
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode()
