"""A ranking model does all that a model does."""

import math
import pickle

import gmpl
import numpy as np
import polars as pl
import pytest


def all_scores(model, of):
    """The scores of every pair of ids that the model `of` has."""
    users, items = np.meshgrid(of.user_ids, of.item_ids, indexing="ij")
    return model.predict(users.ravel(), items.ravel()).reshape(users.shape)


def test_an_unseen_user_gets_the_most_popular_items(ranker, pick_parts, cli, tmp_path):
    counts = pick_parts[0]["item"].value_counts().sort("count", "item", descending=[True, False])
    found = ranker.recommend("new", n=30)
    assert found["item"].equals(counts["item"].head(30)) and found["unseen"].all()
    with pytest.warns(gmpl.DataWarning, match="2 of 2 users; they get the most popular items"):
        ranker.recommend(["ann", "bo"])
    ranker.save(tmp_path / "model")
    (line,) = cli("recommend", "model", "ann").stderr.splitlines()
    assert line.endswith("they get the most popular items")


def test_an_unseen_item_gets_the_most_active_users(ranker, pick_parts):
    counts = pick_parts[0]["user"].value_counts().sort("count", "user", descending=[True, False])
    with pytest.warns(gmpl.DataWarning, match="2 of 2 items; they get the most active users"):
        found = ranker.recommend_users(["m1", "m2"], n=30)
    assert found["user"].head(30).equals(counts["user"].head(30))


@pytest.mark.parametrize("role", ["user", "item"])
def test_similar_ids_share_a_taste(ranker, role):
    near = getattr(ranker, f"similar_{role}s")(range(40), n=5)
    assert (near[role] % 4 == near["similar"] % 4).mean() > 0.95


def test_scores_are_unclipped_dot_products(ranker):
    users, items = ranker.user_vectors()["vector"], ranker.item_vectors()["vector"]
    products = users.to_numpy() @ items.to_numpy().T
    np.testing.assert_allclose(products, all_scores(ranker, ranker), atol=1e-5)
    assert ranker.value_range == (-math.inf, math.inf)


def test_saving_and_pickling_change_nothing(ranker, pick_parts, tmp_path):
    ranker.save(tmp_path / "model")
    users, new = [*ranker.user_ids.tolist(), -1], pl.DataFrame({"user": -1, "item": [0, 4]})
    for copy in (gmpl.load(tmp_path / "model"), pickle.loads(pickle.dumps(ranker))):
        assert copy.recommend(users).equals(ranker.recommend(users))
        assert copy.evaluate(pick_parts[1]) == ranker.evaluate(pick_parts[1])
        assert copy.fold_in(new).recommend(-1).equals(ranker.fold_in(new).recommend(-1))


def test_fold_in_keeps_every_earlier_prediction(ranker):
    folded = ranker.fold_in(pl.DataFrame({"user": [900, 900, 3, 7], "item": [1, 900, 900, 900]}))
    assert (folded.n_users, folded.n_items) == (ranker.n_users + 1, ranker.n_items + 1)
    np.testing.assert_array_equal(all_scores(folded, ranker), all_scores(ranker, ranker))


def test_new_users_with_opposite_tastes_get_different_lists(ranker):
    new = pl.DataFrame(
        {"user": [900] * 5 + [901] * 5, "item": [*range(0, 20, 4), *range(1, 20, 4)]}
    )
    folded = ranker.fold_in(new)
    first, second = (folded.recommend(user, n=20)["item"] for user in (900, 901))
    assert len(set(first) & set(second)) <= 4
    assert (first % 4 == 0).mean() >= 0.8 and (second % 4 == 1).mean() >= 0.8


@pytest.mark.parametrize("add", ["fold_in", "update"])
def test_ids_that_meet_only_new_ones_get_the_popular_lists(ranker, add):
    strangers = {"user": [900, 900, 901, 902], "item": [900, 901, 901, 902]}
    newcomer = {"user": [903] * 5, "item": [*range(0, 20, 4)]}
    model = getattr(ranker, add)(pl.concat([pl.DataFrame(strangers), pl.DataFrame(newcomer)]))
    popular, active = model.recommend(-1)["item"], model.recommend_users(-1)["user"]
    for new in (900, 901, 902):
        assert model.recommend(new)["item"].equals(popular)
        assert model.recommend_users(new)["user"].equals(active)
    assert (model.recommend(903)["item"] % 4 == 0).mean() >= 0.8


def test_a_whole_new_community_is_learnt(ranker):
    pairs = [(user, item) for user in range(900, 940) for item in range(900, 920)]
    pairs.remove((900, 900))
    updated = ranker.update(pl.DataFrame(pairs, schema=["user", "item"], orient="row"))
    assert updated.recommend(900, n=1)["item"].item() == 900


def test_update_learns_new_pairs_and_items(ranker):
    turn = ranker.recommend(0, items=range(1, 200, 4), n=25).select("user", "item")
    launch = pl.DataFrame({"user": range(2, 200, 4), "item": 900})
    updated = ranker.update(pl.concat([turn, launch], how="vertical_relaxed"))
    rest = [item for item in range(1, 200, 4) if item not in turn["item"]]
    for items in (turn["item"], rest):
        assert updated.predict(0, items).mean() > ranker.predict(0, items).mean() + 0.05
    assert not set(updated.recommend(0, n=200)["item"]) & set(turn["item"])
    assert (updated.recommend_users(900, n=20)["user"] % 4 == 2).mean() >= 0.9


def test_entries_that_were_learnt_change_nothing(ranker, pick_parts):
    train, more = pick_parts
    updated = ranker.update(more)
    some_users = train.filter(pl.col("user") < 50)
    for model, learnt in ((ranker, train), (ranker, some_users), (updated, pl.concat(pick_parts))):
        again = model.update(learnt)
        np.testing.assert_array_equal(all_scores(again, model), all_scores(model, model))


@pytest.mark.filterwarnings("error")
def test_no_value_is_wild(ranker):
    plays = pl.DataFrame({"user": 900, "item": [0, 4], "value": [1.0, 5000.0]})
    for add in (ranker.fold_in, ranker.update):
        assert np.isfinite(add(plays).predict(900, ranker.item_ids)).all()


@pytest.fixture(scope="module", params=["movielens-small", "movielens-1m-picks"])
def real(request, real_data, reference_split):
    """A real set's known and test entries."""
    if request.param == "movielens-small":
        train, validation, test = map(pl.read_parquet, reference_split(request.param))
        known = pl.concat([train, validation])
    else:
        entries = pl.read_parquet(real_data / f"splits/{request.param}.parquet")
        known = entries.filter(pl.col("part") != "test").drop("part")
        test = entries.filter(part="test").drop("part")
    return known, test


def test_folded_in_users_come_near_a_retraining(real):
    known, test = real
    is_new = pl.col("user") % 5 == 0
    folded = gmpl.fit(known.filter(~is_new), objective="ranking").fold_in(known.filter(is_new))
    retrained = gmpl.fit(known, objective="ranking")
    reached, goal = (model.evaluate(test.filter(is_new)).ndcg for model in (folded, retrained))
    assert reached >= 0.95 * goal


def test_an_update_comes_near_a_retraining(real):
    known, test = real
    known = known.sample(fraction=1, shuffle=True, seed=0)
    late, early = known[: len(known) // 10], known[len(known) // 10 :]
    # At the same weights, since two tunings differ by as much as a tenth of the entries adds.
    stale, retrained = (gmpl.fit(e, objective="ranking", tuner="fixed") for e in (early, known))
    reached = stale.update(late).evaluate(test).ndcg
    assert reached >= 0.97 * retrained.evaluate(test).ndcg
    assert reached > stale.evaluate(test, exclude=late).ndcg
