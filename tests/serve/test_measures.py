"""The measures of lists, on cases worked out by hand, and when there are errors to measure."""

import json
from math import log2

import gmpl
import polars as pl
import pytest

MEASURES = ("precision", "recall", "ndcg", "map", "hit_rate", "coverage")


def table(picks):
    rows = [(user, item) for user, items in picks.items() for item in items]
    return pl.DataFrame(rows, ["user", "item"], orient="row")


def figures(result, prefix=""):
    return {name: getattr(result, prefix + name) for name in MEASURES}


@pytest.fixture(scope="module")
def small():
    """By value the items go a, b, c, d, e, f, and by popularity the other way."""
    crowd = {f"u{n}": "abcdef"[n // 5 :] for n in range(30)}
    entries = table(crowd | {"ann": "a", "bo": "f"})
    values = pl.col("item").replace_strict(dict(zip("abcdef", range(6, 0, -1), strict=True)))
    model = gmpl.fit(entries.with_columns(value=values), rank=1)
    lists = model.recommend(["ann", "bo", "cy"], n=3)
    assert "".join(lists["item"]) == "bcd" + "abc" + "abc"
    return model


def test_measures_by_hand(small):
    # No list can have z, which the model lacks. It has not seen cy either.
    result = small.evaluate(table({"ann": "bdez", "bo": "b", "cy": "f"}), k=3)
    best_of_three = 1 + 1 / log2(3) + 1 / 2
    assert (result.k, result.ranked_users, result.count, result.unseen) == (3, 3, 6, 2)
    # The hits are at ranks 1 and 3 for ann, at 2 for bo, and nowhere for cy.
    assert figures(result) == pytest.approx(
        {
            "precision": (2 / 3 + 1 / 3) / 3,
            "recall": (2 / 4 + 1) / 3,
            "ndcg": ((1 + 1 / 2) / best_of_three + 1 / log2(3)) / 3,
            "map": ((1 + 2 / 3) / 3 + 1 / 2) / 3,
            "hit_rate": 2 / 3,
            "coverage": 4 / 6,
        }
    )
    # The popular lists are fed, edc and fed: hits at 2 and 3, nowhere, and at 1.
    assert figures(result, "baseline_") == pytest.approx(
        {
            "precision": (2 / 3 + 1 / 3) / 3,
            "recall": (2 / 4 + 1) / 3,
            "ndcg": ((1 / log2(3) + 1 / 2) / best_of_three + 1) / 3,
            "map": ((1 / 2 + 2 / 3) / 3 + 1) / 3,
            "hit_rate": 2 / 3,
            "coverage": 4 / 6,
        }
    )


def test_the_baseline_has_the_same_exclusions(small):
    result = small.evaluate(table({"ann": "d"}), k=2, exclude=table({"ann": "fb"}))
    # The lists are cd and ed.
    expected = [1 / 2, 1, 1 / log2(3), 1 / 2, 1, 2 / 6]
    for prefix in ("", "baseline_"):
        assert list(figures(result, prefix).values()) == pytest.approx(expected)


def test_lists_with_no_hit_or_no_item(small):
    result = small.evaluate(table({"ann": "ef", "bo": "e"}), k=1)
    # The lists are b and a; the popular ones are f and e.
    assert list(figures(result).values()) == pytest.approx([0, 0, 0, 0, 0, 2 / 6])
    assert list(figures(result, "baseline_").values()) == pytest.approx([1, 3 / 4, 1, 1, 1, 2 / 6])
    assert set(figures(small.evaluate(table({"u0": "z"}), k=2)).values()) == {0}


def test_coverage_counts_an_item_once_over_all_stripes(model, parts):
    lists = model.recommend(parts[1].to_polars()["user"].unique(), n=5)
    assert model.evaluate(parts[1], k=5).coverage == lists["item"].n_unique() / model.n_items


def test_a_ranking_model_is_measured_at_20_and_has_no_errors(ranker, pick_parts):
    test = pick_parts[1]
    result = ranker.evaluate(test)
    assert (result.k, result.rmse, result.mae, result.baseline_rmse) == (20, None, None, None)
    assert result.ndcg > 1.5 * result.baseline_ndcg > 0
    rated = test.with_columns(value=pl.col("item") % 5 + 1.0)
    assert ranker.evaluate(rated) == ranker.evaluate(test, k=20) == result
    liked = ranker.evaluate(rated.filter(pl.col("value") >= 4))
    assert figures(ranker.evaluate(rated, threshold=4)) == pytest.approx(figures(liked))


def test_the_recorded_validation_ndcg_is_that_of_evaluate(pick_parts):
    train, validation = pick_parts
    assert set(validation["user"]) <= set(train["user"])
    model = gmpl.fit(train, validation=validation, rank=8)
    recorded, result = gmpl.model.fitted_of(model).record.ranking, model.evaluate(validation)
    assert recorded.users == result.ranked_users
    assert recorded.ndcg == pytest.approx(result.ndcg, abs=1e-6)


def test_a_model_of_values_on_bare_pairs(model, parts):
    pairs = parts[1].to_polars().drop("value")
    result = model.evaluate(pairs, k=5)
    assert (result.rmse, result.mae, result.baseline_rmse) == (None, None, None)
    assert figures(result) == pytest.approx(figures(model.evaluate(parts[1], k=5)))
    with pytest.raises(gmpl.OptionError, match="no values to measure errors on; give k="):
        model.evaluate(pairs)
    with pytest.raises(gmpl.OptionError, match=r"no values.*leave out threshold="):
        model.evaluate(pairs, k=5, threshold=1)
    for add in (model.update, model.fold_in):
        with pytest.raises(gmpl.DataError, match=r"no values.*give a value for each"):
            add(pairs)


def test_the_commands_show_each_measure_beside_the_popular_items(ranker, pick_parts, cli, tmp_path):
    ranker.save(tmp_path / "model")
    pick_parts[0].write_csv(tmp_path / "train.csv")
    pick_parts[1].write_csv(tmp_path / "test.csv")
    result = ranker.evaluate(pick_parts[1])
    fields = json.loads(cli("evaluate", "model", "test.csv", "--json").stdout)
    assert fields == pytest.approx({n: v for n, v in vars(result).items() if v is not None})
    assert {f"baseline_{name}" for name in MEASURES} <= set(fields)
    text = cli("evaluate", "model", "test.csv").stdout
    assert f"{result.ndcg:#.4g}  (the most popular items: {result.baseline_ndcg:#.4g})" in text
    for shown in (text, cli("train", "train.csv", "--test", "test.csv", "--rank", 4).stdout):
        assert "RMSE" not in shown
        for name in ("precision", "recall", "NDCG", "MAP", "hit rate", "coverage"):
            lines = [
                line
                for line in shown.splitlines()
                if line.removeprefix("test ").startswith(f"{name}@20")
            ]
            assert "the most popular items: " in lines[-1]
