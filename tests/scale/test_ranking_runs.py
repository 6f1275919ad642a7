"""Neither a small budget, a kill nor Ctrl-C changes or loses a run for ranking."""

import os
import signal
import tempfile
import threading
from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest
from scale_support import (
    MIB,
    factor_bits,
    file_bits,
    fit_until_killed,
    measure,
    passes_in,
    wait_until,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*fork", "ignore::gmpl.DataWarning")


@pytest.fixture
def checkpoint():
    """In memory, where saving is so quick that a run does it after every sweep."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder) / "run.checkpoint"


@pytest.mark.parametrize("is_skewed", [False, True], ids=["even", "one item has half"])
def test_the_budget_that_a_refusal_names_gives_the_same_model(tmp_path, is_skewed):
    users = np.arange(400_000)
    first = np.full_like(users, -1) if is_skewed else 1000 + users % 997
    pairs = pl.DataFrame({"user": np.tile(users, 2), "item": np.append(first, users % 503)})
    gmpl.read(pairs, store=tmp_path / "s")
    command = ("train", tmp_path / "s", "--max-passes", 1, "--no-refit")
    least = measure(*command, "--memory", "1MiB").least_mib
    tight = measure(*command, "--memory", f"{least}MiB", "-o", tmp_path / "tight")
    assert tight.status == 0, tight.stderr
    assert tight.peak_mib <= least
    # A run keeps the tables twice, so they cannot have been in memory.
    assert 2 * (tmp_path / "tight").stat().st_size / MIB > least - measure("--version").peak_mib
    assert measure(*command, "-o", tmp_path / "ample").status == 0
    assert file_bits(tmp_path / "tight") == file_bits(tmp_path / "ample")
    for model in ("tight", "ample"):
        (tmp_path / model).unlink()


def test_a_kill_in_either_stage_changes_no_bit(million_store, checkpoint):
    data = gmpl.read(million_store)
    options = {"objective": "ranking", "rank": 16, "max_passes": 9, "threads": 1}
    unbroken = gmpl.fit(data, **options)
    tuning, settling = unbroken.info.passes, unbroken.info.refit_passes
    for first, end in ((2, tuning), (tuning, tuning + settling)):
        # On a busy machine a kill can come too late for its stage; it is then tried again.
        for _ in range(20):
            checkpoint.unlink(missing_ok=True)
            fit_until_killed(
                data,
                options | {"checkpoint": checkpoint},
                lambda first=first: passes_in(checkpoint) >= first,
            )
            if passes_in(checkpoint) < end:
                break
        assert first <= passes_in(checkpoint) < end
        resumed = gmpl.fit(data, checkpoint=checkpoint, **options | {"threads": 2})
        assert factor_bits(resumed) == factor_bits(unbroken)


def test_ctrl_c_keeps_the_best_model_so_far(parts, checkpoint):
    def press():
        wait_until(lambda: passes_in(checkpoint) >= 12)
        os.kill(os.getpid(), signal.SIGINT)

    endless = gmpl.Tuning(max_iterations=10**6)
    with pytest.raises(gmpl.Interrupted) as caught:
        threading.Thread(target=press).start()
        gmpl.fit(parts[0], objective="ranking", rank=8, tuning=endless, checkpoint=checkpoint)
    model = caught.value.model
    assert model.info.stop == "interrupted"
    assert model.evaluate(parts[1]).ndcg > 0
