"""Full disks, and temporary files that go away."""

import contextlib
import errno
import gc
import resource
import stat
import subprocess
import sys

import gmpl
import pyarrow as pa
import pytest
from scale_support import factor_bits


@contextlib.contextmanager
def files_limited_to(size):
    earlier = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, earlier[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, earlier)


@contextlib.contextmanager
def no_space(size):
    with pytest.raises(gmpl.FileError, match="free some space") as caught, files_limited_to(size):
        yield
    assert caught.value.errno == errno.EFBIG


@pytest.fixture
def small_disk(tmp_path):
    """Of 4 MiB."""
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this user cannot mount a file system")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("encoding", ["arrow", "parquet"])
@pytest.mark.parametrize("size", [0, 5000, 50_000])
def test_a_store_that_cannot_be_written_leaves_nothing(ratings, tmp_path, scratch, encoding, size):
    for store in (None, tmp_path / "store"):
        with no_space(size):
            gmpl.read(ratings, store=store, store_format=encoding)
    assert list(tmp_path.rglob("*")) == [scratch]


@pytest.mark.parametrize("size", [0, 100_000])
def test_a_failed_checkpoint_keeps_the_one_before(parts, model, tmp_path, scratch, size):
    checkpoint = tmp_path / "run"
    gmpl.fit(parts[0], checkpoint=checkpoint, max_seconds=1e-6)
    with no_space(size):
        gmpl.fit(parts[0], checkpoint=checkpoint)
    assert set(tmp_path.iterdir()) == {checkpoint, scratch}
    assert factor_bits(gmpl.fit(parts[0], checkpoint=checkpoint)) == factor_bits(model)


def test_a_failed_save_keeps_the_earlier_model(model, tmp_path, scratch):
    (tmp_path / "m").write_bytes(b"an earlier model")
    with no_space(50_000):
        model.save(tmp_path / "m")
    assert (tmp_path / "m").read_bytes() == b"an earlier model"
    assert set(tmp_path.iterdir()) == {tmp_path / "m", scratch}


def test_space_is_checked_first_where_the_size_is_known(million, small_disk, monkeypatch):
    with pytest.raises(gmpl.FileError, match=r"about 8 MiB are needed and [34] MiB are free"):
        gmpl.read(million, store=small_disk / "store")
    monkeypatch.setenv("GMPL_TMPDIR", str(small_disk))
    # Its spill and its store would each fit alone.
    with pytest.raises(gmpl.FileError, match="about 5 MiB are needed"):
        gmpl.read(million.head(250_000), store=small_disk / "store")
    assert not list(small_disk.iterdir())


def test_a_stream_that_fills_the_disk_frees_it_again(million, ratings, small_disk, monkeypatch):
    monkeypatch.setenv("GMPL_TMPDIR", str(small_disk))
    table = million.to_arrow()
    with pytest.raises(gmpl.FileError, match=r"No space left.*GMPL_TMPDIR") as caught:
        gmpl.read(pa.RecordBatchReader.from_batches(table.schema, table.to_batches()))
    assert caught.value.errno == errno.ENOSPC
    assert len(gmpl.read(ratings)) == len(ratings)


def test_mapped_tables_that_do_not_fit_the_disk_are_an_error(
    cli, small_disk, monkeypatch, tmp_path
):
    ids = list(range(60_000))
    gmpl.read((ids, [id % 500 for id in ids], [1.0] * len(ids)), store=tmp_path / "s")
    monkeypatch.setenv("GMPL_TMPDIR", str(small_disk))
    stderr = cli("train", "s", "--rank", 512, "--memory", "300MiB", status=2).stderr
    assert "cannot make room for the factors: No space left" in stderr


def test_a_temporary_store_is_private_and_lives_as_long_as_its_last_part(ratings, scratch):
    part = gmpl.read(ratings).split(0.5, 0.5)[0]
    gmpl.fit(part, max_passes=1)
    gc.collect()
    (folder,) = scratch.iterdir()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert len(part.to_polars()) == 30_000
    del part
    gc.collect()
    assert not folder.exists()


HOLDER = """
import ctypes, os, signal, sys, gmpl
data = gmpl.read(sys.argv[1])
ctypes.pythonapi.Py_IncRef(ctypes.py_object(data))
if os.fork() == 0:
    # After gmpl's exit handler, that of polars 2.0 and earlier waits for a thread that is gone.
    signal.alarm(2)
    sys.exit()
os.wait()
print(flush=True)
sys.stdin.read()
raise RuntimeError
"""


@contextlib.contextmanager
def holder(source):
    """A process that never drops its Dataset, and whose forked child has come and gone."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", HOLDER, source], **pipes) as process:
        assert process.stdout.readline(), process.stderr.read()
        yield process


def test_temporary_stores_go_when_their_process_ends(ratings_csv, scratch):
    with holder(ratings_csv):
        assert len(list(scratch.iterdir())) == 1
    assert not list(scratch.iterdir())


def test_only_a_killed_process_has_its_stores_swept(ratings_csv, scratch):
    (scratch / "gmpl-scratch-of-my-own").mkdir()
    with holder(ratings_csv) as process:
        before = set(scratch.iterdir())
        gmpl.read(ratings_csv)
        assert set(scratch.iterdir()) == before
        process.kill()
    assert set(scratch.iterdir()) == before
    gmpl.read(ratings_csv)
    assert [folder.name for folder in scratch.iterdir()] == ["gmpl-scratch-of-my-own"]


def test_temporary_stores_avoid_a_folder_that_is_in_memory(ratings, small_disk, monkeypatch):
    monkeypatch.delenv("GMPL_TMPDIR")
    monkeypatch.setattr("tempfile.tempdir", str(small_disk))
    data = gmpl.read(ratings)
    assert len(data) and not list(small_disk.iterdir())
