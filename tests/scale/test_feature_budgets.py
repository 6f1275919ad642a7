"""Tables of features stay within the budget, and the one that a refusal names is accepted."""

import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

_CALL = """
import json, pathlib, re, sys, warnings
import gmpl
warnings.simplefilter("ignore")
call, entries, table, memory = sys.argv[1:]
options = {"item_features": table, "memory": memory + "MiB", "threads": 2}
ratings = gmpl.read("ratings.parquet") if entries == "read" else "ratings.parquet"
least = None
try:
    if call == "fit":
        gmpl.fit(ratings, rank=4, max_passes=2, refine=False, **options).save("model")
    else:
        gmpl.load("model").fold_in(ratings, **options)
except gmpl.BudgetError as error:
    least = int(re.search(r"would work is (\\d+) MiB", str(error))[1])
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text("utf-8"))[1]
print(json.dumps([least, int(peak) / 1024]))
"""


def least_and_peak(folder, *arguments):
    command = [sys.executable, "-c", _CALL, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture
def folder(tmp_path):
    numbers = np.arange(20_000)
    ratings = {"user": numbers % 499, "item": numbers % 3001, "rating": 1 + numbers % 5}
    pl.DataFrame(ratings).write_parquet(tmp_path / "ratings.parquet")
    return tmp_path


def tags(items):
    numbers = pl.Series(np.random.default_rng(0).integers(0, 5000, (items, 40))).arr.to_list()
    cells = "t" + numbers.cast(pl.List(pl.String)).list.join("|t")
    return pl.DataFrame({"item": np.arange(items), "tags": cells})


def vectors(items):
    cells = np.random.default_rng(0).standard_normal((items, 128), np.float32)
    return pl.DataFrame({"item": np.arange(items), "vector": cells})


def test_many_tags_are_learnt_within_the_budget(folder):
    tags(120_000).write_csv(folder / "items.csv")
    least, peak = least_and_peak(folder, "fit", "file", "items.csv", 585)
    assert least is None
    assert peak <= 585


@pytest.mark.parametrize(
    ("make", "entries"), [(tags, "read"), (vectors, "read"), (vectors, "file")]
)
def test_the_budget_that_a_refusal_names_is_accepted_and_kept(folder, make, entries):
    """The refusal comes at the entries if they are a file, and else at the table."""
    make(25_000).write_parquet(folder / "items.parquet")
    for call in ("fit", "fold_in"):
        budget, _ = least_and_peak(folder, call, entries, "items.parquet", 50)
        least, peak = least_and_peak(folder, call, entries, "items.parquet", budget)
        assert least is None
        assert peak <= budget
