"""Choosing the rank keeps to the least budget that its refusal names."""

import gmpl
import polars as pl
from gmpl._experiment.synthetic import Synthetic
from scale_support import file_bits, measure


def test_the_least_budget_holds_and_changes_neither_the_rank_nor_a_bit(tmp_path):
    entries = pl.concat(Synthetic(users=5000, items=200, entries=40_000, rank=3).batches())
    gmpl.read(entries, store=tmp_path / "store")
    command = ("train", tmp_path / "store", "--rank", "auto")
    least = measure(*command, "--memory", "1MiB").least_mib
    tight = measure(*command, "--memory", f"{least}MiB", "-o", tmp_path / "tight")
    assert tight.status == 0, tight.stderr
    assert tight.peak_mib <= least
    assert "chosen among 80" in tight.stdout
    assert measure(*command, "-o", tmp_path / "ample").status == 0
    assert file_bits(tmp_path / "tight") == file_bits(tmp_path / "ample")
