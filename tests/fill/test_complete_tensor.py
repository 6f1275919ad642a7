"""`gmpl.complete` and its command on 3-D arrays."""

import json

import gmpl
import numpy as np
import pytest
from click.testing import CliRunner
from gmpl.cli import commands

QUICK = {"rank": 3, "threads": 1}


@pytest.fixture(scope="module")
def whole():
    """Of rank 2, with noise of 0.05. A pair's mean over the contexts says little."""
    generator = np.random.default_rng(0)
    factors = (generator.normal(size=(count, 2)) for count in (20, 15, 12))
    return 10 + np.einsum("ur,ir,cr->uic", *factors) + generator.normal(0, 0.05, (20, 15, 12))


@pytest.fixture(scope="module")
def holed(whole):
    return np.where(np.random.default_rng(1).random(whole.shape) < 0.3, np.nan, whole)


@pytest.fixture(scope="module")
def filled(holed):
    return gmpl.complete(holed, **QUICK)


def test_gaps_are_filled_by_all_three_axes_and_known_cells_stay(whole, holed, filled):
    gaps = np.isnan(holed)
    assert gaps.any() and np.array_equal(filled[~gaps], whole[~gaps])
    by_pair = np.nanmean(holed, axis=2, keepdims=True)
    assert (filled - whole)[gaps].std() < 0.2 * (by_pair - whole)[gaps].std()


def test_masks_markers_and_the_order_in_memory_change_nothing(holed, filled):
    marked = np.nan_to_num(holed, nan=-1)
    assert np.array_equal(gmpl.complete(np.asfortranarray(marked), missing=-1, **QUICK), filled)
    masked = gmpl.complete(np.ma.masked_equal(marked, -1), **QUICK)
    assert not masked.mask.any() and np.array_equal(masked.data, filled)


@pytest.mark.filterwarnings("error")
def test_empty_slices_are_filled_and_the_type_is_kept(holed):
    array = holed.astype(np.float32)
    array[3] = array[:, 4] = array[:, :, 5] = np.nan
    found = gmpl.complete(array, **QUICK)
    assert found.dtype == np.float32 and np.isfinite(found).all()
    assert abs(found[3, 4, 5] - 10) < 1


def test_values_beyond_32_bits_are_filled_and_an_outlier_is_not_learnt(whole, holed):
    array = holed * 1e60
    array[0, 1, 2] = 1e70
    with pytest.warns(gmpl.DataWarning, match=r"the cell \[0, 1, 2\] holds 1e\+70"):
        found = gmpl.complete(array, **QUICK)
    assert found[0, 1, 2] == 1e70
    assert (found / 1e60 - whole)[np.isnan(array)].std() < 0.3


def test_the_logistic_objective_fills_in_probabilities(whole, holed):
    gaps = np.isnan(holed)
    found = gmpl.complete(np.where(gaps, np.nan, whole > 10), objective="logistic", **QUICK)[gaps]
    assert found.min() >= 0 and found.max() <= 1
    assert ((found > 0.5) == (whole > 10)[gaps]).mean() > 0.7


@pytest.mark.parametrize("cells", [[1, 2, 3, np.nan], [5, np.nan, np.nan, np.nan], [1, 2, 3, 4]])
def test_a_tiny_array_is_filled_within_its_range(cells):
    found = gmpl.complete(np.reshape(cells, (1, 2, 2)))
    assert np.nanmin(cells) <= found.min() and found.max() <= np.nanmax(cells)


@pytest.mark.parametrize(
    ("cell", "options", "words"),
    [
        (2.0, {"scale": "columns"}, "does not apply to a 3-D array"),
        (2.0, {"skip_columns": 0}, "does not apply to a 3-D array"),
        (2.0, {"objective": "ranking"}, "does not predict"),
        (2.0, {"objective": "logistic"}, r"cell \[1, 0, 1\] holds 2, but the logistic"),
        (2.0, {"memory": "1MiB"}, "complete this table"),
        (np.inf, {}, r"cell \[1, 0, 1\] holds inf"),
        (np.nan, {}, "no known cell"),
    ],
)
def test_what_cannot_work_is_refused(cell, options, words):
    array = np.full((2, 2, 2), np.nan)
    array[1, 0, 1] = cell
    with pytest.raises(gmpl.Error, match=words):
        gmpl.complete(array, **options)


def test_the_command_fills_a_npy_file_as_the_function_does(holed, filled, tmp_path, monkeypatch):
    def run(*flags):
        return CliRunner().invoke(commands, ["complete", "in.npy", *flags], catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    np.save("in.npy", np.nan_to_num(holed, nan=-1))
    done = run("-o", "out.npy", "--missing", "-1", "--rank", "3", "--json")
    assert json.loads(done.stdout)["filled"] == np.isnan(holed).sum()
    assert np.array_equal(np.load("out.npy"), filled)
    assert "must end in .npy" in run("-o", "out.csv").stderr
    assert "--row-ids does not apply" in run("-o", "other.npy", "--row-ids").stderr
    assert "has no gaps" in run("-o", "other.npy").stderr
