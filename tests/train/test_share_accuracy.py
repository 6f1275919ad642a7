"""Refining keeps its gain on real measurements, where a few errors are far larger than the rest."""

import gmpl
import polars as pl
import pytest


def timestamped(real_data, name):
    """The train and test tables of a set with a third axis. An item is a day and a slot."""
    entries = pl.read_parquet(real_data / "contexts" / f"{name}.parquet")
    entries = entries.with_columns(item=pl.col("item").cast(pl.Int64) * 1000 + pl.col("slot"))
    return [entries.filter(part=part).drop("part") for part in ("train", "test")]


def test_no_seed_loses_the_gain_where_a_few_errors_are_large(real_data):
    train, test = timestamped(real_data, "birmingham")
    known = gmpl.read(train.drop("slot"))
    errors = [gmpl.fit(known, seed=seed).evaluate(test.drop("slot")).rmse for seed in range(24)]
    assert max(errors) < 78


@pytest.mark.parametrize("seed", range(2))
def test_the_time_of_day_helps_timestamps_that_have_entries(real_data, seed):
    train, test = timestamped(real_data, "hangzhou")
    known, times = gmpl.read(train.drop("slot")), train.select("item", "slot").unique()
    without, with_features = (
        gmpl.fit(known, item_features=table, seed=seed).evaluate(test.drop("slot")).rmse
        for table in (None, times)
    )
    assert with_features <= 0.98 * without
