"""Symmetric matrices, from reading them to adding entries to their models."""

import json
from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest

KEPT = Path(__file__).parents[1] / "formats/v3"
NODES = 240
ROWS = [("ann", "bob", 1.0), ("cy", "ann", 2.0), ("bob", "ann", 5.0), ("cy", "cy", 4.0)]


def symmetric(source, **options):
    return gmpl.read(source, symmetric=True, **options)


def flipped(table):
    return table.with_columns(user="item", item="user")


def pairs_of(table):
    return set(table.select("user", "item").rows())


@pytest.fixture(scope="module")
def edges():
    """A third of all pairs, each in one direction. One factor attracts, and one repels."""
    generator = np.random.default_rng(0)
    bias, alike, unlike = generator.normal(size=(3, NODES))
    a, b = np.nonzero(np.triu(generator.random((NODES, NODES)) < 1 / 3, 1))
    value = bias[a] + bias[b] + alike[a] * alike[b] - unlike[a] * unlike[b]
    return pl.DataFrame({"user": a, "item": b, "value": value + generator.normal(0, 0.3, len(a))})


@pytest.fixture(scope="module")
def friends():
    """Everyone knows about half of their own circle of twenty, and no one else."""
    a, b = np.nonzero(np.triu(np.random.default_rng(0).random((NODES, NODES)) < 0.5, 1))
    return pl.DataFrame({"user": a, "item": b}).filter(pl.col("user") // 20 == pl.col("item") // 20)


@pytest.fixture(scope="module")
def edge_parts(edges):
    return symmetric(edges).split(0.8, 0.2)


def assert_same_both_ways(model, ids):
    a, b = (side.ravel() for side in np.meshgrid(ids, ids))
    np.testing.assert_array_equal(model.predict(a, b), model.predict(b, a))
    assert list(model.user_ids) == list(model.item_ids)
    np.testing.assert_array_equal(abs(model.user_factors), abs(model.item_factors))
    np.testing.assert_array_equal(model.user_biases, model.item_biases)


def test_both_directions_are_one_entry():
    with pytest.warns(gmpl.DataWarning, match="1 repeated pair in either direction"):
        data = symmetric(ROWS, duplicates="mean")
    assert data.to_polars().rows() == [("ann", "bob", 3), ("ann", "cy", 2), ("cy", "cy", 4)]
    assert (data.n_users, data.n_items, data.info.density, data.info.symmetric) == (3, 3, 0.5, True)
    with pytest.raises(gmpl.DataError, match="is repeated"):
        symmetric(ROWS, duplicates="error")
    mixed = symmetric({"user": [1, 2], "item": ["2", "x"]}).to_polars()
    assert pairs_of(mixed) == {("1", "2"), ("2", "x")}


@pytest.mark.filterwarnings("ignore:.*merged")
@pytest.mark.parametrize("by", ["random", "user", "time"])
def test_no_split_parts_a_pair(edges, by):
    both = pl.concat([edges, flipped(edges)]).with_columns(time=pl.int_range(pl.len()))
    parts = symmetric(both, time="time").split(0.7, 0.3, by=by)
    first, second = (pairs_of(part.to_polars()) for part in parts)
    assert first | second == pairs_of(edges)
    assert not first & second
    assert parts[1].n_users == parts[1].n_items == len({id for pair in second for id in pair})


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"refine": False}, {"objective": "absolute"}, {"preset": "paper", "rank": 8}],
    ids=str,
)
def test_a_model_of_values_is_the_same_both_ways(edge_parts, options):
    train, test = edge_parts
    model = gmpl.fit(train, **{"rank": 4} | options)
    assert_same_both_ways(model, range(-1, NODES))
    np.testing.assert_array_equal(model.predict_interval(3, 9), model.predict_interval(9, 3))
    result = model.evaluate(test)
    assert result.count == len(test)
    assert result.rmse < (0.5 if "preset" in options else 0.36)


def test_the_logistic_objective_takes_weights_too(edges):
    labels = edges.with_columns(value=pl.col("value") > 0, trust=pl.col("value").abs())
    train, test = symmetric(labels, weight="trust").split(0.8, 0.2)
    model = gmpl.fit(train, objective="logistic", rank=4)
    assert_same_both_ways(model, range(NODES))
    result = model.evaluate(test)
    assert result.log_loss < 0.3 * result.baseline_log_loss


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
def test_direction_threads_and_a_checkpoint_change_no_bit(edges, tmp_path):
    expected = gmpl.fit(symmetric(edges), rank=4, threads=1)
    turned = pl.concat([flipped(edges.tail(-4000)), edges.head(4000)])
    data = symmetric(turned, store=tmp_path / "store", store_format="parquet")
    options = {"rank": 4, "threads": 3, "checkpoint": tmp_path / "run"}
    gmpl.fit(data, max_seconds=1e-6, **options)
    resumed = gmpl.fit(tmp_path / "store", **options)
    assert resumed.item_factors.tobytes() == expected.item_factors.tobytes()


def test_lists_leave_out_an_id_and_its_neighbours(friends):
    train, validation, test = symmetric(friends).split(0.7, 0.1, 0.2)
    model = gmpl.fit(train, validation=validation, rank=16)
    assert_same_both_ways(model, range(NODES))
    known = pl.concat([train.to_polars(), validation.to_polars()])
    barred = pairs_of(known) | pairs_of(flipped(known)) | {(id, id) for id in range(NODES)}
    lists = model.recommend(range(NODES), n=NODES)
    assert len(lists) == NODES**2 - len(barred)
    assert not pairs_of(lists) & barred
    assert not pairs_of(model.recommend_users(range(NODES), n=5)) & barred
    scores = model.predict(lists["user"], lists["item"])
    np.testing.assert_allclose(lists["score"], scores, atol=1e-5)
    tested = test.to_polars().drop("value")
    result = model.evaluate(tested)
    assert result.ranked_users == len({*tested["user"], *tested["item"]})
    assert result.recall > 0.9
    assert pairs_of(flipped(tested)) & pairs_of(model.recommend(range(NODES), n=5))
    assert not pairs_of(flipped(tested)) & pairs_of(model.recommend(range(NODES), exclude=tested))


@pytest.mark.parametrize("method", ["fold_in", "update"])
@pytest.mark.parametrize("refine", [True, False])
def test_new_ids_join_both_sides(edges, method, refine):
    edges = edges.sample(fraction=0.35, shuffle=True, seed=0)
    noise = np.random.default_rng(0).normal(0, 0.8, len(edges))
    edges, is_new = edges.with_columns(pl.col("value") + noise), pl.col("item") >= NODES - 20
    earlier, later = edges.filter(~is_new), edges.filter(is_new).head(-200)
    model = gmpl.fit(symmetric(earlier), rank=4, refine=refine)
    assert (model.info.refine_share > 0) == refine
    larger = getattr(model, method)(later)
    assert_same_both_ways(larger, range(-1, NODES))
    by_hand = gmpl.fit(pl.concat([earlier, flipped(earlier)]), rank=4, refine=refine)
    by_hand = getattr(by_hand, method)(pl.concat([later, flipped(later)]))
    test = symmetric(edges.filter(is_new).tail(200))
    assert larger.evaluate(test).rmse < 1.05 * by_hand.evaluate(test).rmse
    if method == "fold_in":
        np.testing.assert_array_equal(larger.predict(5, range(200)), model.predict(5, range(200)))
    with pytest.raises(gmpl.OptionError, match="these entries are not; read them with symmetric"):
        getattr(model, method)(gmpl.read(later))


def test_a_newcomer_is_listed_in_their_circle(friends):
    model = gmpl.fit(symmetric(friends), rank=16).fold_in([(known, 1000) for known in range(8)])
    assert_same_both_ways(model, [*range(20), 1000])
    assert set(model.recommend([1000], n=8)["item"]) < set(range(8, 20))
    assert 1000 in model.recommend([15], n=12)["item"]
    assert 1000 not in model.recommend([3], n=12)["item"]


def test_recent_symmetric_events_count_for_both_ids(friends):
    model = gmpl.fit(symmetric(friends), rank=16)
    links = [(known, 1000) for known in range(8)]
    recent = [symmetric(links), [(new, known) for known, new in links]]
    lists = [set(model.recommend([1000], n=8, recent=events)["item"]) for events in recent]
    assert lists[0] == lists[1]


def test_what_does_not_apply_is_refused(edges, edge_parts):
    table = pl.DataFrame({"user": range(NODES), "age": range(NODES)})
    for name, given in {"objective": "next", "non_negative": True, "user_features": table}.items():
        with pytest.raises(gmpl.OptionError, match=f"{name}.* does not apply to symmetric"):
            gmpl.fit(edge_parts[0], **{name: given})
    with pytest.raises(gmpl.OptionError, match="read both with symmetric"):
        gmpl.fit(edge_parts[0], validation=gmpl.read(edges))
    with pytest.raises(gmpl.OptionError, match="no one user"):
        symmetric(edges.with_columns(time=pl.col("item")), time="time").split_last()
    with pytest.raises(gmpl.OptionError, match="already read"):
        symmetric(gmpl.read(edges))


def test_a_symmetric_matrix_market_file_gets_a_hint(tmp_path):
    file, body = tmp_path / "a.mtx", "\n3 3 2\n2 1 5\n3 1 7\n"
    file.write_text(f"%%MatrixMarket matrix coordinate real symmetric{body}")
    with pytest.warns(gmpl.DataWarning, match=r"pass symmetric=True \(--symmetric\)"):
        assert len(gmpl.read(file)) == 4
    assert symmetric(file).to_polars().rows() == [(1, 2, 5), (1, 3, 7)]
    file.write_text(f"%%MatrixMarket matrix coordinate real skew-symmetric{body}")
    with pytest.raises(gmpl.OptionError, match="which is skew-symmetric"):
        symmetric(file)


def test_the_kept_files_of_version_3_open_whole():
    store = KEPT / "symmetric.store"
    assert json.loads((store / "gmpl-store.json").read_text("utf-8"))["version"] == 3
    assert (KEPT / "symmetric.gmpl").read_bytes()[8] == 3
    data, model = gmpl.read(store), gmpl.load(KEPT / "symmetric.gmpl")
    assert data.to_polars().rows() == [(a, b, a + b) for a in range(12) for b in range(a + 2, 12)]
    assert data.info.symmetric
    assert model.predict([4, 5], [5, 4]).tolist() == pytest.approx([9, 9], abs=0.5)
    assert set(model.recommend([4])["item"]) == {3, 5}


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_on_planetlab_it_matches_mirroring_and_averaging_by_hand(real_parts, share):
    with pytest.warns(gmpl.DataWarning):
        data = symmetric(pl.concat(real_parts("planetlab")), duplicates="mean")
    errors = []
    for seed in range(3):
        train, test = data.split(share, 1 - share, seed=seed)
        known, (a, b, value) = train.to_polars(), test.to_polars()
        by_hand = gmpl.fit(pl.concat([known, flipped(known)]), objective="absolute")
        mean = (by_hand.predict(a, b) + by_hand.predict(b, a)) / 2
        own = gmpl.fit(train, objective="absolute").evaluate(test).mae
        errors.append((own, abs(mean - value.to_numpy()).mean()))
    own, by_hand = np.mean(errors, axis=0)
    assert own < 1.02 * by_hand


def test_the_command_and_the_report(cli, friends, tmp_path):
    friends.head(-100).write_csv(tmp_path / "a.csv")
    friends.tail(100).write_csv(tmp_path / "b.csv")
    cli("train", "a.csv", "--symmetric", "--rank", 8, "--test", 0.1, "-o", "a.gmpl")
    found = json.loads(cli("evaluate", "a.gmpl", "b.csv", "--json").stdout)
    assert found["ranked_users"] == len({*friends["user"].tail(100), *friends["item"].tail(100)})
    cli("update", "a.gmpl", "b.csv", "-o", "a.gmpl")
    model = gmpl.load(tmp_path / "a.gmpl")
    assert_same_both_ways(model, range(NODES))
    model.report(tmp_path / "a.html")
    for text in (str(model), (tmp_path / "a.html").read_text("utf-8")):
        assert "symmetric" in text
