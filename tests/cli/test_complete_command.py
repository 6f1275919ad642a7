"""`gmpl complete`."""

import gzip
import json
import re
from pathlib import Path

import gmpl
import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from gmpl.cli import commands
from polars.testing import assert_frame_equal

CASES = Path(__file__).parents[1] / "fill/cases"
FLATS = pl.read_csv(CASES / "mixed-units.csv")
SMALL = "id,note,a,b,c\n007,=1+1,1.50,-2,NA\n008,,2.123456789012,,3\n099,-x,,-1,2\n010,y,3,-3,99\n"


@pytest.fixture
def complete(tmp_path, monkeypatch):
    """Runs the command in this process, on a file with this content, and gives its summary."""
    monkeypatch.chdir(tmp_path)

    def run(content, *flags, output="out.csv"):
        if content is not None:
            Path("in").write_bytes(content.encode() if isinstance(content, str) else content)
        arguments = ["complete", "in", "-o", output, "--json", *flags]
        done = CliRunner().invoke(commands, arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout) | {"warnings": done.stderr}

    return run


def rows(name="out.csv", separator=","):
    return [line.split(separator) for line in Path(name).read_text("utf-8-sig").splitlines()]


def test_it_fills_as_the_function_does_and_says_so(cli, tmp_path):
    done = cli("complete", CASES / "id-column.csv", "-o", "out.csv", "--rank", 3, "--seed", 4)
    expected = gmpl.complete(pl.read_csv(CASES / "id-column.csv"), rank=3, seed=4)
    assert_frame_equal(pl.read_csv(tmp_path / "out.csv"), expected)
    assert re.search(r"88 gaps among 320 cells\nscale +shared.*\n.* 'user_id'", done.stdout)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_bytes(gzip.compress(FLATS.write_csv(separator="\t").encode())),
        lambda path: path.write_text(FLATS.write_csv(separator=";", decimal_comma=True), "utf-16"),
        lambda path: path.write_text(FLATS.write_csv(null_value="n/a", quote_style="always")),
        lambda path: path.write_text(FLATS.write_ndjson()),
        FLATS.write_parquet,
        FLATS.write_ipc,
        lambda path: (
            FLATS.write_excel(path.with_suffix(".xlsx")) and path.with_suffix(".xlsx").rename(path)
        ),
    ],
    ids=["gzip", "semicolons", "quoted", "json", "parquet", "arrow", "workbook"],
)
def test_every_format_gives_the_same_table(complete, write):
    write(Path("in"))
    assert complete(None, output="out.parquet")["scale"] == "columns"
    assert_frame_equal(pl.read_parquet("out.parquet"), gmpl.complete(FLATS), check_exact=True)


def test_known_cells_keep_their_spelling(complete):
    summary = complete(SMALL, "--missing", "99", "--scale", "columns")
    assert (summary["filled"], summary["passed_through"]) == (4, ["id", "note"])
    gaps = {(1, 4): (2, 3), (2, 3): (-3, -1), (3, 2): (1.5, 3), (4, 4): (2, 3)}
    before, after = rows("in"), rows()
    for (row, column), (low, high) in gaps.items():
        assert low <= float(after[row][column]) <= high
        after[row][column] = before[row][column]
    assert after == before
    complete(SMALL, "--missing", "99", output="out.parquet")
    assert pl.read_parquet("out.parquet").row(1)[:3] == ("008", None, 2.123456789012)


def test_text_stays_text_in_a_spreadsheet(complete):
    complete(SMALL.replace("note", "@note"), "--missing", "99", "--spreadsheet")
    assert [row[1] for row in rows()] == ["'@note", "'=1+1", "", "'-x", "y"]
    assert rows()[1][3] == "-2"


def test_the_decimal_comma_and_the_lack_of_a_header_are_kept(complete):
    complete("1,5;2;3\n2,5;;1\n1;2,25;2\n3;1;2\n")
    first, second, *_ = rows(separator=";")
    assert first == ["1,5", "2", "3"] and re.fullmatch(r"\d,\d+", second[1])
    complete(",a,a\nx,1,2\ny,,3\nz,2,2\n", output="out.tsv")
    assert rows("out.tsv", "\t")[0] == ["", "a", "a"]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["(1,200.50)", "(3)", "7.5"], [-1200.5, -3, 7.5]),
        (["1.200,50-", "3,00-", "7,5"], [-1200.5, -3, 7.5]),
        (["573.443", "1.727.548", "900"], [573_443, 1_727_548, 900]),
    ],
)
def test_amounts_are_read_as_ledgers_write_them(complete, cells, numbers):
    text = "name;a;b\nann;{};4\nbo;{};1\ncy;{};3\ndi;;2\n".format(*cells)
    assert complete(text, output="out.parquet")["filled"] == 1
    assert pl.read_parquet("out.parquet")["a"].to_list()[:3] == numbers
    complete(text, output="out.tsv")
    assert [row[1] for row in rows("out.tsv", "\t")[1:4]] == cells


def test_large_numbers_keep_their_digits(complete):
    times = [f"{1_700_000_000_000 + 10 * step},{step}e300" for step in (5, 1, 9, 2, 7, 3, 8, 6)]
    complete("\n".join(["at,size", *times, ",4e300", "1700000000040,"]))
    assert float(rows()[-2][0]) == pytest.approx(1_700_000_000_040, abs=15)
    assert float(rows()[-1][1]) == pytest.approx(4e300, rel=0.4)


def test_columns_can_be_skipped_or_taken_for_values(complete):
    text = (CASES / "id-column.csv").read_text("utf-8")
    assert complete(text, "--skip-columns", "m1,3")["passed_through"] == ["user_id", "m1", "m2"]
    assert [row[2] for row in rows()] == [row[2] for row in rows("in")]
    assert complete(text, "--no-row-ids")["passed_through"] == []


@pytest.mark.parametrize("flags", [[], ["--spreadsheet"]])
def test_any_name_is_kept(complete, flags):
    text = "^t$,a,^b$,,*\nx,1,2,3,1\ny,2,,4,\nz,4,5,,2\nw,,3,3,2\n"
    assert complete(text, *flags)["filled"] == 4
    assert rows()[0] == rows("in")[0] and all(map(all, rows()[1:]))
    complete(text, output="out.parquet")
    assert list(pl.read_parquet_schema("out.parquet")) == rows("in")[0]


def test_categories_pass_through_and_numbers_in_text_are_warned_of(complete):
    digits = [3, 1, None, 3]
    columns = {"a": [1, None, 3, 2], "kind": pd.Categorical(digits), "store_id": digits}
    pd.DataFrame(columns | {"text": ["1.5", None, "2", "3"]}).to_parquet("in")
    summary = complete(None)
    assert (summary["filled"], summary["passed_through"]) == (1, ["kind", "store_id", "text"])
    assert "left the numbers in 'text' unfilled" in summary["warnings"]
    mostly_dashes = "a,b\n3,1.5\n1,-\n,-\n2,-\n1,2\n"
    assert "left the numbers in 'b' unfilled" in complete(mostly_dashes)["warnings"]
    assert complete(mostly_dashes, "--missing", "-")["filled"] == 4


def test_years_are_learnt_from(complete):
    assert complete((CASES / "years.csv").read_bytes())["passed_through"] == []
    assert float(rows()[3][1]) == pytest.approx(344, abs=2)


@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_an_empty_row_and_a_trailing_separator_hold_no_gaps(complete, output):
    assert complete("name,a,b,\nann,1,2,\n,,,\nbo,,3,\ncy,2,2,\n", output=output)["filled"] == 1
    read = pl.read_csv if output == "out.csv" else pl.read_parquet
    assert read(output).null_count().row(0) == (1, 1, 1, 4)


def test_a_table_of_yes_and_no_is_filled(complete):
    summary = complete("user,a,b\nann,yes,no\nbo,,yes\ncy,no,no\n")
    assert summary["filled"] == 1 and 0 <= float(rows()[2][1]) <= 1


def test_a_table_without_gaps_gets_a_hint(complete):
    cells = np.random.default_rng(0).choice([1, 2, 3, 99], (30, 5))
    assert "--missing 99" in complete(pl.DataFrame(cells).write_csv())["warnings"]
    assert rows() == rows("in")
    assert "gmpl train" in complete("user,item,rating\na,x,1\na,y,2\nb,x,3\n")["warnings"]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("a,b\n1,2\n3,\n2,oops\n1,4\n", [], "in, line 4 .*'b'.*'oops'.*--missing oops"),
        ("a,b\n1,2\n3,\n2,inf\n1,4\n", [], "in, line 4 .*infinite"),
        ("name,town\nann,Rome\nbo,\n", [], "in has no column of numbers"),
        (SMALL, ["--skip-columns", "z"], "names no column"),
        (SMALL, ["--memory", "20MiB"], "budget of 20 MiB is too small"),
        (SMALL, ["-o", "in"], "a file that this run reads"),
        (SMALL, ["-o", "out.xlsx"], "cannot tell the format"),
        (SMALL, ["-o", "none/out.csv"], "does not exist"),
    ],
)
def test_a_refusal_is_clear_and_loses_nothing(complete, content, flags, message):
    Path("out.csv").write_text("earlier")
    with pytest.raises(gmpl.Error, match=message):
        complete(content, *flags)
    assert (
        Path("out.csv").read_text("utf-8") == "earlier" and Path("in").read_text("utf-8") == content
    )


def test_lists_pass_through_to_parquet_only(complete):
    FLATS.with_columns(tags=pl.lit(["a"])).write_parquet("in")
    with pytest.raises(gmpl.DataError, match=r"'tags'.*\.parquet"):
        complete(None)
    assert complete(None, output="out.parquet")["passed_through"] == ["tags"]


def test_the_budget_that_a_refusal_names_is_enough(cli):
    command = ["complete", CASES / "mixed-units.csv", "-o", "out.csv", "--memory"]
    (budget,) = re.findall(r"--memory (\d+MiB)", cli(*command, "20MiB", status=2).stderr)
    assert "56 gaps" in cli(*command, budget).stdout
