"""Weights, from reading them to adding weighted entries to a model."""

import json
import math
from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl._experiment.synthetic import Synthetic
from gmpl.sklearn import GMPLRegressor

KEPT_STORE = Path(__file__).parents[1] / "formats/v3/weighted.store"
ROWS = {
    "user": ["ann", "ann", "ann", "bob"],
    "item": ["tea", "tea", "tea", "jam"],
    "value": [1.0, 2.0, 6.0, 5.0],
    "time": [2, 3, 1, 1],
    "trust": [4.0, 1.5, 0.5, 7.0],
}


def weighted(table, **options):
    return gmpl.read(table, weight="trust", **options)


def spoilt(entries, deviation, clean_deviation):
    """Half of the entries get noise, and the weight that it calls for."""
    generator = np.random.default_rng(0)
    is_noisy = generator.random(len(entries)) < 0.5
    noise = is_noisy * generator.normal(0, deviation, len(entries))
    trust = np.where(is_noisy, 1 / (clean_deviation**2 + deviation**2), 1 / clean_deviation**2)
    return entries.with_columns(value=pl.col("value") + noise, trust=trust)


@pytest.fixture(scope="module")
def tables():
    """Train and test, with noise of 0.5."""
    entries = pl.concat(Synthetic(users=400, items=200, entries=16_000, rank=3).batches())
    entries = entries.sample(fraction=1, shuffle=True, seed=0)
    return entries.head(-3000), entries.tail(3000)


@pytest.fixture(scope="module")
def noisy(tables):
    return spoilt(tables[0], 3, 0.5)


@pytest.fixture(scope="module")
def weighted_model(noisy):
    return gmpl.fit(weighted(noisy), rank=4)


@pytest.fixture(scope="module")
def visits():
    """Each user buys in their own group of items, and only looks at twice as many in the next."""
    generator, rows = np.random.default_rng(0), []
    for user in range(300):
        for group, count, trust in ((user % 6, 4, 20.0), ((user + 1) % 6, 8, 1.0)):
            rows += [(user, 20 * group + at, trust) for at in generator.permutation(20)[:count]]
    table = pl.DataFrame(rows, ["user", "item", "trust"], orient="row")
    return table.with_columns(time=generator.permutation(len(table)))


def share_in_own_group(model, users):
    lists = model.recommend(users, n=5)
    return (lists["item"] // 20 == lists["user"] % 6).mean()


@pytest.mark.filterwarnings("ignore:.*merged 2 repeated pairs")
@pytest.mark.parametrize("store_format", ["arrow", "parquet"])
@pytest.mark.parametrize(
    ("duplicates", "expected"),
    [
        ("last", [(6, 0.5)]),
        ("newest", [(2, 1.5)]),
        ("mean", [(10 / 6, 2)]),
        ("sum", [(9, 4)]),
        ("keep", [(6, 0.5), (1, 4), (2, 1.5)]),
    ],
)
def test_each_rule_for_repeats(tmp_path, store_format, duplicates, expected):
    options = {"duplicates": duplicates, "store": tmp_path / "store", "store_format": store_format}
    weighted(ROWS, time="time", **options)
    data = gmpl.read(tmp_path / "store")
    found = data.to_polars(time=True).select("value", "weight").to_numpy()
    np.testing.assert_allclose(found, [*expected, (5, 7)], rtol=1e-6)
    assert data.info.has_weights


def test_a_store_with_weights_has_version_3(tmp_path):
    made = weighted(ROWS, time="time", duplicates="keep", store=tmp_path / "store")
    assert gmpl.read(KEPT_STORE).to_polars(time=True).equals(made.to_polars(time=True))
    for store in (KEPT_STORE, tmp_path / "store"):
        assert json.loads((store / "gmpl-store.json").read_text("utf-8"))["version"] == 3


def test_a_split_keeps_each_weight_with_its_entry(ratings):
    table = ratings.with_columns(trust=1 + pl.col("user") * 1000 + pl.col("item"))
    for part in weighted(table).split(0.3, 0.7):
        found = part.to_polars()
        assert (found["weight"] == 1 + found["user"] * 1000 + found["item"]).all()


@pytest.mark.parametrize("cell", ["-1", "inf", "nan", "heavy", "", "1e39"])
def test_a_bad_weight_is_refused_by_its_row(tmp_path, cell):
    file = tmp_path / "a.csv"
    file.write_text(f"user,item,rating,trust\nann,tea,1,2\nbob,tea,3,{cell}\nbob,jam,4,1\n")
    with pytest.raises(gmpl.DataError, match=r"a\.csv, line 3 .*weight.*bad_rows"):
        weighted(file)
    with pytest.warns(gmpl.DataWarning, match="skipped 1 bad row"):
        assert weighted(file, bad_rows="skip").to_polars()["weight"].to_list() == [2, 1]


def test_a_row_of_weight_zero_is_left_out():
    data = weighted(ROWS | {"trust": [0, 1, 1e-40, 2]})
    assert data.to_polars()["value"].to_list() == [2, 5]
    assert data.info.summary.endswith("weight = 'trust', without 2 rows of weight zero")
    with pytest.raises(gmpl.DataError, match="every weight is zero"):
        weighted(ROWS | {"trust": [0] * 4})


def test_weights_are_never_guessed_and_need_a_long_table():
    named = {"user": [1, 2], "item": [3, 4], "rating": [5, 6], "weight": [7, 8]}
    assert not gmpl.read(named).info.has_weights
    assert not weighted({"user": [1, 2], "item": [3, 4], "trust": [5, 6]}).info.has_values
    for layout in ("wide", "lists"):
        with pytest.raises(gmpl.OptionError, match=r"weight.*does not apply"):
            weighted(ROWS, layout=layout)
    with pytest.raises(gmpl.OptionError, match=r"weight.*already read"):
        weighted(gmpl.read(named))


@pytest.mark.parametrize("objective", ["squared", "ranking"])
def test_equal_weights_give_the_unweighted_model(tables, visits, objective):
    train = tables[0] if objective == "squared" else visits.select("user", "item")
    options = {"objective": objective, "rank": 4}
    equal = gmpl.fit(weighted(train.with_columns(trust=0.3)), **options)
    assert equal.item_factors.tobytes() == gmpl.fit(train, **options).item_factors.tobytes()


def test_nearly_equal_weights_give_the_unweighted_error(tables):
    train, test = tables
    nearly = train.with_columns(trust=300 + pl.col("item") % 2 / 10)
    errors = [gmpl.fit(data, rank=4).evaluate(test).rmse for data in (weighted(nearly), train)]
    assert errors[0] == pytest.approx(errors[1], rel=0.005)


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize(
    "options", [{}, {"refine": False}, {"objective": "absolute"}, {"non_negative": True}], ids=str
)
def test_noise_that_is_weighted_down_does_little_harm(tables, noisy, options):
    with_weights, without = (
        gmpl.fit(data, rank=4, **options).evaluate(tables[1]).rmse
        for data in (weighted(noisy), noisy.drop("trust"))
    )
    assert with_weights < 0.9 * without


def test_on_anime_weights_beat_ignoring_the_noise_and_dropping_it(real_parts):
    train, _, test = real_parts("anime")
    noisy = spoilt(train.select("user", "item", "value"), 3, 1.15)
    clean = noisy.filter(pl.col("trust") == pl.col("trust").max())
    sources = weighted(noisy), noisy.drop("trust"), clean.drop("trust")
    with_weights, *others = (gmpl.fit(source).evaluate(test).rmse for source in sources)
    assert with_weights < 0.99 * min(others)


def test_weights_set_the_odds():
    pairs = [(user, item, label) for user in range(30) for item in range(20) for label in (0, 1)]
    X, y = [pair[:2] for pair in pairs], np.array([pair[2] for pair in pairs])
    regressor = GMPLRegressor(objective="logistic", rank=1)
    with pytest.warns(gmpl.DataWarning, match="no better"):
        regressor.fit(X, y, sample_weight=1 + 3 * y)
    assert regressor.predict(X).mean() == pytest.approx(0.8, abs=0.02)
    with pytest.raises(gmpl.DataError, match="1,200 rows and sample_weight has 2"):
        regressor.fit(X, y, sample_weight=[1, 2])


def test_a_few_huge_weights_do_not_spoil_the_rest(tables):
    train, test = tables
    heavy = train.with_columns(trust=np.random.default_rng(0).lognormal(0, 2, len(train)))
    result = gmpl.fit(weighted(heavy), rank=4).evaluate(test)
    assert result.rmse < 0.85 * result.baseline_rmse


@pytest.mark.parametrize("objective", ["squared", "absolute"])
def test_evaluate_and_validation_give_weighted_means(tables, noisy, objective):
    test = spoilt(tables[1], 3, 0.5)
    model = gmpl.fit(weighted(noisy), validation=weighted(test), objective=objective, rank=4)
    result = model.evaluate(weighted(test))
    errors = test["value"].to_numpy() - model.predict(test["user"], test["item"])
    assert result.rmse == pytest.approx(math.sqrt(np.average(errors**2, weights=test["trust"])))
    assert result.mae == pytest.approx(np.average(abs(errors), weights=test["trust"]))
    assert model.info.validation_rmse == pytest.approx(result.rmse, rel=1e-4)
    if objective == "absolute":
        assert model.history["validation_mae"].min() == pytest.approx(result.mae, rel=1e-3)


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize("objective", ["ranking", "next"])
def test_a_purchase_outweighs_a_view(visits, objective):
    sources = weighted(visits, time="time"), gmpl.read(visits.drop("trust"), time="time")
    models = [gmpl.fit(source, objective=objective, rank=8) for source in sources]
    with_weights, without = (share_in_own_group(model, range(300)) for model in models)
    assert without < 0.2 and with_weights > 0.6


def test_a_weight_is_the_gain_in_ndcg(visits):
    train, test = weighted(visits.drop("time")).split(0.8, 0.2, by="user")
    model = gmpl.fit(train, validation=test, rank=8)
    earned = []
    for (user,), rows in test.to_polars().group_by("user"):
        gains = dict(zip(rows["item"], rows["weight"], strict=True))
        known = train.to_polars().filter(user=user)["item"]
        items = model.recommend([user], n=20, exclude=False, without=known)["item"]
        listed = [gains.get(item, 0) for item in items]
        ideal = sorted(gains.values(), reverse=True)
        dcg = [sum(g / math.log2(at + 2) for at, g in enumerate(it)) for it in (listed, ideal)]
        earned.append(dcg[0] / dcg[1])
    result = model.evaluate(test)
    assert model.info.validation_ndcg == pytest.approx(np.mean(earned))
    assert [result.ndcg, result.known_ndcg] == pytest.approx([np.mean(earned)] * 2)
    newcomer = visits.drop("time").filter(user=0).with_columns(user=600)
    assert share_in_own_group(model.fold_in(weighted(newcomer)), [600]) == 1
    assert share_in_own_group(model.fold_in(newcomer.drop("trust")), [600]) < 0.5


@pytest.mark.parametrize("method", ["fold_in", "update"])
def test_new_entries_are_weighted_on_the_scale_of_training(weighted_model, noisy, method):
    entries = pl.DataFrame({"user": 1000, "item": range(20), "value": [2.0, 5.0] * 10})

    def predicted(data):
        return getattr(weighted_model, method)(data).predict(1000, range(20))

    lows, highs = ([trust, 4 - trust] * 10 for trust in (3.9, 0.1))
    # Unweighted, the mean is 3.4. The prior holds these within 0.07 of 2.5 and 4.5, by the seed.
    assert predicted(weighted(entries.with_columns(trust=pl.Series(lows)))).mean() < 2.6
    assert predicted(weighted(entries.with_columns(trust=pl.Series(highs)))).mean() > 4.4
    usual = weighted(entries.with_columns(trust=noisy["trust"].mean()))
    np.testing.assert_allclose(predicted(usual), predicted(entries), atol=0.02)


def test_update_learns_an_entry_again_only_if_its_weight_changed(weighted_model, noisy):
    own = noisy.filter(user=0)
    before = weighted_model.predict(0, range(20))
    assert (weighted_model.update(weighted(own)).predict(0, range(20)) == before).all()
    changed = weighted_model.update(weighted(own.with_columns(trust=4.0)))
    assert (changed.predict(0, range(20)) != before).any()


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize("objective", ["squared", "ranking"])
def test_threads_the_store_and_a_checkpoint_change_no_bit(ratings, tmp_path, objective):
    table = spoilt(ratings, 3, 0.5)
    options = {"objective": objective, "rank": 8, "tuning": gmpl.Tuning(max_iterations=2)}
    expected = gmpl.fit(weighted(table), threads=1, **options)
    data = weighted(table, store=tmp_path / "store", store_format="parquet")
    options |= {"threads": 3, "checkpoint": tmp_path / "run"}
    gmpl.fit(data, max_seconds=0.02, **options)
    assert gmpl.fit(data, **options).item_factors.tobytes() == expected.item_factors.tobytes()


def test_the_command_and_the_report(cli, noisy, tmp_path):
    noisy.write_csv(tmp_path / "a.csv")
    flags = "a.csv", "--weight", "trust"
    cli("train", *flags, "--rank", 4, "-o", "a.gmpl")
    model = gmpl.load(tmp_path / "a.gmpl")
    found = json.loads(cli("evaluate", "a.gmpl", *flags, "--json").stdout)
    with pytest.warns(gmpl.DataWarning, match="given in training"):
        assert found["rmse"] == pytest.approx(model.evaluate(weighted(noisy)).rmse)
    model.report(tmp_path / "a.html")
    for text in (str(model), (tmp_path / "a.html").read_text("utf-8")):
        assert "0.1081 to 4, mean 2" in text
