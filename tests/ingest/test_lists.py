"""A line, or a cell, with all the items of a user or a basket."""

import gzip
import json
from pathlib import Path

import gmpl
import numpy as np
import pandas as pd
import polars as pl
import pytest
from gmpl._ingest import ReadOptions, open_source
from gmpl._ingest.detect import lists
from reading_support import as_text, entries, read_with_warnings, refusal, warned_entries, write

CASES = Path(__file__).parent / "cases"
RANDOM = np.random.default_rng(0)
LISTS = {user: RANDOM.choice(90, 1 + user * 5 % 8, replace=False).tolist() for user in range(40)}
LINES = [[user, *items] for user, items in LISTS.items()]
FOODS = [f"{how} {what}" for how in ("raw", "old", "hot") for what in ("beer", "tea", "pie", "egg")]
BASKETS = [RANDOM.choice(FOODS, 1 + row % 5, replace=False).tolist() for row in range(60)]


def placed(rows):
    return sorted((user, item, at) for user, items in rows for at, item in enumerate(items))


def events(source, **options):
    data, warned = read_with_warnings(source, layout="lists", **options)
    assert warned == []
    assert not data.info.has_values
    return sorted(data.to_polars(time=True).select("user", "item", "time").rows())


def streamed(path, max_bytes=1 << 20, **options):
    batches = open_source(path, ReadOptions(layout="lists", **options)).batches(max_bytes)
    return pl.concat(batches).cast(pl.Int64).rows()


def test_the_advice_cures_the_cases():
    even = CASES / "item-lists-even.txt"
    warned_entries(even, "--layout lists")
    assert len(events(even)) == len(entries(even, layout="wide")) == 480
    assert "--layout lists" in refusal(CASES / "item-lists.txt")
    assert len({row[0] for row in events(CASES / "item-lists.txt")}) == 60
    assert "(--layout lists) and row_ids=False" in refusal(CASES / "baskets.csv")
    assert {row[0] for row in events(CASES / "baskets.csv", row_ids=False)} == set(range(80))


FORMS = {
    "spaces": as_text(LINES, " "),
    "runs of spaces": as_text(LINES, " \t ", " \r\n"),
    "commas": as_text(LINES, ", "),
    "closing semicolons": as_text(LINES, ";", ";\n"),
    "header": "user_id,items\n" + as_text(LINES),
    "title": "My shop\n\nwho,first,second\n# a remark\n" + as_text(LINES),
    "padded by pandas": pd.DataFrame(map(pd.Series, LISTS.values())).to_csv(),
    "tab, then spaces": as_text(((u, " ".join(map(str, x))) for u, x in LISTS.items()), "\t"),
    "comma, then pipes": as_text((u, "|".join(map(str, x))) for u, x in LISTS.items()),
    "colon": as_text(((u, ",".join(map(str, x))) for u, x in LISTS.items()), ": "),
    "bare brackets": as_text(LISTS.items()),
    "quoted brackets": pd.DataFrame({"user": list(LISTS), "items": list(LISTS.values())}).to_csv(),
    "JSON": "".join(json.dumps({"seen": x, "user": u}) + "\n" for u, x in LISTS.items()),
    "gzip": gzip.compress(as_text(LINES, " ").encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(tmp_path, form):
    assert events(write(tmp_path, FORMS[form])) == placed(LISTS.items())


@pytest.mark.parametrize("form", FORMS)
def test_lists_are_never_silently_read_as_something_else(tmp_path, form):
    try:
        said = " ".join(read_with_warnings(write(tmp_path, FORMS[form]))[1])
    except gmpl.DataError as error:
        said = str(error)
    assert "--layout lists" in said


def test_tables_and_python_objects(tmp_path):
    frame = pl.DataFrame({"user": list(LISTS), "age": 30, "items": list(LISTS.values())})
    frame.write_parquet(tmp_path / "lists.parquet")
    padded = pd.DataFrame([line + [None] * (9 - len(line)) for line in LINES])
    padded.to_excel(tmp_path / "lists.xlsx", index=False, header=False)
    for source in (frame, frame.to_pandas(), *tmp_path.iterdir(), padded, LISTS, LINES):
        assert events(source) == placed(LISTS.items())
    assert events(padded.fillna(-1).to_numpy(int), missing=-1) == placed(LISTS.items())
    assert events(BASKETS, row_ids=False) == placed(enumerate(BASKETS))
    assert "--layout lists" in refusal(frame.drop("age"))
    assert "--layout lists" in refusal(LINES)


def test_a_column_of_lists_among_others_in_text(tmp_path):
    rows = [(user, 30, " ".join(map(str, items))) for user, items in LISTS.items()]
    path = write(tmp_path, "user,age,history\n" + as_text(rows))
    assert "item=" in refusal(path, layout="lists")
    assert events(path, item="history") == placed(LISTS.items())


@pytest.mark.parametrize("header", ["", "item1,item2,item3,item4,item5\n", "Items\n"])
def test_baskets_of_words(tmp_path, header):
    path = write(tmp_path, header + as_text(BASKETS))
    assert events(path, row_ids=False) == placed(enumerate(BASKETS))
    assert "--no-row-ids" in refusal(path)
    assert warned_entries(path, "--no-row-ids", layout="lists") == entries(
        path, layout="lists", row_ids=False
    )


def test_quotes_keep_an_item_whole(tmp_path):
    text = 'ann "whole milk" tea\nbo "a, b" 12"\ncy tea\n'
    expected = {"ann": ["whole milk", "tea"], "bo": ["a, b", '12"'], "cy": ["tea"]}
    assert events(write(tmp_path, text), separator=" ") == placed(expected.items())


def test_a_quote_that_stays_open_joins_no_lines(tmp_path):
    path = write(tmp_path, 'ann,tea\nbo,"two\ncy,lines",tea\n')
    assert len(warned_entries(path, "line 2", layout="lists")) == 4


def test_a_first_basket_of_its_own_kind_is_no_header(tmp_path):
    baskets = [["toy-7", "toy-2", "toy-9"], ["food-1"], ["food-2", "food-1"]]
    path = write(tmp_path, "```csv\n" + as_text(baskets) + "```\n")
    assert events(path, row_ids=False) == placed(enumerate(baskets))


def test_a_first_line_of_counting_ids_is_no_header(tmp_path):
    path = write(tmp_path, "0 1 2 3\n4 5\n")
    assert events(path) == placed([(0, [1, 2, 3]), (4, [5])])


def test_an_empty_basket_keeps_its_number_across_files(tmp_path):
    paths = [write(tmp_path, text, f"{at}.txt") for at, text in enumerate(["0 1 2\n\n5\n", "6\n"])]
    assert events(paths, row_ids=False) == placed([(0, [0, 1, 2]), (2, [5]), (3, [6])])


def test_a_users_lines_run_on_and_a_user_may_have_none(tmp_path):
    paths = [
        write(tmp_path, "1 7 8\n2\n3 7\n1 9\n", "a.txt"),
        write(tmp_path, "3 4\n1 5\n", "b.txt"),
    ]
    assert events(paths) == placed([(1, [7, 8, 9, 5]), (3, [7, 4])])


def test_a_repeated_item_is_a_repeated_pair(tmp_path):
    path = write(tmp_path, "1 7 8 7\n")
    assert warned_entries(path, "repeated pair", layout="lists") == [(1, 7, 1), (1, 8, 1)]
    assert entries(path, layout="lists", duplicates="sum") == [(1, 7, 2), (1, 8, 1)]


def test_kept_events_are_split_at_each_users_last(tmp_path):
    path = write(tmp_path, "1 7 8 7\n2 9 5\n1 3 7\n")
    past, last = gmpl.read(path, layout="lists", duplicates="keep").split_last()
    assert (len(past), last.to_polars().rows()) == (5, [(1, 7, 1), (2, 5, 1)])


def test_counts_and_padding_can_be_left_out(tmp_path):
    path = write(tmp_path, "2 7 8 -1\n1 9 NA -1\n")
    assert events(path, row_ids=False, skip_columns=0, missing=-1) == placed(
        [(0, [7, 8]), (1, [9])]
    )


def test_faults_and_options_that_do_not_apply(tmp_path):
    path = write(tmp_path, "1,7,8\n,9\n")
    assert "line 2 (',9'): the user id is missing" in refusal(path, layout="lists")
    assert len(warned_entries(path, "skipped", layout="lists", bad_rows="skip")) == 2
    assert "does not apply" in refusal(path, gmpl.OptionError, layout="lists", time=1)
    assert "--no-row-ids" in refusal(write(tmp_path, "7\n8\n"), layout="lists")


def test_the_order_holds_at_any_batch_size_and_when_users_are_forgotten(tmp_path, monkeypatch):
    lines = [[row * 7 % 500, *range(3 * row, 3 * row + row % 4)] for row in range(12_000)]
    path = write(tmp_path, as_text(lines, " "))
    exact = streamed(path)
    histories = {}
    for user, *items in lines:
        histories.setdefault(user, []).extend(items)
    assert sorted(exact) == placed(histories.items())
    monkeypatch.setattr(lists, "_REMEMBERED_ROWS", 700)
    forgetful = streamed(path)
    assert forgetful == streamed(path, 1 << 28) != exact
    by_time = sorted(forgetful, key=lambda event: (event[0], event[2], -event[1]))
    assert [event[:2] for event in by_time] == [event[:2] for event in sorted(exact)]


def test_a_matrix_of_whole_numbers_is_not_taken_for_lists(tmp_path):
    means = np.outer(RANDOM.uniform(1, 50, 100), RANDOM.uniform(1, 30, 12))
    rows = [[user, *row] for user, row in enumerate(RANDOM.poisson(means))]
    assert len(entries(write(tmp_path, as_text(rows, " ")))) == 1200


def test_the_flags(cli):
    shown = cli("inspect", CASES / "baskets.csv", "--layout", "lists", "--no-row-ids").stdout
    assert "user 0, item 'food-3'" in shown
