"""A test on learnt entries draws a warning, and an honest one does not."""

import warnings

import gmpl
import numpy as np
import polars as pl
import pytest


@pytest.fixture(scope="module")
def calls():
    """Every pair is measured at each of ten times."""
    user, item, time = np.indices((20, 15, 10)).reshape(3, -1)
    value = user * item / 50 + np.random.default_rng(0).normal(0, 0.1, len(user))
    return pl.DataFrame({"user": user, "item": item, "value": value, "time": time})


def kept(table):
    return gmpl.read(table, time="time", duplicates="keep")


@pytest.mark.parametrize("cut", [5, 8])
def test_later_measurements_of_known_pairs_are_no_leak(calls, cut):
    log = kept(calls)
    past, future = log.split_at(cut)
    model = gmpl.fit(past, rank=2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for later in (future, kept(calls.filter(pl.col("time") >= cut))):
            assert model.evaluate(later).rmse < 0.2
    with pytest.warns(gmpl.DataWarning, match="given in training"):
        model.evaluate(past)
    with pytest.warns(gmpl.DataWarning, match="given in training"):
        gmpl.fit(log, rank=2).evaluate(future)


@pytest.mark.filterwarnings("ignore:.*no better than")
def test_lists_with_repeats_are_not_measured_on_their_own_log(ratings):
    log = kept(ratings[:5000].select("user", "item", time=pl.int_range(pl.len()) * 7919 % 5000))
    model = gmpl.fit(log, objective="next", repeats=True, rank=4)
    with pytest.warns(gmpl.DataWarning, match="given in training"):
        model.evaluate(log)


@pytest.mark.parametrize("is_log", [False, True])
def test_a_start_model_must_not_have_learnt_the_test(cli, calls, ratings, tmp_path, is_log):
    (calls if is_log else ratings[:10_000]).write_csv(tmp_path / "a.csv")
    split = ["--split-by", "time", "--time", "time"] if is_log else []
    cli("train", "a.csv", *split, "--rank", 2, "--test", 0.2, "-o", "honest")
    again = ["train", "a.csv", *split, "--test", 0.2, "--start"]
    assert "start model" not in cli(*again, "honest").stderr
    cli("train", "a.csv", *split, "--start", "honest", "-o", "all")
    assert "the test can be too good" in cli(*again, "all").stderr


def test_a_date_in_another_form_is_not_taken_for_a_missing_file(cli):
    refused = cli("train", "a.csv", "--test", "01/11/2011", status=2)
    assert "write a date as in 2024-01-31" in refused.stderr
