"""On the real sets, refining lowers the error, and intervals cover what they promise."""

import functools

import gmpl
import numpy as np
import polars as pl
import pytest

LIMITS = {
    "jester": 0.995,
    "movielens-small": 0.844,
    "movietweetings": 1.530,
    "filmtrust": 0.772,
    "epinions": 1.038,
    "wsdream": 2.645,
    "anime": 1.127,
    "bitcoin-otc": 2.650,
    "kiba": 0.413,
    "eedi": 0.432,
}
# Planetlab's values are heavy-tailed, and refining need only do no harm there.
SETS = [*LIMITS, "planetlab"]
# With under ten levels, coverage moves in steps too large to meet a given share.
FINE_GRAINED = [name for name in SETS if name not in ("filmtrust", "epinions", "eedi")]
SEEDS = range(3)


def fit(train, validation, **options):
    return gmpl.fit(train, validation=validation, refit=True, **options)


def mean_rmse(models, test):
    return np.mean([model.evaluate(test).rmse for model in models])


def interval_score(lower, upper, values):
    """Of 90% intervals: the width, and twenty times each miss."""
    misses = np.maximum(lower - values, 0) + np.maximum(values - upper, 0)
    return np.mean(upper - lower + 20 * misses)


@pytest.fixture(scope="module")
def refined(real_parts):
    """Gives a set's default model for each seed, fitted once."""

    @functools.cache
    def models(name):
        train, validation = map(gmpl.read, real_parts(name)[:2])
        return [fit(train, validation, seed=seed) for seed in SEEDS]

    return models


@pytest.mark.parametrize("name", SETS)
def test_refining_meets_the_limit_and_does_no_harm(real_parts, refined, name):
    train, validation, test = map(gmpl.read, real_parts(name))
    error = mean_rmse(refined(name), test)
    unrefined = (fit(train, validation, refine=False, seed=seed) for seed in SEEDS)
    assert error <= 1.002 * mean_rmse(unrefined, test)
    if name in LIMITS:
        assert error <= LIMITS[name]


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize("side", ["user", "item"])
@pytest.mark.parametrize("name", ["anime", "movielens-small"])
def test_new_ids_are_predicted_about_as_well_as_without_refining(real_parts, name, side):
    entries, is_new = pl.concat(real_parts(name)), pl.col(side) % 10 == 0
    known, new = gmpl.read(entries.filter(~is_new)), entries.filter(is_new)
    error, unrefined = (gmpl.fit(known, refine=it).evaluate(new).rmse for it in (True, False))
    assert error <= 1.03 * unrefined


@pytest.mark.parametrize("name", FINE_GRAINED)
def test_intervals_cover_their_level_and_beat_a_constant_width(real_parts, refined, name):
    test = real_parts(name)[2]
    users, items, values = (test[column].to_numpy() for column in ("user", "item", "value"))
    coverages, ratios = [], []
    for model in refined(name):
        lower, upper = model.predict_interval(users, items)
        coverages.append(np.mean((lower <= values) & (values <= upper)))
        predictions = model.predict(users, items)
        reach = np.quantile(np.abs(values - predictions), 0.9)
        constant = interval_score(predictions - reach, predictions + reach, values)
        ratios.append(interval_score(lower, upper, values) / constant)
    assert 0.88 <= np.mean(coverages) <= 0.92
    assert np.mean(ratios) <= 0.97


def test_lists_do_not_fill_with_items_that_few_have_rated(real_parts, refined):
    known = pl.concat(real_parts("movielens-small")[:2])
    rare = known.group_by("item").len().filter(pl.col("len") <= 5)["item"]
    lists = [model.recommend(model.user_ids, n=10) for model in refined("movielens-small")]
    assert np.isin(pl.concat(lists)["item"], rare).mean() < 0.2


@pytest.mark.parametrize(
    ("name", "tenths", "gap"),
    [("movielens-small", 4, 0.01), ("jester", 1, 0.01), ("wsdream", 4, 0.03)],
)
def test_folded_users_come_close_to_a_retraining(real_parts, refined, name, tenths, gap):
    """Where users are few, several tenths of them are held out in turn, and pooled."""
    train, validation, test = real_parts(name)
    errors = []
    for tenth in range(tenths):
        is_new = pl.col("user") % 10 == tenth
        base = fit(train.filter(~is_new), validation.filter(~is_new))
        folded = base.fold_in(pl.concat([train, validation]).filter(is_new))
        asked = test.filter(is_new)
        errors.append(folded.predict(asked["user"], asked["item"]) - asked["value"].to_numpy())
    retrained = mean_rmse(refined(name), test.filter(pl.col("user") % 10 < tenths))
    ratio = np.sqrt(np.mean(np.concatenate(errors) ** 2)) / retrained
    assert ratio <= 1 + gap
