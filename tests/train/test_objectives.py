"""The absolute and logistic objectives, and non-negative factors."""

import json
import pickle

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl._experiment.synthetic import Synthetic
from gmpl.sklearn import GMPLRegressor

KINDS = {
    "absolute": {"objective": "absolute"},
    "logistic": {"objective": "logistic"},
    "non-negative": {"non_negative": True},
    "non-negative logistic": {"objective": "logistic", "non_negative": True},
}
MEASURES = {"absolute": "mae", "logistic": "log_loss", "squared": "rmse"}
IS_NEW = pl.col("user") % 10 == 0


@pytest.fixture(scope="module")
def truth():
    exact = Synthetic(users=400, items=200, entries=30_000, rank=2, noise=0)
    return pl.concat(exact.batches()).sample(fraction=1, shuffle=True, seed=0)


def probabilities(truth):
    return 1 / (1 + np.exp(-2 * (truth["value"] - truth["value"].mean()).to_numpy()))


def observed(truth, options):
    """Train and test entries: 0 or 1, or else with skewed noise whose median is zero."""
    generator = np.random.default_rng(0)
    if options.get("objective") == "logistic":
        values = (generator.random(len(truth)) < probabilities(truth)).astype(float)
    else:
        values = truth["value"].to_numpy() + 0.4 * (generator.lognormal(size=len(truth)) - 1)
    entries = truth.with_columns(value=values)
    return entries[6000:], entries[:6000]


def error(model, test, prefix=""):
    return getattr(model.evaluate(test), prefix + MEASURES[model.info.objective])


def bits(model):
    arrays = model.user_factors, model.item_factors, model.user_biases, model.item_biases
    return [array.tobytes() for array in arrays]


@pytest.fixture(scope="module", params=KINDS)
def case(request, truth):
    """A kind's options, its train and test entries, and its model."""
    options = KINDS[request.param] | {"rank": 6}
    train, test = observed(truth, options)
    return options, train, test, gmpl.fit(train, **options)


def test_the_absolute_objective_predicts_the_median_and_the_squared_one_the_mean(truth):
    train, test = observed(truth, {})
    shifts = {}
    for objective in ("absolute", "squared"):
        model = gmpl.fit(train, objective=objective)
        predictions = model.predict(test["user"], test["item"])
        shifts[objective] = np.mean(predictions - truth["value"][:6000].to_numpy())
    mean_of_noise = 0.4 * (np.exp(0.5) - 1)
    assert abs(shifts["absolute"]) < 0.3 * mean_of_noise < 0.8 * mean_of_noise < shifts["squared"]


def test_the_logistic_objective_finds_planted_probabilities(truth):
    train, test = observed(truth, KINDS["logistic"])
    model = gmpl.fit(train, objective="logistic")
    found = model.predict(test["user"], test["item"]).astype(float)
    assert 0 < found.min() < found.max() < 1
    assert np.abs(found - probabilities(truth)[:6000]).mean() < 0.1
    log_loss = -np.log(np.where(test["value"] == 1, found, 1 - found)).mean()
    assert model.evaluate(test).log_loss == pytest.approx(log_loss, rel=1e-4)
    assert model.info.validation_log_loss == pytest.approx(log_loss, rel=0.1)
    with pytest.raises(gmpl.OptionError, match="probabilit"):
        model.predict_interval(0, 0)


def test_each_beats_a_constant(case):
    _, _, test, model = case
    assert error(model, test) < 0.85 * error(model, test, "baseline_")


def test_threads_and_a_checkpoint_change_no_bit(case, tmp_path):
    options, train, _, model = case
    options = options | {"threads": 1, "checkpoint": tmp_path / "run.checkpoint"}
    with pytest.warns(gmpl.DataWarning):
        gmpl.fit(train, max_seconds=1e-6, **options)
    assert bits(gmpl.fit(train, **options)) == bits(model)


def test_new_users_and_entries_are_learnt_about_as_well_as_by_training(case):
    options, train, test, model = case
    folded = gmpl.fit(train.filter(~IS_NEW), **options).fold_in(train.filter(IS_NEW))
    assert error(folded, test.filter(IS_NEW)) < 1.04 * error(model, test.filter(IS_NEW))
    earlier = gmpl.fit(train[:16_000], **options)
    updated = earlier.update(train[16_000:])
    assert error(updated, test) < min(error(earlier, test), 1.04 * error(model, test))
    for result in (model, folded, updated):
        lowest = min(result.user_factors.min(), result.item_factors.min())
        assert (lowest >= 0) == result.info.non_negative == ("non_negative" in options)


def test_a_file_keeps_the_model_under_a_version_that_the_first_release_refuses(case, tmp_path):
    _, _, test, model = case
    model.save(tmp_path / "model.gmpl")
    assert int.from_bytes((tmp_path / "model.gmpl").read_bytes()[8:12], "little") == 2
    for copy in (gmpl.load(tmp_path / "model.gmpl"), pickle.loads(pickle.dumps(model))):
        assert (copy.info, copy.evaluate(test)) == (model.info, model.evaluate(test))


def test_lists_have_the_predictions_as_scores(case):
    model = case[3]
    listed = model.recommend([1, 2], n=3)
    expected = model.predict(listed["user"], listed["item"])
    np.testing.assert_allclose(listed["score"].clip(*model.value_range), expected, atol=1e-5)


def test_the_estimator_gives_the_same_model(case):
    options, train, _, model = case
    estimator = GMPLRegressor(**options).fit(train.select("user", "item"), train["value"])
    assert bits(estimator.model_) == bits(model)


@pytest.mark.parametrize(("objective", "name"), [("absolute", "MAE"), ("logistic", "log loss")])
def test_the_command_and_the_report_use_the_objectives_measure(
    cli, truth, tmp_path, objective, name
):
    values = observed(truth, KINDS[objective])[0]
    if objective == "absolute":
        values = values.with_columns((pl.col("value") - pl.col("value").mean()).exp())
    values.write_csv(tmp_path / "values.csv")
    suggested = json.loads(cli("train", "values.csv", "--json").stdout)["suggestion"]
    assert f"--objective {objective}" in suggested
    flags = ("--objective", objective, "--non-negative", "--test", 0.2, "-o", "model.gmpl")
    summary = cli("train", "values.csv", *flags).stdout
    assert f"validation {name}" in summary and f"test {name}" in summary
    model = gmpl.load(tmp_path / "model.gmpl")
    assert f"validation_{MEASURES[objective]}" in model.history.columns
    model.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"Validation {name}" in page and "non-negative" in page and "RMSE" not in page


def test_ratings_get_no_suggestion(cli, ratings, tmp_path):
    ratings.write_csv(tmp_path / "ratings.csv")
    assert "suggestion" not in cli("train", "ratings.csv").stdout


def test_the_logistic_objective_names_a_value_that_is_not_0_or_1(truth):
    train, test = observed(truth, KINDS["logistic"])
    stray = pl.concat([test, pl.DataFrame([(900, 7, 0.5)], test.schema, orient="row")])
    model = gmpl.fit(train, objective="logistic", rank=2)
    for call in (
        lambda: gmpl.fit(stray, objective="logistic"),
        lambda: gmpl.fit(train, validation=stray, objective="logistic"),
        lambda: model.evaluate(stray),
        lambda: model.fold_in(stray),
        lambda: model.update(stray),
    ):
        with pytest.raises(gmpl.DataError, match=r"900.* 0\.5, but .* only 0 and 1"):
            call()


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "absolute", "refine": True},
        {"non_negative": True, "refine": True},
        {"objective": "absolute", "preset": "paper"},
        {"objective": "ranking", "non_negative": True},
        {"non_negative": "yes"},
    ],
    ids=str,
)
def test_options_that_do_not_go_together_are_refused(truth, options):
    with pytest.raises(gmpl.OptionError, match=list(options)[-1]):
        gmpl.fit(truth, **options)


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ones", [0, 3, 2000])
def test_values_that_are_nearly_all_the_same_give_finite_predictions(truth, kind, ones):
    entries = truth[:2000].with_columns(value=(pl.int_range(2000) < ones).cast(pl.Float32))
    model = gmpl.fit(entries, **KINDS[kind])
    predictions = model.predict([*entries["user"], -1], [*entries["item"], -1])
    assert predictions.mean() == pytest.approx(ones / 2000, abs=0.01)
