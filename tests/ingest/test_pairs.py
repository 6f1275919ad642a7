"""Sources of pairs with no values, and those that only look like one."""

import gmpl
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from gmpl._ingest import ReadOptions, open_source
from reading_support import as_text, entries, read_with_warnings, refusal, warned_entries, write

PAIRS = [(user, 100 + (7 * user + step) % 40) for user in range(30) for step in range(3)]
ONES = sorted((user, item, 1.0) for user, item in PAIRS)
FRAME = pl.DataFrame(PAIRS, schema=["user", "item"], orient="row")


def beside(cell):
    return as_text((*pair, cell) for pair in PAIRS)


@pytest.mark.parametrize(
    ("text", "has_time"),
    [
        (as_text(PAIRS), False),
        (as_text(PAIRS, " "), False),
        ("source\ttarget\n" + as_text(PAIRS, "\t"), False),
        ("user,item,part\n" + beside("train"), False),
        ("user,item,timestamp\n" + beside(1_600_000_000), True),
        ("user,item,timestamp\n" + beside(5), True),
        (beside(1_600_000_000), True),
        ("user,item,\n" + beside(""), False),
        ("guest,dish,\n" + beside(""), False),
    ],
    ids=range(9),
)
def test_text(tmp_path, text, has_time):
    path = write(tmp_path, text)
    assert entries(path) == ONES
    info = gmpl.read(path).info
    assert (info.has_values, info.has_time) == (False, has_time)


@pytest.mark.parametrize("name", ["time", "Time (s)", "event_time", "orderDate", "created_at"])
def test_the_time_of_an_event_is_never_its_value(tmp_path, name):
    path = write(tmp_path, f"user,item,{name}\n" + beside(5))
    events = open_source(path, ReadOptions(), need_time=True)
    assert next(events.batches(1 << 20)).row(0) == ("0", "100", 5)
    assert (events.has_values, events.has_time) == (False, True)


def test_a_duration_stays_the_value_of_an_event():
    frame = FRAME.with_columns(watch_time=pl.col("item") * pl.col("user") % 7)
    events = open_source(frame, ReadOptions(), need_time=True)
    assert (events.has_values, events.has_time) == (True, False)


def test_frames_arrays_and_other_formats(tmp_path):
    FRAME.write_parquet(tmp_path / "a.parquet")
    FRAME.write_ndjson(tmp_path / "a.jsonl")
    FRAME.to_pandas().to_excel(tmp_path / "a.xlsx", index=False)
    arrays = tuple(np.array(PAIRS).T)
    for source in (*tmp_path.iterdir(), FRAME, FRAME.lazy(), pd.DataFrame(PAIRS), PAIRS, arrays):
        assert entries(source) == ONES
    pattern = "%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n"
    assert entries(write(tmp_path, pattern)) == [(1, 2, 1.0)]


def test_names_with_spaces_are_not_split(tmp_path):
    rows = [(f"Pat {user}", f"The Long Film {'I' * (item % 5 + 1)}") for user, item in PAIRS]
    assert entries(write(tmp_path, as_text(rows))) == sorted((*row, 1.0) for row in rows)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (beside("good"), "'good'"),
        ("user,item,opinion\n" + beside("4 stars"), "'4 stars'"),
        (as_text((user, item % 5 + 1) for user, item in PAIRS), "like ratings"),
        (as_text(enumerate(range(50, 90))), "never repeats"),
    ],
    ids=range(4),
)
def test_doubtful_pairs_name_the_option_that_settles_them(tmp_path, text, cause):
    path = write(tmp_path, text)
    assert warned_entries(path, cause) == warned_entries(path, "--no-value")
    assert entries(path, value=False) == warned_entries(path, cause)


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("user,seconds,title", (0, 2, 1)),
        ("user,seconds,dish", (0, 2, 1)),
        ("seconds,guest,dish", (2, 0, 1)),
        ("guest,seconds,dish", (0, 2, 1)),
    ],
)
def test_values_may_stand_before_an_id_of_text(tmp_path, header, order):
    rows = sorted((f"g{user}", f"dish {item}", 30 + user * item % 47) for user, item in PAIRS)
    text = as_text([row[at] for at in order] for row in rows)
    assert entries(write(tmp_path, f"{header}\n{text}")) == rows


@pytest.mark.parametrize("header", ["user,dish_id,remark", "guestId,dishId,remark"])
def test_numbers_under_the_name_of_an_id_are_no_values(tmp_path, header):
    path = write(tmp_path, f"{header}\n" + beside("good"))
    assert warned_entries(path, "leaves out") == ONES


def test_words_under_the_name_of_a_value_are_refused(tmp_path):
    path = write(tmp_path, "user,item,rating\n" + beside("good"))
    assert "value=False" in refusal(path)
    assert entries(path, value=False) == ONES
    assert "missing=" in refusal(path, gmpl.OptionError, value=False, missing="good")


@pytest.mark.parametrize("header", ["", "user,item,rating\n"])
def test_a_column_of_empty_values_is_refused(tmp_path, header):
    path = write(tmp_path, header + beside(""))
    assert "value=False" in refusal(path)
    assert entries(path, value=False) == ONES


def test_one_column_is_too_few_even_for_pairs(tmp_path):
    assert "rows need a user and an item;" in refusal(write(tmp_path, "item\n1\n2\n"))


def test_matrices_give_their_known_cells():
    matrix = np.array([[5, 0, 0, 0, 2], [0, 3, 0, 0, 0]])
    known = [(0, 0, 1.0), (0, 4, 1.0), (1, 1, 1.0)]
    assert entries(scipy.sparse.csr_array(matrix), value=False) == known
    assert len(warned_entries(matrix, "missing=0", value=False)) == 10
    assert entries(matrix, value=False, missing=0) == known


def test_an_array_of_two_columns_is_a_doubt():
    assert any("value=False" in doubt for doubt in read_with_warnings(np.array(PAIRS))[1])
    assert entries(np.array(PAIRS), value=False) == ONES


def test_files_with_and_without_values_do_not_mix(tmp_path):
    bare = write(tmp_path, "user,item\n1,2\n", "a.csv")
    rated = write(tmp_path, "user,item,rating\n1,3,4\n", "b.csv")
    assert "value=False" in refusal([bare, rated])
    assert entries([bare, rated], value=False) == [(1, 2, 1.0), (1, 3, 1.0)]


def test_repeats_can_be_counted_and_a_store_remembers(tmp_path):
    log = pl.concat([FRAME, FRAME[:1], FRAME[:1]])
    assert warned_entries(log, "duplicates='sum'", store=tmp_path / "bare") == ONES
    assert "none, only pairs" in str(gmpl.read(tmp_path / "bare"))
    assert entries(log, duplicates="sum", store=tmp_path / "counts") == [(0, 100, 3.0), *ONES[1:]]
    assert "counts of 1 to 3" in str(gmpl.read(tmp_path / "counts"))


def test_inspect(cli, tmp_path):
    shown = cli("inspect", write(tmp_path, beside(4)), "--no-value").stdout
    assert "none, only pairs" in shown
    assert "user 0, item 100\n" in shown
