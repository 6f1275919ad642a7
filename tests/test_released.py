"""What a release offered and wrote holds in every later one.

`released/` has a folder for each release, named by its commit. The entries are generated.
"""

import inspect
import json
import pickle
import shutil
import struct
from functools import reduce
from pathlib import Path

import gmpl
import gmpl.sklearn
import numpy as np
import polars as pl
import pytest
from gmpl.cli import commands

KEPT = Path(__file__).parent / "released"
MODELS = {
    "1a6eb5c": ["model", "paper", "folded"],
    "8bac54b": ["refined", "ranking", "absolute", "logistic", "features"],
}
# Each with whether it holds values.
STORES = {
    "1a6eb5c/arrow.store": True,
    "1a6eb5c/parquet.store": True,
    "8bac54b/timed.store": True,
    "8bac54b/pairs.store": False,
}
# Each with the store that it was training on.
CHECKPOINTS = {
    "1a6eb5c/finished.checkpoint": "arrow.store",
    "1a6eb5c/unfinished.checkpoint": "arrow.store",
    "8bac54b/refined.checkpoint": "timed.store",
    "8bac54b/ranking.checkpoint": "pairs.store",
}
# Every other parameter can be left out.
REQUIRED = {"self", "data", "entries", "path", "source", "table", "train", "users", "items"}
REQUIRED |= {"X", "y"}
# `surface.json` took these words from the help's text. They were never flags of these commands.
NOT_FLAGS = {"prepare": {"--rank"}, "train": {"--learning"}}
USER, NEWCOMER = 124, 5000


def surface(kind):
    """Every release's names of that kind, each with its parameters or flags."""
    return [
        pytest.param(name, listed, id=f"{file.parent.name}/{name}")
        for file in sorted(KEPT.glob("*/surface.json"))
        for name, listed in json.loads(file.read_text("utf-8"))[kind].items()
    ]


def entries_of(release):
    entries = pl.read_csv(release / "entries.csv")
    return entries.select("user", "item", value=pl.nth(2).cast(pl.Float32), time="timestamp")


def asked_pairs(release):
    return pl.read_csv(release / "predictions.csv").select("user", "item")


@pytest.fixture
def file(name, tmp_path):
    """In a copy of its release's folder, so that no test can change the kept files."""
    kept = KEPT / name
    return shutil.copytree(kept.parent, tmp_path / "release") / kept.name


@pytest.fixture
def opened(file):
    return gmpl.load(file)


each_model = pytest.mark.parametrize(
    "name", [f"{release}/{name}.gmpl" for release, names in MODELS.items() for name in names]
)
ENTRIES = entries_of(KEPT / "1a6eb5c")


@pytest.fixture(scope="module")
def instances():
    """An object of each class with members, since a field need not show on the class."""
    data = gmpl.read(ENTRIES)
    model = gmpl.fit(data)
    return {
        "Comparison": gmpl.compare(data, repetitions=1, rank=2, max_passes=2),
        "Dataset": data,
        "DatasetInfo": data.info,
        "Evaluation": model.evaluate(ENTRIES[-2:]),
        "Model": model,
        "ModelInfo": model.info,
        "Ray": gmpl.Ray(),
        "Tuning": gmpl.Tuning(),
        "sklearn.GMPLImputer": gmpl.sklearn.GMPLImputer(),
        "sklearn.GMPLRegressor": gmpl.sklearn.GMPLRegressor(),
    }


def public(name):
    return reduce(getattr, name.split("."), gmpl)


def assert_is_column(found, release, column):
    # The portable kernel differs from the others in the last digits.
    expected = pl.read_csv(release / "predictions.csv")[column]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


def rmse(model, entries):
    errors = model.predict(entries["user"], entries["item"]) - entries["value"].to_numpy()
    return np.sqrt(np.mean(errors**2))


def assert_has_learnt(model, entries):
    assert model.info.stop == "converged"
    assert model.info.entries == len(entries)
    if model.info.objective == "ranking":
        listed = model.recommend(model.user_ids, n=5, exclude=False)
        picked = listed.join(entries, on=["user", "item"])
        # The pairs follow popularity alone, so that is all there is to learn.
        most_popular = entries["item"].value_counts()["count"].top_k(5)
        assert len(picked) > 0.95 * most_popular.sum()
    else:
        assert rmse(model, entries) < 0.8 * entries["value"].std()


def liked(model, user, items):
    """Entries in which the user gives the items the highest mark that the model knows of."""
    pairs = pl.DataFrame({"user": user, "item": items})
    if model.info.objective == "ranking":
        return pairs
    return pairs.with_columns(value=1.0 if model.info.objective == "logistic" else 5.0)


def standing(model, user, items):
    """How far the items score above the user's mean, in deviations of the user's scores."""
    scores = model.predict(user, model.item_ids)
    return (model.predict(user, items).mean() - scores.mean()) / scores.std()


def state_of(checkpoint):
    """From the directory at the file's end; see docs/formats.md."""
    content = checkpoint.read_bytes()
    (length,) = struct.unpack("<Q", content[-12:-4])
    return json.loads(content[-12 - length : -12])["header"]["state"]


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize(("name", "listed"), surface("python"))
def test_a_name_is_public_and_keeps_its_parameters(name, listed, instances):
    owner, _, member = name.rpartition(".")
    if owner in ("", "sklearn"):
        assert member in (gmpl.sklearn if owner else gmpl).__all__ and public(name)
    elif not hasattr(public(owner), member):
        assert isinstance(instances[owner], public(owner))
        assert hasattr(instances[owner], member)
    if listed:
        assert_keeps_parameters(public(name), dict(listed))


def assert_keeps_parameters(function, released):
    parameters = inspect.signature(function).parameters
    kinds = {key: parameter.kind.name for key, parameter in parameters.items()}
    assert released.items() <= kinds.items()
    positional = [key for key, kind in released.items() if "POSITIONAL" in kind]
    assert list(parameters)[: len(positional)] == positional
    required = {
        key
        for key, parameter in parameters.items()
        if parameter.default is parameter.empty and not kinds[key].startswith("VAR_")
    }
    assert required <= REQUIRED.intersection(positional)


def test_defaults_do_what_they_did():
    data = gmpl.read(ENTRIES)
    model = gmpl.fit(data)
    assert model.rank == 20
    assert (model.info.preset, model.info.tuner, model.info.seed) == ("default", "gmpso", 0)
    assert model.info.refit_passes > 0
    assert len(model.recommend(USER)) == len(model.similar_users(USER)) == 10
    assert len(model.similar_items("é005")) == 10
    assert len(list(data.folds())) == 5
    spelled_out = data.split(0.5, 0.5, seed=0, by="random")[0]
    assert data.split(0.5, 0.5)[0].to_polars().equals(spelled_out.to_polars())
    regressor = gmpl.sklearn.GMPLRegressor().fit(ENTRIES["user", "item"], ENTRIES["value"])
    assert regressor.model_.rank == 20


@pytest.mark.parametrize(("name", "listed"), surface("command"))
def test_a_command_keeps_its_flags(name, listed):
    command = commands.commands[name]
    options = command.get_params(command.context_class(command))
    flags = {flag for option in options for flag in option.opts + option.secondary_opts}
    assert set(listed) - NOT_FLAGS.get(name, set()) <= flags


@each_model
def test_a_model_gives_its_predictions(opened, file):
    assert_is_column(opened.predict(*asked_pairs(file.parent)), file.parent, file.stem)


@each_model
def test_a_model_recommends_the_best_unknown_items(opened, file):
    known = entries_of(file.parent).filter(user=USER)["item"].to_list()
    unknown = sorted(set(opened.item_ids) - set(known))
    listed = opened.recommend(USER, n=5)
    assert set(listed["item"]) <= set(unknown)
    assert listed["score"].to_list() == sorted(opened.predict(USER, unknown), reverse=True)[:5]


@each_model
def test_a_model_folds_in(opened, file):
    items = opened.recommend(USER, n=5, lowest=True)["item"]
    folded = opened.fold_in(liked(opened, NEWCOMER, items))
    assert folded.n_users == opened.n_users + 1
    assert folded.recommend(NEWCOMER, n=opened.n_items).height == opened.n_items - len(items)
    if opened.info.objective == "ranking":
        # Its pairs follow popularity alone, so every row orders the items alike.
        scores = [folded.predict(user, opened.item_ids) for user in (NEWCOMER, USER)]
        assert np.corrcoef(scores)[0, 1] > 0.99
    else:
        assert standing(folded, NEWCOMER, items) > standing(opened, NEWCOMER, items)
    seen = asked_pairs(file.parent).filter(pl.col("user").is_in(opened.user_ids))
    np.testing.assert_array_equal(folded.predict(*seen), opened.predict(*seen))


@each_model
def test_a_model_updates(opened):
    items = opened.recommend(USER, n=5, lowest=True)["item"]
    updated = opened.update(liked(opened, USER, items))
    assert updated.info.updates == opened.info.updates + 1
    assert standing(updated, USER, items) > standing(opened, USER, items)


@each_model
def test_a_model_reports(opened, tmp_path):
    opened.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert opened.info.source in page and "<svg" in page


@pytest.mark.parametrize("name", ["1a6eb5c/model.pickle"])
def test_a_pickled_model_gives_its_predictions(file):
    model = pickle.loads(file.read_bytes())
    assert_is_column(model.predict(*asked_pairs(file.parent)), file.parent, "model")


# scikit-learn warns of any pickle from another of its versions.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["1a6eb5c/regressor.pickle"])
def test_a_pickled_regressor_gives_its_predictions_and_parameters(file):
    regressor = pickle.loads(file.read_bytes())
    assert_is_column(regressor.predict(asked_pairs(file.parent)), file.parent, "regressor")
    assert regressor.get_params().keys() == gmpl.sklearn.GMPLRegressor().get_params().keys()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["8bac54b/imputer.pickle"])
def test_a_pickled_imputer_fills_its_rows_and_gives_its_parameters(file):
    imputer = pickle.loads(file.read_bytes())
    with_gaps, filled = np.load(file.with_name("imputer-rows.npy"))
    np.testing.assert_allclose(imputer.transform(with_gaps), filled, rtol=1e-5)
    assert imputer.get_params().keys() == gmpl.sklearn.GMPLImputer().get_params().keys()


@pytest.mark.parametrize("name", STORES)
def test_a_store_has_its_entries_and_trains(file, name):
    data, entries = gmpl.read(file), entries_of(file.parent).sort("user", "item")
    assert data.info.has_values == STORES[name]
    expected = entries if STORES[name] else entries.with_columns(value=pl.lit(1, pl.Float32))
    assert data.to_polars(time=True).equals(expected)
    assert_has_learnt(gmpl.fit(file, rank=6), entries)


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_goes_on_to_a_finished_model(file, name):
    before = state_of(file)
    model = gmpl.fit(file.with_name(CHECKPOINTS[name]), rank=6, checkpoint=file)
    assert_has_learnt(model, entries_of(file.parent))
    # A run from the start would have other timings.
    timings = [step["seconds"] for step in before["history"] if not step["refit"]]
    assert timings and model.history["seconds"].head(len(timings)).to_list() == timings
    # The checkpoint now holds the finished run.
    again = gmpl.fit(file.with_name(CHECKPOINTS[name]), rank=6, checkpoint=file)
    assert again.history.equals(model.history)
