"""Using a model with contexts, from Python and from the shell."""

import json

import gmpl
import numpy as np
import polars as pl
import pytest

pytestmark = pytest.mark.filterwarnings("error::gmpl.DataWarning")


def covered(values, lower, upper):
    return np.mean((lower <= values.to_numpy()) & (values.to_numpy() <= upper))


def test_with_no_context_or_an_unseen_one_the_pair_answers_alone(mixed):
    users, items = [0, 1, 2], [3, 4, 5]
    alone = mixed.predict(users, items)
    with pytest.warns(gmpl.DataWarning, match="not trained on the context"):
        assert np.array_equal(mixed.predict(users, items, context="never"), alone)
    partly = mixed.predict(users, items, context=[99, 1, 99])
    assert (partly == alone).tolist() == [True, False, True]
    with pytest.warns(gmpl.DataWarning, match="not trained on the context"):
        unseen = mixed.predict_interval(users, items, context="never")
    np.testing.assert_allclose(unseen, mixed.predict_interval(users, items), rtol=1e-5)
    assert mixed.predict("nobody", 3, context=1) == mixed.predict("nobody", 3)


def test_single_ids_go_with_every_context(mixed):
    series = mixed.predict(1, 2, context=range(24))
    assert series.tolist() == [mixed.predict([1], [2], context=str(slot))[0] for slot in range(24)]
    assert mixed.predict([], [], context=[]).shape == (0,)
    with pytest.raises(gmpl.DataError, match="2 users and 3 contexts"):
        mixed.predict([1, 2], 2, context=[1, 2, 3])


def test_contexts_that_are_all_unseen_draw_a_warning(mixed):
    with pytest.warns(gmpl.DataWarning, match="not trained on the context.*written as in training"):
        mixed.predict(1, 2, context=[f"slot {slot}" for slot in range(24)])


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_intervals_cover_their_share(mixed, cells, level):
    user, item, slot, value = cells[1]
    lower, upper = mixed.predict_interval(user, item, level, context=slot)
    assert covered(value, lower, upper) == pytest.approx(level, abs=0.06)
    middle = mixed.predict(user, item, context=slot)
    assert ((lower <= middle) & (middle <= upper)).all()


def test_intervals_in_whole_gaps_are_doubted_unless_validation_had_some(plant):
    table = plant().with_columns(fibre=(pl.col("user") + 3 * pl.col("item")) % 7)
    train, validation, test = (
        gmpl.read(table.filter(part).drop("fibre"), context="slot")
        for part in (pl.col("fibre") > 1, pl.col("fibre") == 1, pl.col("fibre") == 0)
    )
    gaps = test.to_polars()
    ids = {"users": gaps["user"], "items": gaps["item"], "context": gaps["context"]}
    with pytest.warns(gmpl.DataWarning, match="may be too narrow"):
        gmpl.fit(train, rank=6).predict_interval(**ids)
    lower, upper = gmpl.fit(train, validation=validation, rank=6).predict_interval(**ids)
    assert covered(gaps["value"], lower, upper) == pytest.approx(0.9, abs=0.05)


def test_evaluate_finds_the_column_and_agrees_with_predict(mixed, cells):
    user, item, slot, value = test = cells[1]
    errors = mixed.predict(user, item, context=slot) - value.to_numpy()
    renamed = gmpl.read(test.rename({"slot": "hour"}), context="hour")
    for source in (test, test.select("value", "slot", "item", "user"), renamed):
        result = mixed.evaluate(source)
        assert (result.count, result.unseen) == (len(test), 0)
        assert result.mae == pytest.approx(np.abs(errors).mean(), rel=1e-5)
    pairs = test.drop("slot").unique(["user", "item"])
    with pytest.warns(gmpl.DataWarning, match="no column 'slot'"):
        assert mixed.evaluate(pairs).rmse > 1


def test_evaluating_on_the_training_entries_draws_a_warning(mixed, tensor):
    with pytest.warns(gmpl.DataWarning, match="trained on about 100%"):
        mixed.evaluate(tensor)


@pytest.mark.parametrize("lowest", [False, True])
def test_a_list_in_a_context_is_that_of_its_predictions(mixed, lowest):
    for user in (4, "nobody"):
        scores = mixed.predict(user, range(20), context=7)
        listed = mixed.recommend(user, n=5, context=7, lowest=lowest)
        best = np.argsort(scores if lowest else -scores, kind="stable")[:5]
        assert listed["item"].to_list() == best.tolist()
        assert listed["score"].to_list() == scores[best].tolist()


def test_a_list_in_a_context_keeps_to_the_choice_of_items(mixed):
    def items(**options):
        return set(mixed.recommend(4, n=20, context=7, **options)["item"])

    assert items(items=[1, 2, 3], without=2) == {1, 3}
    assert items(candidates=[5, 6]) == {5, 6}
    assert items(exclude=True) == set()
    assert items(exclude={"user": [4], "item": [0]}) == set(range(1, 20))
    with pytest.warns(gmpl.DataWarning, match="not trained on the context 'never'"):
        assert mixed.recommend(4, context="never").equals(mixed.recommend(4))


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda model, _: model.recommend(1, context=[1, 2]), "one context for all"),
        (lambda model, _: model.recommend(1, context=1, explain=True), "explain=.*pairs alone"),
        (lambda model, _: model.recommend(1, context=1, recent={2: 1.0}), "recent=.*pairs alone"),
        (lambda model, test: model.evaluate(test, k=3), "only the errors"),
        (lambda model, test: model.update(test), "fit it again"),
        (lambda model, test: model.fold_in(test), "fit it again"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(mixed, cells, call, reason):
    with pytest.raises(gmpl.OptionError, match=reason):
        call(mixed, cells[1])


def test_a_model_without_contexts_takes_none(model):
    for call in (model.predict, model.predict_interval):
        with pytest.raises(gmpl.OptionError, match="fitted without contexts"):
            call(1, 2, context=3)
    with pytest.raises(gmpl.OptionError, match="fitted without contexts"):
        model.recommend(1, context=3)


@pytest.mark.slow
def test_the_report_says_which_layouts_mattered(mixed, tmp_path):
    mixed.report(tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text("utf-8")
    alone = str(mixed).split("without the context")[1].split()[0]
    assert float(alone) > 1
    for text in ("Which layouts mattered", "(user, context) by item", "24 contexts", alone):
        assert text in page


def test_the_commands_find_the_column(cli, cells, tmp_path):
    train, test = (it.with_columns(pl.format("h{}", "slot").alias("slot")) for it in cells)
    train.write_csv(tmp_path / "flows.csv")
    test.write_csv(tmp_path / "test.csv")
    test.select("slot", "user", "item").write_csv(tmp_path / "gaps.csv")
    test.select("user", "item").write_csv(tmp_path / "pairs.csv")
    trained = cli("train", "flows.csv", "--context", "slot", "--test", 0.2, "-o", "m", "--rank", 6)
    assert "24 contexts" in trained.stdout
    assert "without the context" in trained.stdout
    assert "warning" not in trained.stderr
    model = gmpl.load(tmp_path / "m")

    assert not cli("predict", "m", "gaps.csv", "--interval", 0.9, "-o", "out.parquet").stderr
    written = pl.read_parquet(tmp_path / "out.parquet")
    assert written.columns == ["user", "item", "context", "prediction", "lower", "upper"]
    expected = model.predict(test["user"], test["item"], context=test["slot"])
    assert np.array_equal(written["prediction"], expected)
    assert "no column 'slot'" in cli("predict", "m", "pairs.csv").stderr
    piped = cli("predict", "m", "-", input="user,item,slot\n1,2,h3\n1,2,h99\n")
    assert "in 1 of 2 entries, the model was not trained on the context" in piped.stderr

    measured = json.loads(cli("evaluate", "m", "test.csv", "--json").stdout)
    assert measured["rmse"] == model.evaluate(test).rmse < 0.2
    listed = cli("recommend", "m", 4, "--context", "h7", "-n", 1).stdout.splitlines()[1]
    assert int(listed.split(",")[1]) == model.recommend(4, context="h7")["item"][0]
    refusal = cli("recommend", "m", 4, "--context", "h7", "--for-items", status=2).stderr
    assert "listing users" in refusal
