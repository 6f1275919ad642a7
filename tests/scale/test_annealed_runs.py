"""Neither a small budget nor a kill changes a run on large data."""

import tempfile
from pathlib import Path

import gmpl
import polars as pl
import pytest
from gmpl._experiment.synthetic import Synthetic
from scale_support import factor_bits, file_bits, fit_until_killed, measure, passes_in

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")
RANK = 4


@pytest.fixture(scope="module", params=[1_000_000, 3_200_000], ids=["refit", "one last pass"])
def store(request):
    with tempfile.TemporaryDirectory() as folder:
        shape = Synthetic(users=4000, items=2000, entries=request.param, rank=RANK)
        gmpl.read(pl.concat(shape.batches()), store=Path(folder, "store"))
        yield Path(folder, "store")


def test_the_budget_that_a_refusal_names_gives_the_same_model(store, tmp_path):
    command = ("train", store, "--rank", RANK, "--no-refine")
    least = measure(*command, "--memory", "1MiB").least_mib
    tight = measure(*command, "--memory", f"{least}MiB", "-o", tmp_path / "tight")
    assert tight.status == 0, tight.stderr
    assert tight.peak_mib <= least
    assert measure(*command, "-o", tmp_path / "ample").status == 0
    assert file_bits(tmp_path / "tight") == file_bits(tmp_path / "ample")


def test_a_kill_in_any_phase_changes_no_bit(store):
    data = gmpl.read(store)
    unbroken = gmpl.fit(data, rank=RANK, refine=False)
    held, tuned = (unbroken.history["share"] == 1).sum(), len(unbroken.history)
    assert 0 < held < tuned
    # In memory, saving is so quick that a run does it every few steps.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        checkpoint = Path(folder, "run.checkpoint")
        options = {"rank": RANK, "refine": False, "checkpoint": checkpoint, "threads": 1}
        for steps in (1, held + 1, held + 18, tuned):
            fit_until_killed(data, options, lambda steps=steps: passes_in(checkpoint) >= steps)
        resumed = gmpl.fit(data, **options | {"threads": 2})
    assert factor_bits(resumed) == factor_bits(unbroken)
    assert resumed.history.drop("seconds").equals(unbroken.history.drop("seconds"))
