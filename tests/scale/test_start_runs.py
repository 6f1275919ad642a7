"""A run from an earlier model keeps within the least budget, and goes on after a kill."""

import tempfile
from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest
from scale_support import factor_bits, fit_until_killed, measure, passes_in


@pytest.mark.parametrize("objective", ["ranking", "squared"])
def test_the_least_budget_holds_and_changes_no_bit(tmp_path, monkeypatch, objective):
    monkeypatch.chdir(tmp_path)
    users = np.arange(150_000)
    entries = pl.DataFrame(
        {"user": np.tile(users, 2), "item": np.append(1000 + users % 997, users % 503)}
    ).with_columns(value=1.0 + pl.col("user") % 3 + pl.col("item") % 4)
    gmpl.read(entries, store="store")
    with pytest.warns(gmpl.DataWarning):
        gmpl.fit("store", objective=objective, rank=30, max_passes=2).save("earlier")
    command = "train", "store", "--start", "earlier", "-o"
    least = 1
    # What the start model takes is known only once the store is open.
    for _ in range(3):
        tight = measure(*command, "tight", "--memory", f"{least}MiB")
        if tight.status == 0:
            break
        least = tight.least_mib
    assert tight.status == 0, tight.stderr
    assert tight.peak_mib <= least
    ample = gmpl.fit("store", start="earlier")
    assert factor_bits(gmpl.load("tight")) == factor_bits(ample)


def test_a_kill_among_the_passes_or_in_refining_changes_no_bit(noisy_parts):
    data = noisy_parts[0]
    options = {"start": gmpl.fit(data, rank=8), "threads": 1}
    unbroken = gmpl.fit(data, **options)
    assert unbroken.info.refine_sweeps
    # In memory, saving is so quick that a run does it after every few steps.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        options["checkpoint"] = checkpoint = Path(folder) / "run.checkpoint"
        for passes in (1, unbroken.info.passes):
            checkpoint.unlink(missing_ok=True)
            fit_until_killed(data, options, lambda passes=passes: passes_in(checkpoint) >= passes)
            assert factor_bits(gmpl.fit(data, **options)) == factor_bits(unbroken)
