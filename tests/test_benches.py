"""What the benchmarks' figures rest on. `make test-benches` runs the benchmarks themselves."""

import math
import os
import sys
from pathlib import Path

import polars as pl
import pytest

from benches import job, serial
from benches.data import list_tasks, public


def pairs(table):
    return sorted(table.select("user", "item").rows())


def test_ndcg_is_the_mean_over_all_who_want_something():
    wanted = pl.DataFrame({"user": [1, 1, 1, 1, 2, 3], "item": [10, 10, 11, 12, 10, 10]})
    listed = [(1, 13, 1), (1, 10, 2), (1, 11, 3), (2, 10, 1), (4, 10, 1)]
    lists = pl.DataFrame(listed, ["user", "item", "rank"], orient="row")
    second = 1 / math.log2(3)
    found = list_tasks.Task(wanted, wanted, k=2).ndcg(lists)
    assert found == pytest.approx((second / (1 + second) + 1 + 0) / 3)


@pytest.mark.parametrize(("kind", "wanted"), [("future", [(0, 1)]), ("again", [(0, 0), (0, 1)])])
def test_the_latest_tenth_is_wanted_but_for_new_ids(kind, wanted):
    rows = [(0, 0), (1, 1)] * 18 + [(0, 0), (0, 1), (0, 2), (2, 0)]
    events = pl.DataFrame(rows, ["user", "item"], orient="row").with_row_index("time")
    task = list_tasks.cut(events, kind)
    assert task.train.equals(events.head(36))
    assert (pairs(task.wanted), task.repeats) == (wanted, kind == "again")


def test_a_visitor_is_new_and_tells_only_of_earlier_clicks(list_task):
    task = list_task("diginetica:session")
    assert len(task.users) == len(task.wanted) == 10_000
    assert task.users.min() > task.train["user"].max()
    sessions = task.recent.group_by("user").agg(pl.len(), last=pl.col("time").max())
    assert len(sessions) == 10_000 and (sessions["len"] == sessions["last"] + 1).all()


def test_a_missing_file_is_told_from_another_edition(tmp_path):
    with pytest.raises(public.MissingSetError, match=r"ratings\.txt"):
        public.split_entries("filmtrust", tmp_path)
    (tmp_path / "ratings.txt").write_text("1 1 2\n1 2 4\n")
    with pytest.raises(public.SetError, match="do not give the published split"):
        public.split_entries("filmtrust", tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="memory is read from /proc")
@pytest.mark.parametrize(
    ("memory_limit", "timeout", "words"),
    [(2**20, 60, "--memory-limit"), (2**32, 0, "--timeout"), (2**32, 60, "FileNotFoundError")],
)
def test_a_job_that_gives_no_result_says_why(tmp_path, memory_limit, timeout, words):
    arguments = {"file": tmp_path / "missing.csv", "threads": 1}
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    limits = {"memory_limit": memory_limit, "timeout": timeout}
    with pytest.raises(SystemExit, match=words):
        job.run("polars.read", arguments, tmp_path, environment, **limits)


def test_the_serial_share_follows_amdahls_law_up_to_the_partitions():
    assert [serial.serial_share(10, two) for two in (4, 5, 6, 11)] == pytest.approx([0, 0, 0.2, 1])
    assert serial.speedup(0.2, cores=8, partitions=16) == pytest.approx(1 / 0.3)
    assert serial.speedup(0.2, cores=32, partitions=16) == pytest.approx(4)
