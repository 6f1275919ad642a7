"""`gmpl.complete` with no option, on real tables."""

import zipfile

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl.sklearn import GMPLImputer
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", ["wine", "housing"])
def test_mixed_units_are_filled_as_well_as_by_the_iterative_imputer(real_data, name):
    table = pl.read_csv(real_data / "tables" / f"{name}.csv", infer_schema_length=None)
    whole = table.select(pl.selectors.numeric()).drop_nulls().to_numpy().astype(float)
    generator = np.random.default_rng(0)
    whole = whole[generator.permutation(len(whole))[:6000]]
    gaps = generator.random(whole.shape) < 0.2
    holed = np.where(gaps, np.nan, whole)
    mean, deviation = np.nanmean(holed, axis=0), np.nanstd(holed, axis=0)
    peer = IterativeImputer(random_state=0).fit_transform((holed - mean) / deviation)

    def error(filled):
        return np.sqrt(np.mean(((filled - whole) / whole.std(axis=0))[gaps] ** 2))

    errors = {
        "IterativeImputer": error(mean + deviation * peer),
        "complete": error(gmpl.complete(holed)),
        "GMPLImputer": error(GMPLImputer().fit_transform(holed)),
    }
    print(name, {method: f"{value:.3f}" for method, value in errors.items()})
    assert max(errors["complete"], errors["GMPLImputer"]) <= errors["IterativeImputer"]


def jester(folder):
    with zipfile.ZipFile(folder / "jester-data-1.zip") as archive:
        text = archive.read(archive.namelist()[0])
    cells = pl.read_csv(text, has_header=False, infer_schema=False)[:, 1:].cast(float).to_numpy()
    return np.where(cells == 99, np.nan, cells)


def movielens(folder):
    users, items, ratings = pl.read_csv(folder / "movielens-small.csv").get_columns()[:3]
    matrix = np.full((users.n_unique(), items.n_unique()), np.nan)
    matrix[users.rank("dense") - 1, items.rank("dense") - 1] = ratings
    return matrix


def wsdream(folder):
    table = pl.read_csv(folder / "wsdream-rt.tsv", separator="\t", infer_schema=False)
    return table[:, 1:].cast(float).to_numpy()


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize(("load", "height"), [(jester, 200), (movielens, 671)])
def test_ratings_are_filled_by_fit_alone(real_data, load, height):
    part = load(real_data)[:height]
    gaps = np.nonzero(np.isnan(part))
    np.testing.assert_array_equal(gmpl.complete(part)[gaps], fitted(part).predict(*gaps))


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
def test_response_times_are_filled_well_in_seconds_and_in_each_column(real_data):
    whole = wsdream(real_data)
    gaps = (np.random.default_rng(0).random(whole.shape) < 0.2) & ~np.isnan(whole)
    holed = np.where(gaps, np.nan, whole)
    rows, columns = np.nonzero(gaps)
    errors = gmpl.complete(holed)[gaps] - whole[gaps]
    of_fit = fitted(holed).predict(rows, columns) - whole[gaps]
    deviations = np.nanstd(whole, axis=0)[columns]
    varies = deviations > 0
    assert np.sqrt(np.nanmean((errors[varies] / deviations[varies]) ** 2)) < 0.75
    assert np.sqrt(np.nanmean(errors**2)) < 1.03 * np.sqrt(np.mean(of_fit**2))


def fitted(matrix):
    rows, columns = np.nonzero(~np.isnan(matrix))
    return gmpl.fit(pl.DataFrame({"user": rows, "item": columns, "value": matrix[rows, columns]}))
