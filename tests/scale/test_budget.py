"""The budget bounds the whole process, changes no result, and a refusal names one that works."""

import json
import shutil

import gmpl
import polars as pl
import pyarrow.parquet as pq
import pytest
from scale_support import MIB, file_bits, measure

SHORT = ("--max-passes", 1, "--refit", "--test", 0.02)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("budget")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def long_file(files, million):
    """32 million entries, whose store takes 244 MiB."""
    path, tile = files / "long.parquet", million.with_columns(pl.col("value").round())
    with pq.ParquetWriter(path, tile.to_arrow().schema, use_dictionary=["value"]) as writer:
        for copy in range(32):
            writer.write_table(tile.with_columns(pl.col("user") + copy * 2000).to_arrow())
    return path


@pytest.fixture(scope="module")
def long_store(files, long_file):
    gmpl.read(long_file, store=files / "long")
    return files / "long"


@pytest.fixture(scope="module")
def ample(files, long_store):
    """The peak and the model of a run with memory to spare."""
    run = measure("train", long_store, *SHORT, "--memory", "8GiB", "-o", files / "ample.gmpl")
    assert run.status == 0, run.stderr
    return run.peak_mib, file_bits(files / "ample.gmpl")


def text_ids(users, first=0):
    number = pl.int_range(first, first + 2 * users)
    return pl.select(
        user=pl.format("customer-{}", (number // 2).hash()),
        item=pl.format("product-{}", number % 5003),
        value=(number % 5003 % 5).cast(pl.Float32),
    )


@pytest.fixture(scope="module")
def many_ids(files):
    text_ids(1_000_000).write_csv(files / "many.csv")
    return files / "many.csv"


def at_least_budget(*arguments, too_little="1MiB"):
    """Runs a command with the budget that its refusal names."""
    least = measure(*arguments, "--memory", too_little).least_mib
    run = measure(*arguments, "--memory", f"{least}MiB")
    assert run.status == 0, run.stderr
    assert run.peak_mib <= least
    return least, run


def test_a_store_several_times_the_room_trains_to_the_same_model(long_store, ample, tmp_path):
    least, _ = at_least_budget("train", long_store, *SHORT, "-o", tmp_path / "m")
    room = least - measure("--version").peak_mib
    assert sum(file.stat().st_size for file in long_store.iterdir()) / MIB > 3 * room
    assert ample[0] > 2 * least
    assert file_bits(tmp_path / "m") == ample[1]


def test_the_budget_holds_from_a_file_to_the_saved_model(long_file, ample, tmp_path):
    at_least_budget("train", long_file, *SHORT, "-o", tmp_path / "m")
    assert file_bits(tmp_path / "m") == ample[1]


def test_a_parquet_store_is_built_and_streamed_within_the_budget(long_file, ample, tmp_path):
    at_least_budget("prepare", long_file, "--store-format", "parquet", "-o", tmp_path / "s")
    at_least_budget("train", tmp_path / "s", *SHORT, "-o", tmp_path / "m")
    assert file_bits(tmp_path / "m") == ample[1]
    shutil.rmtree(tmp_path / "s")


def test_tables_larger_than_the_budget_give_the_same_model(tmp_path):
    gmpl.read(text_ids(150_000), store=tmp_path / "s")
    command = ("train", tmp_path / "s", *SHORT, "--rank", 254, "--checkpoint", tmp_path / "c")
    least, _ = at_least_budget(*command, "-o", tmp_path / "tight")
    (tmp_path / "c").unlink()
    assert measure(*command[:-2], "-o", tmp_path / "ample").status == 0
    assert 2 * (tmp_path / "tight").stat().st_size / MIB > least
    assert file_bits(tmp_path / "tight") == file_bits(tmp_path / "ample")
    for model in ("tight", "ample"):
        (tmp_path / model).unlink()


def test_ids_that_outgrow_the_budget_are_counted_to_the_end(many_ids):
    at_start = measure("train", many_ids, *SHORT, "--memory", "1MiB")
    assert "at most 100,000 distinct ids" in at_start.stderr
    refused = measure("train", many_ids, *SHORT, "--memory", f"{at_start.least_mib}MiB")
    assert "this many distinct ids" in refused.stderr
    assert refused.peak_mib <= at_start.least_mib
    run = measure("train", many_ids, *SHORT, "--json", "--memory", f"{refused.least_mib}MiB")
    assert run.status == 0, run.stderr
    assert refused.least_mib / 2 < run.peak_mib <= refused.least_mib
    assert json.loads(run.stdout)["users"] > 990_000


def test_contexts_count_towards_the_budget_too(many_ids, tmp_path):
    flags = "--context", "user", "--user", "item", "--item", "value", "-o", tmp_path / "s"
    at_start = measure("prepare", many_ids, *flags, "--memory", "1MiB")
    refused = measure("prepare", many_ids, *flags, "--memory", f"{at_start.least_mib}MiB")
    assert "this many distinct ids" in refused.stderr
    assert refused.peak_mib <= at_start.least_mib
    run = measure("prepare", many_ids, *flags, "--json", "--memory", f"{refused.least_mib}MiB")
    assert run.status == 0, run.stderr
    assert run.peak_mib <= refused.least_mib
    assert json.loads(run.stdout)["contexts"] == 1_000_000


def test_a_refusal_covers_the_files_for_validation_and_testing(tmp_path):
    text_ids(50_000).head(49_000).write_csv(tmp_path / "train.csv")
    text_ids(20_000, first=20_000).write_parquet(tmp_path / "validation.parquet")
    text_ids(20_000, first=30_000).write_csv(tmp_path / "test.csv")
    others = ("--validation", tmp_path / "validation.parquet", "--test", tmp_path / "test.csv")
    at_least_budget("train", tmp_path / "train.csv", *others, "--max-passes", 1, "--rank", 200)


def test_evaluating_keeps_a_large_model_out_of_memory(tmp_path):
    entries = text_ids(200_000)
    gmpl.fit(entries, rank=254, max_passes=1, refit=False).save(tmp_path / "m")
    gmpl.read(entries.gather_every(2).head(190_000), store=tmp_path / "s")
    budget = "100MiB"
    # The model's own needs come to light one after the other: its ids, then its rows.
    for _ in range(3):
        run = measure("evaluate", tmp_path / "m", tmp_path / "s", "--memory", budget)
        if run.status == 0:
            break
        budget = f"{run.least_mib}MiB"
    assert run.status == 0, run.stderr
    assert run.peak_mib <= int(budget[:-3])
    (tmp_path / "m").unlink()


def test_a_hopeless_budget_is_refused_before_anything_is_read(long_file, tmp_path):
    run = measure("prepare", long_file, "-o", tmp_path / "s", "--memory", "150MiB", "--progress")
    assert run.least_mib > 150
    assert run.stderr.count("\n") == 1
    assert not (tmp_path / "s").exists()


def test_a_refusal_is_a_memory_error(parts):
    with pytest.raises(MemoryError, match=r'20 MiB is too small.*memory="\d+MiB"') as refusal:
        gmpl.fit(parts[0], memory="20MiB")
    assert isinstance(refusal.value, gmpl.BudgetError)


CONTAINERS = {
    "version 2, limited by a parent": {
        "proc/self/cgroup": "0::/pod/job\n",
        "cgroup/pod/job/memory.max": "max\n",
        "cgroup/pod/memory.max": f"{200 * MIB}\n",
        "cgroup/pod/memory.stat": f"anon {70 * MIB}\nfile {120 * MIB}\n",
    },
    "version 1, mounted at its own group": {
        "proc/self/cgroup": "5:cpu,cpuacct:/docker/1f\n4:memory:/docker/1f\n",
        "cgroup/memory/memory.limit_in_bytes": f"{200 * MIB}\n",
        "cgroup/memory/memory.stat": f"total_cache {120 * MIB}\ntotal_rss {70 * MIB}\n",
    },
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_default_budget_keeps_to_a_containers_limit(container, long_store, ample, tmp_path):
    for name, text in CONTAINERS[container].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, "utf-8")
    for name in ("self/statm", "meminfo"):
        (tmp_path / "proc" / name).symlink_to(f"/proc/{name}")
    prelude = (
        "from gmpl._runtime import system\n"
        f"system._PROC = pathlib.Path({str(tmp_path)!r}, 'proc')\n"
        f"system._CGROUPS = pathlib.Path({str(tmp_path)!r}, 'cgroup')"
    )
    run = measure("train", long_store, "--max-passes", 1, "--no-refit", prelude=prelude)
    assert run.status == 0, run.stderr
    assert run.peak_mib <= 200 < ample[0]
