"""Tables of a station, a day, a time of day and a flow, whose names tell gmpl nothing."""

import datetime
import io

import gmpl
import numpy as np
import polars as pl
import pytest

READ_AS = "user = 'station', item = '{}', context = 'time', value = 'flow'"


@pytest.fixture(scope="module")
def flows(cells):
    return cells[1].select(
        station=pl.format("P{}", "user"),
        day=pl.date(2019, 1, pl.col("item") + 1),
        time=pl.time("slot").dt.strftime("%H:%M"),
        flow=(200 + 30 * pl.col("value")).round().cast(pl.Int64),
    )


@pytest.mark.parametrize("day", ["day", "date"])
@pytest.mark.parametrize("duplicates", ["last", "keep"])
def test_the_day_is_the_item_beside_a_context(flows, day, duplicates):
    data = gmpl.read(flows.rename({"day": day}), context="time", duplicates=duplicates)
    assert data.info.summary == READ_AS.format(day)


def test_the_timestamp_that_the_day_came_from_may_stay(flows):
    stamp = pl.col("day").dt.combine(pl.col("time").str.to_time("%H:%M"))
    table = flows.select("station", stamp.alias("timestamp"), "flow", "day", "time")
    assert gmpl.read(table, context="time").info.summary.startswith(READ_AS.format("day"))


def test_flows_that_are_taken_for_items_draw_a_warning(flows):
    with pytest.warns(gmpl.DataWarning, match="'flow', may hold amounts"):
        gmpl.read(flows, duplicates="keep")


def test_durations_are_refused_with_a_cure(flows):
    table = flows.with_columns(time=datetime.timedelta(hours=7))
    with pytest.raises(gmpl.DataError, match="context ids cannot be durations; convert"):
        gmpl.read(table, context="time")


def test_later_tables_are_read_by_the_names_of_training(flows, cli, tmp_path):
    table = flows.select("flow", "time", "day", "station", lanes=pl.int_range(pl.len()) % 7)
    columns = {"user": "station", "item": "day", "context": "time", "value": "flow"}
    train, test = table[100:], table[:100]
    model = gmpl.fit(gmpl.read(train, **columns), rank=2)
    assert model.evaluate(test) == model.evaluate(gmpl.read(test, **columns))
    model.save(tmp_path / "m")
    test.write_csv(tmp_path / "test.csv")
    written = pl.read_csv(io.StringIO(cli("predict", "m", "test.csv").stdout))
    expected = model.predict(test["station"], test["day"], context=test["time"])
    np.testing.assert_allclose(written["prediction"], expected, rtol=1e-6)


def test_predict_finds_the_columns_of_a_model_without_contexts(flows, cli, tmp_path):
    daily = flows.group_by("station", "day").agg(pl.col("flow").sum()).sort("station", "day")
    daily.write_csv(tmp_path / "daily.csv")
    gmpl.fit(gmpl.read(daily, user="station", item="day"), rank=2).save(tmp_path / "m")
    assert cli("predict", "m", "daily.csv").stdout.splitlines()[1].startswith("P0,2019-01-")


def test_complete_warns_that_a_long_table_has_nothing_to_fill_from(flows):
    gaps = flows.with_columns(flow=pl.when(pl.int_range(pl.len()) % 9 > 0).then("flow"))
    with pytest.warns(gmpl.DataWarning, match="one column of numbers"):
        gmpl.complete(gaps)
