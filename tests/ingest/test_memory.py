"""Data that is already in memory, and the types of its ids."""

import io
import subprocess
import sys
import uuid
from decimal import Decimal

import gmpl
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reading_support import SMALL, SMALL_ROWS, entries, ratings, refusal, warned_entries, write

IDS = {
    "int64": (pl.Series([-(2**63), 2**63 - 1]), pl.Int64),
    "uint64": (pl.Series([1, 2**64 - 1], dtype=pl.UInt64), pl.UInt64),
    "int128": (pl.Series([-1, 2**100], dtype=pl.Int128), pl.Int128),
    "decimal": (pl.Series([Decimal(1), Decimal(10**30)]), pl.Int128),
    "digits": (pl.Series(["1", "2"]), pl.String),
    "padded": (pl.Series([" a", "007"]), pl.String),
    "categorical": (pl.Series(["a", "b"], dtype=pl.Categorical), pl.String),
    "enum": (pl.Series(["a", "b"], dtype=pl.Enum(["b", "a"])), pl.String),
}


@pytest.mark.parametrize("save", [None, "write_parquet", "write_ipc"])
@pytest.mark.parametrize("name", IDS)
def test_ids_come_back_as_they_went_in(tmp_path, name, save):
    ids, dtype = IDS[name]
    source = pl.DataFrame({"user": ids, "item": [1, 2], "rating": [1, 2]})
    if save:
        getattr(source, save)(tmp_path / "saved")
        source = tmp_path / "saved"
    users = gmpl.read(source).to_polars()["user"]
    assert (users.dtype, users.to_list()) == (dtype, ids.to_list())


def test_python_objects_as_ids():
    key = uuid.UUID(int=5)
    assert entries(([7, "a", 8.0], [key] * 3, [1, 2, 3])) == [
        ("7", str(key), 1.0),
        ("8", str(key), 3.0),
        ("a", str(key), 2.0),
    ]
    assert entries(([-1, 2**70], [1, 1], [True, False])) == [(-1, 1, 1.0), (2**70, 1, 0.0)]


@pytest.mark.parametrize("form", ["// a comment\n{}\n", "```json\n[{}]\n```\n"])
def test_json_behind_a_comment_and_in_a_code_page(form):
    text = form.format('{"user": "Zo\xeb", "item": 2, "rating": 3}').encode("cp1252")
    assert warned_entries(io.BytesIO(text), "Windows-1252") == [("Zo\xeb", 2, 3.0)]


def test_quoted_json_ids_stay_text():
    text = '{"user": "7", "item": 18446744073709551617, "stars": 4, "tags": [1]}\n'
    assert entries(io.StringIO(text)) == [("7", "18446744073709551617", 4.0)]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (([1, None], [1, 2], [1, 2]), "row 1 (counted from 0): the user id is missing"),
        (([1, 2], [1.0, np.nan], [1, 2]), "item id is missing"),
        ((["a", ""], [1, 2], [1, 2]), "user id is missing"),
        (([1, 2.5], [1, 2], [1, 2]), "neither a whole number nor text"),
        (([1, 2.0**60], [1, 2], [1, 2]), "too large to be exact"),
        (([1, 2], [1, 2], [1, np.inf]), "infinite"),
        (([1, 2], [1, 2], [1, "x"]), "'x' is not a number"),
        (([[1], [2]], [1, 2], [1, 2]), "lists"),
        ((np.arange(5), np.arange(4), np.arange(5)), "equally long"),
        ([(1, 2, 3), (1, 2)], "row 1"),
        (np.zeros((2, 2, 2, 2)), "two dimensions"),
        (np.ones((9, 9), complex), "complex"),
        (np.array(SMALL), "layout="),
        (pl.DataFrame({"user": [], "item": [], "rating": []}), "empty"),
        (pl.LazyFrame({"a": [1]}).select("b"), "cannot read"),
        ([], "empty"),
        (None, "NoneType"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_a_refusal_names_the_cause(source, cause):
    assert cause in refusal(source)


def test_an_array_of_triples():
    assert entries(np.array(SMALL), layout="long") == SMALL
    assert entries(pd.DataFrame(np.array(SMALL))) == SMALL


def test_nested_lists_as_a_matrix():
    rows = [[1, None, None, None, 0], [None, 2, None, None, None]]
    assert entries(rows, layout="wide") == [(0, 0, 1.0), (0, 4, 0.0), (1, 1, 2.0)]


def test_unknown_values_are_counted():
    frame = pd.DataFrame({"user": [1, 2, 3], "item": [1, 2, 3], "rating": [1, None, np.nan]})
    assert warned_entries(frame, "2 rows with no value") == [(1, 1, 1.0)]


def test_positions_do_not_count_the_pandas_index():
    frame = pd.DataFrame(SMALL, columns=list("abc"), index=[9, 7, 5, 3])
    assert entries(frame, user=0, item=1, value=2) == SMALL


def test_unused_columns_may_be_of_any_type():
    frame = pd.DataFrame(SMALL, columns=["user", "item", "rating"])
    assert entries(frame.assign(extra=[object(), {}, [1], 2j])) == SMALL


def test_text_options_do_not_apply():
    assert "separator=" in refusal(SMALL, gmpl.OptionError, separator=";")


def test_ids_for_prediction_may_be_of_any_kind():
    model = gmpl.fit(ratings(0), max_passes=3)
    expected = model.predict([1, 2], [3, 3]).tolist()
    assert expected[0] != expected[1]
    for users in (
        ["1", 2],
        (1.0, np.int8(2)),
        range(1, 3),
        np.array([1, 2], ">u8"),
        np.array(["1", "2"]),
        pd.Series([1, 2], dtype="category"),
        pd.Index([1.0, 2.0]),
        pd.array([1, 2]),
        pl.Series([1, 2], dtype=pl.Int128),
        pa.chunked_array([[1], [2]]),
        [Decimal(1), Decimal("2.0")],
    ):
        assert model.predict(users, [3, 3]).tolist() == expected
    with pytest.raises(gmpl.DataError, match="position 1, the user id is missing"):
        model.predict([1, None], [3, 3])


def run_python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


def test_reading_a_file_imports_no_optional_library(tmp_path):
    pl.DataFrame(SMALL, orient="row").write_parquet(tmp_path / "a.parquet")
    script = """
import sys, gmpl
for path in sys.argv[1:]:
    gmpl.read(path)
print({"pandas", "scipy", "duckdb"} & set(sys.modules))
"""
    assert run_python(script, write(tmp_path, SMALL_ROWS), tmp_path / "a.parquet") == "set()\n"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_reading_in_a_child_forked_after_polars_was_used(tmp_path):
    script = """
import io, os, signal, sys, gmpl, polars as pl
from decimal import Decimal
from gmpl._ingest import id_column
frame = pl.read_csv(sys.argv[1], has_header=False)
decimals = pl.Series([Decimal(7)])
if os.fork() == 0:
    signal.alarm(30)
    print(len(gmpl.read(sys.argv[1])), gmpl.read(frame).info.mean, id_column(decimals, "user")[0])
    for source in ("absent.csv", sys.stdin):
        try:
            gmpl.read(source)
        except gmpl.Error as error:
            print(type(error).__name__, "forked" in str(error), flush=True)
    os._exit(0)
os.wait()
"""
    assert run_python(script, write(tmp_path, SMALL_ROWS)).splitlines() == [
        "4 3.125 7",
        "MissingFileError False",
        "Error True",
    ]
