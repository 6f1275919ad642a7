"""Other objectives and kinds of data keep within the least budget, and give the same model."""

import re

import gmpl
import numpy as np
import polars as pl
import pytest
from scale_support import file_bits, measure

USERS = 200_000


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A store of 0s and 1s, two with weights, and a table of users with 100,000 categories."""
    folder, users = tmp_path_factory.mktemp("objectives"), np.arange(USERS)
    items = np.append(1000 + users % 997, users % 503)
    entries = pl.DataFrame({"user": np.tile(users, 2), "item": items})
    noise = np.random.default_rng(0).normal(0, 0.5, len(entries))
    value = (pl.col("user") % 3 + pl.col("item") % 4 + noise > 2.5).cast(pl.Float32)
    gmpl.read(entries.with_columns(value=value), store=folder / "store")
    weighted = entries.with_columns(value=value, trust=np.exp(noise[::-1]))
    gmpl.read(weighted, weight="trust", store=folder / "weighted")
    links = weighted.with_columns(item=pl.col("item") + USERS)
    gmpl.read(links, weight="trust", symmetric=True, store=folder / "symmetric")
    pl.DataFrame({"user": np.arange(USERS + 100)}).with_columns(
        town=pl.format("town {}", pl.col("user") // 2), age=pl.col("user") % 3
    ).write_csv(folder / "users.csv")
    return folder


@pytest.mark.parametrize(
    "flags",
    [
        ("store", "--objective", "absolute", "--non-negative"),
        ("store", "--objective", "logistic"),
        ("store", "--user-features", "users.csv"),
        ("symmetric", "--refine"),
        ("weighted", "--objective", "ranking"),
    ],
    ids=" ".join,
)
def test_the_least_budget_holds_and_changes_no_bit(folder, monkeypatch, tmp_path, flags):
    monkeypatch.chdir(folder)
    command = ("train", "--max-passes", 2, "--rank", 6, "--no-refit", *flags)
    least = measure(*command, "--memory", "1MiB").least_mib
    # The size of a table of features is known only once it has been read.
    for _ in range(3):
        tight = measure(*command, "--memory", f"{least}MiB", "-o", tmp_path / "tight")
        assert tight.peak_mib <= least
        if tight.status == 0:
            break
        least = int(re.search(r"(\d+) MiB", tight.stderr.rpartition("least")[2])[1])
    assert tight.status == 0, tight.stderr
    assert least <= 512
    assert measure(*command, "-o", tmp_path / "ample").status == 0
    assert file_bits(tmp_path / "tight") == file_bits(tmp_path / "ample")
