"""Measuring lists on the future: known users and newcomers, and the baselines that use time."""

import json
import warnings
from math import log2
from pathlib import Path
from statistics import mean, stdev

import gmpl
import numpy as np
import polars as pl
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
START = 1_700_000_000
QUICK = {"rank": 4, "tuner": "fixed", "threads": 1}


def pairs(picks):
    rows = [(user, item) for user, items in picks.items() for item in items]
    return pl.DataFrame(rows, ["user", "item"], orient="row")


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught]


@pytest.fixture(scope="module")
def log():
    """256 events, of which the latest 64, 16, 4 and 1 are the windows.

    Their most frequent items are b c d e, then c d e, then d e, then e. Of all time it is a.
    """
    rows = [("ann", item) for item in "fgfhg"] + [("bo", "e")]
    for item, count in zip("abcde", (186, 48, 12, 3, 1), strict=True):
        rows += [(f"u{n}", item) for n in range(count)]
    events = pl.DataFrame(rows, ["user", "item"], orient="row")
    return events.with_columns(time=START + 3600 * pl.int_range(pl.len()))


@pytest.fixture(scope="module")
def shop(log):
    return gmpl.fit(gmpl.read(log, duplicates="keep"), **QUICK)


@pytest.mark.parametrize("item", "bcde")
def test_each_window_has_its_own_favourite(shop, item):
    result = shop.evaluate(pairs({"ann": item}), k=1)
    assert (result.lately_ndcg, result.baseline_known_ndcg, result.own_ndcg) == (1, 0, None)


def test_lately_is_one_window_for_all_and_leaves_out_known_items(shop):
    # ann's lists are bc, cd, de and ea. bo has e, and so gets bc, cd, da and ab.
    result = shop.evaluate(pairs({"ann": "e", "bo": "a"}), k=2)
    assert result.lately_ndcg == 1
    result = shop.evaluate(pairs({"ann": "b", "bo": "d"}), k=2)
    assert result.lately_ndcg == pytest.approx(1 / 2)


def test_own_goes_by_frequency_and_then_by_time(shop):
    # ann's list is g, f, h, and bo's is e.
    result = shop.evaluate(pairs({"ann": "fh", "bo": "a"}), k=3, exclude=False)
    assert result.own_ndcg == pytest.approx((1 / log2(3) + 1 / 2) / (1 + 1 / log2(3)) / 2)
    assert shop.evaluate(pairs({"ann": "g"}), k=51, exclude=False).own_ndcg is None


def test_counted_pairs_give_own_too(log):
    model = gmpl.fit(gmpl.read(log.drop("time"), duplicates="sum"), **QUICK)
    result = model.evaluate(pairs({"ann": "h"}), k=3, exclude=False)
    assert (result.own_ndcg, result.lately_ndcg) == (pytest.approx(1 / 2), None)


def test_the_baselines_are_saved_and_are_none_where_unknown(shop, log, tmp_path):
    def baselines(model):
        result = model.evaluate(pairs({"ann": "eg"}), k=1, exclude=False)
        return result.lately_ndcg, result.own_ndcg

    shop.save(tmp_path / "model")
    assert baselines(gmpl.load(tmp_path / "model")) == (1, 1)
    assert baselines(shop.update(pairs({"cy": "az"}))) == (None, None)
    assert baselines(gmpl.fit(log.drop("time"), **QUICK)) == (None, None)
    positions = log.with_columns(time=pl.int_range(pl.len()).over("user"))
    assert baselines(gmpl.fit(gmpl.read(positions, duplicates="keep"), **QUICK)) == (None, 1)


def test_a_refit_moves_the_windows_to_the_validation_entries(log):
    train, validation = gmpl.read(log, duplicates="keep").split_at(START + 3600 * 240)
    for refit, expected in ((True, 1), (False, 0)):
        model = gmpl.fit(train, validation=validation, refit=refit, **QUICK)
        assert model.evaluate(pairs({"ann": "e"}), k=1).lately_ndcg == expected


def test_known_users_and_newcomers_by_hand(shop):
    lists = shop.recommend(["ann", "bo", "cy"], n=3)
    ann, bo, cy = (part["item"].to_list() for part in lists.partition_by("user"))
    # The model lacks z, ann has f, and u0 has all that they want.
    wanted = {"ann": [ann[1], "f", "z"], "bo": [bo[0], bo[2]], "cy": [cy[2], "z"], "u0": "a"}
    result = shop.evaluate(pairs(wanted), k=3)
    known = [1 / log2(3), (1 + 1 / 2) / (1 + 1 / log2(3))]
    assert (result.ranked_users, result.known_users) == (4, 2)
    assert result.known_ndcg == pytest.approx(mean(known))
    assert result.standard_error == pytest.approx(stdev(known) / 2**0.5)
    assert result.newcomer_ndcg == pytest.approx(1 / 2)
    assert result.mrr == pytest.approx((1 / 2 + 1 + 1 / 3) / 4)
    barred = shop.evaluate(pairs(wanted), k=3, exclude=pairs({"ann": [ann[1]], "cy": [cy[2]]}))
    assert (barred.known_users, barred.standard_error, barred.newcomer_ndcg) == (1, None, None)


def test_a_repeat_in_the_test_counts_once_and_is_no_leak(shop):
    once = shop.evaluate(pairs({"ann": "fb"}))
    kept = gmpl.read(pairs({"ann": "ffbbb"}), duplicates="keep")
    assert messages(lambda: shop.evaluate(kept)) == []
    assert shop.evaluate(kept).ndcg == once.ndcg
    assert messages(lambda: shop.evaluate(pairs({"ann": "fg"}), exclude=False)) == []
    (leak,) = messages(lambda: shop.evaluate(pairs({"ann": "fb"})))
    assert "1 of 2 entries" in leak and "exclude=False" in leak


def test_rows_that_were_shown_and_not_clicked_draw_a_warning():
    cases = Path(__file__).parent / "cases"
    model, test = gmpl.fit(cases / "shown-train.csv", **QUICK), gmpl.read(cases / "shown-test.csv")
    assert any("pass threshold=1 (" in text for text in messages(lambda: model.evaluate(test)))
    assert not any("threshold" in t for t in messages(lambda: model.evaluate(test, threshold=1)))


@pytest.fixture
def news(tmp_path):
    """Each of 20 days has five stories, which are read that day and the next."""
    rng = np.random.default_rng(0)
    time = np.sort(rng.integers(0, 20 * 86400, 6000))
    day = np.maximum(time // 86400 - rng.integers(0, 2, len(time)), 0)
    user, item = rng.integers(0, 400, len(time)), 5 * day + rng.integers(0, 5, len(time))
    events = pl.DataFrame({"user": user, "item": item, "time": time + 1_704_067_200})
    events.write_csv(tmp_path / "news.csv")
    return events


def test_the_command_keeps_events_and_takes_a_date(news, cli, tmp_path):
    flags = ["train", "news.csv", "--rank", 4, "--tuner", "fixed", "-o", "model"]
    done = cli(*flags, "--test", "2024-01-20", "--json")
    test = json.loads(done.stdout)["test"]
    past, future = gmpl.read(news, duplicates="keep").split_at("2024-01-20")
    assert test["count"] == len(future) == (news["time"] >= 1_705_708_800).sum()
    assert "merged" not in done.stderr and "given in training" not in done.stderr
    train, validation = past.split(0.9, 0.1, by="time")
    model = gmpl.fit(train, validation=validation, refit=True, **QUICK)
    assert np.array_equal(model.item_factors, gmpl.load(tmp_path / "model").item_factors)
    assert test["lately_ndcg"] > 2 * test["baseline_known_ndcg"]
    text = cli(*flags, "--split-by", "time", "--test", 1_705_708_800).stdout
    assert f"{test['lately_ndcg']:#.4g}  (the items popular lately; the model is" in text
    refused = cli(*flags, "--test", "2024-01-20", "--split-by", "user", status=2)
    assert "leave out --split-by user" in refused.stderr


def test_a_run_is_judged_against_what_is_popular_lately(news, tmp_path):
    train, validation = gmpl.read(news, duplicates="keep").split_at("2024-01-20")
    with pytest.warns(gmpl.DataWarning, match="no better than the items popular lately"):
        model = gmpl.fit(train, validation=validation, **QUICK)
    assert "(the items popular lately: " in str(model)
    model.report(tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text(encoding="utf-8")
    assert "The items popular lately" in page and "the model beats" not in page
