"""What the next objective finds in a log, and what it makes of its options."""

import re
import warnings

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl.model import fitted_of


def alone(model):
    """The validation NDCG of each part of the score by itself."""
    return {part.part: part.alone for part in fitted_of(model).record.blend.parts}


def fit_quietly(events, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gmpl.DataWarning)
        return gmpl.fit(events, objective="next", rank=8, **options)


def future_ndcg(events, **options):
    """Of each user's first event after day 90, and the model that was fitted up to then."""
    is_earlier = pl.col("time") <= pl.col("time").quantile(0.9)
    model = fit_quietly(events.filter(is_earlier), **options)
    later = events.filter(~is_earlier).sort("time").unique("user", keep="first")
    return model.evaluate(gmpl.read(later, duplicates="keep")).known_ndcg, model


@pytest.mark.parametrize("pattern", ["order", "fashion", "repeats"])
def test_a_planted_pattern_is_found_and_none_in_the_shuffled_log(plant, pattern):
    events = plant(**{pattern: 0.5})
    ndcg, model = future_ndcg(events, repeats=True)
    parts = alone(model)
    assert max(parts, key=parts.get) == pattern
    assert ndcg > 0.2

    shuffled = events.with_columns(pl.col("item").shuffle(seed=1))
    ndcg, model = future_ndcg(shuffled, repeats=True)
    popular = shuffled["item"].value_counts(sort=True)["count"].head(20).sum() / len(shuffled)
    assert ndcg < 0.5 * popular + 0.01, "no better than the most popular items"
    assert alone(model)[pattern] < 0.6 * parts[pattern]


def test_a_source_is_read_with_its_events_and_its_time(tmp_path, log, shop):
    log.write_csv(tmp_path / "orders.csv")
    model = gmpl.fit(tmp_path / "orders.csv", objective="next", rank=8)
    assert model.recommend(range(50)).equals(shop.recommend(range(50)))
    assert model.info.objective == "next"
    count, unit = re.search(r"fashion halves in +about (\d+) (hour|day)", str(model)).groups()
    assert 1 <= int(count) / (24 if unit == "hour" else 1) <= 25, "a fad lasts 25 days"


def test_times_that_only_order_give_order_and_no_fashion(plant):
    events = plant(order=0.5).with_columns(time=pl.int_range(pl.len()).over("user"))
    model = gmpl.fit(events, objective="next", rank=8)
    assert "only an order" in str(model)
    last = events.group_by("user").agg(pl.col("item").last())
    firsts = model.recommend(last["user"], n=1, exclude=False)["item"]
    assert (firsts == (last["item"] + 7) % 300).mean() > 0.9


def test_without_times_the_neighbours_still_count():
    generator = np.random.default_rng(0)
    users = np.arange(1500).repeat(6)
    pairs = {"user": users, "item": users % 60 * 10 + generator.integers(10, size=len(users))}
    model = gmpl.fit(pairs, objective="next", rank=2)
    parts = alone(model)
    assert "order" not in parts
    assert parts["neighbours"] > 2 * parts["factors"]
    lists = model.recommend(range(100), n=3)
    assert (lists["item"] // 10 == lists["user"] % 60).all()


def test_anonymous_visits_are_judged_by_newcomers(plant):
    """No visitor comes back, so the latest tenth has nobody who was trained on."""
    visits = plant(order=0.5).with_columns(time=1_700_000_000 + 100 * pl.int_range(pl.len()))
    model = gmpl.fit(visits, objective="next", rank=8)
    parts = alone(model)
    assert fitted_of(model).record.blend.users > 100
    assert max(parts, key=parts.get) == "order"


def test_the_same_bits_at_any_threads(log, shop):
    other = gmpl.fit(log, objective="next", rank=8, threads=1)
    assert other.recommend(range(200), threads=1).equals(shop.recommend(range(200), threads=3))


def test_a_run_that_is_stopped_early_gives_useful_lists(log, shop):
    with pytest.warns(gmpl.DataWarning, match="time limit") as warned:
        model = gmpl.fit(log, objective="next", rank=8, max_seconds=1e-9)
    assert len(warned) == 1
    assert model.info.validation_ndcg is None
    lists, tuned = (it.recommend(range(200)).select("user", "item") for it in (model, shop))
    assert len(lists.join(tuned, on=["user", "item"])) > 0.4 * len(lists)


def test_a_checkpoint_goes_on_to_the_same_model(tmp_path, log, shop):
    options = {"objective": "next", "rank": 8, "checkpoint": tmp_path / "run"}
    with pytest.warns(gmpl.DataWarning, match="time limit"):
        gmpl.fit(log, max_seconds=0.05, **options)
    for _ in ("going on", "finished"):
        assert gmpl.fit(log, **options).recommend(range(50)).equals(shop.recommend(range(50)))
    with pytest.raises(gmpl.OptionError, match="repeats"):
        gmpl.fit(log, repeats=True, **options)


def test_side_features_place_an_item_that_has_no_events(log):
    items = pl.DataFrame({"item": range(301)}).with_columns(shelf=(pl.col("item") % 7).cast(str))
    model = gmpl.fit(log, objective="next", rank=8, item_features=items)
    assert model.n_items == 301
    assert len(set(model.predict(range(20), 300))) > 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repeats": True}, "only the next objective"),
        ({"objective": "ranking", "repeats": True}, "only the next objective"),
        ({"objective": "next", "repeats": "yes"}, "repeats must be"),
        ({"objective": "next", "refine": True}, "models of values"),
        ({"objective": "next", "learning_rate": 0.1, "regularization": 0.1}, "does not apply"),
    ],
)
def test_options_that_do_not_apply_are_refused(log, options, message):
    with pytest.raises(gmpl.OptionError, match=message):
        gmpl.fit(log, **options)


def test_a_dataset_whose_repeats_were_merged_draws_a_warning(log):
    with pytest.warns(gmpl.DataWarning, match="merged"):
        merged = gmpl.read(log, time="time")
    with pytest.warns(gmpl.DataWarning, match="keep"):
        gmpl.fit(merged, objective="next", rank=8)


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize(("users", "items"), [(1, 30), (30, 1), (4, 3)])
def test_tiny_logs_give_finite_scores(users, items):
    events = np.arange(30)
    log = {"user": events % users, "item": events % items, "time": 1_700_000_000 + 977 * events}
    model = gmpl.fit(log, objective="next", repeats=True)
    assert np.isfinite(model.predict(events, events % 5)).all()
    assert len(model.recommend(0, n=50)) == items
    assert "next" in str(model)


def test_ranking_says_that_next_would_use_the_times(log):
    timed = gmpl.read(log, duplicates="keep")
    assert "next" in str(gmpl.fit(timed, rank=8))
    assert "next" not in str(gmpl.fit(log.drop("time").unique(), rank=8))
