"""Kept files of the kinds that `released/` lacks, or with results that it does not record.

They hold generated entries.
"""

import json
import shutil
from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest

V1, V2, V3, V4 = (Path(__file__).parent / "formats" / f"v{version}" for version in range(1, 5))
# The last user, and the item before the last, are unseen.
PAIRS = [0, 1, 2, 3, -1], [4, 3, 1, -1, 0]
# The last five have no entry.
ITEMS = pl.DataFrame({"item": range(65)}).with_columns(
    kind=pl.format("kind {}", pl.col("item") % 5), size=pl.col("item") * 37 % 11 / 2
)


def recorded(file):
    return json.loads(file.read_text("utf-8"))


def entries(users):
    """Of whole numbers, so that every platform makes the same."""
    user, item = pl.col("user"), pl.col("item")
    pairs = pl.DataFrame({"user": users}).join(pl.DataFrame({"item": range(60)}), how="cross")
    value = (user % 3 - 1) * (item % 5 - 2) + (user * 7919 + item * item) * (
        user + item
    ) % 101 // 34
    kept = pairs.filter((user * user + item * 31 + user * item) % 7 < 3).sort("user", "item")
    return kept.with_columns(value=value.cast(pl.Float32))


def test_a_checkpoint_resumes_to_the_same_model(tmp_path):
    expected = recorded(V1 / "expected.json")
    checkpoint = shutil.copy(V1 / "run.checkpoint", tmp_path)
    model = gmpl.fit(V1 / "arrow.store", rank=3, checkpoint=checkpoint)
    # A run from the start would have other timings.
    assert model.history["seconds"].head(10).to_list() == expected["checkpoint_seconds"]
    assert model.info.passes > expected["checkpoint_passes"]
    found = model.predict(expected["users"], expected["items"])
    assert found.tolist() == pytest.approx(expected["resumed"], rel=1e-3)


def lists_of(model, users):
    return [model.recommend([user], n=3)["item"].to_list() for user in users]


@pytest.mark.filterwarnings("ignore:the model was not trained on")
def test_a_ranking_model_gives_its_lists_and_tells_its_history():
    expected = recorded(V2 / "expected.json")
    model = gmpl.load(V2 / "model.gmpl")
    assert lists_of(model, expected["users"]) == expected["lists"]
    assert lists_of(model, [-1]) == [expected["popular"]]
    scores = model.recommend(expected["users"], n=3)["score"]
    assert scores.to_list() == pytest.approx(expected["scores"], rel=1e-5)
    assert (model.info.objective, model.info.validation_ndcg) == ("ranking", expected["ndcg"])
    assert len(model.history) == model.info.passes == expected["passes"]


def test_a_ranking_checkpoint_resumes(tmp_path):
    expected = recorded(V2 / "expected.json")
    checkpoint = shutil.copy(V2 / "run.checkpoint", tmp_path)
    tuning = gmpl.Tuning(max_iterations=2)
    model = gmpl.fit(V2 / "pairs.store", rank=4, tuning=tuning, checkpoint=checkpoint)
    # A run from the start would have other timings.
    seconds = expected["checkpoint_seconds"]
    assert model.history["seconds"].head(len(seconds)).to_list() == seconds
    assert model.info.passes > len(seconds)
    assert model.info.stop == "converged"
    # Each user lacks three items of their own group. Their order may differ between kernels.
    assert list(map(set, lists_of(model, expected["users"]))) == list(map(set, expected["lists"]))


def million_entries():
    """Of whole numbers, so that every platform makes the same."""
    user, item = pl.int_range(1_000_000) // 1000, pl.int_range(1_000_000) % 1000
    value = (user % 3 - 1) * (item % 5 - 2) + (user * 7919 + item * item) % 11 // 4
    return pl.select(user=user, item=item, value=value.cast(pl.Float32))


def test_a_checkpoint_of_large_data_resumes_while_it_cools(tmp_path):
    checkpoint = shutil.copy(V2 / "annealing.checkpoint", tmp_path)
    expected = recorded(V2 / "annealing.json")
    model = gmpl.fit(million_entries(), rank=2, refine=False, checkpoint=checkpoint)
    seconds = expected["checkpoint_seconds"]
    assert model.history["seconds"].head(len(seconds)).to_list() == seconds
    assert model.history["share"][len(seconds)] < 1
    assert model.info.validation_rmse == pytest.approx(expected["validation_rmse"], rel=1e-3)


def test_a_refined_model_predicts_with_intervals():
    expected = recorded(V2 / "refined.json")
    model = gmpl.load(V2 / "refined.gmpl")
    assert model.info.refine_sweeps == expected["sweeps"]
    assert model.info.refine_share == expected["share"]
    np.testing.assert_allclose(model.predict(*PAIRS), expected["predictions"], atol=1e-5)
    np.testing.assert_allclose(model.predict_interval(*PAIRS), expected["intervals"], atol=1e-5)


def test_a_refined_model_folds_in_with_its_priors():
    expected = recorded(V2 / "refined.json")
    folded = gmpl.load(V2 / "refined.gmpl").fold_in(entries([100]).head(3))
    np.testing.assert_allclose(folded.predict(100, range(5)), expected["folded"], atol=1e-3)


def test_a_checkpoint_resumes_while_it_refines(tmp_path):
    expected = recorded(V2 / "refined.json")
    checkpoint = shutil.copy(V2 / "refining.checkpoint", tmp_path)
    model = gmpl.fit(entries(range(80)), rank=3, checkpoint=checkpoint)
    # A run from the start would have other timings.
    assert model.history["seconds"].to_list() == expected["checkpoint_seconds"]
    assert model.info.refine_sweeps == expected["sweeps"] > expected["checkpoint_sweeps"]
    assert model.info.refine_share == expected["share"]
    # The remaining draws differ by chance. A run from the start lies 0.05 away, and SGD's 0.16.
    pairs = entries(range(80)).select("user", "item")
    away = model.predict(*pairs) - gmpl.load(V2 / "refined.gmpl").predict(*pairs)
    assert np.sqrt(np.mean(away**2)) < 0.025


def test_a_model_of_medians_places_a_new_item_by_its_features():
    expected = recorded(V2 / "objectives.json")
    model = gmpl.load(V2 / "features.gmpl")
    assert (model.info.objective, model.info.non_negative) == ("absolute", True)
    np.testing.assert_allclose(model.predict(0, range(58, 65)), expected["features"], atol=1e-5)
    folded = model.fold_in(item_features=ITEMS.tail(1).with_columns(item=100))
    np.testing.assert_allclose(folded.predict(0, 100), expected["features"][-1], atol=1e-5)


def test_a_checkpoint_with_features_resumes(tmp_path):
    expected = recorded(V2 / "objectives.json")
    checkpoint = shutil.copy(V2 / "features.checkpoint", tmp_path)
    model = gmpl.fit(entries(range(80)), rank=3, item_features=ITEMS, checkpoint=checkpoint)
    # A run from the start would have other timings.
    assert model.history["seconds"].to_list() == expected["checkpoint_seconds"]
    # The remaining draws differ by chance. Between seeds, these deviate by up to 0.05.
    np.testing.assert_allclose(model.predict(0, range(58, 65)), expected["resumed"], atol=0.06)


def events(users):
    minutes = (pl.col("user") * 613 + pl.col("item") * 97) % 5000
    return entries(users).select("user", "item", time=1_700_000_000 + 60 * minutes)


def test_a_next_model_gives_its_scores_and_takes_in_events():
    expected = recorded(V3 / "next.json")
    model = gmpl.load(V3 / "next.gmpl")
    np.testing.assert_allclose(model.predict(*PAIRS), expected["scores"], atol=1e-5)
    assert lists_of(model, range(4)) == expected["lists"]
    assert model.similar_items(3, n=3)["similar"].to_list() == expected["similar"]
    assert model.update(events([100])).n_users == model.n_users + 1


def test_a_next_checkpoint_resumes(tmp_path):
    expected = recorded(V3 / "next.json")
    checkpoint = shutil.copy(V3 / "next.checkpoint", tmp_path)
    model = gmpl.fit(events(range(80)), objective="next", rank=3, checkpoint=checkpoint)
    # A run from the start would have other timings.
    seconds = expected["checkpoint_seconds"]
    assert model.history["seconds"].head(len(seconds)).to_list() == seconds
    assert model.info.passes > len(seconds)
    assert model.info.validation_ndcg == pytest.approx(expected["ndcg"], rel=0.1)


def cells():
    """Each pair drifts in its own way, so that the model keeps its errors."""
    user, item, slot = pl.col("user"), pl.col("item"), pl.col("slot")
    table = entries(range(6)).filter(item < 16).join(pl.DataFrame({"slot": range(36)}), how="cross")
    drift = (slot + (user * 31 + item * item) % 23) % (9 + (user + item) % 8) - 6
    table = table.with_columns(pl.col("value") + drift.abs(), user=pl.format("u{}", user))
    return table.sort("user", "item", "slot").filter(pl.int_range(pl.len()) % 7 > 0)


def context_answers(model):
    asked = cells().gather_every(211).with_columns(pl.col("slot") + 1)
    ids = {"users": asked["user"], "items": asked["item"], "context": asked["slot"]}
    return [model.predict(**ids).tolist(), model.predict_interval(**ids, level=0.5)[1].tolist()]


def test_a_model_with_contexts_gives_its_predictions_and_intervals():
    model = gmpl.load(V4 / "contexts.gmpl")
    np.testing.assert_allclose(context_answers(model), recorded(V4 / "contexts.json"), atol=1e-4)
    with pytest.warns(gmpl.DataWarning, match="trained on about 100%"):
        model.evaluate(cells())
