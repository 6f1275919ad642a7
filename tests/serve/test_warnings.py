"""What deserves a warning gets one, once, in Python and in the command. Honest use gets none."""

from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl.sklearn import GMPLRegressor

pytestmark = pytest.mark.filterwarnings("error::gmpl.DataWarning")
CASES = Path(__file__).parent / "cases"
TRAIN, OVERLAP = CASES / "overlap-train.csv", CASES / "overlap-test.csv"


def warned(call, *arguments, **options):
    """The messages, each of which must point at the caller's line."""
    with pytest.warns(gmpl.DataWarning) as caught:
        call(*arguments, **options)
    ours = [warning for warning in caught if warning.category is gmpl.DataWarning]
    assert {warning.filename for warning in ours} == {__file__}
    return [str(warning.message) for warning in ours]


def test_nothing_to_learn(cli):
    (message,) = warned(gmpl.fit, gmpl.read(CASES / "all-ones.csv"))
    assert "Every training value is 1" in message
    assert cli("train", CASES / "all-ones.csv").stderr.count(f"gmpl: warning: {message}") == 1


def test_a_limit_that_stops_training(parts, ratings):
    (message,) = warned(gmpl.fit, parts[0], max_passes=12)
    assert "pass limit" in message
    estimator = GMPLRegressor(max_passes=12)
    assert warned(estimator.fit, ratings["user", "item"], ratings["value"]) == [message]


def test_every_id_unseen(model, parts):
    test = parts[1].to_polars().head(200).with_columns(pl.format("u{}", "user").alias("user"))
    for messages in (
        warned(model.predict, test["user"], test["item"]),
        warned(model.evaluate, test),
        warned(model.evaluate, test, k=3),
    ):
        assert ["200 of 200 pairs" in message for message in messages] == [True]
    assert "1 of 1 pair" in warned(model.predict, "x", "y")[0]
    assert "2 of 2 pairs" in warned(model.predict, 1, ["x", "y"])[0]
    assert "2 of 2 users" in warned(model.recommend, ["x", "y"])[0]
    assert "ids are unseen" in " ".join(warned(gmpl.fit, parts[1], validation=test))


def test_a_newcomer_is_normal(model):
    assert len(model.predict("new", 1)) == 1
    assert len(model.predict("new", [1, 2, "newer"])) == 3
    assert len(model.predict([1, 2, 3], "new")) == 3
    assert len(model.predict([1, "new", "newer"], [1, 2, 3])) == 3
    assert model.recommend("new")["unseen"].all()
    assert model.recommend(["new", "newer", 1], n=1)["unseen"].sum() == 2


def test_the_commands_say_once_that_ids_are_unseen(cli, model, tmp_path):
    model.save(tmp_path / "model")
    (tmp_path / "new.csv").write_text("user,item,rating\na,1,3\nb,2,4\n")
    for command in ("predict model new.csv", "evaluate model new.csv -k 2", "recommend model a b"):
        lines = cli(*command.split()).stderr.splitlines()
        (line,) = [line for line in lines if not line.startswith("gmpl: note: ")]
        assert "2 of 2" in line


@pytest.mark.filterwarnings("ignore:The model is no better")
def test_test_pairs_that_were_trained_on(cli):
    (message,) = warned(gmpl.fit(TRAIN).evaluate, OVERLAP)
    assert "300 of 300" in message
    assert cli("train", TRAIN, "--test", OVERLAP).stderr.count("300 of 300") == 1


def test_validation_pairs_that_were_trained_on(cli):
    assert " ".join(warned(gmpl.fit, TRAIN, validation=OVERLAP)).count("300 of 300") == 1
    assert cli("train", TRAIN, "--validation", OVERLAP).stderr.count("300 of 300") == 1


def test_gmpls_own_calls_are_quiet(parts):
    assert len(gmpl.compare(parts[1], repetitions=1, max_passes=1).runs) == 5
    assert np.isfinite(
        gmpl.complete(np.array([[1, 2, np.nan], [2, 3, np.nan], [np.nan] * 3]))
    ).all()


@pytest.mark.parametrize("value", [1e6, -999, 99])
@pytest.mark.parametrize("method", ["update", "fold_in"])
def test_a_wild_value_is_named(method, value, model):
    one = pl.DataFrame({"user": [9000], "item": [7], "value": [value]})
    for source in (one, gmpl.read(one)):
        (message,) = warned(getattr(model, method), source)
        assert f"value {value:.0f} of user '9000' and item '7'" in message


def test_the_wildest_of_many_values_is_named(model, parts):
    test = parts[1].to_polars()
    test[5, "value"], test[9000, "value"] = 500, 9999
    with pytest.warns(gmpl.DataWarning, match="9999"):
        data = gmpl.read(test)
    (message,) = warned(model.update, data)
    assert f"9999 of user '{test[9000, 'user']}' and item '{test[9000, 'item']}'" in message
    assert "1 other" in message


def test_a_value_a_little_outside_the_range_is_learnt_quietly(model):
    value = model.value_range[1] + 2
    updated = model.update(pl.DataFrame({"user": [1], "item": [7], "value": [value]}))
    assert updated.value_range[1] == pytest.approx(value)


@pytest.mark.parametrize("name", ["wsdream-rt.tsv", "splits/planetlab.parquet"])
def test_honest_heavy_tails_are_added_quietly(name, real_data):
    with pytest.warns(gmpl.DataWarning, match="pass limit"):
        first, rest = gmpl.read(real_data / name).split(0.05, 0.95)
        model = gmpl.fit(first, rank=2, max_passes=2)
    assert model.update(rest).info.updates == 1


@pytest.mark.parametrize("value", [9999.0, 4321.5])
def test_an_outlier_in_an_update_is_named_once(value, model, parts):
    table = parts[1].to_polars()
    table[9000, "value"] = value
    (message,) = warned(model.update, table)
    assert f"{value:g}" in message
