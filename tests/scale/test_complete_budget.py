"""`complete` works within the first budget that it names."""

import sys

import numpy as np
import polars as pl
import pytest
from scale_support import measure

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")

# Takes the command's place, and its arguments.
FUNCTION = """
import gmpl, polars
try:
    table = polars.read_parquet(sys.argv[2])
    gmpl.complete(table, memory=sys.argv[-1], rank=100, max_passes=2, refine=False)
except gmpl.BudgetError as error:
    print(error, file=sys.stderr)
    sys.exit(2)
sys.exit(0)
"""


@pytest.mark.parametrize("prelude", ["", FUNCTION], ids=["command", "function"])
def test_a_tall_table_is_completed_within_the_budget_that_is_named(prelude, tmp_path):
    generator = np.random.default_rng(0)
    cells = generator.normal(size=(20_000, 3)) * [1, 10, 100]
    cells[generator.random(cells.shape) < 0.2] = np.nan
    pl.DataFrame(cells).write_parquet(tmp_path / "in.parquet")
    command = ["complete", tmp_path / "in.parquet", "-o", tmp_path / "out.parquet"]
    command += ["--rank", 100, "--max-passes", 2, "--no-refine", "--memory"]
    least = measure(*command, "20MiB", prelude=prelude).least_mib
    done = measure(*command, f"{least}MiB", prelude=prelude)
    assert done.status == 0, done.stderr
    assert done.peak_mib <= least
