"""Lists for either side, and the options that narrow them, against brute force."""

import io
import itertools
from collections import Counter
from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest

RELEASED = Path(__file__).parents[1] / "released/1a6eb5c"
OTHER = {"user": "item", "item": "user"}
each_role = pytest.mark.parametrize("role", list(OTHER))


def ask(model, role, queries, among=None, **options):
    method = model.recommend if role == "user" else model.recommend_users
    return method(queries, **{f"{OTHER[role]}s": among}, **options)


def check_lists(model, role, trained, barred, *, among=None, without=(), least=0, **options):
    """Compares scores, since clipping and unseen ids may tie the predictions of several ids."""
    other, n = OTHER[role], 7
    counts = Counter(trained[other])
    candidates = [
        candidate
        for candidate in counts
        if counts[candidate] >= least
        and candidate not in without
        and (among is None or candidate in among)
    ]
    barred = set(barred.select(role, other).iter_rows())
    queries = getattr(model, f"{role}_ids")[::7].tolist()
    queries.append("new" if isinstance(queries[0], str) else -1)
    found = ask(model, role, queries, among, n=n, without=without, min_entries=least, **options)
    assert found.columns == [role, other, "score", "rank", "unseen"]
    assert len(found) > len(queries)
    assert found["unseen"].to_list() == (found[role] == queries[-1]).to_list()
    assert found["score"].to_list() == model.predict(found["user"], found["item"]).tolist()
    for query in queries:
        left = [candidate for candidate in candidates if (query, candidate) not in barred]
        scores = model.predict(**{f"{role}s": query, f"{other}s": left}).tolist()
        own = found.filter(pl.col(role) == query)
        assert own["score"].to_list() == sorted(scores, reverse=not options.get("lowest"))[:n]
        assert own["rank"].to_list() == list(range(1, len(own) + 1))
        assert set(own[other]) <= set(left) and own[other].is_unique().all()


def middle_count(trained, role):
    return int(trained[OTHER[role]].value_counts()["count"].median())


@pytest.fixture(params=["values", "ranking", "released"])
def subject(request, model, parts, ranker, pick_parts):
    """A model, and the entries that it was trained on."""
    if request.param == "released":
        return gmpl.load(RELEASED / "model.gmpl"), pl.read_csv(RELEASED / "entries.csv")
    return (model, parts[0].to_polars()) if request.param == "values" else (ranker, pick_parts[0])


@each_role
def test_lists_equal_brute_force(subject, role):
    model, trained = subject
    ids = np.sort(getattr(model, f"{OTHER[role]}_ids")).tolist()
    trained = trained.select("user", "item")
    more = ask(model, role, getattr(model, f"{role}_ids"), n=1).select("user", "item")
    exclusions = [(True, trained), (False, trained[:0]), (more, pl.concat([trained, more]))]
    narrowings = [
        {},
        {"lowest": True, "without": ids[::3]},
        {"least": middle_count(trained, role)},
        {
            "least": middle_count(trained, role),
            "among": ids[2:],
            "without": [ids[3], ids[3] * 1000],
        },
    ]
    for (exclude, barred), narrowing in itertools.product(exclusions, narrowings):
        check_lists(model, role, trained, barred, exclude=exclude, **narrowing)


@each_role
@pytest.mark.usefixtures("without_lists")
def test_a_model_without_lists(picks, role, tmp_path):
    least = middle_count(picks, role)
    kept = gmpl.fit(gmpl.read(picks, store=tmp_path / "store"), rank=4, tuner="fixed")
    check_lists(kept, role, picks, picks, least=least)
    loose = gmpl.fit(picks, rank=4, tuner="fixed")
    check_lists(loose, role, picks, picks, least=least, exclude=picks)
    with pytest.raises(gmpl.OptionError, match="pass those entries as exclude="):
        ask(loose, role, 0)


@each_role
def test_pairs_that_were_added_stay_out(ranker, picks, pick_parts, role):
    updated = ranker.update(pick_parts[1])
    check_lists(updated, role, picks, picks, least=middle_count(picks, role))


def test_exclude_takes_any_source_of_pairs(ranker, pick_parts, tmp_path):
    pairs = pick_parts[1]
    pairs.write_csv(tmp_path / "pairs.csv")
    pairs.write_parquet(tmp_path / "pairs.parquet")
    expected = ranker.recommend(ranker.user_ids, exclude=pairs.with_columns(value=2.0))
    assert not expected.equals(ranker.recommend(ranker.user_ids))
    arrays = (pairs["user"].to_numpy(), pairs["item"].to_numpy())
    for source in (pairs, pairs.lazy(), pairs.to_arrow(), arrays, *tmp_path.glob("pairs.*")):
        assert ranker.recommend(ranker.user_ids, exclude=source).equals(expected)


@pytest.mark.filterwarnings("error")
def test_a_choice_that_is_surely_a_slip_is_reported(ranker):
    with pytest.warns(gmpl.DataWarning, match="none of the items to go without"):
        assert ranker.recommend(0, without="m1").equals(ranker.recommend(0, without=[]))
    with pytest.warns(gmpl.DataWarning, match="no user to choose from has 999 entries.*lower min_"):
        assert ranker.recommend_users(0, min_entries=999).is_empty()
    assert ranker.recommend(0, items=[1, 2], without=[1, 2, -1]).is_empty()


@each_role
def test_the_command(ranker, role, cli, tmp_path):
    def lists(*arguments):
        side = ["--for-items"] if role == "item" else []
        done = cli("recommend", "model", *side, *narrowing, *arguments)
        assert done.stderr == ""
        return pl.read_csv(io.StringIO(done.stdout)).drop("score")

    ranker.save(tmp_path / "model")
    among, without = range(100), range(0, 100, 3)
    for name, ids in {"queries": [5, 3], "among": among, "without": without}.items():
        (tmp_path / name).write_text("".join(f"{value}\n" for value in ids))
    narrowing = ["--min-entries", 20, "--without", "without", f"--{OTHER[role]}s", "among"]
    options = {"among": list(among), "without": list(without), "min_entries": 20}
    expected = ask(ranker, role, [5, 3], **options).drop("score")
    assert len(expected) > 10
    assert lists(5, 3).equals(expected)
    assert lists(f"--{role}s", "queries").equals(expected)
    everyone = getattr(ranker, f"{role}_ids")
    assert lists("--all").equals(ask(ranker, role, everyone, **options).drop("score"))


def test_the_command_says_what_an_order_of_values_means(model, cli, tmp_path):
    model.save(tmp_path / "model")
    for flags, end in (([], "highest"), (["--lowest"], "lowest")):
        (line,) = cli("recommend", "model", 1, *flags).stderr.splitlines()
        assert f"the {end} predicted values come first" in line and "--objective ranking" in line


def test_the_command_names_without_for_a_list_given_to_exclude(model, cli, tmp_path):
    model.save(tmp_path / "model")
    (tmp_path / "ids.txt").write_text("4\n5\n6\n")
    (line,) = cli("recommend", "model", 1, "--exclude", "ids.txt", status=2).stderr.splitlines()
    assert "--without" in line
