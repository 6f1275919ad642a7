"""Choosing the rank, saying when it holds a run back, and the order of the factors."""

import json
import warnings

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl import _core
from gmpl._experiment.synthetic import Synthetic
from gmpl._record.run import RankTrial
from gmpl._runtime import objectives
from gmpl._train import ranks
from gmpl._train.ladder import Ladder
from gmpl._train.runs import Runs
from gmpl.model import fitted_of
from gmpl.sklearn import GMPLRegressor


def low_rank(rank, users=150, items=100, noise=0.2):
    generator = np.random.default_rng(0)
    matrix = generator.normal(size=(users, rank)) @ generator.normal(size=(rank, items))
    matrix = matrix / np.sqrt(rank) + generator.normal(0, noise, matrix.shape)
    rows, columns = np.nonzero(generator.random(matrix.shape) < 0.8)
    return pl.DataFrame({"user": rows, "item": columns, "value": matrix[rows, columns]})


@pytest.fixture(scope="module")
def simple():
    return low_rank(2, users=120, items=30)


@pytest.fixture(scope="module")
def rich():
    return low_rank(30, users=400)


@pytest.fixture(scope="module")
def picks():
    entries = pl.concat(Synthetic(users=300, items=30, entries=3000, rank=2).batches())
    return entries.filter(pl.col("value") > pl.col("value").median()).drop("value")


def bits(model):
    return model.rank, model.user_factors.tobytes(), model.item_factors.tobytes()


def tried(model):
    return [trial.rank for trial in fitted_of(model).record.recipe.rank_search.trials]


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gmpl.DataWarning)
        return gmpl.fit(*arguments, **options)


def walk(objective, scores, users=2000):
    """The ranks that are tried and the one that is taken, if trials have these scores."""
    ladder, trials = Ladder.of(objective, [1000, 1000], has_features=False), []
    while (rank := ladder.next_rank(trials)) is not None:
        trials.append(RankTrial(rank, scores[len(trials)], users))
    return len(trials), ladder.chosen(trials)


def test_the_smallest_rank_near_the_best_is_taken():
    assert walk(objectives.SQUARED, [1, 1.001, 1.004, 1.006]) == (4, 40)
    assert walk(objectives.SQUARED, [1, 1.02]) == (2, 80)
    assert walk(objectives.SQUARED, [1, 0.9, 0.95]) == (3, 60)
    assert walk(objectives.SQUARED, [0] * 6) == (6, 5)


def test_a_climb_starts_at_the_least_harmless_cut_and_ends_at_the_top():
    ladder = Ladder.of(objectives.SQUARED, [1000, 1000], has_features=False)
    assert ladder.least_rank([1, 1, 1.001, 1.003, 1, 1]) == 40
    assert ladder.least_rank([0] * 6) == 5
    trials = [RankTrial(rank, score, 2000) for rank, score in [(80, 2), (40, 3), (60, 3)]]
    rungs = [ladder.rung(40, trials[:count]) for count in (1, 2, 3)]
    assert rungs == [(40, pytest.approx(2.01)), (60, pytest.approx(2.01)), (80, None)]


def test_a_run_that_misses_the_bar_ends_with_its_tuning(rich, monkeypatch):
    train, models = Runs.train, []

    def train_and_keep(runs, recipe, deadline):
        run = train(runs, recipe, deadline)
        models.append(gmpl.Model(runs.model()))
        return run

    monkeypatch.setattr(Runs, "train", train_and_keep)
    monkeypatch.setattr(Ladder, "least_rank", lambda *_: 10)
    model = gmpl.fit(rich, rank="auto")
    assert [it.rank for it in models][:4] == [80, 10, 20, 40]
    assert all(it.info.refit_passes == it.info.refine_sweeps == 0 for it in models[:-1])
    assert bits(model) == bits(gmpl.fit(rich, rank=model.rank, refine=True))


def test_few_users_lists_must_show_more_for_a_smaller_rank():
    level = [0.3] * 7
    assert walk(objectives.RANKING, level) == (7, 8)
    assert walk(objectives.RANKING, level, users=200) == (7, 192)
    assert walk(objectives.RANKING, [0.3, 0.3, 0.3, 0.3, 0.31, 0.33, 0.36], users=200) == (7, 8)


def test_the_rank_follows_the_data(simple, rich):
    assert gmpl.fit(simple, rank="auto").rank <= 10
    chosen, usual = (gmpl.fit(rich, rank=rank, refine=False) for rank in ("auto", None))
    assert chosen.rank >= 40
    assert chosen.info.validation_rmse < 0.8 * usual.info.validation_rmse
    assert "Rank 20 may be too low" in str(usual)
    assert "too low" not in str(chosen)


def test_the_model_is_that_of_the_chosen_rank(simple):
    model = gmpl.fit(simple, rank="auto", threads=2)
    assert tried(model)[0] == 40, "30 items need no more"
    assert bits(model) == bits(gmpl.fit(simple, rank=model.rank, threads=1))


def test_a_chosen_rank_above_64_is_refined(simple, monkeypatch):
    monkeypatch.setattr(Ladder, "rung", lambda *_: (80, None))
    assert gmpl.fit(simple, rank="auto").info.refine_sweeps > 0


@pytest.mark.parametrize("objective", objectives.SPECS)
def test_a_checkpoint_goes_on_from_any_run(objective, simple, picks, tmp_path, monkeypatch):
    data = simple if objectives.SPECS[objective].family.predicts_values else picks
    if objective == "logistic":
        data = data.with_columns((pl.col("value") > 0).cast(pl.Float32))
    # No run but the largest reaches such a bar.
    monkeypatch.setattr("gmpl._train.ladder._ERROR_TOLERANCE", -0.5)
    whole = quiet_fit(data, objective=objective, rank="auto")
    assert len(tried(whole)) > 1
    train, steps = Runs.train, []

    def train_until_a_new_step(runs, recipe, deadline):
        run, step = train(runs, recipe, deadline), recipe["rank_search"]["step"]
        steps.append(step)
        if steps.count(step) == 1:
            raise KeyboardInterrupt
        return run

    monkeypatch.setattr(Runs, "train", train_until_a_new_step)
    options = {"objective": objective, "rank": "auto", "checkpoint": tmp_path / "run"}
    for _ in range(fitted_of(whole).record.recipe.rank_search.step + 1):
        with pytest.raises(gmpl.Interrupted) as interruption:
            quiet_fit(data, **options)
        assert interruption.value.model.info.objective == objective
    assert bits(quiet_fit(data, **options)) == bits(whole)
    assert steps == sorted(2 * list(set(steps))), "no trial is made again"
    with pytest.raises(gmpl.OptionError, match=r"other options \(.*seed"):
        gmpl.fit(data, seed=1, **options)


def test_a_time_limit_leaves_the_usual_rank_or_a_checkpoint(simple, tmp_path):
    with pytest.warns(gmpl.DataWarning) as caught:
        hurried = gmpl.fit(simple, rank="auto", max_seconds=1e-9)
    assert any("time limit" in str(warning.message) for warning in caught)
    assert "20; the trials of ranks did not finish" in str(hurried)
    options = {"rank": "auto", "checkpoint": tmp_path / "run"}
    assert quiet_fit(simple, max_seconds=1e-9, **options).info.stop == "max_seconds"
    assert bits(gmpl.fit(simple, **options)) == bits(gmpl.fit(simple, rank="auto"))


def test_on_large_data_a_first_run_that_needs_its_rank_is_the_model(rich, simple, monkeypatch):
    monkeypatch.setattr(_core, "MOST_REFINED_ENTRIES", 100)
    assert gmpl.fit(simple, rank="auto", refine=False).rank <= 10
    monkeypatch.setattr(ranks.Ladder, "of", lambda *_: Ladder([10, 5], is_for_lists=False))
    model = gmpl.fit(rich, rank="auto", refine=False)
    assert tried(model) == []
    assert bits(model) == bits(gmpl.fit(rich, rank=10, refine=False))


def test_weights_decide_the_rank(rich):
    plain = low_rank(2, users=400)
    both = pl.concat([plain, rich.with_columns(pl.col("user") + 400)])
    ranks = []
    for trust in (1e-4, 1.0):
        weights = pl.when(pl.col("user") < 400).then(1.0).otherwise(trust)
        entries = gmpl.read(both.with_columns(trust=weights), weight="trust")
        ranks.append(quiet_fit(entries, rank="auto", refine=False).rank)
    assert ranks[0] <= 10 and ranks[1] >= 40


@pytest.mark.parametrize(("planted", "allowed"), [(2, range(11)), (24, range(20, 81))])
def test_the_rank_follows_symmetric_data(planted, allowed):
    factors = np.random.default_rng(0).normal(size=(200, planted))
    first, second = np.triu_indices(200, 1)
    noise = np.random.default_rng(1).normal(0, 0.2, len(first))
    values = (factors @ factors.T)[first, second] / np.sqrt(planted) + noise
    edges = gmpl.read(
        pl.DataFrame({"user": first, "item": second, "value": values}), symmetric=True
    )
    model = quiet_fit(edges, rank="auto")
    assert model.rank in allowed
    assert model.info.validation_rmse < 0.3
    np.testing.assert_allclose(
        model.predict(first, second), model.predict(second, first), atol=1e-5
    )


def test_a_checkpoint_of_trials_that_went_down_goes_on(simple, tmp_path, monkeypatch):
    options = {"rank": "auto", "checkpoint": tmp_path / "run"}
    with monkeypatch.context() as patch:
        # As in the release that knew no cuts.
        patch.setattr(Runs, "cut_errors", lambda *_: None)
        whole = gmpl.fit(simple, rank="auto")
        patch.setattr(Ladder, "chosen", lambda *_: pytest.fail("the trials are over"))
        with pytest.raises(pytest.fail.Exception, match="the trials are over"):
            gmpl.fit(simple, **options)
    resumed = gmpl.fit(simple, **options)
    assert tried(resumed)[:2] == [40, 20]
    assert bits(resumed) == bits(whole)


def test_features_keep_the_usual_rank_at_least(simple):
    features = pl.DataFrame({"item": range(31), "kind": ["a", "b"] * 15 + ["a"]})
    model = gmpl.fit(simple, rank="auto", item_features=features)
    assert (model.rank, model.n_items) == (20, 31)


def test_the_estimator_and_complete_take_auto(simple):
    estimator = GMPLRegressor(rank="auto").fit(simple["user", "item"].to_numpy(), simple["value"])
    assert tried(estimator.model_)
    matrix = simple.pivot("item", index="user").drop("user").to_numpy()
    assert np.isfinite(gmpl.complete(matrix, rank="auto")).all()
    with pytest.raises(gmpl.OptionError, match="or 'auto', not 'best'"):
        gmpl.fit(simple, rank="best")


def test_the_command_and_the_report_tell_of_the_rank(simple, rich, cli, tmp_path):
    simple.write_csv(tmp_path / "simple.csv")
    printed = cli("train", "simple.csv", "--rank", "auto", "-o", "model").stdout
    assert "chosen among 40, 5" in printed
    gmpl.load(tmp_path / "model").report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "The ranks that were tried" in page
    assert "share of the variance" in page
    rich.write_csv(tmp_path / "rich.csv")
    fields = json.loads(cli("train", "rich.csv", "--no-refine", "--json").stdout)
    assert "Rank 20 may be too low" in fields["held_back"]
    assert "nor auto" in cli("train", "rich.csv", "--rank", "best", status=2).stderr


def test_lists_say_when_the_regularization_can_go_no_higher():
    generator = np.random.default_rng(0)
    users = np.repeat(np.arange(12_000), np.where(generator.random(12_000) < 0.83, 1, 3))
    popularity = 1 / np.arange(1, 120)
    items = generator.choice(119, len(users), p=popularity / popularity.sum())
    model = quiet_fit(pl.DataFrame({"user": users, "item": items}).unique(maintain_order=True))
    assert "regularization is at the upper edge" in str(model)


@pytest.mark.parametrize(
    ("name", "objective", "is_held_back"),
    [
        ("kiba", "squared", True),
        ("filmtrust", "squared", False),
        ("movielens-small", "squared", False),
        ("eedi", "logistic", False),
        ("anime", "ranking", True),
        ("electronics", "ranking", False),
    ],
)
def test_only_a_rank_that_loses_much_is_blamed(real_parts, name, objective, is_held_back):
    summary = str(gmpl.fit(real_parts(name).known, objective=objective))
    assert ("may be too low" in summary) == is_held_back
    assert "edge of its box" not in summary


@pytest.mark.parametrize("options", [{}, {"refine": False}, {"objective": "absolute"}])
def test_factors_are_in_order_of_size_and_their_shares_add_up(noisy_parts, options):
    model = gmpl.fit(noisy_parts[0], rank=6, **options)
    users, items = model.user_factors.astype(float), model.item_factors.astype(float)
    sizes = (users**2).sum(axis=0) * (items**2).sum(axis=0)
    assert (np.diff(sizes) <= 0).all()
    shares = sizes / ((users @ items.T) ** 2).sum()
    np.testing.assert_allclose(model.info.variance_shares, shares, atol=1e-5)
    assert (items.max(axis=0) >= -items.min(axis=0)).all()


def test_non_negative_factors_are_only_ordered(noisy_parts):
    model = gmpl.fit(noisy_parts[0], rank=6, non_negative=True)
    sizes = (model.user_factors**2).sum(axis=0) * (model.item_factors**2).sum(axis=0)
    assert min(model.user_factors.min(), model.item_factors.min()) == 0
    assert (np.diff(sizes) <= 0).all()
    np.testing.assert_allclose(model.info.variance_shares, sizes / sizes.sum(), atol=1e-5)


def test_a_symmetric_model_has_its_own_factors_shares():
    edges = low_rank(4, users=60, items=60).filter(pl.col("user") < pl.col("item"))
    model = quiet_fit(gmpl.read(edges, symmetric=True), rank="auto")
    sizes = (model.user_factors**2).sum(axis=0) * (model.item_factors**2).sum(axis=0)
    np.testing.assert_allclose(model.info.variance_shares, sizes / sizes.sum(), atol=1e-3)


def test_a_run_from_a_model_keeps_its_rank(simple):
    earlier = gmpl.fit(simple, rank="auto")
    later = gmpl.fit(simple, start=earlier)
    assert len(later.info.variance_shares) == earlier.rank
    with pytest.raises(gmpl.OptionError, match="cannot have rank='auto'"):
        gmpl.fit(simple, start=earlier, rank="auto")
