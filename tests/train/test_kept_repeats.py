"""Stores that keep a pair's repeats, under each objective."""

import json
from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest

KEPT_STORE = Path(__file__).parents[1] / "formats/v2/events.store"
QUICK = {"rank": 4, "max_passes": 4}
PAIR = ["user", "item"]
pytestmark = pytest.mark.filterwarnings("ignore:.*(max_passes|popular)")


@pytest.fixture(scope="module")
def log():
    """Users pick among the items of their group, many of them again."""
    random, size = np.random.default_rng(0), 24_000
    user = random.integers(0, 400, size)
    item = user % 4 + 4 * (random.random(size) ** 2 * 60).astype(int)
    value = (1 + user % 2 + item % 3 + random.integers(0, 2, size)).astype("f4")
    return pl.DataFrame({"user": user, "item": item, "value": value, "time": range(size)})


def read(table, duplicates="keep", **options):
    return gmpl.read(table, time="time", duplicates=duplicates, **options)


def assert_same_factors(model, other):
    assert np.array_equal(model.user_factors, other.user_factors)
    assert np.array_equal(model.item_factors, other.item_factors)


def version(store):
    return json.loads((store / "gmpl-store.json").read_text("utf-8"))["version"]


def test_every_row_is_an_entry_and_density_is_of_pairs(log):
    data = read(log)
    assert data.to_polars(time=True).equals(log.sort(*PAIR, "time"))
    assert (data.info.entries, data.info.repeated_pairs) == (len(log), 0)
    for part in (data, data.split_at(9000)[0]):
        pairs = part.to_polars().n_unique(PAIR)
        assert part.info.density == pairs / (part.n_users * part.n_items)


def test_only_a_store_with_repeats_has_the_new_version(log, tmp_path):
    read(log, store=tmp_path / "events")
    for rule in ("keep", "last"):
        read(log.unique(PAIR, maintain_order=True), rule, store=tmp_path / rule)
    assert [version(tmp_path / name) for name in ("events", "keep", "last")] == [2, 1, 1]
    for file in (tmp_path / "last").iterdir():
        assert file.read_bytes() == (tmp_path / "keep" / file.name).read_bytes()


@pytest.mark.parametrize("time", ["time", False])
def test_the_order_of_the_rows_changes_no_byte(log, time, tmp_path):
    log = log.with_columns(pl.col("time") // 5000)[:, : 4 if time else 3]
    for name, rows in {"forwards": log, "backwards": log.reverse()}.items():
        gmpl.read(rows, time=time, duplicates="keep", store=tmp_path / name)
    for file in (tmp_path / "forwards").iterdir():
        assert file.read_bytes() == (tmp_path / "backwards" / file.name).read_bytes()


def test_a_kept_store_of_version_2_opens_whole():
    assert version(KEPT_STORE) == 2
    past, future = gmpl.read(KEPT_STORE).split_at("2024-01-03")
    assert past.to_polars().rows() == [("ann", "tea", 1), ("ann", "tea", 2), ("bo", "jam", 3)]
    assert future.to_polars().rows() == [("ann", "tea", 4), ("bo", "tea", 5)]


@pytest.mark.parametrize("store_format", ["arrow", "parquet"])
def test_one_pair_may_be_all_of_a_store(store_format, tmp_path):
    table = pl.DataFrame({"user": 1, "item": 1, "time": np.zeros(100_000, int)})
    read(table, store=tmp_path / "store", store_format=store_format)
    assert gmpl.read(tmp_path / "store").info.entries == 100_000


@pytest.mark.parametrize("columns", [[*PAIR, "time"], [*PAIR, "value", "time"]])
def test_ranking_takes_repeats_as_their_sum(log, columns):
    past, future = log.select(columns).head(20_000), log.select(columns).tail(4000)
    newcomers = future.with_columns(pl.col("user") + 1000)
    kept, summed = (
        gmpl.fit(read(past, rule), objective="ranking", **QUICK) for rule in ("keep", "sum")
    )
    assert_same_factors(kept, summed)
    assert kept.recommend([0, 1, -1]).equals(summed.recommend([0, 1, -1]))
    assert_same_factors(kept.update(read(future)), summed.update(read(future, "sum")))
    assert_same_factors(kept.fold_in(read(newcomers)), summed.fold_in(read(newcomers, "sum")))


@pytest.mark.filterwarnings("error:.*validation")
def test_ranking_counts_a_pair_of_both_parts_once(log):
    past, future = read(log.drop("value")).split_at(20_000)
    model = gmpl.fit(past, validation=future, refit=True, **QUICK)
    assert model.info.entries == log.n_unique(PAIR)
    assert model.recommend(range(400)).join(log, on=PAIR).is_empty()


@pytest.mark.parametrize("objective", ["squared", "absolute", "logistic"])
def test_values_take_each_repeat_as_an_entry(log, objective):
    if objective == "logistic":
        log = log.with_columns((pl.col("value") > 3).cast(pl.Float32))
    past, future = read(log).split_at(20_000)
    model, on_two = (gmpl.fit(past, objective=objective, threads=n, **QUICK) for n in (1, 2))
    assert_same_factors(model, on_two)
    assert model.info.entries == 20_000
    later = log.tail(4000)
    errors = model.predict(later["user"], later["item"]) - later["value"].to_numpy()
    assert model.evaluate(future).rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-5)
    assert model.recommend(range(400)).join(log.head(20_000), on=PAIR).is_empty()
    assert_same_factors(model.update(past), model)


@pytest.mark.filterwarnings("error:.*validation")
def test_validation_keeps_its_repeats_and_only_the_same_events_are_a_leak(log):
    data, later = read(log), log.tail(4000)
    past, future = data.split_at(20_000)
    for validation in (future, read(later)):
        model = gmpl.fit(past, validation=validation, refit=True, **QUICK)
        assert model.info.entries == len(log)
        with pytest.warns(gmpl.DataWarning, match="4,000"):
            gmpl.fit(data, validation=validation, **QUICK)
