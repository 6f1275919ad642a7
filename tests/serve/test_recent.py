"""`recent=`: lists that follow events which the model has not learnt."""

import gmpl
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

VISITORS = range(9000, 9040)
KINDS = {
    "refined": {},
    "squared": {"refine": False},
    "non-negative": {"non_negative": True},
    "absolute": {"objective": "absolute"},
    "logistic": {"objective": "logistic"},
    "ranking": {"objective": "ranking"},
    "next": {"objective": "next"},
    "next with repeats": {"objective": "next", "repeats": True},
}


def table_for(kind, ratings):
    table = ratings.filter(pl.col("user") < 340, pl.col("item") < 150).with_row_index("time")
    if kind == "logistic":
        return table.with_columns(value=pl.col("value") > pl.col("value").median())
    return table.drop("value") if kind.startswith(("ranking", "next")) else table


@pytest.fixture(scope="module", params=KINDS)
def case(request, ratings):
    """A model, and the events of users whom it has not seen."""
    table = table_for(request.param, ratings)
    visits = table.filter(pl.col("user") >= 300).with_columns(pl.col("user") + 8700)
    return gmpl.fit(table.filter(pl.col("user") < 300), rank=6, **KINDS[request.param]), visits


def assert_alike(lists, others):
    assert lists["user", "item", "rank"].equals(others["user", "item", "rank"])
    assert np.allclose(lists["score"], others["score"], rtol=1e-3, atol=1e-5)


def test_unknown_users_get_the_lists_of_fold_in(case):
    model, visits = case
    lists = model.recommend(VISITORS, recent=visits, n=5)
    assert_alike(lists, model.fold_in(visits).recommend(VISITORS, n=5))
    assert lists["unseen"].all()
    assert lists["item"].n_unique() > 10


def test_a_list_is_the_same_alone_and_on_any_threads(case):
    model, visits = case
    users = [*VISITORS, *range(100)]
    events = pl.concat([visits, visits.with_columns(pl.col("user") - 9000)])
    lists = model.recommend(users, recent=events, explain=True, threads=3)
    assert lists.equals(model.recommend(users, recent=events, explain=True, threads=1))
    for user in (9003, 3, 70):
        assert model.recommend(user, recent=events, explain=True).equals(lists.filter(user=user))
    assert lists.filter(user=70).drop("because").equals(model.recommend(70))


def test_recent_items_are_the_user_s_own(case):
    model, visits = case
    events = visits.with_columns(pl.col("user") - 9000)

    def repeated(exclude):
        lists = model.recommend(range(40), recent=events, n=150, exclude=exclude)
        return len(events.join(lists, on=["user", "item"], how="semi"))

    assert (repeated(True), repeated(False)) == (0, len(events))


def test_evaluate_measures_what_fold_in_would_give(case):
    model, visits = case
    is_early = pl.col("time").rank().over("user") <= 15
    early, late = visits.filter(is_early), visits.filter(~is_early)
    result = model.evaluate(late, recent=early, k=10, exclude=True)
    folded = model.fold_in(early).evaluate(late, k=10, exclude=True)
    assert result.ndcg == pytest.approx(folded.ndcg)
    assert result.newcomer_ndcg == pytest.approx(folded.known_ndcg)
    assert (result.rmse or 0) == pytest.approx(folded.rmse or 0, rel=1e-4)


def test_a_known_user_s_list_moves_towards_new_picks(ranker):
    def of_another_group(**options):
        return (ranker.recommend(0, n=20, **options)["item"] % 4 == 1).sum()

    counts = [of_another_group(recent=range(1, stop, 4)) for stop in (0, 130)]
    assert counts[0] == 0 and counts[1] >= 5


def test_a_known_user_s_values_move_their_scores(model):
    def score(value):
        return model.recommend(3, recent={7: value}, items=7, exclude=False)["score"][0]

    low, high = model.value_range
    assert score(low) < model.predict(3, 7)[0] < score(high)


COLUMNS = {"user": ["v", "v", "v"], "item": [5, 9, 13]}
FORMS = {
    "tuple": lambda: (5, 9, 13),
    "text": lambda: ["5", "9", "13"],
    "iterator": lambda: iter([5, 9, 13]),
    "array": lambda: np.array([5, 9, 13]),
    "series": lambda: pl.Series([5, 9, 13]),
    "pandas series": lambda: pd.Series([5, 9, 13]),
    "arrow array": lambda: pa.array([5, 9, 13]),
    "with unknown items and repeats": lambda: [5, "new", 9, 13, 9],
    "values": lambda: {5: 1, 9: 1, 13: 1},
    "columns": lambda: COLUMNS,
    "lists by user": lambda: {"v": [5, 9, 13], "w": [2, 6, 10]},
    "rows": lambda: [{"user": "v", "item": item} for item in (5, 9, 13)],
    "pairs": lambda: [("v", 5), ("v", 9), ("v", 13)],
    "frame": lambda: pl.DataFrame(COLUMNS),
    "pandas": lambda: pd.DataFrame(COLUMNS),
    "arrow": lambda: pa.table(COLUMNS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_in_memory_is_read_without_a_disk(ranker, form, tmp_path, monkeypatch):
    expected = ranker.recommend("v", recent=[5, 9, 13])
    assert (expected["item"] % 4 == 1).all()
    monkeypatch.setenv("GMPL_TMPDIR", str(tmp_path / "missing" / "folder"))
    assert ranker.recommend("v", recent=FORMS[form](), memory="8GiB").equals(expected)
    assert not list(tmp_path.iterdir())


def test_files_datasets_and_stores_are_taken(ranker, tmp_path):
    expected = ranker.recommend("v", recent=[5, 9, 13])
    pl.DataFrame(COLUMNS).write_csv(tmp_path / "clicks.csv")
    stored = gmpl.read(COLUMNS, store=tmp_path / "store")
    for source in (tmp_path / "clicks.csv", stored, str(tmp_path / "store")):
        assert ranker.recommend("v", recent=source).equals(expected)


@pytest.mark.parametrize("nothing", [[], {}, ["new"], pl.DataFrame(COLUMNS).clear()])
def test_no_known_item_leaves_the_lists_as_they_are(ranker, nothing):
    for user in (3, "v"):
        assert ranker.recommend(user, recent=nothing).equals(ranker.recommend(user))


def test_the_latest_value_of_a_repeated_pair_counts(model):
    events = {"user": ["v"] * 2, "item": [7, 7], "value": [1.0, -1.0], "timestamp": [20, 10]}
    assert model.recommend("v", recent=events).equals(model.recommend("v", recent={7: 1}))


def test_visitors_without_events_or_known_items_are_warned_of(ranker):
    with pytest.warns(gmpl.DataWarning, match="not trained on 2 of 2 users"):
        ranker.recommend(["a", "b"], recent=COLUMNS)
    swapped = {"user": range(30), "item": [f"u{user}" for user in range(30)]}
    with pytest.warns(gmpl.DataWarning, match="left out 30 of 30 recent events"):
        ranker.recommend(1, recent=swapped)


def test_a_wild_value_is_warned_of(model):
    with pytest.warns(gmpl.DataWarning, match="999 of user 'v' and item '7' is far outside"):
        model.recommend("v", recent={3: 1, 7: 999})


@pytest.mark.parametrize(
    ("users", "recent", "error", "message"),
    [
        ("v", [1, 2], gmpl.DataError, "needs one with each item"),
        ("v", COLUMNS, gmpl.DataError, "needs one with each item"),
        ("v", {1: "good"}, gmpl.DataError, "item '1' is 'good'; give a finite number"),
        ("v", {1: float("nan")}, gmpl.DataError, "give a finite number"),
        ("v", [1, None], gmpl.DataError, "position 1, the item id is missing"),
        (["v", "w"], {1: 2}, gmpl.OptionError, "does not say whose they are"),
        ("v", "m7", gmpl.MissingFileError, "put it in a list"),
    ],
)
def test_bad_events_are_refused(model, users, recent, error, message):
    with pytest.raises(error, match=message):
        model.recommend(users, recent=recent)


def test_the_commands_take_a_file_of_events(ranker, cli, tmp_path):
    ranker.save(tmp_path / "model.gmpl")
    pl.DataFrame(COLUMNS).write_csv(tmp_path / "clicks.csv")
    done = cli(
        "recommend", "model.gmpl", "--recent", "clicks.csv", "--explain", "-o", "top.parquet"
    )
    lists = ranker.recommend("v", recent=COLUMNS, explain=True)
    assert pl.read_parquet(tmp_path / "top.parquet").equals(lists)
    assert "warning" not in done.stderr
    lists["user", "item"].write_csv(tmp_path / "test.csv")
    done = cli("evaluate", "model.gmpl", "test.csv", "--recent", "clicks.csv", "--json")
    assert '"recall": 1.0' in done.stdout
    refused = cli("recommend", "model.gmpl", 1, "--recent", "clicks.csv", "--for-items", status=2)
    assert "do not go with --for-items" in refused.stderr
