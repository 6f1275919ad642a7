"""Taking in nothing, and taking in ids of another type."""

import gzip
import io
import pickle

import gmpl
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import xlsxwriter

pytestmark = pytest.mark.filterwarnings("error::gmpl.DataWarning")

ENTRIES = pl.DataFrame(
    [(user, item, float(user % 3 + item % 2)) for user in range(30) for item in range(20)],
    ["user", "item", "rating"],
    orient="row",
)
ITEMS = pl.DataFrame({"item": range(20), "kind": ["a", "b"] * 10})
NONE = ENTRIES.clear()


@pytest.fixture(scope="module")
def model():
    return gmpl.fit(ENTRIES, item_features=ITEMS, rank=2)


def write_folder(path):
    path.mkdir()
    NONE.write_parquet(path / "part-0.parquet")
    (path / "_SUCCESS").touch()


def write_workbook(path):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet().write_row(0, 0, NONE.columns)


FILES = {
    "no bytes": lambda path: path.touch(),
    "blank lines": lambda path: path.write_text("\n\n"),
    "header": NONE.write_csv,
    "header and separators": lambda path: path.write_text("user,item,rating\n,,\n"),
    "gzip": lambda path: path.write_bytes(gzip.compress(NONE.write_csv().encode())),
    "parquet": NONE.write_parquet,
    "arrow": NONE.write_ipc,
    "json": NONE.write_json,
    "json lines": NONE.write_ndjson,
    "workbook": write_workbook,
    "matrix market": lambda path: path.write_text(
        "%%MatrixMarket matrix coordinate real general\n30 20 0\n"
    ),
    "folder": write_folder,
}
IN_MEMORY = {
    "polars": lambda: NONE,
    "lazy": lambda: ENTRIES.lazy().filter(pl.col("user") < 0),
    "pandas": NONE.to_pandas,
    "pandas with no columns": pd.DataFrame,
    "arrow": NONE.to_arrow,
    "dictionary": lambda: {"user": [], "item": [], "rating": []},
    "bare dictionary": dict,
    "list": list,
    "iterator": lambda: iter([]),
    "lists": lambda: ([], [], []),
    "arrays": lambda: (np.empty(0, int), np.empty(0, int), np.empty(0)),
    "array": lambda: np.empty((0, 3)),
    "flat array": lambda: np.array([]),
    "sparse": lambda: scipy.sparse.csr_array((30, 20)),
    "unknown cells": lambda: np.full((30, 20), np.nan),
    "stream": lambda: io.StringIO("user,item,rating\n"),
}


@pytest.mark.parametrize("form", FILES)
def test_a_file_with_no_rows_changes_nothing(model, form, tmp_path):
    FILES[form](tmp_path / "day")
    for method in (model.update, model.fold_in):
        assert pickle.dumps(method(tmp_path / "day")) == pickle.dumps(model)


@pytest.mark.parametrize("form", IN_MEMORY)
def test_a_table_with_no_rows_changes_nothing(model, form):
    for method in (model.update, model.fold_in):
        assert pickle.dumps(method(IN_MEMORY[form]())) == pickle.dumps(model)


def test_either_the_entries_or_the_features_may_have_no_rows(model):
    assert pickle.dumps(model.fold_in(item_features=ITEMS.clear())) == pickle.dumps(model)
    assert model.fold_in(NONE, item_features={"item": [20], "kind": ["a"]}).n_items == 21
    assert model.fold_in([(30, 1, 2.0)], item_features=ITEMS.clear()).n_users == 31


def test_a_missing_source_is_still_an_error(model, tmp_path):
    with pytest.raises(gmpl.FileError, match="does not exist"):
        model.update(tmp_path / "day.csv")
    with pytest.raises(gmpl.DataError, match="NoneType"):
        model.update(None)


def test_text_among_integer_ids_is_warned_of(model):
    entries = {"user": ["31", "guest"], "item": [1, 2], "rating": [1.0, 2.0]}
    for method in (model.update, model.fold_in):
        with pytest.warns(gmpl.DataWarning, match="user 'guest' is not an integer.* ids as text"):
            larger = method(entries)
        assert larger.recommend("guest")["user"].dtype == pl.String
    assert larger.fold_in({"user": ["bo"], "item": [1], "rating": [1.0]}).n_users == 33
    with pytest.warns(gmpl.DataWarning, match="item '007' is not an integer"):
        model.fold_in(item_features={"item": ["007"], "kind": ["a"]})
    assert model.fold_in({"user": ["31"], "item": [1], "rating": [1.0]}).n_users == 31
