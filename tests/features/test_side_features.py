"""Models that learn from what is known about users and items."""

import json
import pickle

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl._features import sides

USERS, ITEMS = 300, 400
GENRES = np.array(["drama", "war", "comedy", "music"])
IS_COLD = pl.col("item") % 10 == 0
KINDS = {
    "squared": {},
    "unrefined": {"refine": False},
    "absolute": {"objective": "absolute"},
    "non-negative": {"non_negative": True},
    "logistic": {"objective": "logistic"},
    "ranking": {"objective": "ranking"},
}


@pytest.fixture(scope="module")
def items():
    generator = np.random.default_rng(0)
    return pl.DataFrame(
        {
            "item": range(ITEMS),
            "title": [f"Film {item}" for item in range(ITEMS)],
            "genre": generator.choice(GENRES, ITEMS),
            "year": generator.integers(1950, 2020, ITEMS),
            "shelf": generator.choice(list("abcde"), ITEMS),
        }
    )


@pytest.fixture(scope="module")
def users():
    return pl.DataFrame({"user": range(USERS), "likes": GENRES[np.arange(USERS) % 4]})


@pytest.fixture(scope="module")
def entries(users, items):
    """A user likes one genre, and all like newer films."""
    generator = np.random.default_rng(1)
    pairs = users.join(items, how="cross").sort("user", "item").sample(24_000, seed=0)
    mean = 2.0 * (pl.col("likes") == pl.col("genre")) + (pl.col("year") - 1985) / 70
    return pairs.select("user", "item", value=mean + generator.normal(0, 0.4, len(pairs)))


def suited(entries, kind):
    is_liked = pl.col("value") > 1.2
    if kind == "ranking":
        return entries.filter(is_liked).drop("value")
    return entries.with_columns(value=is_liked.cast(pl.Float32)) if kind == "logistic" else entries


def bits(model):
    return model.user_vectors().rows(), model.item_vectors().rows()


@pytest.fixture(scope="module")
def model(entries, items):
    return gmpl.fit(entries.filter(~IS_COLD), item_features=items, rank=6)


@pytest.mark.parametrize("kind", KINDS)
def test_items_with_no_entry_are_placed_by_their_features(entries, users, items, kind):
    entries, options = suited(entries, kind), KINDS[kind] | {"rank": 6}
    model = gmpl.fit(entries.filter(~IS_COLD), item_features=items, **options)
    cold = items.filter(IS_COLD)
    assert model.n_items == ITEMS
    assert (model.item_factors.min() >= 0) == (kind == "non-negative")
    listed = model.recommend(range(USERS), n=3, items=cold["item"])
    listed = listed.join(items, on="item").join(users, on="user")
    assert (listed["genre"] == listed["likes"]).mean() > 0.9
    similar = model.similar_items(cold["item"], n=3)
    genres = [items["genre"].gather(similar[:, column]) for column in (0, 1)]
    assert (genres[0] == genres[1]).mean() > 0.9


def test_cold_items_are_predicted_nearly_to_the_noise(model, entries):
    result = model.evaluate(entries.filter(IS_COLD))
    assert result.unseen == 0
    assert result.rmse < 0.47 < 0.9 < result.baseline_rmse
    assert np.isfinite(model.predict_interval(0, [0, 10, 11])).all()


def test_both_sides_can_be_cold_at_once(entries, users, items):
    is_new = pl.col("user") % 7 == 0
    model = gmpl.fit(entries.filter(~is_new, ~IS_COLD), user_features=users, item_features=items)
    assert model.evaluate(entries.filter(is_new, IS_COLD)).rmse < 0.5


def test_features_turn_refining_on(entries, items):
    assert gmpl.fit(entries, item_features=items, max_passes=40).info.refine_sweeps > 0


def test_threads_and_the_order_of_the_table_change_no_bit(model, entries, items):
    again = gmpl.fit(entries.filter(~IS_COLD), item_features=items.reverse(), rank=6, threads=1)
    assert bits(again) == bits(model)


def test_a_checkpoint_goes_on_only_with_its_own_features(model, entries, items, tmp_path):
    options = {"rank": 6, "checkpoint": tmp_path / "run.checkpoint"}
    for _ in range(2):
        assert bits(gmpl.fit(entries.filter(~IS_COLD), item_features=items, **options)) == bits(
            model
        )
    with pytest.raises(gmpl.OptionError, match="item_features"):
        gmpl.fit(entries.filter(~IS_COLD), item_features=items.drop("year"), **options)


def test_a_saved_model_places_later_items_as_it_placed_the_first(model, items, tmp_path):
    model.save(tmp_path / "model.gmpl")
    twins = items.filter(IS_COLD).with_columns(pl.col("item") + 1000)
    for copy in (gmpl.load(tmp_path / "model.gmpl"), pickle.loads(pickle.dumps(model))):
        folded = copy.fold_in(item_features=twins)
        assert folded.n_items == ITEMS + len(twins)
        np.testing.assert_array_equal(
            folded.predict(3, twins["item"]), model.predict(3, twins["item"] - 1000)
        )


def test_entries_move_an_item_from_where_its_features_put_it(model, items):
    new = items.head(1).with_columns(item=1000)
    placed = model.fold_in(item_features=new)
    raised = pl.DataFrame({"user": range(100), "item": 1000})
    raised = raised.with_columns(value=placed.predict(range(100), 1000) + 0.7)
    others = range(100, USERS)
    for folded in (model.fold_in(raised, item_features=new), placed.fold_in(raised)):
        rise = folded.predict(others, 1000) - placed.predict(others, 1000)
        assert 0.3 < rise.mean() < 0.75
        np.testing.assert_array_equal(folded.predict(others, 1), model.predict(others, 1))


def test_a_model_without_features_cannot_take_them_later(model, users):
    with pytest.raises(gmpl.OptionError, match="fitted without user_features"):
        model.fold_in(user_features=users)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: pl.concat([table, table[5]]), r"item 5 is repeated|item '5' is repeated"),
        (lambda table: table.with_columns(pl.col("item") + 5000), "no item in common"),
        (lambda table: table.drop("item"), "no column of item ids"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(entries, items, change, message):
    with pytest.raises(gmpl.DataError, match=message):
        gmpl.fit(entries, item_features=change(items))


def test_the_command_says_how_each_column_was_taken(cli, model, entries, items, tmp_path):
    entries.filter(~IS_COLD).write_csv(tmp_path / "ratings.csv")
    items.write_csv(tmp_path / "items.csv")
    command = ("train", "ratings.csv", "--item-features", "items.csv", "--rank", 6)
    lines = cli(*command, "-o", "model.gmpl").stdout.splitlines()
    for name, how in (("title", "left out"), ("genre", "categor"), ("year", "number")):
        assert any(name in line and how in line for line in lines), lines
    assert bits(gmpl.load(tmp_path / "model.gmpl")) == bits(model)
    assert "items.csv" in cli(*command, "-o", "items.csv", status=2).stderr
    assert json.loads(cli(*command, "--json").stdout)["items"] == ITEMS


def test_the_report_puts_the_columns_that_mattered_first(entries, items, tmp_path):
    model = gmpl.fit(entries, item_features=items.rename({"shelf": "<i>shelf"}), rank=6)
    model.report(tmp_path / "report.html")
    table = (tmp_path / "report.html").read_text("utf-8").split("Which item features mattered")[1]
    places = [table.index(f">{name}<") for name in ("genre", "year", "&lt;i&gt;shelf", "title")]
    assert places == sorted(places)


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize("kind", ["squared", "unrefined", "absolute", "share of 0"])
def test_features_that_left_known_ids_alone_are_reported_so(entries, items, kind, tmp_path):
    if kind == "share of 0":
        entries = entries.with_columns(value=3.0)
    model = gmpl.fit(entries, item_features=items, rank=6, **KINDS.get(kind, {}))
    model.report(tmp_path / "report.html")
    page, helped = (tmp_path / "report.html").read_text(), kind == "squared"
    assert ("Which item features mattered" in page) == helped
    assert ("changed no prediction for items with entries" in page) != helped
    assert ("only those without use them" in str(model)) != helped


def test_the_table_is_joined_on_the_column_that_the_entries_name(model, entries, items):
    renamed = {"item": "movie_id"}
    table = items.rename(renamed).with_columns(item_id=pl.col("movie_id").shuffle(seed=0))
    again = gmpl.fit(entries.filter(~IS_COLD).rename(renamed), item_features=table, rank=6)
    assert bits(again) == bits(model)


def test_encoding_ends_at_the_time_limit(entries, items, monkeypatch, tmp_path):
    options = {"item_features": items, "max_seconds": 1e-6, "rank": 2}
    monkeypatch.setattr(sides, "_LEAST_SECONDS", 600)
    with pytest.warns(gmpl.DataWarning):
        assert gmpl.fit(entries.filter(~IS_COLD), **options).n_items == ITEMS
    monkeypatch.setattr(sides, "_LEAST_SECONDS", 0)
    with pytest.warns(gmpl.DataWarning) as caught:
        assert gmpl.fit(entries.filter(~IS_COLD), **options).n_items == 0.9 * ITEMS
    assert "time ran out while the item features were being encoded" in str(caught[0].message)
    with pytest.warns(gmpl.DataWarning):
        kept = gmpl.fit(entries.filter(~IS_COLD), checkpoint=tmp_path / "run", **options)
    assert kept.n_items == ITEMS
