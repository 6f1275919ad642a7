"""Excel workbooks. A sheet is streamed as text, so that it is understood just as its CSV is."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import IO, Any

import polars as pl

from gmpl._ingest.cells.date_ids import label_text
from gmpl._ingest.detect.interpret import interpret
from gmpl._ingest.files.streams import Input
from gmpl._ingest.formats.workbook_formulas import (
    NO_RESULT,
    Formulas,
    has_formulas,
    no_result_error,
)
from gmpl._ingest.limits import MAX_WORKBOOK_BYTES, SAMPLE_BYTES
from gmpl._ingest.source import Request, Source
from gmpl._ingest.tables.blocks import Block, Kind, Reject
from gmpl._ingest.text.delimited import TextTable
from gmpl._ingest.text.lines import Lines
from gmpl._ingest.text.list_lines import ListTable
from gmpl._runtime.wording import excerpt, listing, option
from gmpl.errors import DataError, OptionError

_ROWS_LOOKED_AT = 200
_THOUSANDS_OR_DECIMALS = r"^[-+]?[1-9]\d{0,2},\d{3}$"


def workbook_source(
    file: Input, stream: IO[bytes], archive: zipfile.ZipFile, request: Request
) -> Source:
    options = request.options
    options.refuse(["format", "separator", "encoding"], f"{file.name}, which is a workbook")
    size = sum(info.file_size for info in archive.infolist())
    if size > MAX_WORKBOOK_BYTES:
        raise DataError(
            f"{file.name} unpacks to {size / 2**30:.1f} GiB, over the limit of "
            f"{MAX_WORKBOOK_BYTES >> 30} GiB for a workbook; save the sheet as CSV"
        )
    sheet = _choose_sheet(file.name, _load(file, stream, results=True).worksheets, options.sheet)
    if options.layout == "lists" and not options.states_columns:
        pieces = _as_text([_cell_text(cell, ".") for cell in row] for row in _values(sheet))
        lines = Lines(file, None, lambda size: next(pieces, b""))
        lists = ListTable(lines, replace(options, separator=","), "Excel workbook")
        return interpret(lists, request)
    formulas = None
    if has_formulas(archive):
        formulas = Formulas(sheet, _load(file, stream, results=False)[sheet.title], archive)
    table = _SheetTable(file, sheet, formulas, request)
    try:
        source = interpret(table, request)
    except DataError:
        table.require_results(table.sample, range(table.width))
        raise
    if options.decimal is None and source.details.get("decimal mark") == "comma":
        # Text cells have shown a decimal comma, so the numbers must be written with one too.
        request = request.stating(decimal=",")
        return interpret(_SheetTable(file, sheet, formulas, request), request)
    return source


def _load(file: Input, stream: IO[bytes], results: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions, which have no bearing on the cells.
        warnings.simplefilter("ignore")
        return file.keep(openpyxl.load_workbook(stream, read_only=True, data_only=results))


class _SheetTable(TextTable):
    def __init__(
        self, file: Input, sheet: Any, formulas: Formulas | None, request: Request
    ) -> None:
        options = replace(request.options, separator=",")
        self._formulas = formulas
        self._stated_mark = options.decimal
        self._has_fractions = False
        rows = formulas.rows() if formulas else _values(sheet)
        pieces = _as_text(self._texts(row) for row in rows)
        lines = Lines(file, None, lambda size: next(pieces, b""))
        lines.name = f"{file.name}, sheet {sheet.title!r}"
        super().__init__(lines, options, 2, "Excel workbook", is_whole=request.is_whole)
        self.rows_hint = None
        del self.details["encoding"], self.details["separator"]
        self.details["sheet"] = sheet.title

    def _texts(self, row: Sequence[object]) -> list[str]:
        self._has_fractions = self._has_fractions or any(type(cell) is float for cell in row)
        cells = [_cell_text(cell, self._stated_mark or ".") for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def blocks(self, wanted: Mapping[int, Kind], max_bytes: int, reject: Reject) -> Iterator[Block]:
        used = [position for position, kind in wanted.items() if kind in ("id", "number")]
        values = [position for position, kind in wanted.items() if kind == "number"]
        if self.header and any(self.header[position] == NO_RESULT for position in used):
            raise no_result_error(self.name, self.details["header"])
        unclear = None
        for block in super().blocks(wanted, max_bytes, reject):
            self.require_results(block, used)
            if values and self._has_fractions and not self._stated_mark:
                unclear = unclear or _unclear_text(block.cells(values))
            yield block
        if unclear and self.decimal == ".":
            # The points that spoke against a decimal comma may all be those of numeric cells.
            self.doubt(
                f"took the comma in the text {excerpt(unclear)} to mark thousands; "
                f"state the decimal mark with {option('decimal')}"
            )
        if self._formulas and self._formulas.doubtful_zero:
            self.doubt(
                f"the result 0 in {self._formulas.doubtful_zero} may only stand in "
                "for one never calculated; recalculate the workbook in a spreadsheet, and save it"
            )

    def require_results(self, block: Block, positions: Sequence[int]) -> None:
        if not self._formulas or not positions:
            return
        cells = block.cells(positions)
        if cells.dtype == pl.String and len(found := (cells == NO_RESULT).arg_true()):
            raise no_result_error(self.name, block.place(found[0] // len(positions))) from None


def _unclear_text(cells: pl.Series) -> str | None:
    if cells.dtype != pl.String:
        return None
    return next(iter(cells.filter(cells.str.contains(_THOUSANDS_OR_DECIMALS))), None)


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


def _values(sheet: Any) -> Iterator[Sequence[object]]:
    # Many programs record a wrong size, at which openpyxl would silently stop.
    sheet.reset_dimensions()
    yield from sheet.iter_rows(values_only=True)


def _has_table(sheet: Any) -> bool:
    rows = islice(_values(sheet), _ROWS_LOOKED_AT)
    return sum(sum(bool(_cell_text(cell, ".")) for cell in row) >= 3 for row in rows) >= 2


def _cell_text(cell: object, decimal: str) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool) or (
        isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15
    ):
        return str(int(cell))
    if isinstance(cell, float):
        # The capital marks an id that Excel has rounded, as it does in CSV.
        return repr(cell).upper().replace(".", decimal)
    # With each row on one line, line numbers are row numbers.
    return label_text(cell).replace("\r", " ").replace("\n", " ").strip()


def _as_text(rows: Iterator[list[str]]) -> Iterator[bytes]:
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
