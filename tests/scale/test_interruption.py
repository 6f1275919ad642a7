"""Kills, Ctrl-C and time limits lose no work and change no result."""

import multiprocessing
import os
import random
import signal
import tempfile
import threading
import time
from pathlib import Path

import gmpl
import polars as pl
import pytest
from scale_support import HANG_SECONDS, factor_bits, file_bits, passes_in, start, wait_until

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")

ENDLESS = {
    "learning_rate": 0.001,
    "regularization": 0.01,
    "tuning": gmpl.Tuning(max_iterations=10**6, max_stalls=10**6),
}


@pytest.fixture
def checkpoint():
    """In memory, where saving is so quick that a run does it every pass or two."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder) / "run.checkpoint"


def kill_after(passes, delay, checkpoint, run):
    """Starts `run` in a child, and kills it `delay` after a checkpoint of so many passes."""
    stale = checkpoint.stat().st_mtime_ns if checkpoint.exists() else None
    child = multiprocessing.get_context("fork").Process(target=run)
    child.start()
    try:
        wait_until(
            lambda: (
                not child.is_alive()
                or (passes_in(checkpoint) >= passes and checkpoint.stat().st_mtime_ns != stale)
            )
        )
        time.sleep(delay)
    finally:
        child.kill()
        child.join()
    assert child.exitcode in (0, -signal.SIGKILL)


def test_a_run_killed_at_twenty_points_ends_as_an_unbroken_one(million_store, checkpoint, tmp_path):
    data = gmpl.read(million_store)
    slow = gmpl.Tuning(learning_rate_box=(1e-4, 5e-4), particles=4)
    options = {"max_passes": 50, "refit": True, "tuning": slow, "threads": 1}
    unbroken = gmpl.fit(data, **options)
    tuning, refit = unbroken.info.passes, unbroken.info.refit_passes
    assert min(tuning, refit) >= 40

    chance = random.Random(5)
    for first, length in ((0, tuning), (tuning, refit)):
        for point in sorted(chance.sample(range(first + 1, first + length - 15), 10)):
            before, delay = (
                checkpoint.read_bytes() if checkpoint.exists() else None,
                chance.random(),
            )
            # On a busy machine a kill can come too late for its phase; it is then tried again.
            for _ in range(50):
                kill_after(
                    point,
                    delay / 100,
                    checkpoint,
                    lambda: gmpl.fit(data, checkpoint=checkpoint, **options),
                )
                if passes_in(checkpoint) < first + length - 8:
                    break
                checkpoint.unlink()
                if before:
                    checkpoint.write_bytes(before)
            assert point <= passes_in(checkpoint) < first + length

    resumed = gmpl.fit(data, checkpoint=checkpoint, **options | {"threads": 2})
    unbroken.save(tmp_path / "unbroken")
    resumed.save(tmp_path / "resumed")
    assert file_bits(tmp_path / "resumed") == file_bits(tmp_path / "unbroken")
    assert list(checkpoint.parent.iterdir()) == [checkpoint]


def test_a_finished_checkpoint_gives_its_model_without_training(parts, checkpoint):
    first = gmpl.fit(parts[0], checkpoint=checkpoint, max_passes=5)
    again = gmpl.fit(parts[0], checkpoint=checkpoint, max_passes=5)
    assert factor_bits(again) == factor_bits(first)
    assert again.history["seconds"].equals(first.history["seconds"])


@pytest.mark.parametrize("option", [{"rank": 5}, {"seed": 1}, {"max_passes": 3}, {"refit": False}])
def test_a_checkpoint_from_other_options_is_refused_and_kept(parts, checkpoint, option):
    gmpl.fit(parts[0], checkpoint=checkpoint, max_passes=2)
    saved = checkpoint.read_bytes()
    with pytest.raises(gmpl.OptionError, match=rf"other options \({next(iter(option))}\)"):
        gmpl.fit(parts[0], checkpoint=checkpoint, **{"max_passes": 2} | option)
    assert checkpoint.read_bytes() == saved


def test_a_checkpoint_from_other_data_is_refused(ratings, checkpoint):
    options = {"checkpoint": checkpoint, "max_passes": 2}
    train, test = gmpl.read(ratings).split(0.8, 0.2)
    gmpl.fit(train, **options)
    one_changed = ratings.with_columns(pl.col("value") + (pl.int_range(pl.len()) == 777))
    for other, validation in (
        (gmpl.read(one_changed).split(0.8, 0.2)[0], None),
        (gmpl.read(ratings).split(0.8, 0.2, seed=1)[0], None),
        (train, test),
    ):
        with pytest.raises(gmpl.OptionError, match="other data"):
            gmpl.fit(other, validation=validation, **options)
    reread = gmpl.read(ratings.reverse()).split(0.8, 0.2)[0]
    assert gmpl.fit(reread, **options).info.passes == 2


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda file: file[: len(file) // 2], "cut short"),
        (lambda file: file[:999] + bytes([file[999] ^ 1]) + file[1000:], "altered"),
        (lambda file: file[:8] + b"\x63" + file[9:], "upgrade gmpl"),
        (lambda file: b"user,item,value\n1,2,3\n", "not a gmpl checkpoint"),
    ],
)
def test_a_file_that_is_no_whole_checkpoint_is_refused_and_kept(parts, checkpoint, spoil, cause):
    gmpl.fit(parts[0], checkpoint=checkpoint, max_passes=1)
    checkpoint.write_bytes(spoiled := spoil(checkpoint.read_bytes()))
    with pytest.raises(gmpl.FormatError, match=cause):
        gmpl.fit(parts[0], checkpoint=checkpoint, max_passes=1)
    assert checkpoint.read_bytes() == spoiled


def test_the_command_checks_the_checkpoints_folder_before_reading(cli):
    stderr = cli("train", "absent.csv", "--checkpoint", "nowhere/run", status=2).stderr
    assert "the folder nowhere does not exist" in stderr


@pytest.fixture
def ctrl_c_works():
    """A shell starts its background jobs, and so their children, with Ctrl-C ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


def test_ctrl_c_keeps_the_best_model_so_far(parts, checkpoint, ctrl_c_works):
    def press():
        wait_until(lambda: passes_in(checkpoint) >= 3)
        os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as caught:
        threading.Thread(target=press).start()
        gmpl.fit(parts[0], checkpoint=checkpoint, **ENDLESS)
    assert isinstance(caught.value, gmpl.Interrupted)
    model = caught.value.model
    assert model.info.stop == "interrupted"
    same_passes = gmpl.fit(parts[0], max_passes=model.info.passes, refit=False, **ENDLESS)
    assert factor_bits(model) == factor_bits(same_passes)


def test_ctrl_c_makes_the_command_save_beside_an_earlier_model(
    million_store, checkpoint, tmp_path, scratch, ctrl_c_works
):
    (tmp_path / "m.gmpl").write_bytes(b"an earlier model")
    slow = ("--learning-rate", 1e-4, "--regularization", 0, "--rank", 100, "--threads", 1)
    run = start(
        "train", million_store, *slow, "--checkpoint", checkpoint, "-o", tmp_path / "m.gmpl"
    )
    wait_until(lambda: passes_in(checkpoint) >= 1 or run.poll() is not None)
    run.send_signal(signal.SIGINT)
    stderr = run.communicate(timeout=HANG_SECONDS)[1]
    assert run.returncode == 130, stderr
    assert stderr.endswith(b"gmpl: interrupted\n")
    result = gmpl.load(tmp_path / "m.interrupted.gmpl").evaluate(million_store)
    assert result.rmse < result.baseline_rmse
    assert (tmp_path / "m.gmpl").read_bytes() == b"an earlier model"
    assert not list(scratch.iterdir())


def test_max_seconds_ends_an_endless_run_with_the_best_model(parts):
    model = gmpl.fit(parts[0], max_seconds=1, **ENDLESS)
    assert model.info.stop == "max_seconds"
    same_passes = gmpl.fit(parts[0], max_passes=model.info.passes, refit=False, **ENDLESS)
    assert factor_bits(model) == factor_bits(same_passes)


def test_a_run_that_ran_out_of_time_goes_on_as_if_it_had_not(parts, model, checkpoint):
    hurried = gmpl.fit(parts[0], max_seconds=1e-6, checkpoint=checkpoint)
    assert (hurried.info.stop, hurried.info.passes) == ("max_seconds", 0)
    result = hurried.evaluate(parts[1])
    assert result.rmse == pytest.approx(result.baseline_rmse, rel=0.01)
    for seconds in (0.02, 0.04, None):
        latest = gmpl.fit(parts[0], max_seconds=seconds, checkpoint=checkpoint)
    assert factor_bits(latest) == factor_bits(model)
