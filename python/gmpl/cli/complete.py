"""`gmpl complete`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import polars as pl

from gmpl import DataError
from gmpl._fill.cells import Cells, cells_of, header_of
from gmpl._fill.complete import fill_gaps
from gmpl._fill.filler import training_bytes
from gmpl._fill.options import SCALES, Scale, check_options
from gmpl._ingest import ReadOptions
from gmpl._ingest.cells.column_names import roles_among
from gmpl._ingest.cells.value_doubts import common_marker, marker_fault
from gmpl._ingest.cells.value_stats import stats_of
from gmpl._ingest.cells.values import is_text
from gmpl._ingest.whole_table import WholeTable, read_table
from gmpl._runtime import checks
from gmpl._runtime.budget import Resources
from gmpl._runtime.drafts import replacing
from gmpl._runtime.objectives import SPECS
from gmpl._runtime.wording import counted, excerpt, listing
from gmpl._serve.export import defused, is_parquet, write_batches
from gmpl.cli import common, headings, messages
from gmpl.cli.outputs import check_outputs
from gmpl.cli.reading import read_options
from gmpl.cli.tables import TableOutput
from gmpl.cli.tensor_files import complete_tensor, tensor_in

_FOR_ENTRIES = (
    *("user", "item", "value", "no_value", "time", "no_time", "weight", "context"),
    *("symmetric", "layout", "duplicates"),
)
# The table as it is read and as it is written, and its numbers while they are learnt.
_COPIES = 7
_CELLS_AT_ONCE = 1 << 19
_SCALES = {
    "shared": "shared  (one for all columns)",
    "columns": "columns  (each has its own, and its filled cells stay within its range)",
    None: "none needed",
}


def _read_whole(file: str, reading: ReadOptions, fit_options: dict[str, Any]) -> WholeTable:
    """A budget is refused here if it is too small for any later step."""
    height = 0

    def for_training(batch: pl.DataFrame) -> int:
        nonlocal height
        height += batch.height
        return training_bytes(height, batch.width, fit_options)

    limits = {name: fit_options.get(name) for name in ("threads", "memory")}
    resources = Resources().override(**limits)
    return read_table(file, resources, reading, copies=_COPIES, other_bytes=for_training)


def _read(file: str, reading: dict[str, Any], fit_options: dict[str, Any], output: str) -> Cells:
    if reading.pop("layout", "wide") != "wide" or reading.keys() & _FOR_ENTRIES:
        raise click.UsageError(
            "complete takes a wide table, so the flags for a file of entries do not apply; name "
            "columns to pass through with --row-ids or --skip-columns."
        )
    options = ReadOptions(**reading)
    table = _read_whole(file, replace(options, skip_columns=None, row_ids=None), fit_options)
    for doubt in table.doubts:
        messages.warn(doubt)
    if not is_parquet(output):
        _refuse_nested(table)
    cells = cells_of(table, options)
    if cells.unfilled:
        messages.warn(
            f"{table.name}: left the numbers in {listing(cells.unfilled)} unfilled, since they are "
            "stored as text or stand among words; pass a word that means unknown as --missing, "
            "store them as numbers, or name the columns in --skip-columns"
        )
    elif not cells.gaps.any():
        messages.warn(f"{table.name} has no gaps{_why_no_gaps(cells, options)}")
    return cells


def _refuse_nested(table: WholeTable) -> None:
    for column in table.frame:
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
            raise DataError(
                f"{table.name}: text cannot hold the column {excerpt(column.name)}, which is of "
                f"the type {column.dtype}; end the output in .parquet"
            )


def _why_no_gaps(cells: Cells, options: ReadOptions) -> str:
    frame = cells.table.frame
    if {"user", "item"} <= roles_among(frame.columns[:4]) and frame[:, 0].is_duplicated().any():
        return "; if each row is one entry, use gmpl train and gmpl predict"
    values = cells.matrix.clip(-1e38, 1e38).astype(np.float32)
    if options.missing is None and (marker := common_marker(stats_of(values))):
        return f", but {marker_fault(marker)}"
    return "; if a number stands for unknown, pass it as --missing"


def _write_parquet(cells: Cells, output: str) -> None:
    frame, header = cells.filled(as_text=False), header_of(cells.table)
    if header is not None and len(set(header)) == len(header):
        frame.columns = header
    write_batches([frame], output)


def _write_text(cells: Cells, output: str, spreadsheet: bool) -> None:
    """Unlike `write_batches`, it keeps the input's decimal mark, and its header or lack of one."""
    frame, header = cells.filled(as_text=True), header_of(cells.table)
    is_tsv, has_comma = Path(output).suffix.lower() == ".tsv", cells.decimal == ","
    separator = "\t" if is_tsv else ";" if has_comma else ","
    values = set(cells.names)

    def text_of(rows: pl.DataFrame, numeric: set[str]) -> bytes:
        if spreadsheet:
            rows = pl.DataFrame(
                {c.name: c if c.name in numeric else _as_text(c.alias("")) for c in rows}
            )
        text = rows.write_csv(separator=separator, include_header=False, decimal_comma=has_comma)
        return text.encode()

    with replacing(checks.path("the output", output)) as file:
        if spreadsheet:
            # Excel takes CSV without the mark to be in a legacy code page.
            file.write("\ufeff".encode())
        if header is not None:
            names = [[name or None] for name in header]
            file.write(text_of(pl.DataFrame(names, dict.fromkeys(frame.columns, pl.String)), set()))
        for rows in frame.iter_slices(max(1, _CELLS_AT_ONCE // frame.width)):
            file.write(text_of(rows, values))


def _as_text(column: pl.Series) -> pl.Series:
    """Defuses formulas, but not a negative number that is only spelled out."""
    if not is_text(column):
        return column
    text = column.cast(pl.String)
    return text.zip_with(text.str.contains(r"^-\d+([.,]\d+)?$").fill_null(False), defused(text))


@headings.command
@click.argument("file")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    required=True,
    help="A .csv, .tsv or .parquet file, or for a 3-D array a .npy file.",
)
@click.option(
    "--spreadsheet", is_flag=True, help="Keep a spreadsheet from running text such as =1+1."
)
@click.option(
    "--scale",
    type=click.Choice(SCALES),
    default="auto",
    show_default=True,
    help="columns: each column has its own unit. shared: all have the same, as ratings do.",
)
@click.option(
    "--objective",
    type=click.Choice([name for name, spec in SPECS.items() if spec.family.predicts_values]),
    help="Fill in a mean (squared), a median (absolute) or a probability (logistic).  "
    "[default: squared]",
)
@click.option(
    "--non-negative", is_flag=True, default=None, help="Keep every factor at zero or above."
)
@click.option(
    "--rank",
    type=common.rank,
    metavar="N|auto",
    default=20,
    show_default=True,
    help="Factors for each row and column.",
)
@click.option(
    "--refine/--no-refine",
    default=None,
    help="End with a slower stage that usually lowers the error.  [default: up to 5 million cells]",
)
@click.option("--max-passes", type=int, metavar="N", help="Stop tuning after N passes.")
@click.option("--max-seconds", type=float, help="Stop training after about this long.")
@common.seed
@common.usual
@read_options
def complete(
    file: str,
    output: str,
    spreadsheet: bool,
    scale: Scale,
    as_json: bool,
    reading: dict[str, Any],
    **flags: Any,
) -> None:
    """Fill the gaps of a table.

    FILE is a wide table, such as one of ratings or of measurements in different units. Each empty
    cell of a column of numbers gets a prediction. Known cells, ids and text stay as they are.
    FILE may also be a .npy file with a 3-D array, in which NaN is a gap.

    \b
    Example:
      $ gmpl complete times.tsv -o filled.csv
    """
    options = {name: flag for name, flag in flags.items() if flag is not None}
    check_options(scale, options)
    if (array := tensor_in(file)) is not None:
        check_outputs([output], [file])
        given = reading | ({"spreadsheet": True} if spreadsheet else {})
        complete_tensor(
            file, array, output=output, scale=scale, as_json=as_json, reading=given, options=options
        )
        return
    TableOutput(output, as_json, spreadsheet, flags["progress"]).check([file])
    cells = _read(file, reading, options, output)
    try:
        taken = fill_gaps(cells.matrix, cells.names, scale, options)
    except DataError as error:
        raise DataError(f"{cells.table.name}: {error}") from error
    if is_parquet(output):
        _write_parquet(cells, output)
    else:
        _write_text(cells, output, spreadsheet)

    rows, of_values = len(cells.matrix), set(cells.names)
    filled = cells.gaps & ~np.isnan(cells.matrix)
    passed = [name for name in cells.table.frame.columns if name not in of_values]
    fields = {
        "rows": rows,
        "columns": len(cells.names),
        "filled": int(filled.sum()),
        "scale": taken,
        "passed_through": passed,
        "output": output,
    }
    lines = {
        "table": f"{counted(rows, 'row')}, {counted(len(cells.names), 'column')} of numbers",
        "filled": f"{counted(int(filled.sum()), 'gap')} among {counted(filled.size, 'cell')}",
        "scale": _SCALES[taken],
        "passed through": listing(passed) or "no column",
        "saved": output,
    }
    common.print_result(as_json, fields, lines)


for _flag in complete.params:
    if isinstance(_flag, click.Option) and _flag.name in _FOR_ENTRIES:
        _flag.hidden = True
