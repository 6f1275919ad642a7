"""Neither a small budget nor a kill changes a run of the next objective."""

import tempfile
from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest
from scale_support import file_bits, fit_until_killed, measure, passes_in

pytestmark = pytest.mark.filterwarnings("ignore:.*fork", "ignore::gmpl.DataWarning")


def test_an_item_that_all_have_and_a_user_with_a_million_events_fit_the_named_budget(tmp_path):
    generator = np.random.default_rng(0)
    users = np.concatenate([np.arange(60_000).repeat(8), np.full(1_000_000, -1)])
    items = generator.integers(1, 4000, len(users))
    items[:480_000:8] = 0
    times = 1_700_000_000 + generator.integers(10**7, size=len(users))
    events = pl.DataFrame({"user": users, "item": items, "time": times})
    gmpl.read(events, duplicates="keep", store=tmp_path / "s")
    command = ("train", tmp_path / "s", "--objective", "next", "--rank", 8, "--max-passes", 2)
    least = measure(*command, "--memory", "1MiB").least_mib
    tight = measure(*command, "--memory", f"{least}MiB", "-o", tmp_path / "tight")
    assert tight.status == 0, tight.stderr
    assert tight.peak_mib <= least
    assert measure(*command, "-o", tmp_path / "ample").status == 0
    assert file_bits(tmp_path / "tight") == file_bits(tmp_path / "ample")

    serving = ("recommend", tmp_path / "tight", "-1", "7")
    least = measure(serving[0], "--memory", "1MiB", "--", *serving[1:]).least_mib
    listed = measure(serving[0], "--memory", f"{least}MiB", "--", *serving[1:])
    assert listed.status == 0, listed.stderr
    assert listed.peak_mib <= least


def test_a_kill_before_or_after_the_blend_changes_no_bit(ratings):
    events = ratings.drop("value").with_columns(time=pl.int_range(pl.len()).shuffle(0) * 100)
    data = gmpl.read(events, duplicates="keep")
    options = {"objective": "next", "rank": 16, "max_passes": 9, "threads": 1}
    unbroken = gmpl.fit(data, **options)
    # In memory, saving is so quick that a run does it after every step.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        checkpoint = Path(folder) / "run.checkpoint"
        for passes in (2, 9, 10):
            checkpoint.unlink(missing_ok=True)
            fit_until_killed(
                data,
                options | {"checkpoint": checkpoint},
                lambda passes=passes: passes_in(checkpoint) >= passes,
            )
            resumed = gmpl.fit(data, checkpoint=checkpoint, **options | {"threads": 2})
            assert resumed.recommend(range(100)).equals(unbroken.recommend(range(100)))
