"""Fixtures for all tests."""

import os
import signal
import subprocess
import sys
from functools import cache, partial

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl._experiment.synthetic import Synthetic

from benches.data import list_tasks, public

# A test that uses one of these is slow by nature: real data, a new process, a browser or Ray.
SLOW_FIXTURES = {"real_data", "load_public", "cli", "samples", "browser", "cluster"}
# These tests set limits on files and open terminals, as only Unix can.
collect_ignore = ["cli/test_outputs.py"] if sys.platform == "win32" else []


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames) or item.path.parent.name == "scale":
            item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A shell's background job ignores it, and would pass that on to every process tested."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def lacking_data(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data, for tests that need more than the public sets' own files."""
    if not all((public.FOLDER / name).is_dir() for name in ("formats", "splits", "tables")):
        lacking_data(f"{public.FOLDER} does not have all the real data")
    return public.FOLDER


@pytest.fixture(scope="session")
def load_public():
    """Calls a function of `benches.data` once, and skips the test if a set's file is missing."""

    @cache
    def call(load, name):
        try:
            return load(name)
        except public.MissingSetError as error:
            lacking_data(str(error))

    return call


@pytest.fixture(scope="session")
def real_parts(load_public):
    """Gives any real set's train, validation and test tables."""
    return lambda name: public.Parts.of(load_public(public.split_entries, name))


@pytest.fixture(scope="session")
def reference_split(real_parts, tmp_path_factory):
    """Gives the same as Parquet files."""

    @cache
    def write(name):
        folder = tmp_path_factory.mktemp(name)
        files = [folder / f"{name}.{part}.parquet" for part in public.Parts._fields]
        for part, file in zip(real_parts(name), files, strict=True):
            part.write_parquet(file)
        return files

    return write


@pytest.fixture(scope="session")
def list_task(load_public):
    """Gives a task for lists, such as "deskdrop:future"."""
    return partial(load_public, list_tasks.load)


@pytest.fixture(scope="session")
def ratings():
    """A generated table of 60,000 entries with noise of 0.5: enough for several stripes."""
    return pl.concat(Synthetic(users=800, items=400, entries=60_000, rank=3).batches())


@pytest.fixture(scope="session")
def parts(ratings):
    """`ratings` as train and test."""
    return gmpl.read(ratings).split(0.8, 0.2)


@pytest.fixture(scope="session")
def noisy_parts():
    """Train and test entries that refining gains on: sparse, and noisier for some users."""
    exact = Synthetic(users=1500, items=400, entries=50_000, rank=3, noise=0)
    entries = pl.concat(exact.batches())
    noise = np.random.default_rng(0).normal(0, 0.3 + 0.3 * (entries["user"].to_numpy() % 3))
    return gmpl.read(entries.with_columns(value=pl.col("value") + noise)).split(0.8, 0.2)


@pytest.fixture(scope="session")
def model(parts):
    return gmpl.fit(parts[0])


@pytest.fixture
def cli(tmp_path):
    """Runs the command in the test's folder, and checks its exit status."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "gmpl", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run
