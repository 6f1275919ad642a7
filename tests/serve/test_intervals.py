"""Intervals around predictions: their widths, their errors and what keeps them."""

from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest

RELEASED = Path(__file__).parents[1] / "released" / "1a6eb5c" / "model.gmpl"
ITEMS = np.arange(200)
# Users of each kind, with their entries and the deviation of their noise. New ones come later.
QUIET, NOISY, SPARSE = np.arange(200), np.arange(200, 300), np.arange(300, 700)
NEW_QUIET, NEW_NOISY = np.arange(700, 720), np.arange(720, 740)
KINDS = [
    (QUIET, 80, 0.3),
    (NOISY, 80, 0.9),
    (SPARSE, 3, 0.3),
    (NEW_QUIET, 80, 0.3),
    (NEW_NOISY, 80, 0.9),
]
IS_NEW = pl.col("user") >= NEW_QUIET[0]


@pytest.fixture(scope="module")
def planted():
    generator = np.random.default_rng(0)
    item_factors, tables = generator.normal(0, 0.7, (len(ITEMS), 2)), []
    for users, count, noise in KINDS:
        for user in users:
            items = generator.choice(ITEMS, count, replace=False)
            values = generator.normal(item_factors[items] @ generator.normal(0, 0.7, 2), noise)
            tables.append(pl.DataFrame({"user": int(user), "item": items, "value": values}))
    return pl.concat(tables)


@pytest.fixture(scope="module")
def fitted(planted):
    return gmpl.fit(planted.filter(~IS_NEW), rank=4)


def intervals(model, users, level=0.9):
    """Of these users with every item."""
    return model.predict_interval(np.repeat(users, len(ITEMS)), np.tile(ITEMS, len(users)), level)


def width(model, users):
    lower, upper = intervals(model, users)
    return np.mean(upper - lower)


def test_noisy_users_get_wider_intervals(fitted):
    assert width(fitted, NOISY) > 2 * width(fitted, QUIET)


def test_users_with_few_entries_or_none_get_wider_intervals(fitted):
    assert width(fitted, SPARSE) > 1.2 * width(fitted, QUIET)
    assert width(fitted, [-1]) > 1.2 * width(fitted, QUIET)


@pytest.mark.parametrize("method", ["fold_in", "update"])
def test_users_added_later_get_the_widths_of_their_kind(fitted, planted, method):
    grown = getattr(fitted, method)(planted.filter(IS_NEW))
    assert width(grown, NEW_NOISY) > 2 * width(grown, NEW_QUIET)
    for new, old in ((NEW_QUIET, QUIET), (NEW_NOISY, NOISY)):
        assert width(grown, new) == pytest.approx(width(fitted, old), rel=0.15)
        assert width(grown, old) == pytest.approx(width(fitted, old), rel=0.05)


def test_fold_in_hardly_moves_an_earlier_interval(fitted, planted):
    """Only the items' counts of entries have grown."""
    folded = fitted.fold_in(planted.filter(IS_NEW))
    np.testing.assert_allclose(intervals(folded, NOISY), intervals(fitted, NOISY), atol=0.02)


def test_a_saved_model_gives_the_same_intervals(fitted, tmp_path):
    fitted.save(tmp_path / "model.gmpl")
    loaded, users = gmpl.load(tmp_path / "model.gmpl"), [*NOISY, *SPARSE, -1]
    np.testing.assert_array_equal(intervals(loaded, users), intervals(fitted, users))


@pytest.mark.parametrize("is_refined", [True, False])
def test_intervals_cover_their_level(model, parts, is_refined):
    model = model if is_refined else gmpl.fit(parts[0], refine=False)
    test = parts[1].to_polars()
    values = test["value"].to_numpy()
    for level in (0.5, 0.9):
        lower, upper = model.predict_interval(test["user"], test["item"], level)
        assert np.mean((lower <= values) & (values <= upper)) == pytest.approx(level, abs=0.03)


def test_levels_nest_around_the_prediction_within_the_range_of_values(fitted, planted):
    pairs = planted["user"], planted["item"]
    inner = (fitted.predict(*pairs),) * 2
    for level in (1e-6, 0.1, 0.5, 0.9, 0.99, 1 - 1e-9):
        outer = fitted.predict_interval(*pairs, level=level)
        assert (outer[0] <= inner[0]).all() and (inner[1] <= outer[1]).all()
        inner = outer
    least, most = fitted.value_range
    assert least <= inner[0].min() and inner[1].max() <= most


@pytest.mark.parametrize("level", [0, 1, 90, -0.5, float("nan"), "0.9", None, True])
def test_a_level_must_be_a_share(fitted, level):
    with pytest.raises(gmpl.OptionError, match=r"level=.*between 0 and 1"):
        fitted.predict_interval([0], [0], level)


def test_a_ranking_model_has_no_intervals(ranker):
    with pytest.raises(gmpl.OptionError, match=r"ranking model.*objective='squared'"):
        ranker.predict_interval([0], [0])


def test_a_model_from_before_intervals_must_be_fitted_again():
    released = gmpl.load(RELEASED)
    with pytest.raises(gmpl.OptionError, match="fit it again"):
        released.predict_interval(released.user_ids[:1], released.item_ids[:1])


def test_the_command_adds_the_ends(cli, fitted, planted, tmp_path):
    pairs = planted.select("user", "item").gather_every(100)
    pairs.write_csv(tmp_path / "pairs.csv")
    fitted.save(tmp_path / "model.gmpl")
    command = ("predict", "model.gmpl", "pairs.csv", "--interval")
    cli(*command, 0.8, "-o", "out.parquet")
    table = pl.read_parquet(tmp_path / "out.parquet")
    assert table.columns == ["user", "item", "prediction", "lower", "upper"]
    ends = fitted.predict_interval(pairs["user"], pairs["item"], 0.8)
    np.testing.assert_array_equal(table.select("lower", "upper").to_numpy().T, ends)
    assert "between 0 and 1" in cli(*command, 90, status=2).stderr


def test_the_report_draws_the_calibration(fitted, tmp_path):
    fitted.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Calibration of the intervals" in page
    assert "narrowest third" in page
