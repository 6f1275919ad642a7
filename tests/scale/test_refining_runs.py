"""Neither a small budget, a kill, Ctrl-C nor a time limit changes or loses a refined run."""

import json
import shutil
import signal
import tempfile
from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl._runtime.progress import Display
from scale_support import _directory, factor_bits, file_bits, fit_until_killed, measure

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")
# At this rank a sweep takes long enough for a run to be caught in it.
OPTIONS = {"rank": 48, "threads": 1}
# The sweeps that a checkpoint within each leg may have behind it.
LEGS = {"first leg": range(2, 9), "second leg": range(11, 31)}


def sweeps_in(checkpoint):
    """-1 before the stage."""
    refining = checkpoint.exists() and _directory(checkpoint)[1]["header"]["state"].get("refining")
    return refining["progress"]["sweeps"] if refining else -1


@pytest.fixture(scope="module")
def unbroken(noisy_parts):
    return gmpl.fit(noisy_parts[0], **OPTIONS)


@pytest.fixture(scope="module")
def unrefined(noisy_parts):
    return gmpl.fit(noisy_parts[0], refine=False, **OPTIONS)


@pytest.fixture(scope="module", params=LEGS)
def killed(request, noisy_parts):
    """The checkpoint of a run that was killed in one leg of the stage."""
    leg = LEGS[request.param]
    # In memory, saving is so quick that a run does it every few sweeps.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        checkpoint = Path(folder, "run.checkpoint")
        # On a busy machine a kill can come too late for its leg; it is then tried again.
        for _ in range(20):
            checkpoint.unlink(missing_ok=True)
            fit_until_killed(
                noisy_parts[0],
                OPTIONS | {"checkpoint": checkpoint},
                lambda: sweeps_in(checkpoint) >= leg.start,
            )
            if sweeps_in(checkpoint) in leg:
                break
        assert sweeps_in(checkpoint) in leg
        yield checkpoint


@pytest.mark.parametrize("is_skewed", [False, True], ids=["even", "one item has half"])
def test_refining_needs_no_larger_budget_and_gives_the_same_model(tmp_path, is_skewed):
    users = np.arange(100_000)
    first = np.full_like(users, -1) if is_skewed else 1000 + users % 997
    entries = pl.DataFrame({"user": np.tile(users, 2), "item": np.append(first, users % 503)})
    noise = np.random.default_rng(0).normal(0, 0.3, len(entries))
    value = pl.col("user") % 3 + pl.col("item") % 4 + noise
    gmpl.read(entries.with_columns(value=value), store=tmp_path / "s")
    command = ("train", tmp_path / "s", "--max-passes", 1, "--refit")
    least = measure(*command, "--no-refine", "--memory", "1MiB").least_mib
    command += ("--refine",)
    # It includes what the process holds at its start, which varies a little.
    assert measure(*command, "--memory", "1MiB").least_mib == pytest.approx(least, abs=2)
    tight = measure(*command, "--memory", f"{least}MiB", "-o", tmp_path / "tight")
    assert tight.status == 0, tight.stderr
    assert tight.peak_mib <= least
    assert gmpl.load(tmp_path / "tight").info.refine_share > 0
    ample = measure(*command, "-o", tmp_path / "ample")
    assert ample.status == 0, ample.stderr
    assert file_bits(tmp_path / "tight") == file_bits(tmp_path / "ample")


def test_a_kill_changes_no_bit(noisy_parts, unbroken, killed, tmp_path):
    checkpoint = shutil.copy(killed, tmp_path)
    resumed = gmpl.fit(noisy_parts[0], checkpoint=checkpoint, **OPTIONS | {"threads": 2})
    assert factor_bits(resumed) == factor_bits(unbroken)
    pairs = noisy_parts[1].to_polars().select("user", "item")
    ends = [model.predict_interval(*pairs) for model in (resumed, unbroken)]
    np.testing.assert_array_equal(*ends)


def test_a_time_limit_keeps_the_refitted_model(noisy_parts, unrefined, killed, tmp_path):
    checkpoint = shutil.copy(killed, tmp_path)
    model = gmpl.fit(noisy_parts[0], checkpoint=checkpoint, max_seconds=1e-6, **OPTIONS)
    assert model.info.stop == "max_seconds"
    assert model.info.refit_passes == unrefined.info.refit_passes > 0
    assert factor_bits(model) == factor_bits(unrefined)


@pytest.mark.parametrize("leg", LEGS)
def test_ctrl_c_keeps_the_refitted_model(noisy_parts, unrefined, monkeypatch, leg):
    def press(_, status_json):
        status = json.loads(status_json)
        if status["stage"] == "refining" and status["done"] >= LEGS[leg].start:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(gmpl.Interrupted) as caught:
        patch.setattr(Display, "watch", press)
        gmpl.fit(noisy_parts[0], **OPTIONS)
    model = caught.value.model
    assert model.info.stop == "interrupted"
    assert model.info.refit_passes == unrefined.info.refit_passes > 0
    assert factor_bits(model) == factor_bits(unrefined)
