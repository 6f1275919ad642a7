"""Lists, scores, updates and the report of a model of the next objective."""

import json
import pickle

import gmpl
import numpy as np
import polars as pl
import pytest

ITEMS = np.arange(300)


def events_after(log, users, items):
    return pl.DataFrame({"user": users, "item": items}).with_columns(
        time=log["time"].max() + 60 + pl.int_range(pl.len())
    )


@pytest.fixture(scope="module")
def grocer(log):
    return gmpl.fit(log, objective="next", rank=8, repeats=True)


@pytest.mark.parametrize("lowest", [False, True])
def test_lists_are_exact_and_have_the_scores_of_predict(log, grocer, lowest):
    lists = grocer.recommend(range(40), n=12, lowest=lowest)
    for user in range(40):
        scores = grocer.predict(user, ITEMS)
        best = np.argsort(scores if lowest else -scores, kind="stable")[:12]
        own = lists.filter(user=user)
        assert own["item"].to_list() == best.tolist()
        assert own["score"].to_list() == scores[best].tolist()
    assert grocer.recommend(7, n=12, lowest=lowest).equals(lists.filter(user=7))


def test_only_a_model_of_repeats_lists_what_a_user_has_unless_told_otherwise(log, shop, grocer):
    def repeats(model, **options):
        return len(model.recommend(range(100), **options).join(log, on=["user", "item"]))

    assert repeats(shop) == repeats(grocer, exclude=True) == 0
    assert repeats(grocer) > 100
    assert repeats(shop, exclude=False) > 0
    left_out = grocer.recommend(range(100), n=1).select("user", "item")
    lists = grocer.recommend(range(100), exclude=left_out)
    assert lists.join(left_out, on=["user", "item"]).is_empty()
    assert len(lists.join(log, on=["user", "item"])) > 0


def test_a_newcomer_gets_what_is_popular_lately(shop):
    assert set(shop.recommend(10**6, n=10)["item"]) == set(range(40, 50))
    assert shop.predict(0, 10**6).tolist() == [0]


def test_the_choice_of_items_applies(shop):
    lists = shop.recommend(range(20), items=range(100), without=range(50), exclude=False)
    assert len(lists) == 200
    assert lists["item"].is_between(50, 99).all()
    assert lists["score"].to_list() == shop.predict(lists["user"], lists["item"]).tolist()


def test_similar_items_are_those_that_people_also_picked(shop):
    firsts = shop.similar_items(range(100, 200), n=2)
    assert (firsts["item"] - firsts["similar"]).abs().eq(7).mean() > 0.9
    long = shop.similar_items(100, n=150)
    assert long["similar"].n_unique() == 150
    assert 100 not in long["similar"]
    assert long["score"].is_sorted(descending=True)


def test_an_items_users_are_refused_with_the_way_to_score_them(shop):
    with pytest.raises(gmpl.OptionError, match="predict"):
        shop.recommend_users(3)


def test_an_update_takes_in_new_events_new_items_and_fashion(log, shop):
    users = np.arange(600)
    later = pl.concat(
        [events_after(log, users, 200 + users % 5), events_after(log, users, np.full(600, 999))]
    ).with_columns(time=log["time"].max() + 60 + pl.int_range(pl.len()))
    updated = shop.update(later)
    assert updated.recommend(10**6, n=1)["item"].to_list() == [999]
    assert 999 in updated.similar_items(200, n=3)["similar"]
    moved = updated.update(events_after(later, [700], [150]))
    assert 157 in moved.recommend(700, n=5)["item"]
    assert 157 not in updated.recommend(700, n=5)["item"]


def test_events_that_were_learnt_are_not_learnt_again(log, shop):
    later = events_after(log, np.arange(300), np.arange(300))
    with_all, with_new = (shop.update(it) for it in (pl.concat([log, later]), later))
    of_all, of_new = (it.similar_items(range(50, 300))["score"] for it in (with_all, with_new))
    assert np.allclose(of_all, of_new)
    assert np.allclose(with_all.predict(10**6, ITEMS), with_new.predict(10**6, ITEMS), rtol=0.1)


def test_a_folded_in_user_gets_what_follows_and_no_other_score_changes(log, shop):
    larger = shop.fold_in(events_after(log, [5000, 5000, 5000], [120, 777, 160]))
    assert 167 in larger.recommend(5000, n=3)["item"]
    for user in (0, 1, 10**6):
        assert larger.predict(user, ITEMS).tolist() == shop.predict(user, ITEMS).tolist()


def test_a_file_and_a_pickle_give_the_same_lists(tmp_path, grocer):
    grocer.save(tmp_path / "model")
    for model in (gmpl.load(tmp_path / "model"), pickle.loads(pickle.dumps(grocer))):
        assert model.recommend(range(30)).equals(grocer.recommend(range(30)))


def test_the_report_answers_a_users_questions_before_the_swarms(tmp_path, grocer):
    grocer.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    titles = ["The parts of the score", "How fast fashion", "activity", "Leaning", "Tuning the"]
    places = [page.index(title) for title in titles]
    assert places == sorted(places)


def test_the_command_goes_from_a_log_to_a_list(cli, tmp_path, log):
    named = log.with_columns(user=pl.format("u{}", "user").replace("u0", "ann"))
    named.write_csv(tmp_path / "orders.csv")
    options = ("--objective", "next", "--rank", 8, "--test", 0.1, "--repeats", "--json")
    test = json.loads(cli("train", "orders.csv", *options, "-o", "shop.gmpl").stdout)["test"]
    assert test["known_ndcg"] > 1.2 * max(test["lately_ndcg"], test["own_ndcg"])
    lists = gmpl.load(tmp_path / "shop.gmpl").recommend("ann")
    cli("recommend", "shop.gmpl", "ann", "-o", "list.csv")
    assert pl.read_csv(tmp_path / "list.csv")["item"].equals(lists["item"])


def test_the_commands_keep_events_however_they_split_or_measure(cli, tmp_path, log):
    log.write_csv(tmp_path / "orders.csv")
    options = ("--objective", "next", "--rank", 4, "--repeats", "--test", 0.1)
    trained = cli("train", "orders.csv", *options, "--split-by", "user", "-o", "shop.gmpl")
    measured = cli("evaluate", "shop.gmpl", "orders.csv", "--json")
    assert "merged" not in trained.stderr + measured.stderr
    assert json.loads(measured.stdout)["count"] == len(log)
