"""`gmpl.complete` on tables of one unit and of many."""

import doctest
import pickle
from decimal import Decimal
from pathlib import Path

import gmpl
import gmpl.sklearn
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from gmpl._fill import complete as module
from gmpl._fill.gaussian import Gaussian, learn_gaussian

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
    with pytest.warns(gmpl.DataWarning) as caught:
        assert error(gmpl.complete(holed, scale="shared"), flats, holed) > 2
    assert "times the error of the columns' means; if their units" in str(caught[0].message)
    ratings = stars(0, 40, 12, 0.5)
    assert_within_ranges(gmpl.complete(ratings, scale="columns"), ratings)


def test_many_columns_of_mixed_units_are_filled_by_the_factors():
    generator = np.random.default_rng(0)
    whole = generator.normal(size=(60, 3)) @ generator.normal(size=(3, 250))
    whole = (whole + 5) * 10.0 ** generator.integers(-3, 5, 250)
    holed = hidden(whole)
    assert error(gmpl.complete(holed, rank=4), whole, holed) < 0.3


def scale_of(matrix):
    return module.fill_gaps(matrix.copy(), range(matrix.shape[1]), "auto", {"threads": 1})


@pytest.mark.filterwarnings("error::gmpl.DataWarning")
@pytest.mark.parametrize("top", [2, 5, 10, 100])
@pytest.mark.parametrize("shape", [(30, 8, 0.6), (40, 200, 0.9), (2000, 10, 0.5)])
def test_ratings_keep_the_shared_scale(shape, top):
    assert scale_of(stars(top, *shape, top)) == "shared"


@pytest.mark.filterwarnings("error::gmpl.DataWarning")
@pytest.mark.parametrize(("height", "width"), [(1000, 57), (150, 57), (300, 250)])
def test_sparse_skewed_columns_are_filled_better_than_by_their_means(height, width):
    """As in spambase: frequencies of words, which are mostly 0, and three large counts."""
    generator = np.random.default_rng(0)
    topics = generator.normal(size=(height, 3)) @ generator.normal(0, 0.5, (3, width))
    is_used = topics + generator.normal(size=topics.shape) > generator.uniform(0.2, 1.6, width)
    whole = generator.lognormal(0.4 * topics + generator.uniform(-2.5, 0, width), 0.6)
    whole[:, 3:] *= is_used[:, 3:]
    whole[:, :3] *= [20, 200, 1000]
    holed = hidden(whole)
    means = np.where(np.isnan(holed), np.nanmean(holed, axis=0), holed)
    assert error(gmpl.complete(holed), whole, holed) < error(means, whole, holed)


@pytest.mark.filterwarnings("error::gmpl.DataWarning")
def test_unrelated_columns_are_filled_as_well_as_by_their_means():
    generator = np.random.default_rng(0)
    whole = generator.lognormal(generator.uniform(-5, 5, 250), 1.5, (100, 250))
    holed = hidden(whole)
    means = np.where(np.isnan(holed), np.nanmean(holed, axis=0), holed)
    assert error(gmpl.complete(holed), whole, holed) < 1.01 * error(means, whole, holed)


def test_shares_of_a_whole_still_sum_to_it():
    sums = gmpl.complete(pl.read_csv(CASES / "soil.csv")).sum_horizontal().to_numpy()
    has_gap = pl.read_csv(CASES / "soil.csv").to_pandas().isna().any(axis=1)
    assert np.sqrt(np.mean((sums[has_gap] - 100) ** 2)) < 3


@pytest.mark.parametrize("read", [pl.read_csv, pd.read_csv])
def test_years_are_learnt_from_and_a_counter_is_not(read):
    table = read(CASES / "years.csv")
    filled = dict(gmpl.complete(table).to_numpy()[:, :2])
    assert [filled[1982], filled[2017]] == pytest.approx([344, 403], abs=2)
    ratings = pl.DataFrame(stars(0, 60, 6, 0.3))
    counted = ratings.insert_column(0, pl.Series("n", range(60)))
    assert gmpl.complete(counted).equals(gmpl.complete(counted, skip_columns="n"))


def test_the_only_cell_of_a_column_is_not_put_on_anothers_scale():
    assert gmpl.complete(np.array([[1, 1e5], [np.nan, 2e5]]))[1, 0] == 1


CELLS = [1.5, None, 2.5, 2.0, 3.5, 1.0]
OTHER = {"other": [3.0, 4, 5, 4, 7, 2]}
DECIMALS = [cell and Decimal(str(cell)) for cell in CELLS]


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(DECIMALS),
        pd.Series([Decimal("1.5"), pd.NA, 2.5, 2, np.float32(3.5), 1]),
        pd.Series(DECIMALS, dtype=pd.ArrowDtype(pa.decimal128(5, 1))),
        pd.Series(CELLS, dtype="Sparse[float]"),
        pd.Series(CELLS, dtype="float16"),
        pd.Series(CELLS, dtype="double[pyarrow]"),
        pl.Series(DECIMALS),
        pl.Series(DECIMALS, dtype=pl.Object),
    ],
    ids=lambda column: str(column.dtype),
)
def test_numbers_are_filled_whatever_holds_them(column):
    library = pl if isinstance(column, pl.Series) else pd
    filled = gmpl.complete(library.DataFrame({"x": column, **OTHER}))["x"]
    expected = gmpl.complete(pl.DataFrame({"x": CELLS, **OTHER}))["x"]
    np.testing.assert_allclose(filled.to_list(), expected, rtol=1e-3)


@pytest.mark.parametrize("library", [pl, pd])
@pytest.mark.parametrize("gap", [None, "NA", "-", "99"])
def test_numbers_in_text_are_warned_of(library, gap):
    table = library.DataFrame({"x": [str(cell) if cell else gap for cell in CELLS], **OTHER})
    with pytest.warns(gmpl.DataWarning, match="left the numbers in 'x' unfilled"):
        assert gmpl.complete(table, missing=99).equals(table)


@pytest.mark.filterwarnings("error::gmpl.DataWarning")
def test_categories_and_codes_pass_through_though_they_are_digits():
    digits = [3, 1, None, 3, 1, 7]
    text = [digit and str(digit) for digit in digits]
    columns = {"x": CELLS, "store_id": digits, "zip": text, "kind": text, "mid": CELLS, **OTHER}
    for table in (
        pl.DataFrame(columns).cast({"kind": pl.Categorical}),
        pd.DataFrame(columns | {"kind": pd.Categorical(digits)}),
    ):
        filled = gmpl.complete(table)
        assert all(filled[name].equals(table[name]) for name in ("store_id", "zip", "kind"))
        assert np.isfinite(filled[["x", "mid"]].to_numpy()).all()


@pytest.mark.parametrize("library", [pl, pd])
@pytest.mark.parametrize("name", ["^b$", "", "*"])
def test_any_name_is_kept(library, name):
    expected = gmpl.complete(library.DataFrame({**OTHER, "x": CELLS, "t": [*"abcabc"]}))
    filled = gmpl.complete(library.DataFrame({**OTHER, name: CELLS, "^t$": [*"abcabc"]}))
    assert list(filled.columns) == ["other", name, "^t$"]
    assert filled[name].to_list() == expected["x"].to_list()


def test_a_released_imputer_of_the_shared_scale_still_fills():
    imputer, rows, expected = pickle.loads((CASES / "shared-imputer.pickle").read_bytes())
    np.testing.assert_allclose(imputer.transform(rows), expected, atol=1e-5)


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
def test_one_column_of_another_unit_is_filled_in_that_unit(other):
    column = other(np.random.default_rng(9).normal(size=100))
    holed = np.column_stack([stars(0, 100, 6, 0.3), hidden(column, seed=1)])
    filled = gmpl.complete(holed)[:, -1]
    assert np.sqrt(np.mean((filled - column)[np.isnan(holed[:, -1])] ** 2)) <= 1.2 * column.std()


def test_columns_that_were_standardised_are_filled_as_well(flats):
    whole = (flats - flats.mean(axis=0)) / flats.std(axis=0)
    assert error(gmpl.complete(hidden(whole)), whole, hidden(whole)) < 0.55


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
