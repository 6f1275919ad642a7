"""What every system must do alike."""

import ctypes
import errno
import mmap
import os
import sys
from pathlib import PureWindowsPath
from types import SimpleNamespace

import gmpl
import pytest
from gmpl._ingest.files.paths import below_shared_folder
from gmpl._runtime import drafts, stdout, system
from gmpl.cli.outputs import check_outputs

MIB = 1 << 20


def test_resident_memory_falls_again():
    with mmap.mmap(-1, 64 * MIB) as memory:
        for page in range(0, len(memory), mmap.PAGESIZE):
            memory[page] = 1
        filled = system.resident_bytes()
    assert 32 * MIB < filled - system.resident_bytes() < 96 * MIB


def test_a_sweep_takes_an_abandoned_draft_and_leaves_an_open_one(tmp_path, monkeypatch):
    monkeypatch.setattr(system, "open_nameless", lambda folder: None)
    abandoned = tmp_path / f".gmpl-00000000-{'0' * 32}.partial"
    (tmp_path / "outer").write_text("earlier")
    with drafts.replacing(tmp_path / "outer") as outer:
        abandoned.touch()
        for draft in tmp_path.glob("*.partial"):
            os.utime(draft, (10**9, 10**9))
        with drafts.replacing(tmp_path / "inner") as inner:
            inner.write(b"inner")
        outer.write(b"outer")
    assert {path.name: path.read_text("utf-8") for path in tmp_path.iterdir()} == {
        "inner": "inner",
        "outer": "outer",
    }


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
def test_a_model_is_saved_over_one_that_is_loaded(ratings, tmp_path):
    path = tmp_path / "model.gmpl"
    loaded = []
    for rank in (2, 3, 4):
        gmpl.fit(ratings.head(500), rank=rank, max_passes=2, refine=False).save(path)
        loaded.append(gmpl.load(path))
    assert [model.user_factors.shape[1] for model in loaded] == [2, 3, 4]


def test_an_error_of_the_core_has_pythons_number(model, tmp_path):
    with pytest.raises(gmpl.MissingFileError) as caught:
        model.save(tmp_path / "absent" / "model.gmpl")
    assert caught.value.errno == errno.ENOENT


def impose(platform, monkeypatch):
    monkeypatch.setattr(system, "sys", SimpleNamespace(platform=platform))


@pytest.mark.parametrize("platform", ["linux", "darwin", "win32"])
def test_released_pages_are_not_resident_and_read_the_same(platform, tmp_path, monkeypatch):
    if sys.platform not in ("linux", platform):
        pytest.skip("only Linux stands in for the others")
    if platform != sys.platform:
        impose(platform, monkeypatch)
        # Neither of those frees a page for MADV_DONTNEED, and VirtualUnlock does as that does here.
        monkeypatch.setattr(system.FileMapping, "madvise", None)
        unlock = lambda start, size: ctypes.CDLL(None).madvise(start, size, mmap.MADV_DONTNEED)  # noqa: E731
        windll = SimpleNamespace(kernel32=SimpleNamespace(VirtualUnlock=unlock))
        monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    (tmp_path / "file").write_bytes(b"abc" * 16 * MIB)
    with (tmp_path / "file").open("rb") as file:
        mapping = system.FileMapping(file)
    with mapping:
        assert mapping.find(b"z") == -1
        read = system.resident_bytes()
        mapping.release_pages()
        assert read - system.resident_bytes() > 32 * MIB
        assert mapping[-3:] == b"abc"


def test_a_folder_that_only_seems_writable_is_refused_before_the_work(tmp_path, monkeypatch):
    drafts.check_writable(tmp_path / "model.gmpl")
    assert not list(tmp_path.iterdir())

    def refuse(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as windows, pytest.raises(gmpl.FileError, match="cannot be written"):
        windows.setattr(os, "open", refuse)
        drafts.check_writable(tmp_path / "model.gmpl")


def test_files_are_told_apart_on_a_drive_that_numbers_none(tmp_path, monkeypatch):
    real_stat = os.stat

    def unnumbered(*arguments, **options):
        mode, _, *rest = real_stat(*arguments, **options)
        return os.stat_result([mode, 0, *rest])

    for name in ("in.csv", "out.csv"):
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "stat", unnumbered)
    check_outputs(["out.csv"], ["in.csv"])
    with pytest.raises(gmpl.OptionError, match="a file that this run reads"):
        check_outputs([str(tmp_path / "in.csv")], ["in.csv"])


@pytest.mark.skipif(sys.platform != "linux", reason="needs a write that fails with EINVAL")
def test_an_invalid_argument_is_a_closed_pipe_only_in_a_pipe_on_windows(monkeypatch):
    # A counter refuses a write of under 8 bytes with EINVAL.
    with stdout._Redirected(os.eventfd(0), "wb") as output:
        impose("win32", monkeypatch)
        with pytest.raises(OSError, match="Invalid argument"):
            output.write(b"x")
        monkeypatch.setattr(system.stat, "S_ISFIFO", lambda mode: True)
        with pytest.raises(BrokenPipeError) as caught:
            output.write(b"x")
    assert caught.value.errno == errno.EPIPE


@pytest.mark.parametrize(
    ("paths", "below"),
    [
        (["C:/a=1/b=2/x", "c:/A=1/b=3/y"], ["b=2/x", "b=3/y"]),
        (["C:/b=2/x", "D:/b=3/y", "//host/share/z"], ["b=2/x", "b=3/y", "z"]),
    ],
)
def test_files_may_lie_on_several_drives(paths, below):
    found = below_shared_folder([PureWindowsPath(path) for path in paths])
    assert [path.as_posix() for path in found] == below
