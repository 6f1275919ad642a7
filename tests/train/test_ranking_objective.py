"""Training for ranking: its defaults, options, record and report."""

import json
import warnings

import gmpl
import numpy as np
import polars as pl
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
SHORT = {"rank": 8, "max_passes": 12}


@pytest.fixture(scope="module")
def picks():
    """Each user picks within one of ten groups of items."""
    users = np.arange(9000) // 15
    items = users % 10 * 30 + np.random.default_rng(0).integers(0, 30, len(users))
    return pl.DataFrame({"user": users, "item": items}).unique(maintain_order=True)


@pytest.fixture(scope="module")
def ranker(picks):
    return gmpl.fit(picks)


def warnings_of(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gmpl.fit(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


def test_pairs_are_ranked_by_default(ranker, model):
    info = ranker.info
    assert (info.objective, info.validation_rmse) == ("ranking", None)
    assert (model.info.objective, model.info.validation_ndcg) == ("squared", None)
    assert (ranker.user_factors.shape[1], model.user_factors.shape[1]) == (64, 20)
    assert ranker.history.shape == (info.passes, 14)
    assert info.validation_ndcg in ranker.history["validation_ndcg"]
    assert (ranker.recommend([3], n=5)["item"] // 30 == 3).all()
    assert "NDCG@20" in repr(ranker)
    assert "most popular items" in str(ranker)


def test_what_needs_values_refuses_bare_pairs_but_takes_counts(picks):
    for call in (lambda: gmpl.fit(picks, objective="squared"), lambda: gmpl.compare(picks)):
        with pytest.raises(gmpl.DataError, match=r"no values.*duplicates='sum'"):
            call()
    with pytest.raises(gmpl.OptionError, match="fills in values"):
        gmpl.complete(np.eye(5), objective="ranking")
    counts = gmpl.read(pl.concat([picks, picks[:999]]), duplicates="sum")
    assert gmpl.fit(counts, **SHORT).info.objective == "ranking"
    assert gmpl.fit(counts, objective="squared", **SHORT).info.validation_rmse > 0


@pytest.mark.parametrize(
    "option",
    [
        {"learning_rate": 0.1},
        {"learning_rate": 0.1, "regularization": 0.1},
        {"preset": "paper"},
        {"tuning": gmpl.Tuning(regularization_box=(0.1, 1))},
        {"tuning": gmpl.Tuning(max_stalls=2)},
    ],
)
@pytest.mark.parametrize("objective", [None, "ranking"])
def test_options_of_the_squared_objective_are_refused(picks, option, objective):
    with pytest.raises(gmpl.OptionError, match="does not apply to the ranking"):
        gmpl.fit(picks, objective=objective, **option)


def test_the_fixed_tuner_stays_in_one_place(picks):
    assert gmpl.fit(picks, tuner="fixed", rank=8).history["unknown_weight"].n_unique() == 1


def test_warnings(picks):
    assert warnings_of(picks, rank=10) == ""
    votes = picks.with_columns(value=pl.col("item") % 2)
    assert "missing=0" in warnings_of(votes, objective="ranking", **SHORT)
    assert "picks" not in warnings_of(gmpl.read(votes, missing=0), objective="ranking", **SHORT)
    assert 'objective="ranking"' in warnings_of(picks.with_columns(value=1), **SHORT)
    # Every user has just one item left to pick, so no list can beat another.
    full = pl.DataFrame([(u, i) for u in range(20) for i in range(5)], orient="row")
    left = pl.nth(0) % 5 == pl.nth(1)
    said = warnings_of(full.filter(~left), validation=full.filter(left), rank=2)
    assert "no better than the most popular" in said


def test_validation_pairs_that_were_trained_on(picks):
    held = picks.gather_every(10)
    train = picks.join(held, on=["user", "item"], how="anti")
    assert "trained on" not in warnings_of(train, validation=held, **SHORT)
    said = warnings_of(pl.concat([train, held[:50]]), validation=held, **SHORT)
    assert f"50 of {len(held):,} are among the training entries" in said
    assert "NDCG is too low" in said


@pytest.mark.parametrize(
    ("options", "stop"),
    [
        ({"rank": 1, "max_passes": 1}, "max_passes"),
        ({"rank": 20, "max_seconds": 1e-6}, "max_seconds"),
        ({"rank": 100, "max_passes": 5}, "max_passes"),
    ],
)
def test_limits_leave_a_usable_model(picks, options, stop, tmp_path):
    model = gmpl.fit(picks, **options)
    assert model.info.stop == stop
    assert model.recommend([0], n=3)["score"].is_finite().sum() == 3
    model.report(tmp_path / "report.html")
    assert "was stopped by" in (tmp_path / "report.html").read_text("utf-8")


def test_a_run_with_no_time_reports_the_popular_lists_and_blames_the_limit(picks):
    with pytest.warns(gmpl.DataWarning) as caught:
        model = gmpl.fit(picks, max_seconds=1e-6)
    said = " ".join(str(warning.message) for warning in caught)
    ndcg = f"{model.info.validation_ndcg:.4f}"
    assert model.info.validation_ndcg > 0 and f"is {ndcg}, and theirs is {ndcg}" in said
    assert "max_seconds" in said and "columns" not in said


def test_a_fixed_number_of_sweeps_is_not_called_converged(ranker, picks, cli, tmp_path):
    picks.write_csv(tmp_path / "picks.csv")
    ranker.report(tmp_path / "report.html")
    printed = cli("train", "picks.csv", "--rank", "2").stdout
    for text in (str(ranker), (tmp_path / "report.html").read_text(), printed):
        assert "completed" in text and "converged" not in text


@pytest.mark.parametrize("users", [1, 3, 10])
def test_ten_pairs(users):
    model = gmpl.fit((np.arange(10) % users, np.arange(10)))
    assert np.isfinite(model.predict(0, np.arange(10))).all()
    assert "validation users" in str(model)


def test_threads_change_no_bit(picks):
    one, two = (gmpl.fit(picks, threads=threads, **SHORT) for threads in (1, 2))
    assert one.user_factors.tobytes() == two.user_factors.tobytes()
    assert one.item_factors.tobytes() == two.item_factors.tobytes()


@pytest.mark.parametrize(("objective", "version"), [("squared", 1), ("ranking", 2)])
def test_format_versions(parts, objective, version, tmp_path):
    model = gmpl.fit(parts[0], objective=objective, checkpoint=tmp_path / "run", **SHORT)
    model.save(tmp_path / "model")
    for name in ("run", "model"):
        assert int.from_bytes((tmp_path / name).read_bytes()[8:12], "little") == version


def test_the_report_has_its_own_curves(ranker, tmp_path):
    ranker.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert 'id="validation-popular"' in page
    assert 'id="weights-item_exposure"' in page
    assert "RMSE" not in page


def test_the_command_splits_by_user_and_measures_lists(picks, cli, tmp_path):
    picks.write_csv(tmp_path / "clicks.csv")
    command = ("train", "clicks.csv", "--test", 0.2, "--rank", 8, "--max-passes", 12)
    assert "test NDCG@20" in cli(*command).stdout
    result = json.loads(cli(*command, "--validation", 0.2, "--json").stdout)
    train, validation, _ = gmpl.read(picks).split(0.6, 0.2, 0.2, by="user")
    same = gmpl.fit(train, validation=validation, **SHORT)
    assert result["validation_ndcg"] == same.info.validation_ndcg
    assert result["test"]["ndcg"] > result["test"]["baseline_ndcg"]
