"""Lists among each user's own candidates, their reasons, and choosing among similar items."""

import gmpl
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal


@pytest.fixture(scope="module")
def follower(pick_parts):
    return gmpl.fit(pick_parts[0].with_row_index("time"), objective="next", rank=8)


@pytest.fixture(params=["model", "ranker", "follower"])
def any_model(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("options", [{}, {"exclude": False, "n": 99}, {"lowest": True, "n": 3}])
def test_each_user_s_candidates_are_listed_as_items_would_be(any_model, options):
    generator = np.random.default_rng(0)
    table = pl.DataFrame(
        {"user": generator.integers(20, size=500), "item": generator.integers(200, size=500)}
    )
    options = options | {"without": range(0, 200, 5)}
    users = [77, 3, *range(20)]
    expected = [
        any_model.recommend(user, items=table.filter(user=user)["item"], **options)
        for user in users[1:]
    ]
    assert any_model.recommend(users, candidates=table, **options).equals(pl.concat(expected))


def test_candidates_go_with_recent_events_and_unknown_ids(ranker):
    with pytest.warns(gmpl.DataWarning, match="left out 1 of 5 candidates"):
        lists = ranker.recommend("v", recent=[1, 5, 9], candidates=[2, 13, "new", 5, 13])
    assert lists["item"].to_list() == [13, 2]
    assert ranker.recommend(3, candidates=[], explain=True).is_empty()


@pytest.mark.parametrize("lowest", [False, True])
def test_a_request_gives_the_same_list_however_often_it_is_put(any_model, lowest):
    """From the second on, a sketch of the items sifts them."""
    lists = any_model.recommend(range(64), lowest=lowest, without=[0, 1])
    similar = any_model.similar_items(range(64), n=120)
    for one in range(64):
        assert any_model.recommend(one, lowest=lowest, without=[0, 1]).equals(
            lists.filter(user=one)
        )
        assert any_model.similar_items(one, n=120).equals(similar.filter(item=one))
    assert any_model.recommend(range(6), lowest=lowest, without=[0, 1]).equals(lists[:60])


@pytest.mark.parametrize("name", ["ranker", "follower"])
def test_the_reason_is_an_own_item_of_the_listed_one_s_group(request, name, pick_parts):
    model = request.getfixturevalue(name)
    lists = model.recommend("v", recent=[4, 9, 14, 19], n=40, explain=True)
    assert set(lists["because"]) == {4, 9, 14, 19}
    assert (lists["because"] % 4 == lists["item"] % 4).mean() > 0.9
    lists = model.recommend(range(100), explain=True)
    assert lists.drop("because").equals(model.recommend(range(100)))
    own = lists.join(pick_parts[0], left_on=["user", "because"], right_on=["user", "item"])
    assert len(own) == len(lists)
    assert model.recommend("v", explain=True)["because"].is_null().all()


@pytest.mark.parametrize("options", [{}, {"refine": False}])
@pytest.mark.parametrize("lowest", [False, True])
def test_the_reason_is_the_value_that_moves_the_score_most(parts, options, lowest):
    """A score is linear in the values, so a neutral value takes out just that item's part."""
    model = gmpl.fit(parts[0], rank=4, **options)
    neutral = dict(zip(range(5), model.predict("v", range(5)), strict=True))
    values = {item: neutral[item] + step for item, step in enumerate([1, -1, 0.5, 1.2, -0.7])}
    lists = model.recommend("v", recent=values, n=40, lowest=lowest, explain=True)

    def scores(recent):
        found = model.recommend("v", recent=recent, items=lists["item"], n=40)
        return lists["item",].join(found, on="item", maintain_order="left")["score"].to_numpy()

    parts = np.array([scores(values) - scores(values | {it: neutral[it]}) for it in values])
    assert ((-parts if lowest else parts).argmax(0) == lists["because"].to_numpy()).mean() > 0.9


def test_reasons_have_the_type_of_the_ids(picks):
    for dtype in (pl.String, pl.UInt64):
        model = gmpl.fit(picks.cast(dtype), rank=4, tuner="fixed")
        lists = model.recommend(1, explain=True)
        assert lists["user", "item", "because"].dtypes == [dtype] * 3


def test_similar_items_are_chosen_among_some_and_without_others(any_model):
    everything = any_model.similar_items([7, 8], n=1000).drop("rank")
    chosen = any_model.similar_items([7, 8], n=1000, items=range(50), without=[3, 4]).drop("rank")
    is_offered = pl.col("similar").is_in(set(range(50)) - {3, 4})
    assert chosen.equals(everything.filter(is_offered))


def test_items_alone_still_names_the_items_to_compare(ranker):
    assert ranker.similar_items(items=[7, 8]).equals(ranker.similar_items([7, 8]))
    with pytest.raises(TypeError, match="items"):
        ranker.similar_items(n=3)


def test_the_commands_list_similar_items_and_candidates(ranker, cli, tmp_path):
    ranker.save(tmp_path / "model.gmpl")
    (tmp_path / "stock.txt").write_text("1\n2\n3\n5\n", "utf-8")
    (tmp_path / "gone.txt").write_text("5\n", "utf-8")
    choice = "--items", "stock.txt", "--without", "gone.txt"
    cli("similar", "model.gmpl", "--all", "-n", 2, *choice, "-o", "top.parquet")
    expected = ranker.similar_items(ranker.item_ids, n=2, items=[1, 2, 3])
    assert pl.read_parquet(tmp_path / "top.parquet").equals(expected)
    assert cli("similar", "model.gmpl", 9, "-n", 1).stdout.startswith("item,similar,score,rank\n9,")
    assert "give item ids or --all" in cli("similar", "model.gmpl", status=2).stderr

    table = pl.DataFrame({"user": [8, 8, 2], "item": [199, 198, 197]})
    table.write_csv(tmp_path / "found.csv")
    cli("recommend", "model.gmpl", "--candidates", "found.csv", "-o", "top.parquet")
    expected = ranker.recommend([8, 2], candidates=table)
    assert len(expected) and pl.read_parquet(tmp_path / "top.parquet").equals(expected)


@pytest.mark.parametrize("dtype", [pl.Int64, pl.String, pl.UInt64])
def test_python_s_own_ids_give_what_a_column_of_them_does(picks, dtype):
    model = gmpl.fit(picks.cast(dtype), rank=4, tuner="fixed")
    for ids in ([3], ["3"], [3, "4"], ["007", 3], [-1, 3], [2**63, 3], [True, 3], [3.0], []):
        assert_frame_equal(model.recommend(ids), model.recommend(tuple(ids)))
        for option in ("recent", "without"):
            lists = [model.recommend(9, **{option: given}) for given in (ids, tuple(ids))]
            assert_frame_equal(*lists)
