"""A log in which one user has a million events keeps within the budget."""

import numpy as np
import polars as pl
import pytest
from scale_support import file_bits, measure


def within_the_least_budget(*command):
    """Each refusal names a budget, and the size of a block is known only once all is read."""
    budget = measure(*command, "--memory", "1MiB").least_mib
    for _ in range(3):
        done = measure(*command, "--memory", f"{budget}MiB")
        assert done.peak_mib <= budget <= 512
        if done.status == 0:
            return
        budget = done.least_mib
    pytest.fail(done.stderr)


@pytest.mark.parametrize("objective", ["ranking", "squared"])
def test_a_million_events_of_one_pair(objective, tmp_path):
    random, others, repeats = np.random.default_rng(0), 300_000, 1_000_000
    ids = np.pad(random.integers(0, 2000, (2, others)), [(0, 0), (0, repeats)])
    values = random.integers(1, 6, others + repeats)
    log = pl.DataFrame({"user": ids[0], "item": ids[1], "value": values})
    log.with_row_index("time").write_parquet(tmp_path / "log.parquet")
    store = tmp_path / "store"
    within_the_least_budget(
        "prepare", tmp_path / "log.parquet", "--time", "time", "--duplicates", "keep", "-o", store
    )
    train = ("train", store, "--objective", objective, "--max-passes", 2, "--rank", 4)
    within_the_least_budget(*train, "-o", tmp_path / "tight")
    assert measure(*train, "-o", tmp_path / "ample").status == 0
    assert file_bits(tmp_path / "tight") == file_bits(tmp_path / "ample")
