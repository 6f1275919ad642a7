"""`fold_in` and `update`."""

import pickle

import gmpl
import numpy as np
import polars as pl
import pytest

IS_NEW = {"user": pl.col("user") % 10 == 0, "item": pl.col("item") % 10 == 0}
IS_NEW["both"] = IS_NEW["user"] | IS_NEW["item"]


@pytest.fixture(scope="module")
def train(parts):
    return parts[0].to_polars()


@pytest.fixture(scope="module")
def test(parts):
    return parts[1].to_polars()


def recommends_known(model, entries):
    return len(model.recommend(model.user_ids, n=50).join(entries, on=["user", "item"])) > 0


@pytest.mark.parametrize("new", IS_NEW)
def test_folded_ids_come_close_to_a_retraining_and_move_nothing_else(model, train, test, new):
    base = gmpl.fit(train.filter(~IS_NEW[new]))
    folded = base.fold_in(train.filter(IS_NEW[new]))
    asked, old = test.filter(IS_NEW[new]), test.filter(~IS_NEW[new])
    assert (
        folded.evaluate(asked).rmse < 1.03 * model.evaluate(asked).rmse < base.evaluate(asked).rmse
    )
    np.testing.assert_array_equal(
        folded.predict(old["user"], old["item"]), base.predict(old["user"], old["item"])
    )
    assert (folded.n_users, folded.n_items) == (model.n_users, model.n_items)
    assert not recommends_known(folded, train)


def test_new_ids_that_meet_only_each_other_get_factors(model, train, test):
    def renamed(entries):
        return entries.with_columns(pl.col("user", "item") + 10_000)

    folded = model.fold_in(renamed(train))
    assert folded.evaluate(renamed(test)).rmse < 1.1 * model.evaluate(test).rmse


def test_fold_in_says_when_entries_teach_it_nothing(model, test):
    with pytest.warns(gmpl.DataWarning, match="nothing from 5 of these entries"):
        folded = model.fold_in(test.head(5))
    np.testing.assert_array_equal(folded.user_factors, model.user_factors)


def test_a_text_id_joins_a_model_of_integers(model):
    folded = model.fold_in(pl.DataFrame({"user": "ann", "item": [1, 2, 3], "value": 5.0}))
    assert folded.user_ids.tolist() == [*map(str, model.user_ids), "ann"]
    assert folded.predict("ann", 9) > model.predict("ann", 9)
    assert folded.predict(7, 9) == model.predict(7, 9)


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_update_comes_close_to_a_retraining(model, parts, train, together, share):
    old, new = parts[0].split(1 - share, share)
    base = gmpl.fit(old)
    updated = base.update(parts[0] if together else new)
    errors = [fitted.evaluate(parts[1]).rmse for fitted in (updated, model, base)]
    assert errors[0] < (1.01 if share == 0.1 else 1.05) * errors[1] and errors[0] < errors[2]
    assert updated.info.update_passes <= model.info.passes / 4
    assert updated.info.entries == len(train)
    assert not recommends_known(updated, train)


def test_entries_that_were_learnt_change_nothing(model, train, test):
    np.testing.assert_array_equal(model.update(train).user_factors, model.user_factors)
    updated = model.update(test)
    again = updated.update(pl.concat([train, test]))
    np.testing.assert_array_equal(again.item_factors, updated.item_factors)


def test_many_small_updates_forget_nothing(model, parts):
    old, *batches = parts[0].split(0.8, *[0.02] * 10)
    base = updated = gmpl.fit(old)
    for batch in batches:
        updated = updated.update(batch)
    assert updated.evaluate(parts[1]).rmse < base.evaluate(parts[1]).rmse
    assert updated.info.updates == 10


def test_update_learns_changed_values_and_widens_the_range(model, train):
    user = train["user"].mode().min()
    changed = train.filter(pl.col("user") == user).with_columns(value=20.0)
    updated = model.update(changed)
    assert updated.predict(user, changed["item"]).mean() > 15
    assert updated.info.entries == model.info.entries


def test_the_paper_preset_takes_entries_too(train, test):
    # Fixed rates, since the paper's swarm ends far apart on nearly the same entries.
    options = {"preset": "paper", "learning_rate": 0.01, "regularization": 0.03}
    base, new = gmpl.fit(train.filter(~IS_NEW["both"]), **options), train.filter(IS_NEW["both"])
    retrained = gmpl.fit(train, **options).evaluate(test).rmse
    for grown in (base.fold_in(new), base.update(new)):
        assert grown.evaluate(test).rmse < 1.05 * retrained < base.evaluate(test).rmse
        assert not grown.user_biases.any() and not grown.item_biases.any()


def test_an_updated_model_is_whole_at_any_threads(model, test, tmp_path):
    one, two = (model.update(test, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.item_factors, two.item_factors)
    copy = pickle.loads(pickle.dumps(one))
    assert copy.history.equals(model.history) and "fold_in or update" in str(copy)
    copy.report(tmp_path / "report.html")
    assert f"{copy.info.entries:,}" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("method", ["fold_in", "update"])
def test_values_out_of_all_scale_are_refused(model, method):
    with pytest.raises(gmpl.DataError, match=r'"ann" are too far .* rescale'):
        getattr(model, method)(pl.DataFrame({"user": "ann", "item": [1, 2], "value": 1e30}))


@pytest.mark.parametrize("name", ["movielens-small", "jester"])
def test_real_data_meets_the_targets(reference_split, name):
    *known, test = map(pl.read_parquet, reference_split(name))
    train, is_new = pl.concat(known), IS_NEW["user"]
    retrained = gmpl.fit(train)
    folded = gmpl.fit(train.filter(~is_new)).fold_in(train.filter(is_new))
    theirs = test.filter(is_new)
    assert folded.evaluate(theirs).rmse < 1.02 * retrained.evaluate(theirs).rmse
    old, new = gmpl.read(train).split(10 / 11, 1 / 11)
    base = gmpl.fit(old)
    for updated in (base.update(new), base.update(train)):
        assert updated.evaluate(test).rmse < 1.01 * retrained.evaluate(test).rmse
        assert updated.info.update_passes <= retrained.info.passes / 4
