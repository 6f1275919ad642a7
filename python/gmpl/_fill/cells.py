"""The numbers in a table that was read from a file, and that table with its gaps filled."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from gmpl._fill.arrays import Floats, Gaps, is_marked
from gmpl._fill.ids import named_ids, row_ids
from gmpl._fill.text import PADDED_CODE, hides_gaps_in_numbers
from gmpl._ingest.cells.amounts import decimal_among, with_minus_signs
from gmpl._ingest.cells.values import ValueParser, holds_truths
from gmpl._ingest.detect.whole import unnamed
from gmpl._ingest.formats.frames import columns_table
from gmpl._ingest.limits import SAMPLE_COLUMNS, sample_rows
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.whole_table import WholeTable
from gmpl._runtime.wording import excerpt, option
from gmpl.errors import DataError

# The factors are 32-bit floats, whose digits do unless a column varies by less than this share.
_LEAST_VARIATION = 1e-3


@dataclass(frozen=True)
class Cells:
    table: WholeTable
    names: list[str]
    """The columns of the matrix. The others pass through."""
    matrix: Floats
    gaps: Gaps
    decimal: str | None
    unfilled: list[str]
    """The columns that pass through as text, though they hold numbers and gaps."""

    def filled(self, *, as_text: bool) -> pl.DataFrame:
        """The table with the matrix's cells in its gaps. As text, known cells keep their form."""
        columns = {name: self.table.cells(name) for name in self.table.frame.columns}
        for at, name in enumerate(self.names):
            old, gaps = columns[name], self.gaps[:, at]
            is_left = ~gaps & old.is_null().to_numpy()
            new = pl.Series(np.where(is_left, np.nan, self.matrix[:, at]), nan_to_null=True)
            if as_text and old.dtype == pl.String:
                if gaps.any():
                    columns[name] = self._spelled(new).zip_with(pl.Series(gaps), old)
            elif gaps.any() or old.dtype == pl.String:
                columns[name] = new.cast(old.dtype) if old.dtype.is_float() else new
        return pl.DataFrame(columns)

    def _spelled(self, column: pl.Series) -> pl.Series:
        values = column.drop_nulls().to_numpy()
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        size = max(-low, high)
        if 1e-30 < size < 1e30 and high - low > _LEAST_VARIATION * size:
            column = column.cast(pl.Float32).cast(pl.String).cast(pl.Float64).clip(low, high)
        return column.cast(pl.String).str.replace(".", self.decimal or ".", literal=True)


@dataclass(frozen=True)
class _Column:
    numbers: Floats
    fault: str | None


def header_of(table: WholeTable) -> list[str] | None:
    """The names as the file had them, some of which may be blank or alike."""
    if not table.has_header:
        return None
    return [
        "" if name == unnamed(at) else name.removesuffix(f" ({unnamed(at)})")
        for at, name in enumerate(table.frame.columns)
    ]


def cells_of(table: WholeTable, options: ReadOptions) -> Cells:
    """Of the options, `missing`, `skip_columns` and `row_ids` apply."""
    frame, header, all_names = table.frame, header_of(table), table.frame.columns
    named = columns_table(table.name, header, [table.cells(name) for name in all_names])
    skipped = {named.position(column, "skip_columns") for column in options.skipped if column != ""}
    kept = [at for at in range(frame.width) if at not in skipped][bool(options.row_ids) :]
    # A separator at the end of each line makes a column with no name and no cell.
    kept = [at for at in kept if not header or header[at] or frame[:, at].count()]
    kept = [at for at in kept if all_names[at] not in table.categorical]
    decimal = options.decimal or _decimal_mark(frame, kept) or table.decimal
    markers = pl.Series(map(str, options.markers), dtype=pl.String).str.strip_chars()
    numeric_markers = markers.str.replace(",", ".").cast(pl.Float64, strict=False)
    words = markers.filter(numeric_markers.is_null()).to_list()

    def parsed(*, truths: bool) -> dict[int, _Column]:
        found = ((at, _parse(table, at, words, decimal, truths)) for at in kept)
        return {at: column for at, column in found if column is not None}

    def without_ids(columns: dict[int, _Column]) -> dict[int, _Column]:
        if options.row_ids is False or not columns:
            return columns
        positions = list(columns)
        numbers = np.column_stack([column.numbers for column in columns.values()])
        names = header and [header[at] for at in positions]
        ids = named_ids(numbers, names) | (set() if options.row_ids else row_ids(numbers, names))
        return {at: columns[at] for place, at in enumerate(positions) if place not in ids}

    columns = parsed(truths=False)
    # Yes and no are values only in a table that has no others but its ids.
    if columns.keys() <= set(kept[:1]):
        columns = parsed(truths=True)
    unfilled = [
        all_names[at]
        for at in kept
        if at not in columns
        and hides_gaps_in_numbers(all_names[at], frame.to_series(at), options.markers)
    ]
    columns = without_ids(columns)
    if not columns:
        raise DataError(
            f"{table.name} has no column of numbers to fill, and {named.describe_columns()}; if a "
            f"word in them means unknown, pass {option('missing')}"
        )
    if fault := next((column.fault for column in columns.values() if column.fault), None):
        raise DataError(fault)
    matrix = np.column_stack([column.numbers for column in columns.values()])
    for marker in numeric_markers.drop_nulls():
        matrix[is_marked(matrix, marker)] = np.nan
    names = [all_names[at] for at in columns]
    gaps = np.isnan(matrix)
    if len(names) < frame.width:
        # A row that lacks even its id only sets others apart.
        gaps[frame.select(pl.all_horizontal(pl.all().is_null())).to_series().to_numpy()] = False
    return Cells(table, names, matrix, gaps, decimal, unfilled)


def _decimal_mark(frame: pl.DataFrame, kept: list[int]) -> str | None:
    columns = [frame.to_series(at).alias("") for at in kept[:SAMPLE_COLUMNS]]
    rows = sample_rows(10 * len(columns))
    return decimal_among([column.head(rows) for column in columns])


def _parse(
    table: WholeTable, position: int, words: list[str], decimal: str | None, truths: bool
) -> _Column | None:
    """None for a column of anything but numbers."""
    column = table.frame.to_series(position)
    name, cells = column.name, column.alias("")
    if cells.dtype.is_numeric() or cells.dtype == pl.Null or (truths and cells.dtype == pl.Boolean):
        numbers = cells.cast(pl.Float64).to_numpy()
        parser, faulty = ValueParser(), np.isinf(numbers)
    elif name in table.untyped and not cells.str.contains(PADDED_CODE).any():
        parser = ValueParser(words, decimal, truths and holds_truths(cells, words))
        numbers, faulty = _parse_text(with_minus_signs(cells), parser)
    else:
        return None
    if not faulty.any():
        return _Column(numbers, None)
    if faulty.sum() > np.isfinite(numbers).sum():
        return None
    row = int(faulty.argmax())
    fault = (
        f"{table.place(row)}: in {excerpt(name, 40)}, {parser.fault(cells[row])}; to pass "
        f"the column through as it is, add {option('skip_columns', position)}"
    )
    return _Column(numbers, fault)


def _parse_text(cells: pl.Series, parser: ValueParser) -> tuple[Floats, Gaps]:
    """The parser gives 32 bits, which would change known cells, so digits are read again."""
    values = parser.parse(cells)
    faulty = np.zeros(len(cells), np.bool_) if values.faulty is None else values.faulty
    rough = pl.Series(values.numbers).cast(pl.String).cast(pl.Float64).to_numpy()
    mark = parser.decimal or "."
    digits = cells.str.replace("\u2212", "-").str.replace_all(rf"[^-+\deE{mark}]", "")
    exact = digits.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    plain = cells.str.contains(rf"^[-+]?\d+([{mark}]\d*)?([eE][-+]?\d+)?$").fill_null(False)
    is_exact = np.isfinite(exact) & (plain.to_numpy() | np.isclose(exact, rough, 1e-6, 0))
    return np.where(is_exact, exact, rough), faulty & ~is_exact
