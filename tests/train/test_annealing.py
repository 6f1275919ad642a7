"""From a million entries on, a fit holds its rates until they stall, and then cools in parts."""

from functools import partial

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl._experiment.synthetic import Synthetic

RANK = 4
NOISE = 0.5
fit = partial(gmpl.fit, rank=RANK, refine=False)

pytestmark = pytest.mark.slow


def bits(model):
    return model.user_factors.tobytes(), model.history.drop("seconds").rows()


@pytest.fixture(scope="module")
def table():
    """So large that the judged entries are under 2% of the part that is trained on."""
    shape = Synthetic(users=20_000, items=2000, entries=3_400_000, rank=3, noise=NOISE)
    return pl.concat(shape.batches())


@pytest.fixture(scope="module")
def large(table):
    return gmpl.read(table).split(0.95, 0.05)


@pytest.fixture(scope="module")
def annealed(large):
    return fit(large[0])


def test_a_whole_fit_takes_few_passes_and_is_as_accurate_as_a_long_one(large, annealed):
    long = fit(large[0], tuning=gmpl.Tuning(max_iterations=49))
    assert long.history["share"].min() == 1
    assert annealed.info.passes + annealed.info.refit_passes <= 40 < long.info.passes
    assert annealed.evaluate(large[1]).rmse <= 1.001 * long.evaluate(large[1]).rmse


def test_one_last_pass_takes_in_the_judged_entries(large, annealed):
    assert (annealed.info.refit_passes, annealed.info.entries) == (1, len(large[0]))
    # Had it been trained on, the validation error would lie below the noise.
    assert annealed.info.validation_rmse == pytest.approx(annealed.evaluate(large[1]).rmse, 0.015)
    assert annealed.info.validation_rmse > NOISE


def test_the_history_has_held_passes_and_then_the_particles_parts(annealed):
    history = annealed.history
    held, cooled = history.filter(share=1), history.filter(pl.col("share") < 1)
    assert held["particle"].is_null().all() and held["event"][-1] == "stall"
    assert cooled["particle"].to_list() == list(range(1, 11)) * 8
    assert history["share"].sum() == history["pass"][-1] == annealed.info.passes


def test_threads_change_no_bit(large, annealed):
    assert bits(fit(large[0], threads=1)) == bits(annealed)


def test_given_validation_entries_are_not_trained_on_unless_asked(large):
    train, validation = large
    model = fit(train, validation=validation)
    assert (model.info.refit_passes, model.info.entries) == (0, len(train))
    assert model.evaluate(validation).rmse == pytest.approx(model.info.validation_rmse, 1e-5)


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
def test_a_few_wild_values_cost_one_pass_and_not_the_learning_rate(table):
    is_wild = pl.int_range(pl.len()) % 100_000 == 0
    wild = table.with_columns(value=pl.when(is_wild).then(400).otherwise("value"))
    model = fit(wild)
    assert (model.history["event"] == "diverged").sum() == 1
    assert model.history.filter(share=1)["learning_rate"].n_unique() == 1
    tame = table.filter(~is_wild).gather_every(10)
    errors = model.predict(tame["user"], tame["item"]) - tame["value"].to_numpy()
    assert np.sqrt(np.mean(errors**2)) < 1.2 * NOISE


def test_a_low_limit_on_passes_is_kept_in_whole_passes(large):
    with pytest.warns(gmpl.DataWarning, match="pass limit"):
        model = fit(large[0], max_passes=2, refit=False)
    assert model.history["particle"].to_list() == [1, 2]


def test_new_users_are_folded_in_about_as_well_as_trained(table):
    entries = table.with_columns(is_test=pl.int_range(pl.len()) % 5 == 0)
    new = entries.filter(pl.col("user") % 20 == 0)
    known, test = (new.filter(is_test=side).drop("is_test") for side in (False, True))
    others = table.filter(pl.col("user") % 20 != 0)
    folded = fit(others).fold_in(known)
    trained = fit(pl.concat([others, known]))
    assert folded.evaluate(test).rmse <= 1.01 * trained.evaluate(test).rmse


def test_the_report_draws_the_swarm(annealed, tmp_path):
    annealed.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "a part of a pass" in page and "The rates over time" in page
    assert "pressed against" not in page
