"""`gmpl update` and `gmpl train --start`."""

import json

import gmpl
import polars as pl
import pytest


@pytest.fixture
def news(model, ratings, tmp_path):
    model.save(tmp_path / "model.gmpl")
    entries = ratings.head(200).with_columns(user=pl.int_range(pl.len()) % 10 + 795)
    entries.write_csv(tmp_path / "news.csv")
    return entries


def test_update_replaces_its_own_model_and_no_input(cli, model, news, tmp_path):
    done = cli("update", "model.gmpl", "news.csv", "-o", "model.gmpl", "--json")
    expected = model.update(news)
    assert json.loads(done.stdout)["new_users"] == expected.n_users - model.n_users > 0
    assert gmpl.load(tmp_path / "model.gmpl").user_vectors().equals(expected.user_vectors())
    refused = cli("update", "model.gmpl", "news.csv", "-o", "news.csv", status=2)
    assert "choose another" in refused.stderr


@pytest.mark.parametrize("text", ["", "user,item,value\n"])
def test_a_quiet_day_is_no_error(cli, model, news, tmp_path, text):
    (tmp_path / "news.csv").write_text(text)
    cli("update", "model.gmpl", "news.csv", "-o", "new.gmpl")
    assert gmpl.load(tmp_path / "new.gmpl").user_vectors().equals(model.user_vectors())


def test_fold_in_takes_features_and_reading_options(cli, ratings, tmp_path):
    items = pl.DataFrame({"item": range(410), "kind": [f"k{n % 3}" for n in range(410)]})
    model = gmpl.fit(ratings, item_features=items.head(400), rank=3)
    model.save(tmp_path / "model.gmpl")
    items.tail(10).write_csv(tmp_path / "items.csv")
    (tmp_path / "news.csv").write_text("a,b,c\n7,900,4\n8,900,3\n")
    flags = "--fold-in", "--item-features", "items.csv", "--user", "b", "--item", "a"
    cli("update", "model.gmpl", "news.csv", "-o", "new.gmpl", "--value", "c", *flags)
    new = gmpl.load(tmp_path / "new.gmpl")
    assert (new.n_users, new.n_items) == (model.n_users + 1, 410)
    assert new.predict(1, 7) == model.predict(1, 7)


def test_train_starts_from_the_model_that_it_replaces(cli, ratings, tmp_path):
    log = ratings.head(6000).select("user", "item", time=pl.int_range(pl.len()))
    log = pl.concat([log, log.head(500).with_columns(pl.col("time") + 6000)])
    log.write_csv(tmp_path / "log.csv")
    flags = "--objective", "next", "--repeats", "--rank", 4
    cli("train", "log.csv", *flags, "-o", "model.gmpl")
    expected = gmpl.fit(log, start=gmpl.load(tmp_path / "model.gmpl"))
    assert (
        "started from"
        in cli("train", "log.csv", "--start", "model.gmpl", "-o", "model.gmpl").stdout
    )
    assert gmpl.load(tmp_path / "model.gmpl").recommend([1, 2]).equals(expected.recommend([1, 2]))
    assert "test NDCG" in cli("train", "log.csv", "--start", "model.gmpl", "--test", 0.1).stdout
    refused = cli("train", "log.csv", "--start", "model.gmpl", "--validation", 0.2, status=2)
    assert "--validation" in refused.stderr
