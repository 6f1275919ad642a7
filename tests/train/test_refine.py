"""When a fit ends with the refine stage, and what the stage learns."""

import json

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl._experiment.synthetic import Synthetic
from gmpl.model import fitted_of

pytestmark = pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
FIXED_RATES = {"learning_rate": 0.02, "regularization": 0.05}


def generated(entries, **options):
    shape = Synthetic(users=entries // 60, items=200, entries=entries, rank=2, **options)
    return pl.concat(shape.batches())


@pytest.fixture(scope="module")
def small():
    return generated(3000)


@pytest.mark.parametrize(
    ("options", "is_refined"),
    [
        ({}, True),
        ({"rank": 64}, True),
        ({"rank": 65}, False),
        ({"preset": "paper"}, False),
        (FIXED_RATES, False),
        ({"max_passes": 5}, False),
        ({"objective": "ranking", "rank": 2}, False),
        ({"refine": False}, False),
        ({"refine": True, "rank": 65}, True),
        ({"refine": True, "max_passes": 5}, True),
        ({"refine": True, **FIXED_RATES}, True),
    ],
    ids=str,
)
def test_which_fits_are_refined(small, options, is_refined):
    model = gmpl.fit(small, **options)
    assert (model.info.refine_sweeps > 0) == is_refined
    assert (fitted_of(model).record.refinement is not None) == is_refined


def test_refining_is_refused_for_ranking(small):
    for data, objective in ((small, "ranking"), (small.drop("value"), None)):
        with pytest.raises(gmpl.OptionError, match=r"refine=.*ranking.*leave it out"):
            gmpl.fit(data, objective=objective, refine=True)


def test_refine_must_be_a_flag(small):
    with pytest.raises(gmpl.OptionError, match="refine"):
        gmpl.fit(small, refine="yes")


def test_the_command_refines_unless_told_not_to(cli, small, tmp_path):
    small.write_csv(tmp_path / "ratings.csv")
    command = ("train", "ratings.csv", "-o", "model.gmpl")
    assert "sweeps to refine" in cli(*command).stdout
    assert json.loads(cli(*command, "--no-refine", "--json").stdout)["refine_sweeps"] == 0


def test_refining_lowers_the_error(noisy_parts):
    train, test = noisy_parts
    model = gmpl.fit(train)
    assert 0 < model.info.refine_share <= 1
    assert model.info.validation_rmse < fitted_of(model).record.refinement.tuned_rmse
    assert model.evaluate(test).rmse < gmpl.fit(train, refine=False).evaluate(test).rmse


@pytest.mark.parametrize("noise", [0.2, 0.5, 1.5])
def test_planted_noise_is_recovered(noise):
    model = gmpl.fit(generated(30_000, noise=noise), rank=4)
    assert fitted_of(model).record.refinement.noise == pytest.approx(noise, rel=0.05)


def test_threads_change_no_bit(noisy_parts):
    one, two = (gmpl.fit(noisy_parts[0], rank=6, threads=threads) for threads in (1, 2))
    assert one.info.refine_share > 0
    for name in ("user_factors", "item_factors", "user_biases", "item_biases"):
        np.testing.assert_array_equal(getattr(one, name), getattr(two, name))
    pairs = noisy_parts[1].to_polars().select("user", "item")
    np.testing.assert_array_equal(one.predict_interval(*pairs), two.predict_interval(*pairs))


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("sides", [("user", "item"), ("item", "user")], ids=["users", "items"])
def test_an_unseen_id_is_taken_for_that_of_a_typical_entry(sides, refit):
    generator = np.random.default_rng(0)
    counts = np.tile([2, 4, 8, 16, 32, 64], 100)
    ids = np.repeat(np.arange(len(counts)), counts)
    others = np.concatenate([generator.choice(150, count, replace=False) for count in counts])
    values = 5 - 0.5 * np.log(counts[ids]) + generator.normal(0, 0.5, len(ids))
    entries = pl.DataFrame({sides[0]: ids, sides[1]: others, "value": values})
    model = gmpl.fit(entries, rank=4, refit=refit)
    assert model.info.refine_share > 0
    newcomer = entries.with_columns(pl.lit(-1).alias(sides[0]))
    predictions = model.predict(newcomer["user"], newcomer["item"])
    assert predictions.mean() == pytest.approx(values.mean(), abs=0.05)


def test_the_validation_error_is_that_of_the_model_for_unseen_ids_too(small):
    is_held_out = (pl.col("item") % 5 == 0) | (pl.int_range(pl.len()) % 5 == 0)
    validation = small.filter(is_held_out)
    model = gmpl.fit(small.filter(~is_held_out), validation=validation)
    assert model.info.refine_share > 0
    assert model.info.validation_rmse == pytest.approx(model.evaluate(validation).rmse, 1e-4)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        pytest.param(lambda data: data, {"preset": "paper"}, id="paper"),
        pytest.param(lambda data: data, {"refit": False}, id="no refit"),
        pytest.param(lambda data: data, {"rank": 1}, id="rank 1"),
        pytest.param(lambda data: data.with_columns(value=3.0), {}, id="equal values"),
        pytest.param(lambda data: data.gather_every(300), {}, id="ten entries"),
    ],
)
def test_unusual_fits_give_finite_predictions(small, change, options):
    model = gmpl.fit(change(small), refine=True, **options)
    assert model.info.refine_sweeps > 0
    pairs = [*small["user"], -1], [*small["item"], -1]
    assert np.isfinite(model.predict(*pairs)).all()
    assert np.isfinite(model.predict_interval(*pairs)).all()


def test_progress_names_the_stage(parts, capsys):
    # At this rank the stage lasts for many updates of the display.
    gmpl.fit(parts[0], rank=64, threads=1, progress=True)
    assert "refining sweep" in capsys.readouterr().err
