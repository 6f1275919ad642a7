"""Reading a third id: a column that `context=` names, or the last axis of a 3-D array."""

import json
import shutil
from datetime import time
from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest
import scipy.sparse
from gmpl._ingest import ReadOptions, open_source
from reading_support import entries, read_with_warnings, refusal, warned_entries, write

KEPT_STORE = Path(__file__).parents[1] / "formats/v4/contexts.store"
IDS = ["user", "item", "slot"]
REPEATS = "user,item,slot,value\n1,2,9,1\n1,2,8,5\n1,2,9,2\n3,2,9,7\n"


def flows(users=6, items=5, slots=12):
    """About four in five of all cells, sorted. Every platform makes the same."""
    cell = pl.int_range(users * items * slots)
    table = pl.select(
        user=cell // (items * slots),
        item=cell // slots % items,
        slot=cell % slots,
        value=cell * 7919 % 1009 / 4 + 1,
    )
    return table.filter(cell * cell % 11 != 3)


def timed_flows():
    number = pl.int_range(pl.len())
    return flows().with_columns(pl.format("s{}", "slot").alias("slot"), w=number % 3 + 1, t=number)


def as_array(table):
    array = np.full([table[name].max() + 1 for name in IDS], np.nan)
    array[tuple(table[IDS].to_numpy().T)] = table["value"]
    return array


@pytest.mark.parametrize("kind", ["csv", "parquet", "ipc", "ndjson", "json"])
def test_every_format_of_tables_gives_its_contexts(kind, tmp_path):
    getattr(flows(), f"write_{kind}")(file := tmp_path / f"flows.{kind}")
    assert entries(file, context="slot") == flows().rows()


@pytest.mark.parametrize(
    "source",
    [flows(), flows().lazy(), flows().to_arrow(), flows().to_dict(), flows().to_numpy()],
    ids=type,
)
def test_so_does_every_table_in_memory(source):
    assert entries(source, context=2) == flows().rows()


@pytest.mark.parametrize("order", [[*IDS, "value"], ["user", "item", "value", "slot"]])
def test_arrays_keep_their_usual_order_around_the_context(order):
    data = gmpl.read(tuple(flows()[order]), context=order.index("slot"))
    assert data.to_polars().rows() == flows().rows()
    assert data.info.context_column == "context"


@pytest.mark.parametrize(
    ("header", "context"),
    [
        ("user,item,slot,value", "slot"),
        ("station,day,slot,flow", "slot"),
        ("User ID,Service ID,Time Slice ID,Response Time", "time slice id"),
        ("user,item,time,value", "time"),
        (None, 2),
    ],
)
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_the_other_columns_are_found_with_no_more_options(header, context, is_shuffled, tmp_path):
    table = flows(slots=40)
    rows = table.sample(fraction=1, shuffle=is_shuffled, seed=0).write_csv(include_header=False)
    file = write(tmp_path, f"{header}\n{rows}" if header else rows)
    assert entries(file, context=context) == table.rows()
    column = header.split(",")[2] if header else 2
    assert gmpl.read(file, context=context).info.context_column == column


@pytest.mark.parametrize("value", ["value", "flow"])
def test_beside_a_context_a_date_is_an_id(value, tmp_path):
    table = flows().with_columns(item=pl.format("2024-03-1{}", "item"))
    table.rename({"user": "station", "item": "date", "value": value}).write_csv(tmp_path / "f.csv")
    assert entries(tmp_path / "f.csv", context="slot") == table.rows()


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        (pl.Series([7, -1], dtype=pl.Int8), pl.Series([-1, 7])),
        (pl.Series([2**64 - 1, 3], dtype=pl.UInt64), pl.Series([3, 2**64 - 1], dtype=pl.UInt64)),
        (pl.Series([7.0, 1.0]), pl.Series([1, 7])),
        (pl.Series(["7", "007"]), pl.Series(["007", "7"])),
        (pl.Series(["pm", "am"], dtype=pl.Categorical), pl.Series(["am", "pm"])),
        (pl.Series([time(9, 30), time(8)]), pl.Series(["08:00:00", "09:30:00"])),
    ],
)
def test_contexts_keep_their_type(given, kept):
    table = pl.DataFrame({"user": [1, 1], "item": [2, 2], "slot": given, "value": [1.5, 2.5]})
    found = gmpl.read(table, context="slot").to_polars()
    assert found["context"].equals(kept, check_dtypes=True)
    assert found["value"].to_list() == [2.5, 1.5]


@pytest.mark.parametrize(("duplicates", "value"), [("last", 2), ("mean", 1.5), ("sum", 3)])
def test_repeats_are_merged_within_a_context(duplicates, value, tmp_path):
    file = write(tmp_path, REPEATS)
    data, warned = read_with_warnings(file, context="slot", duplicates=duplicates)
    assert data.to_polars().rows() == [(1, 2, 8, 5), (1, 2, 9, value), (3, 2, 9, 7)]
    assert (data.info.repeated_pairs, data.info.density, data.info.contexts) == (1, 1, 2)
    assert ["within a context" in text for text in warned] == [True] * (duplicates != "sum")


def test_repeats_within_a_context_are_kept_or_refused_or_go_by_time(tmp_path):
    file = write(tmp_path, REPEATS)
    assert len(entries(file, context="slot", duplicates="keep")) == 4
    assert 'repeated in context "9"' in refusal(file, context="slot", duplicates="error")
    assert len(entries(flows(), context="slot", duplicates="error")) == len(flows())
    timed = pl.read_csv(file).with_columns(time=pl.Series([5, 9, 4, 1]))
    newest = warned_entries(timed, "newest", context="slot", duplicates="newest")
    assert newest == [(1, 2, 8, 5), (1, 2, 9, 1), (3, 2, 9, 7)]


def test_a_symmetric_pair_is_one_within_each_context():
    table = pl.DataFrame(
        [(1, 2, 0, 1.0), (2, 1, 1, 2.0), (2, 1, 0, 3.0)], [*IDS, "value"], orient="row"
    )
    found = warned_entries(table, "either direction", context="slot", symmetric=True)
    assert found == [(1, 2, 0, 3), (1, 2, 1, 2)]


def test_pairs_with_no_values_have_contexts_too():
    found = entries(flows().drop("value"), context="slot")
    assert found == flows().with_columns(value=1).rows()
    source = open_source(flows(), ReadOptions(context="slot"), need_value=False)
    assert pl.concat(source.batches(1 << 24)).rows() == flows()[IDS].rows()


@pytest.mark.parametrize("cell", ["", "NA"])
def test_a_missing_context_is_refused_by_its_row(cell, tmp_path):
    file = write(tmp_path, f"user,item,slot,value\n1,2,3,4\n1,2,{cell},5\n")
    message = refusal(file, context="slot")
    assert "line 3" in message and "the context id is missing" in message
    assert warned_entries(file, "1 bad row", context="slot", bad_rows="skip") == [(1, 2, 3, 4)]


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (flows(), {"layout": "wide"}, "does not apply to a wide table"),
        (flows(), {"layout": "lists"}, "does not apply to lists"),
        (flows(), {"item": 2}, "another option takes"),
        (flows()[:, :2], {}, "names no column"),
        (scipy.sparse.eye_array(3), {}, "does not apply to a sparse matrix"),
        (np.ones((2, 2, 2)), {}, "does not apply to a 3-D array"),
        (KEPT_STORE, {}, "already read"),
    ],
)
def test_what_has_no_column_of_contexts_says_so(source, options, words):
    message = refusal(source, gmpl.OptionError, context=2, **options)
    assert "context=" in message and words in message


def test_a_folders_name_gives_the_context(tmp_path):
    flows().write_parquet(tmp_path / "flows", partition_by="slot")
    assert entries(tmp_path / "flows", context="slot") == flows().rows()
    for (slot,), part in flows().group_by("slot"):
        write(tmp_path, part.drop("slot").write_csv(), f"text/slot={slot}/0.csv")
    assert entries(tmp_path / "text", context="slot") == flows().rows()


@pytest.mark.parametrize("store_format", ["arrow", "parquet"])
def test_a_store_keeps_them_beside_times_and_weights(store_format, tmp_path):
    options = {"context": "slot", "time": "t", "weight": "w", "store_format": store_format}
    gmpl.read(timed_flows(), store=tmp_path / "s", **options)
    data = gmpl.read(tmp_path / "s")
    assert data.to_polars(time=True).rows() == timed_flows().sort(IDS).rows()
    assert (data.info.contexts, data.info.context_column) == (12, "slot")
    assert json.loads((tmp_path / "s/gmpl-store.json").read_text())["version"] == 4


def test_a_kept_store_of_version_4_opens_whole(tmp_path):
    assert gmpl.read(KEPT_STORE).to_polars(time=True).rows() == timed_flows().sort(IDS).rows()
    (shutil.copytree(KEPT_STORE, tmp_path / "s") / "contexts.arrow").write_bytes(b"other")
    assert "contexts.arrow" in refusal(tmp_path / "s", gmpl.FormatError)


def test_the_order_of_the_rows_and_the_threads_change_no_byte(tmp_path):
    table = flows(users=70, items=60, slots=9)
    for name, rows, threads in [("a", table, 1), ("b", table.reverse(), 2)]:
        gmpl.read(rows, context="slot", store=tmp_path / name, threads=threads)
    first, second = ({f.name: f.read_bytes() for f in (tmp_path / n).iterdir()} for n in "ab")
    assert first == second and "entries-001.arrow" in first
    assert entries(tmp_path / "b") == table.rows()


@pytest.mark.parametrize("by", ["random", "user", "time"])
def test_splits_and_folds_keep_each_entrys_context(by):
    data = gmpl.read(timed_flows(), context="slot", time="t")
    whole = data.to_polars().rows()
    for parts in [data.split(0.7, 0.3, by=by), data.folds(3, by=by)[-1]]:
        assert sorted(row for part in parts for row in part.to_polars().rows()) == whole


@pytest.mark.parametrize(
    "arranged",
    [
        lambda array: array,
        np.asfortranarray,
        lambda array: array.transpose(1, 2, 0).copy().transpose(2, 0, 1),
        lambda array: np.repeat(array[::-1], 2, axis=2)[::-1, :, ::2],
        lambda array: np.ma.masked_equal(np.nan_to_num(array, nan=-5), -5),
        lambda array: array.astype(">f4"),
    ],
)
def test_a_3d_array_is_users_by_items_by_contexts(arranged):
    array = arranged(as_array(flows()))
    assert entries(array) == flows().rows()
    in_small_batches = pl.concat(open_source(array, ReadOptions()).batches(2000))
    assert sorted(in_small_batches.rows()) == flows().rows()


def test_a_3d_array_is_read_from_files(tmp_path):
    array = as_array(flows())
    np.save(tmp_path / "a.npy", np.asfortranarray(array))
    np.savez_compressed(tmp_path / "a.npz", array)
    for name, part in [("b.npy", array[:2]), ("c.npy", array[2:])]:
        np.save(tmp_path / name, part)
    mapped, parts = np.load(tmp_path / "a.npy", "r"), [tmp_path / "b.npy", tmp_path / "c.npy"]
    for source in (tmp_path / "a.npy", tmp_path / "a.npz", mapped, parts):
        assert entries(source) == flows().rows()
    np.save(tmp_path / "c.npy", array[:, :, 0])
    assert "only one of them has contexts" in refusal(parts)


def test_a_3d_arrays_markers_and_faults():
    array = as_array(flows())
    assert entries(np.nan_to_num(array, nan=-1), missing=-1) == flows().rows()
    warned_entries(np.nan_to_num(array, nan=-1), "missing=-1")
    array[4, 3, 2] = np.inf
    assert "cell [4, 3, 2]: the value 'inf' is infinite" in refusal(np.asfortranarray(array))
    kept = warned_entries(array, "skipped 1", bad_rows="skip")
    assert kept == [row for row in flows().rows() if row[:3] != (4, 3, 2)]


@pytest.mark.parametrize("order", [IDS, IDS[::-1], ["value"]])
def test_the_warning_of_repeats_names_the_column_that_keeps_them_apart(order, tmp_path):
    table = flows(users=50, items=40, slots=6).sort(order)
    table = table.with_columns(part=pl.lit("train"), row_id=pl.int_range(pl.len()))
    table.write_csv(tmp_path / "flows.csv")
    warned_entries(tmp_path / "flows.csv", "context='slot' (--context slot)")


def test_it_names_no_column_that_leaves_the_repeats_or_only_dates_a_few():
    by_user = flows().drop("slot").with_columns(country=pl.col("user") % 2)
    once = flows(users=30, slots=1).with_columns(timestamp=1_700_000_000 + pl.col("user"))
    again = once.head(3).with_columns(pl.col("timestamp") + 99)
    for table in (by_user, pl.concat([once, again]).drop("slot")):
        (warning,) = read_with_warnings(table)[1]
        assert "repeated pair" in warning and "context" not in warning


def test_inspect_and_prepare_tell_of_the_contexts(cli, tmp_path):
    flows().write_csv(tmp_path / "flows.csv")
    shown = json.loads(cli("inspect", "flows.csv", "--context", "slot", "--json").stdout)
    assert (shown["contexts"], shown["id_types"]["context"]) == (12, "int64")
    assert shown["first"][0] == {"user": 0, "item": 0, "context": 0, "value": 1}
    assert "contexts" in cli("prepare", "flows.csv", "--context", "2", "-o", "s").stdout
    assert "12  (integer ids)" in cli("inspect", "s").stdout
