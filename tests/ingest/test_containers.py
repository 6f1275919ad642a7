"""Packed streams, workbooks and files at the limits are read whole, or refused."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from reading_support import SMALL, as_text, entries, ratings, refusal, warned_entries, write

NAMES = ["user", "item", "rating"]
ROWS = ratings(0, users=300)
PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda text: pa.compress(text, "zstd", asbytes=True),
    "lz4": lambda text: pa.compress(text, "lz4", asbytes=True),
}


def halves(codec):
    return [PACKERS[codec](as_text(rows).encode()) for rows in (ROWS[:900], ROWS[900:])]


@pytest.mark.parametrize("codec", PACKERS)
def test_joined_streams_are_read_to_the_end(codec):
    first, second = halves(codec)
    assert entries(io.BytesIO(first + PACKERS[codec](b"") + second)) == ROWS


@pytest.mark.parametrize("size", [4, 1 << 18])
def test_xz_streams_may_be_padded(size):
    first, second = halves("xz")
    assert entries(io.BytesIO(first + bytes(size) + second + bytes(size))) == ROWS
    assert "padding" in refusal(io.BytesIO(first + bytes(size + 1) + second))


@pytest.mark.parametrize("codec", PACKERS)
def test_a_damaged_later_stream_is_refused(tmp_path, codec):
    first, second = halves(codec)
    for rest in (b"X" + second[1:], second[:-9], second[:1], second + b"garbage, and more of it"):
        assert "damaged" in refusal(write(tmp_path, first + rest))


def test_appended_arrow_streams_are_read_and_appended_arrays_refused():
    streams, arrays = io.BytesIO(), io.BytesIO()
    for rows in (ROWS[:900], ROWS[900:]):
        pl.DataFrame(rows, schema=NAMES, orient="row").write_ipc_stream(streams)
        np.save(arrays, np.ones((9, 9)))
    assert entries(io.BytesIO(streams.getvalue())) == ROWS
    assert "several arrays" in refusal(io.BytesIO(arrays.getvalue()))


def workbook(folder, rows, header=NAMES):
    book = openpyxl.Workbook()
    for row in [header, *rows]:
        book.active.append(row)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
@pytest.mark.parametrize("cells", [[5.982, "3,5"], [5.982, 4.25, "3,5"], [5.982, 1.125]])
def test_numeric_cells_keep_their_value_beside_decimal_commas(tmp_path, cells, options):
    numbers = [np.float32(str(cell).replace(",", ".")) for cell in cells]
    path = workbook(tmp_path, [(at, 1, cell) for at, cell in enumerate(cells)])
    assert entries(path, **options) == [(at, 1, number) for at, number in enumerate(numbers)]
    path = workbook(tmp_path, [["ann", *cells]], ["user", *"abc"[: len(cells)]])
    assert [row[2] for row in entries(path, layout="wide", **options)] == numbers


def test_numeric_cells_below_the_sample_keep_their_value(tmp_path, small_batches):
    rows = [(user, 1, "3,5" if user < 1500 else 5.982) for user in range(22_000)]
    values = [row[2] for row in entries(workbook(tmp_path, rows))]
    assert values == [3.5] * 1500 + [np.float32(5.982)] * 20_500


def test_numeric_cells_do_not_settle_what_a_comma_in_text_means(tmp_path):
    path = workbook(tmp_path, [(1, 1, 4.5), (2, 1, "1,250")])
    assert warned_entries(path, "decimal=")[1] == (2, 1, 1250)
    assert entries(path, decimal=",") == [(1, 1, 4.5), (2, 1, 1.25)]
    assert entries(path, decimal=".") == [(1, 1, 4.5), (2, 1, 1250)]


def with_results(folder, rows, header=NAMES):
    """A pair stands for a formula and its saved result; a formula alone gets a 0."""
    with xlsxwriter.Workbook(folder / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for line, row in enumerate([header, *rows]):
            for at, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_formula(line, at, cell[0], None, cell[1])
                else:
                    sheet.write(line, at, cell)
    return folder / "a.xlsx"


@pytest.mark.parametrize("save", [workbook, with_results])
def test_a_formula_without_a_result_is_refused_where_it_is_used(tmp_path, save):
    for row in [(7, 7, "=1+2"), ("=1+2", 7, 3)]:
        assert "line 6" in (message := refusal(save(tmp_path, [*SMALL, row])))
        assert "no saved result" in message
    assert "no saved result" in refusal(save(tmp_path, [(1, 2, "=1+2")] * 3, list("abc")))
    assert entries(save(tmp_path, [(*row, "=1+2") for row in SMALL], [*NAMES, "note"])) == SMALL
    assert warned_entries(save(tmp_path, [*SMALL, ("Total", "", "=SUM(C2:C5)")]), "total") == SMALL


def test_saved_results_are_read(tmp_path):
    rows = [(1, 1, ("=1+2", 3))]
    assert entries(with_results(tmp_path, rows)) == [(1, 1, 3)]
    path = with_results(tmp_path, [*rows, (2, 1, "=2+2")])
    assert warned_entries(path, "the result 0 in C3") == [(1, 1, 3), (2, 1, 0)]


def test_a_calculated_zero_or_empty_text_is_a_result(tmp_path):
    path = with_results(tmp_path, [(1, 1, "=1-1"), (2, 1, ('=""', "EMPTY"))])
    with zipfile.ZipFile(path) as saved, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as calculated:
        for name in saved.namelist():
            text = saved.read(name).replace(b' fullCalcOnLoad="1"', b"").replace(b"EMPTY", b"")
            calculated.writestr(name, text)
    assert warned_entries(tmp_path / "b.xlsx", "1 row with no value") == [(1, 1, 0)]


@pytest.mark.parametrize("form", ["{}\n", "[{}]", '[{{"user": 1, "item": 1, "rating": 1}}, {}]'])
def test_an_overlong_json_record_is_refused(form):
    record = json.dumps({"user": 1, "item": 2, "rating": 3, "text": "x" * (17 << 20)})
    assert "limit of 16 MiB" in refusal(io.StringIO(form.format(record)))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_a_very_wide_parquet_table_stays_within_a_budget_that_it_refuses(tmp_path):
    cells = np.random.default_rng(0).random((20_000, 50))
    pq.write_table(pa.table({f"m{at}": row for at, row in enumerate(cells)}), tmp_path / "a")
    script = """
import pathlib, sys, gmpl
try:
    gmpl.read(sys.argv[1], memory="200MiB")
except gmpl.BudgetError:
    print(pathlib.Path("/proc/self/status").read_text("utf-8").split("VmHWM:")[1].split()[0])
"""
    command = [sys.executable, "-c", script, tmp_path / "a"]
    assert int(subprocess.run(command, capture_output=True, check=True).stdout) <= 200 << 10
