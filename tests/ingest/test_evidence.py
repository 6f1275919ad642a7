"""Exports in which the names or the order of the columns suggest roles that the cells deny."""

import ast
import re
from pathlib import Path

import gmpl
import numpy as np
import pandas as pd
import polars as pl
import pytest
from reading_support import entries, read_with_warnings, refusal, warned_entries, write

CASES = Path(__file__).parent / "cases"
RANDOM = np.random.default_rng(0)
USER, ITEM = np.divmod(RANDOM.choice(40 * 60, 500, replace=False), 60)
ITEM += 100
ROWS = len(USER)
ONES = sorted((user, item, 1.0) for user, item in zip(USER.tolist(), ITEM.tolist(), strict=True))
SECONDS = RANDOM.integers(5, 900, ROWS)
TIMED = sorted(zip(USER.tolist(), ITEM.tolist(), SECONDS.tolist(), strict=True))
EPOCH = 1_700_000_000 + np.sort(RANDOM.choice(3_000_000, ROWS, replace=False))
WHEN = pd.to_datetime(EPOCH, unit="s")
ORDER = 536_000 + 3 * USER + RANDOM.integers(0, 3, ROWS)
PRICE = RANDOM.uniform(1, 50, 200).round(2)[ITEM]
EVENT = RANDOM.choice(["view", "cart", "buy"], ROWS)


def export(folder, has_header=True, **columns):
    return write(folder, pd.DataFrame(columns).to_csv(index=False, header=has_header))


def advised(message, name):
    """Each setting of an option that a message names."""
    return [ast.literal_eval(found) for found in re.findall(rf"\b{name}=(\S+) \(--", message)]


@pytest.mark.parametrize(
    ("name", "options", "shape", "roles", "warning"),
    [
        ("concat-index.csv", {}, (360, 60, 24), "'item', no values", None),
        ("order-prices.csv", {}, (200, 40, 24), "no values", "the item alone decides it"),
        ("retailrocket.csv", {}, (200, 40, 24), "'timestamp', no values", None),
        ("ga4-events.csv", {}, (200, 40, 24), "'event_timestamp', no values", None),
        ("ga4-pairs.csv", {}, (200, 40, 24), "user = 'user_pseudo_id'", None),
        ("online-retail.csv", {"bad_rows": "skip"}, (200, 40, 24), "'StockCode'", "skipped"),
        ("problem-id.csv", {}, (200, 40, 24), "'problem_id', value = 'correct'", None),
    ],
)
def test_cases(name, options, shape, roles, warning):
    data, warned = read_with_warnings(CASES / name, **options)
    assert (len(data), data.n_users, data.n_items) == shape
    assert roles in data.info.summary
    assert not warned if warning is None else any(warning in text for text in warned)


def test_ids_with_a_point_stay_text_or_are_refused():
    users = gmpl.read(CASES / "ga4-pairs.csv").to_polars()["user"]
    assert "1023757.1600000030" in users
    assert "load them as text" in refusal(pd.read_csv(CASES / "ga4-pairs.csv"))
    assert len(entries(pd.read_csv(CASES / "ga4-pairs.csv", dtype={"user_pseudo_id": str}))) == 200


@pytest.mark.parametrize("names", [("user", "item"), ("guest", "dish")])
def test_an_index_is_neither_an_id_nor_the_value(tmp_path, names):
    frame = pd.DataFrame(dict(zip(names, (USER, ITEM), strict=True)))
    joined = pd.concat([frame[:200], frame[200:].reset_index(drop=True)])
    exploded = frame.groupby(names[0]).agg(list).reset_index().explode(names[1])
    for source in (joined, joined.sample(frac=1, random_state=0), exploded, frame[::-1]):
        assert entries(source) == ONES
        assert entries(source.reset_index()) == ONES
        assert entries(write(tmp_path, source.to_csv())) == ONES
    assert entries(joined.assign(seconds=SECONDS)) == TIMED


def test_an_index_may_be_the_user():
    frame = pd.DataFrame({"item": ITEM, "seconds": SECONDS}, index=USER)
    assert warned_entries(frame, "may only mark the rows") == TIMED
    assert entries(frame.rename_axis("user")) == TIMED


@pytest.mark.parametrize("name", ["OrderNumber", "sessionid", "storeid", "zip_code", "shop_id"])
def test_other_ids_are_no_values(tmp_path, name):
    assert entries(export(tmp_path, user=USER, item=ITEM, **{name: SECONDS})) == ONES


@pytest.mark.parametrize("name", ["amount_paid", "max_bid", "index", "n"])
def test_amounts_whose_names_are_like_those_of_ids(tmp_path, name):
    assert entries(export(tmp_path, user=USER, item=ITEM, **{name: SECONDS})) == TIMED


@pytest.mark.parametrize("has_header", [True, False])
@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (PRICE, "the item alone decides it"),
        (np.where(np.arange(ROWS) % 50, PRICE, 0.5), "the item alone decides it"),
        (18 + USER * 7 % 60, "the user alone decides it"),
        (pd.Series(USER).groupby(USER).cumcount(), "a counter"),
        (1 + np.arange(ROWS) % 200, "a counter"),
    ],
    ids=range(5),
)
def test_numbers_that_say_nothing_of_pairs(tmp_path, has_header, cells, cause):
    path = export(tmp_path, has_header, user=USER, item=ITEM, spare=cells)
    data, (warning,) = read_with_warnings(path)
    assert cause in warning
    assert data.info.has_values is not has_header
    cures = {cure: entries(path, value=cure) for cure in advised(warning, "value")}
    assert cures.pop(False) == ONES
    (values,) = cures.values()
    assert sum(row[2] for row in values) == pytest.approx(sum(cells))


def test_a_mostly_empty_column_is_a_value_only_in_a_melted_matrix(tmp_path):
    coupon = np.where(np.arange(ROWS) % 9, np.nan, SECONDS)
    path = export(tmp_path, user=USER, item=ITEM, coupon=coupon)
    assert warned_entries(path, "mostly empty") == ONES
    matrix = pd.DataFrame(TIMED, columns=["user", "item", "ic50"]).set_index(["user", "item"])
    melted = matrix["ic50"].unstack().reset_index().melt("user", value_name="ic50")
    assert warned_entries(melted, "with no value") == TIMED


@pytest.mark.parametrize(
    "columns",
    [
        {"user": USER, "item": ITEM, "price": PRICE, "seconds": SECONDS},
        {"user": USER, "item": ITEM, "version": 1, "seconds": SECONDS},
        {"user": USER, "item": ITEM, "ic50": SECONDS, "weight": EPOCH % 7},
        {"user": USER, "item": ITEM, "weight": PRICE, "seconds": SECONDS},
        {"user": USER, "item": ITEM, "weight": SECONDS, "hour": EPOCH % 24},
        {"Bill": ORDER, "Ware": ITEM, "Qty": SECONDS, "CustomerID": USER},
        {"attempt": 77 + 3 * np.arange(ROWS), "user_id": USER, "skill": ITEM, "ms": SECONDS},
        {"order_id": ORDER, "guest": USER, "dish": ITEM, "n": SECONDS},
        {"review_id": list(map(hex, EPOCH)), "author": USER, "asin": ITEM, "stars": SECONDS},
        {"day": WHEN.strftime("%Y%m%d"), "device": USER, "item_id": ITEM, "ms": SECONDS},
    ],
    ids=",".join,
)
def test_the_columns_that_fit_are_taken_with_a_warning(tmp_path, columns):
    assert warned_entries(export(tmp_path, **columns), "value=") == TIMED


@pytest.mark.parametrize("has_header", [True, False])
@pytest.mark.parametrize("when", [WHEN, WHEN.date, EPOCH], ids=["times", "days", "seconds"])
def test_times_before_ids_are_no_ids(tmp_path, has_header, when):
    assert entries(export(tmp_path, has_header, when=when, guest=USER, dish=ITEM)) == ONES


def test_a_date_is_no_value_however_it_is_written(tmp_path):
    days = 45_000 + EPOCH % 90
    path = export(tmp_path, user=USER, item=ITEM, order_date=days)
    assert entries(path) == ONES
    assert gmpl.read(path).info.has_time
    assert entries(export(tmp_path, user=USER, item=ITEM, spent_to_date=SECONDS)) == TIMED


def test_ids_of_the_size_of_times_are_ids(tmp_path):
    path = export(tmp_path, False, user=USER + 512_345_678, item=ITEM, seconds=SECONDS)
    assert entries(path) == [(user + 512_345_678, *rest) for user, *rest in TIMED]


@pytest.mark.parametrize("header", ["date,station,flow\n", "day,station,flow\n", ""])
def test_dates_are_ids_where_nothing_else_is(tmp_path, header):
    rows = [(f"2024-01-{10 + at // 15}", at % 15, SECONDS[at]) for at in range(300)]
    text = "".join(f"{day},{station},{flow}\n" for day, station, flow in rows)
    assert entries(write(tmp_path, header + text)) == rows


def test_a_kind_of_event_is_no_user(tmp_path):
    path = export(tmp_path, event_date=WHEN.date, event_name=EVENT, device_id=USER, item_id=ITEM)
    assert "not with 'device_id'; choose with user=" in refusal(path)
    assert entries(path, user="device_id") == ONES
    path = export(tmp_path, event_date=WHEN.date, event_name=EVENT, device=USER + 0.5, sku=ITEM)
    assert "state user=" in read_with_warnings(path)[1][0]


def test_a_mostly_empty_id_is_a_question(tmp_path):
    logged_in = pd.array(np.where(USER < 8, USER, None), dtype="Int64")
    path = export(tmp_path, user_id=logged_in, user_pseudo_id=USER, item_id=ITEM)
    assert "is mostly empty; choose another with user=" in refusal(path)
    assert entries(path, user="user_pseudo_id") == ONES
    assert warned_entries(path, "skipped", bad_rows="skip") == [r for r in ONES if r[0] < 8]


def test_records_of_answers_are_refused():
    path = CASES / "nested-responses.jsonl"
    assert "unnest" in refusal(path)
    assert "unnest" in refusal(path, layout="lists")
    assert "unnest" in refusal(pl.read_ndjson(path))
    data = gmpl.read(pl.read_ndjson(path).unnest("responses"))
    assert (len(data), data.n_users, data.n_items) == (160, 20, 8)


@pytest.mark.parametrize("form", ["csv", "excel", "parquet"])
@pytest.mark.parametrize("index", ["user", "compound", None])
@pytest.mark.parametrize("average", ["mean", ["mean"]])
def test_a_pivot_with_several_header_rows(tmp_path, form, index, average):
    frame = pd.DataFrame(TIMED, columns=["user", "item", "ic50"])
    pivot = frame.pivot_table(["ic50"], "user", "item", average).rename_axis(index)
    path = tmp_path / "pivot.xlsx"
    getattr(pivot, f"to_{form}")(path)
    assert entries(path) == TIMED


def test_a_title_above_such_a_pivot_and_a_row_of_items_cut_short(tmp_path):
    frame = pd.DataFrame(TIMED, columns=["user", "item", "ic50"])
    text = frame.pivot(index="user", columns="item").to_csv()
    assert entries(write(tmp_path, "Assay 7\nexported,today\n" + text)) == TIMED
    assert "several columns are named" in refusal(write(tmp_path, text.replace(",159\n", "\n", 1)))


def test_values_below_a_repeated_name_are_no_header(tmp_path):
    path = write(tmp_path, ",a,a,a\nann,1,2,3\nbo,4,5,6\ncy,7,8,9\ndi,1,2,4\n")
    assert "several columns are named" in refusal(path)


def test_a_pivot_of_two_quantities_is_refused(tmp_path):
    frame = pd.DataFrame(TIMED, columns=["user", "item", "ic50"]).assign(weight=2)
    path = write(tmp_path, frame.pivot(index="user", columns="item").to_csv())
    assert "skip_columns=" in refusal(path)
    assert entries(path, skip_columns=range(61, 121)) == TIMED


def test_the_advice_for_returns_cures():
    options = {"objective": "ranking", "max_passes": 2, "threads": 1}
    with pytest.warns(gmpl.DataWarning) as caught:
        gmpl.fit(CASES / "returns.csv", **options)
    (cure,) = advised(" ".join(str(warning.message) for warning in caught), "missing")
    data, _ = read_with_warnings(CASES / "returns.csv", missing=cure)
    assert (len(data), data.info.min) == (196, 1)
