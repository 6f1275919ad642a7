"""`gmpl.complete` on tables of one unit and of many."""

import doctest
import warnings
from pathlib import Path

import gmpl
import gmpl.sklearn
import numpy as np
import pandas as pd
import polars as pl
import pytest
from gmpl._fill import complete as module
from gmpl._fill.gaussian import Gaussian, learn_gaussian
from gmpl._fill.units import has_mixed_units

CASES = Path(__file__).parent / "cases"
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def hidden(whole, share=0.2, seed=0):
    return np.where(np.random.default_rng(seed).random(whole.shape) < share, np.nan, whole)


def error(filled, whole, holed):
    """The RMSE of the gaps, in each column's deviations. The columns' means score about 1."""
    return np.sqrt(np.mean(((filled - whole) / whole.std(axis=0))[np.isnan(holed)] ** 2))


def assert_within_ranges(filled, holed):
    assert (filled >= np.nanmin(holed, axis=0)).all() and (filled <= np.nanmax(holed, axis=0)).all()


@pytest.fixture(scope="module")
def flats():
    """Rooms, area, a skewed price, a tax rate, a year and whether there is a garden."""
    generator = np.random.default_rng(0)
    size, noise = generator.normal(size=300), 0.3 * generator.normal(size=(6, 300))
    rooms, price = (4 + size + noise[0]).round(), 3e5 * np.exp(0.7 * (size + noise[2]))
    rate, year = 0.02 + 0.001 * (size + noise[3]), 1980 - 10 * (size + noise[4])
    return np.column_stack(
        [rooms, 100 + 20 * (size + noise[1]), price, rate, year, size > noise[5]]
    )


def stars(seed, users, items, share, top=5):
    """Sparse ratings of items whose means differ widely."""
    generator = np.random.default_rng(seed)
    liking = generator.uniform(0.1, 0.9, items) + 0.1 * generator.normal(size=(users, 1))
    liking += 0.12 * generator.normal(size=liking.shape)
    return hidden((1 + liking.clip(0, 1) * (top - 1)).round(), share, seed)


@pytest.mark.parametrize("read", [pl.read_csv, pd.read_csv])
def test_each_filled_cell_is_within_its_columns_range(read):
    table = read(CASES / "mixed-units.csv")
    filled, holed = gmpl.complete(table).to_numpy(), table.to_numpy()
    assert_within_ranges(filled, holed)
    np.testing.assert_array_equal(filled[~np.isnan(holed)], holed[~np.isnan(holed)])


@pytest.mark.parametrize("read", [pl.read_csv, pd.read_csv])
def test_ids_pass_through(read):
    table = read(CASES / "id-column.csv")
    filled = gmpl.complete(table)
    assert filled["user_id"].equals(table["user_id"])
    assert filled.equals(gmpl.complete(table, skip_columns="user_id", scale="shared"))
    ratings = filled.to_numpy()[:, 1:]
    assert ratings.min() >= 1 and ratings.max() <= 5


def test_an_id_is_no_gap_and_a_column_named_like_ids_is_still_filled():
    table = pl.read_csv(CASES / "id-column.csv")
    assert gmpl.complete(table, missing=50137)["user_id"].equals(table["user_id"])
    drinks = table.drop("user_id").rename({"m0": "beer"})
    assert drinks["beer"].null_count() and not gmpl.complete(drinks)["beer"].null_count()


@pytest.mark.parametrize("options", [{}, {"refine": False}, {"max_seconds": 60}])
def test_mixed_units_are_filled_far_better_than_by_the_mean(flats, options):
    holed = hidden(flats)
    filled = gmpl.complete(holed, **options)
    assert error(filled, flats, holed) < 0.55
    assert_within_ranges(filled, holed)


def test_scale_settles_it_and_threads_change_nothing(flats):
    holed = hidden(flats)
    by_columns = gmpl.complete(holed, scale="columns", threads=1)
    np.testing.assert_array_equal(gmpl.complete(holed, threads=2), by_columns)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gmpl.DataWarning)
        assert error(gmpl.complete(holed, scale="shared"), flats, holed) > 2
    ratings = stars(0, 40, 12, 0.5)
    assert_within_ranges(gmpl.complete(ratings, scale="columns"), ratings)


def test_many_columns_of_mixed_units_are_filled_by_the_factors():
    generator = np.random.default_rng(0)
    whole = generator.normal(size=(60, 3)) @ generator.normal(size=(3, 250))
    whole = (whole + 5) * 10.0 ** generator.integers(-3, 5, 250)
    holed = hidden(whole)
    assert error(gmpl.complete(holed, rank=4), whole, holed) < 0.3


@pytest.mark.parametrize("top", [2, 5, 10, 100])
@pytest.mark.parametrize("shape", [(6, 4, 0.3), (30, 8, 0.6), (40, 200, 0.9), (2000, 10, 0.5)])
def test_ratings_are_not_taken_for_mixed_units(shape, top):
    assert not any(has_mixed_units(stars(seed, *shape, top)) for seed in range(10))


@pytest.mark.parametrize(
    "other",
    [
        lambda normal: 3e5 + 1e5 * normal,
        lambda normal: 0.02 + 0.001 * normal,
        lambda normal: (2000 + normal).round(),
        lambda normal: normal > 0,
        lambda normal: 500 + 0 * normal,
    ],
)
def test_one_column_of_another_unit_is_seen(other):
    column = other(np.random.default_rng(0).normal(size=100))
    assert has_mixed_units(np.column_stack([stars(0, 100, 6, 0.3), column]))


def test_columns_that_were_standardised_keep_their_own_scales(flats):
    assert has_mixed_units(hidden((flats - flats.mean(axis=0)) / flats.std(axis=0)))


def test_constant_lone_and_empty_columns(flats):
    lone = np.where(np.arange(300) == 7, 0.1, np.nan)
    holed = np.column_stack([hidden(flats), hidden(np.full(300, -7.3)), lone, np.full(300, np.nan)])
    holed[5] = np.nan
    with pytest.warns(gmpl.DataWarning, match="left '8' empty"):
        filled = gmpl.complete(holed)
    assert (filled[:, 6] == -7.3).all() and (filled[:, 7] == 0.1).all()
    assert np.isnan(filled[:, 8]).all()
    assert error(filled[:, :6], flats, holed[:, :6]) < 0.55


@pytest.mark.parametrize("wild", [1e7, -9999, 1e300])
def test_a_wild_cell_stays_and_spoils_nothing(flats, wild):
    holed = hidden(flats)
    spoilt = holed.copy()
    spoilt[3, 1] = wild
    with pytest.warns(gmpl.DataWarning, match="1 cell far from .* row 3 .* column '1'"):
        filled = gmpl.complete(spoilt)
    assert filled[3, 1] == wild
    filled[3, 1] = flats[3, 1]
    assert error(filled, flats, holed) < 0.55
    assert_within_ranges(filled, holed)


@pytest.mark.parametrize("wild", [1e6, 1e300])
@pytest.mark.parametrize("shape", [(100, 10, 0.4), (30, 60, 0.85)])
def test_a_wild_rating_spoils_nothing(shape, wild):
    ratings = stars(0, *shape)
    ratings[0, 0] = np.nan
    expected = gmpl.complete(ratings)
    ratings[0, 0] = expected[0, 0] = wild
    with pytest.warns(gmpl.DataWarning, match="1 cell far from"):
        np.testing.assert_array_equal(gmpl.complete(ratings), expected)


def test_magnitudes_do_not_matter(flats):
    holed, units = hidden(flats), 2.0 ** np.array([1000, -1000, 0, 200, -200, 0])
    np.testing.assert_allclose(gmpl.complete(holed * units) / units, gmpl.complete(holed))
    ratings = stars(0, 50, 10, 0.4)
    for unit in (1e-200, 1e200):
        assert np.abs(gmpl.complete(ratings * unit) / unit - gmpl.complete(ratings)).mean() < 0.1


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize("seed", range(40))
def test_any_odd_table_is_filled_within_range(seed):
    generator = np.random.default_rng(seed)
    height = generator.choice([1, 2, 3, 9, 25, 60])
    kinds = [
        generator.standard_cauchy(height),
        generator.lognormal(0, 4, height),
        -generator.lognormal(0, 2, height),
        generator.random(height) < 0.1,
        generator.exponential(size=height) * (generator.random(height) < 0.2),
        generator.uniform(-1, 1, height) * 1.7e308,
        generator.random(height) * 1e-310,
        1.7e18 + generator.integers(0, 9999, height),
        np.where(np.arange(height) == 1, 1e308, 1e-9),
    ]
    whole = np.column_stack(kinds)[:, generator.choice(len(kinds), generator.integers(1, 6))]
    holed = hidden(whole, 0.3, seed)
    holed[0] = whole[0]
    assert_within_ranges(gmpl.complete(holed, scale="columns", rank=2), holed)
    assert np.isfinite(gmpl.complete(holed, rank=2)).all()


def test_the_normal_distribution_is_recovered_and_conditioned():
    covariance = np.array([[1, 0.8, 0.3], [0.8, 1, 0.5], [0.3, 0.5, 1]])
    whole = np.random.default_rng(1).multivariate_normal(np.zeros(3), covariance, 5000)
    learnt = learn_gaussian(hidden(whole, 0.4))
    np.testing.assert_allclose(np.linalg.inv(learnt.precision), covariance, atol=0.06)
    exact = Gaussian(np.zeros(3), np.linalg.inv(covariance))
    means, variances = exact.expect(np.array([[2, np.nan, np.nan]]))
    np.testing.assert_allclose([means[0], variances[0]], [[2, 1.6, 0.6], [0, 0.36, 0.91]])


def test_a_checkpoint_serves_the_same_call_again(flats, tmp_path):
    holed, checkpoint = hidden(flats), tmp_path / "run"
    first = gmpl.complete(holed, checkpoint=checkpoint)
    np.testing.assert_array_equal(gmpl.complete(holed, checkpoint=checkpoint), first)


def test_the_logistic_objective_fills_in_probabilities():
    answers = stars(0, 80, 20, 0.3, top=2) - 1
    filled = gmpl.complete(answers, objective="logistic")[np.isnan(answers)]
    assert filled.min() > 0 and filled.max() < 1 and filled.std() > 0.1
    with pytest.raises(gmpl.DataError, match=r"row \d+ .* holds 3 in the column .* only 0 and 1"):
        gmpl.complete(answers * 3, objective="logistic")


@pytest.mark.filterwarnings("ignore:The model is no better")
def test_the_absolute_objective_fills_in_medians():
    skewed = hidden(np.random.default_rng(0).lognormal(size=(600, 3)) * [1, 100, 1e4])
    gaps = np.isnan(skewed[:, 0])
    assert gmpl.complete(skewed)[gaps, 0].mean() == pytest.approx(np.exp(0.5), abs=0.25)
    assert gmpl.complete(skewed, objective="absolute")[gaps, 0].mean() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "rows"}, "scale must be one of"),
        ({"scale": "columns", "objective": "logistic"}, "needs the values 0 and 1 as they are"),
        ({"user_features": "users.csv"}, "takes no user_features"),
        ({"item_features": "items.csv"}, "takes no item_features"),
        ({"objective": "cubed"}, "objective must be one of"),
        ({"seed": -1}, "seed must be"),
        ({"rank": 0}, "rank must be"),
        ({"max_seconds": "1"}, "max_seconds must be"),
        ({"memory": "10MiB"}, "too small to complete this table"),
    ],
)
def test_options_are_refused_clearly(flats, options, message):
    with pytest.raises(gmpl.Error, match=message):
        gmpl.complete(hidden(flats), **options)


@pytest.mark.parametrize("documented", [module, gmpl.sklearn])
def test_the_docstrings_examples_hold(documented):
    failed, attempted = doctest.testmod(documented)
    assert attempted and not failed
