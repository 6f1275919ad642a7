"""Neither a small budget nor a kill changes a run with contexts."""

import tempfile
from pathlib import Path

import gmpl
import numpy as np
import polars as pl
import pytest
from scale_support import fit_until_killed, measure

pytestmark = pytest.mark.filterwarnings("ignore:.*fork", "ignore::gmpl.DataWarning")


def tensor_table(shape, entries):
    generator = np.random.default_rng(0)
    ids = np.unravel_index(generator.choice(np.prod(shape), entries, replace=False), shape)
    factors = [
        generator.normal(size=(size, 2))[places] for size, places in zip(shape, ids, strict=True)
    ]
    value = np.prod(factors, axis=0).sum(axis=1) + generator.normal(0, 0.3, entries)
    return pl.DataFrame({"user": ids[0], "item": ids[1], "slot": ids[2], "value": value})


def predicted(model, table):
    return model.predict(table["user"], table["item"], context=table["slot"])


def test_the_joined_ids_fit_the_named_budget(tmp_path):
    table = tensor_table((600, 500, 30), 900_000)
    gmpl.read(table, context="slot", store=tmp_path / "s")
    command = ("train", tmp_path / "s", "--rank", 32, "--max-passes", 4)
    # Opening the store is refused before the joined ids are counted, so that names a bound.
    bound = measure(*command, "--memory", "1MiB").least_mib
    least = measure(*command, "--memory", "140MiB").least_mib
    assert least <= bound
    tight = measure(*command, "--memory", f"{least}MiB", "-o", tmp_path / "tight")
    assert tight.status == 0, tight.stderr
    assert tight.peak_mib <= least
    assert measure(*command, "--threads", 1, "-o", tmp_path / "ample").status == 0
    models = gmpl.load(tmp_path / "tight"), gmpl.load(tmp_path / "ample")
    assert np.array_equal(*(predicted(model, table[:50_000]) for model in models))

    testing = ("evaluate", tmp_path / "tight", tmp_path / "s")
    done = measure(*testing, "--memory", f"{least}MiB")
    assert done.status == 0, done.stderr
    assert done.peak_mib <= least


def test_a_kill_in_any_run_changes_no_bit():
    table = tensor_table((60, 50, 40), 50_000)
    data, options = gmpl.read(table, context="slot"), {"rank": 8, "threads": 1}
    unbroken = predicted(gmpl.fit(data, **options), table)
    # In memory, saving is so quick that a run does it after every step.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        checkpoint = Path(folder) / "run"
        for runs in (1, 2, 4):
            fit_until_killed(
                data,
                options | {"checkpoint": checkpoint},
                lambda runs=runs: (
                    len([*Path(folder).glob("run"), *Path(folder).glob("run.layout-?")]) >= runs
                ),
            )
        resumed = gmpl.fit(data, checkpoint=checkpoint, **options | {"threads": 2})
        assert np.array_equal(predicted(resumed, table), unbroken)
