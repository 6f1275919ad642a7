"""Training on entries with contexts."""

import pickle

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl._train.matrix import MatrixFit


def predicted(model, table):
    return model.predict(table["user"], table["item"], context=table["slot"])


def rmse(model, table):
    return float(np.sqrt(np.mean((predicted(model, table) - table["value"].to_numpy()) ** 2)))


def fit(table, **options):
    return gmpl.fit(gmpl.read(table, context="slot"), **{"rank": 6} | options)


def test_a_planted_tensor_is_learnt_to_near_its_noise(mixed, cells):
    assert rmse(mixed, cells[1]) < 0.14
    assert mixed.info.entries == len(cells[0])
    assert mixed.info.validation_rmse == pytest.approx(rmse(mixed, cells[1]), rel=0.2)
    assert mixed.info.stop == "converged"


@pytest.mark.parametrize("joined", [("user", "item"), ("user", "slot"), ("item", "slot")])
def test_whole_missing_fibres_are_filled_by_the_other_layouts(plant, joined):
    table = plant()
    is_gone = (pl.col(joined[0]) + 3 * pl.col(joined[1])) % 5 == 0
    assert rmse(fit(table.filter(~is_gone)), table.filter(is_gone)) < 0.2 * table["value"].std()


def test_a_pairs_errors_in_nearby_contexts_help_only_where_contexts_have_an_order(plant):
    table = plant((30, 20, 60), drift=0.5).sample(fraction=1, shuffle=True, seed=0)
    scrambled = table.with_columns(pl.col("slot") * 37 % 61)
    dated = table.with_columns(slot=pl.date(2024, 1, 1) + pl.duration(days="slot"))
    errors = [rmse(fit(it[3000:]), it[:3000]) for it in (table, dated, scrambled)]
    assert max(errors[:2]) < 0.85 * errors[2]


def test_a_context_of_noise_costs_at_most_one_percent(ratings):
    table = ratings.with_columns(slot=np.random.default_rng(0).integers(12, size=len(ratings)))
    train, test = table.filter(pl.int_range(pl.len()) % 5 > 0), table.gather_every(5)
    model, plain = fit(train), gmpl.fit(train.drop("slot"), rank=6)
    assert rmse(model, test) <= 1.01 * plain.evaluate(test.drop("slot")).rmse
    assert "The context adds next to nothing" in str(model)


def test_a_context_that_no_two_entries_share_is_said_to_be_unused(ratings):
    table = ratings.head(5000).with_row_index("slot")
    with pytest.warns(gmpl.DataWarning, match="The context was not used.*fewer contexts"):
        model = fit(table)
    assert np.array_equal(predicted(model, table), model.predict(table["user"], table["item"]))


def test_medians_ignore_wild_values(cells):
    wild = pl.when(pl.int_range(pl.len()) % 40 == 0).then(300).otherwise(0)
    model = fit(cells[0].with_columns(pl.col("value") + wild), objective="absolute")
    assert model.evaluate(cells[1]).mae < 0.3
    assert model.info.validation_mae is not None


def test_probabilities_follow_the_context(cells):
    train, test = (it.with_columns((pl.col("value") > 0).cast(int)) for it in cells)
    model = fit(train, objective="logistic")
    result, chances = model.evaluate(test), predicted(model, test)
    assert result.log_loss < 0.7 * result.baseline_log_loss
    assert 0 < chances.min() < chances.max() < 1
    with pytest.raises(gmpl.OptionError, match="probabilit"):
        model.predict_interval(0, 0, context=0)


def test_weights_discount_noisy_entries(cells):
    train, test = cells
    is_noisy = np.arange(len(train)) % 2
    noise = np.random.default_rng(0).normal(0, 2, len(train)) * is_noisy
    train = train.with_columns(pl.col("value") + noise, trust=1 - 0.99 * is_noisy)
    weighted = gmpl.fit(gmpl.read(train, context="slot", weight="trust"), rank=6)
    assert rmse(weighted, test) < 0.6 * rmse(fit(train.drop("trust")), test)


@pytest.mark.parametrize("refit", [None, True])
def test_given_validation_entries_choose_the_mixture(tensor, cells, refit):
    model = gmpl.fit(tensor, validation=cells[1], refit=refit, rank=6)
    assert model.info.entries == len(tensor) + (len(cells[1]) if refit else 0)
    if refit:
        assert rmse(model, cells[1]) < model.info.validation_rmse < 0.16
    else:
        assert model.info.validation_rmse == pytest.approx(rmse(model, cells[1]), rel=1e-5)


def test_validation_entries_that_were_trained_on_are_noticed(tensor):
    with pytest.warns(gmpl.DataWarning, match="Validation entries were trained on"):
        gmpl.fit(tensor, validation=tensor, rank=2, refine=False)


def test_each_layout_chooses_its_own_rank(tensor, cells):
    assert rmse(gmpl.fit(tensor, rank="auto", refine=False), cells[1]) < 0.2


def test_threads_the_order_of_rows_and_files_change_no_bit(mixed, cells, tmp_path):
    mixed.save(tmp_path / "model")
    again = fit(cells[0].reverse(), threads=1), gmpl.load(tmp_path / "model")
    for model in (*again, pickle.loads(pickle.dumps(mixed))):
        assert np.array_equal(predicted(model, cells[1]), predicted(mixed, cells[1]))


@pytest.mark.parametrize("size", [10, 11, 40])
@pytest.mark.parametrize("value", [pl.col("value"), pl.lit(3.0), pl.col("value") * 1e35])
@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
def test_tiny_and_extreme_entries_give_finite_answers(plant, size, value):
    table = plant((3, 4, 5), share=1).sample(size, seed=0).with_columns(value=value)
    model = fit(table)
    ends = model.predict_interval(table["user"], table["item"], 0.5, context=table["slot"])
    assert np.isfinite([predicted(model, table), *ends]).all()
    assert "contexts" in str(model)


@pytest.mark.parametrize("checkpoint", [None, "run"])
def test_a_time_limit_gives_the_model_so_far(tensor, mixed, cells, tmp_path, checkpoint):
    checkpoint = checkpoint and tmp_path / checkpoint
    with pytest.warns(gmpl.DataWarning) as warned:
        early = gmpl.fit(tensor, rank=6, max_seconds=1e-4, checkpoint=checkpoint)
    assert any("time limit" in str(warning.message) for warning in warned)
    assert early.info.stop == "max_seconds"
    assert np.isfinite(predicted(early, cells[1])).all()
    later = gmpl.fit(tensor, rank=6, max_seconds=600, checkpoint=checkpoint)
    assert np.array_equal(predicted(later, cells[1]), predicted(mixed, cells[1]))


def test_deleting_the_named_checkpoint_starts_over(tensor, cells, tmp_path):
    checkpoint = tmp_path / "run"
    gmpl.fit(tensor, rank=2, checkpoint=checkpoint)
    assert len(list(tmp_path.iterdir())) == 4
    with pytest.raises(gmpl.OptionError, match="other options"):
        gmpl.fit(tensor, rank=3, checkpoint=checkpoint)
    checkpoint.unlink()
    assert gmpl.fit(tensor, rank=3, checkpoint=checkpoint).rank == 3


def test_ctrl_c_keeps_the_layouts_that_are_done(tensor, cells, monkeypatch):
    train, begun = MatrixFit.train, []

    def interrupt_the_third(self, deadline):
        begun.append(self)
        if len(begun) == 3:
            raise KeyboardInterrupt
        return train(self, deadline)

    monkeypatch.setattr(MatrixFit, "train", interrupt_the_third)
    with pytest.raises(gmpl.Interrupted) as interruption:
        gmpl.fit(tensor, rank=6)
    model = interruption.value.model
    assert model.info.stop == "interrupted"
    assert model.history["layout"].n_unique() == 2
    assert rmse(model, cells[1]) < 0.3


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"objective": "ranking"}, "a context is for predicting values"),
        ({"objective": "next"}, "a context is for predicting values"),
        ({"item_features": {"item": [0, 1], "kind": ["a", "b"]}}, "not the joined ids"),
    ],
)
def test_what_cannot_go_with_contexts_is_refused(tensor, options, reason):
    with pytest.raises(gmpl.OptionError, match=reason):
        gmpl.fit(tensor, **options)


def test_contexts_cannot_start_or_be_started_from(tensor, mixed, model, parts):
    with pytest.raises(gmpl.OptionError, match=r"start=.*context="):
        gmpl.fit(tensor, start=model)
    with pytest.raises(gmpl.OptionError, match="no run can start from it"):
        gmpl.fit(parts[0], start=mixed)


def test_both_parts_need_contexts(tensor, parts):
    for train, validation in ((tensor, parts[1]), (parts[0], tensor)):
        with pytest.raises(gmpl.OptionError, match=r"only one of .* has contexts"):
            gmpl.fit(train, validation=validation)
