"""Recent events and reasons under the next objective."""

import gmpl
import polars as pl
import pytest


def test_the_last_click_leads_and_is_the_reason(shop):
    for basket in ([100, 200], [200, 100]):
        first = shop.recommend("visitor", recent=basket, explain=True).row(0, named=True)
        assert (first["item"], first["because"]) == (basket[-1] + 7, basket[-1])


def test_times_order_the_events_and_rows_do_where_there_are_none(shop):
    events = pl.DataFrame({"user": "visitor", "item": [100, 200], "time": [5, 4]})
    assert shop.recommend("visitor", recent=events)["item"][0] == 107
    assert shop.recommend("visitor", recent=events.drop("time"))["item"][0] == 207


def test_a_known_user_s_events_go_before_their_history(shop):
    events = pl.DataFrame({"user": range(50), "item": range(100, 150)})
    lists = shop.recommend(range(50), recent=events, exclude=False, n=1)
    assert (lists["item"] == events["item"] + 7).mean() > 0.9


def test_an_item_that_is_picked_again_is_its_own_reason(plant):
    model = gmpl.fit(plant(repeats=0.6), objective="next", rank=8, repeats=True)
    first = model.recommend("visitor", recent=[30, 31, 30], explain=True).row(0, named=True)
    assert first["item"] == first["because"] == 30


@pytest.mark.parametrize("user", ["visitor", 3])
def test_a_model_without_times_takes_no_order_from_a_list(log, user):
    model = gmpl.fit(log["user", "item"], objective="next", rank=8)
    lists = [model.recommend(user, recent=basket) for basket in ([100, 200], [200, 100])]
    assert lists[0].equals(lists[1])
