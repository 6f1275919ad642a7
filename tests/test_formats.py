"""Files of every released format version keep opening. They hold generated entries."""

import json
import shutil
from pathlib import Path

import gmpl
import polars as pl
import pytest

VERSIONS = sorted((Path(__file__).parent / "formats").glob("v*"))
pytestmark = pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)


@pytest.fixture
def expected(folder):
    return json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("encoding", ["arrow", "parquet"])
def test_a_store_has_its_entries(folder, encoding):
    entries = pl.read_csv(folder / "entries.csv").cast({"value": pl.Float32}).sort("user", "item")
    assert gmpl.read(folder / f"{encoding}.store").to_polars(time=True).equals(entries)


def test_a_model_predicts_recommends_and_tells_its_history(folder, expected):
    model = gmpl.load(folder / "model.gmpl")
    found = model.predict(expected["users"], expected["items"])
    assert found.tolist() == pytest.approx(expected["model"], rel=1e-6)
    assert model.recommend([0], n=3)["item"].to_list() == expected["top"]
    assert len(model.history) == model.info.passes == 12


def test_a_checkpoint_resumes(folder, expected, tmp_path):
    checkpoint = shutil.copy(folder / "run.checkpoint", tmp_path)
    model = gmpl.fit(folder / "arrow.store", rank=3, checkpoint=checkpoint)
    # A run from the start would have other timings.
    assert model.history["seconds"].head(10).to_list() == expected["checkpoint_seconds"]
    assert model.info.passes > expected["checkpoint_passes"]
    found = model.predict(expected["users"], expected["items"])
    assert found.tolist() == pytest.approx(expected["resumed"], rel=1e-3)
