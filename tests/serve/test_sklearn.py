"""The imputer, and the regressor's objectives."""

import pickle

import gmpl
import numpy as np
import pandas as pd
import polars as pl
import pytest
from gmpl.sklearn import GMPLImputer, GMPLRegressor
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

UNITS = {"shared": np.ones(12), "columns": 10.0 ** np.arange(-4, 8)}
each_scale = pytest.mark.parametrize("scale", UNITS)


def table(scale):
    """400 rows of rank 2 and some noise, and a copy with gaps."""
    generator = np.random.default_rng(0)
    angles = generator.uniform(0, 2 * np.pi, 12)
    whole = generator.normal(size=(400, 2)) @ [np.cos(angles), np.sin(angles)]
    whole = (whole + 3 + 0.2 * generator.normal(size=whole.shape)) * UNITS[scale]
    return whole, np.where(generator.random(whole.shape) < 0.25, np.nan, whole)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("scale", ["auto", "columns"])
def test_the_imputer_passes_check_estimator(scale):
    results = check_estimator(GMPLImputer(scale=scale, max_passes=5, refine=False))
    assert sum(result["status"] == "passed" for result in results) > 40


@each_scale
def test_new_rows_are_folded_in(scale):
    whole, holed = table(scale)
    imputer, new = GMPLImputer().fit(whole[:300]), holed[300:].copy()
    filled, gaps = imputer.transform(new), np.isnan(holed[300:])
    assert imputer.scale_ == scale
    np.testing.assert_array_equal(new, holed[300:])
    np.testing.assert_array_equal(filled[~gaps], new[~gaps])
    assert np.sqrt(np.mean(((filled - whole[300:]) / UNITS[scale])[gaps] ** 2)) < 0.3


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@each_scale
def test_a_rows_result_is_its_own_and_survives_pickling(scale):
    _, holed = table(scale)
    holed[:300, 4] = np.nan
    imputer, new = GMPLImputer().fit(holed[:300]), holed[300:]
    new[0], new[1, 0] = np.nan, 1e300
    together = imputer.transform(new)
    assert np.isfinite(together).all()
    alone = [imputer.transform(row[None])[0] for row in new[:20]]
    for again in (np.array(alone), imputer.transform(new[::-1])[::-1]):
        # The order in which a row's entries are added up may differ.
        assert np.abs((again - together[: len(again)]) / UNITS[scale]).max() < 1e-5
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(imputer)).transform(new), together)


def test_an_empty_column_is_kept_and_warned_of():
    _, holed = table("columns")
    holed[:, 4] = np.nan
    with pytest.warns(gmpl.DataWarning, match="no cell is known in '4'"):
        assert (GMPLImputer().fit_transform(holed)[:, 4] == 0).all()


def test_the_imputer_works_in_a_pipeline():
    whole, holed = table("columns")
    pipeline = make_pipeline(GMPLImputer(rank=4), StandardScaler(), Ridge())
    assert cross_val_score(pipeline, holed[:, 1:], whole[:, 0], cv=2).min() > 0.85


def test_the_imputer_keeps_names_and_the_index():
    names = list("abcdefghijkl")
    frame = pd.DataFrame(table("columns")[1], columns=names, index=range(800, 0, -2))
    imputer = GMPLImputer().set_output(transform="pandas")
    filled = imputer.fit_transform(frame)
    assert list(filled) == list(imputer.get_feature_names_out()) == names
    assert filled.index.equals(frame.index) and filled.notna().all(axis=None)
    as_polars = imputer.set_output(transform="polars").transform(pl.from_pandas(frame))
    assert as_polars.equals(pl.from_pandas(filled))
    with pytest.raises(ValueError, match="feature names"):
        imputer.transform(frame[names[::-1]])


def test_what_makes_no_sense_is_refused(ratings):
    with pytest.raises(gmpl.OptionError, match="logistic"):
        GMPLImputer(scale="columns", objective="logistic").fit(np.eye(4))
    with pytest.raises(TypeError, match="user_features"):
        GMPLImputer(user_features="users.csv")
    with pytest.raises(gmpl.OptionError, match="ranking"):
        GMPLRegressor(objective="ranking").fit(ratings.select("user", "item"), ratings["value"])


@pytest.mark.parametrize(
    "options", [{"objective": "absolute"}, {"objective": "logistic"}, {"non_negative": True}]
)
def test_the_regressor_passes_its_objective_on(ratings, options):
    entries = ratings[:5000].with_columns(value=(pl.col("value") > pl.col("value").median()) * 1.0)
    X, y = entries.select("user", "item"), entries["value"]
    found = clone(GMPLRegressor(max_passes=9, **options)).fit(X, y).predict(X)
    expected = gmpl.fit(entries, max_passes=9, **options).predict(X["user"], X["item"])
    np.testing.assert_array_equal(found, expected)
    assert (found != GMPLRegressor(max_passes=9).fit(X, y).predict(X)).any()


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
def test_a_pair_with_both_labels_gets_its_share_of_ones():
    generator = np.random.default_rng(0)
    X = generator.integers(0, 10, (6000, 2))
    chances = 0.1 + 0.4 * (X % 2).sum(axis=1)
    regressor = GMPLRegressor(objective="logistic", rank=3).fit(X, generator.random(6000) < chances)
    assert np.abs(regressor.predict(X) - chances).mean() < 0.05


def test_a_regressor_pickled_before_the_objectives_has_their_defaults():
    earlier = GMPLRegressor(rank=3)
    del earlier.objective, earlier.non_negative
    assert clone(pickle.loads(pickle.dumps(earlier))).get_params() == (
        GMPLRegressor(rank=3).get_params()
    )
