"""The commands' outputs: they replace no input, are whole or an error, and leave nothing behind."""

import csv
import fcntl
import io
import json
import os
import pty
import resource
import subprocess
import sys
import zipfile

import gmpl
import polars as pl
import pytest
from click.testing import CliRunner
from gmpl._runtime import drafts
from gmpl.cli import commands

GMPL = [sys.executable, "-m", "gmpl"]
ODD_IDS = ["\x1b]0;title\x07", "\x9b31m", "é漢"]


@pytest.fixture
def files(tmp_path, monkeypatch, ratings, model):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "parts").mkdir()
    for name in ("parts/a.csv", "parts/b.csv", "other.csv"):
        ratings.head(500).write_csv(name)
    (tmp_path / "hard.csv").hardlink_to("parts/a.csv")
    (tmp_path / "soft.csv").symlink_to("parts/a.csv")
    (tmp_path / "soft.png").symlink_to("parts/a.csv")
    (tmp_path / "m.interrupted.csv").symlink_to("parts/a.csv")
    with zipfile.ZipFile("all.zip", "w") as archive:
        archive.write("other.csv")
    gmpl.read("other.csv", store="store")
    (tmp_path / "door").symlink_to("store")
    model.save("model")


@pytest.fixture
def odd_model(tmp_path):
    rows = [(user, item, float(n % 5)) for n, user in enumerate(ODD_IDS * 4) for item in ODD_IDS]
    table = pl.DataFrame(rows[:9], ["user", "item", "value"], orient="row")
    with pytest.warns(gmpl.DataWarning):
        gmpl.fit(table, validation=table, max_passes=1).save(tmp_path / "odd")
    table.write_parquet(tmp_path / "odd.parquet")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def size_limit(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.parametrize(
    "command",
    [
        "train parts -o parts/a.csv",
        "train parts/*.csv -o parts/b.csv",
        "train parts --checkpoint parts/a.csv",
        "train other.csv --test parts -o hard.csv",
        "train other.csv --validation parts -o soft.csv",
        "train all.zip/other.csv -o all.zip",
        "train soft.csv -o parts/../parts/a.csv",
        "train parts -o m.csv",
        "train other.csv -o new --checkpoint ./new",
        "train store -o store/gmpl-store.json",
        "train other.csv -o door/new",
        "prepare other.csv -o store/inner/deeper",
        "predict model parts -o parts/a.csv",
        "predict model other.csv -o store/new.csv",
        "recommend model --all --exclude parts -o parts/a.csv",
        "recommend model --users parts/a.csv -o hard.csv",
        "compare parts --plot soft.png",
        "report model -o store/page.html",
    ],
)
def test_no_output_replaces_an_input_or_enters_a_store(command, files, tmp_path):
    before = contents(tmp_path)
    with pytest.raises(gmpl.OptionError, match="choose another"):
        CliRunner().invoke(commands, command.split(), catch_exceptions=False)
    assert contents(tmp_path) == before


def test_redirected_streams_are_inputs_and_outputs(files, cli, tmp_path):
    before = contents(tmp_path)
    with (tmp_path / "other.csv").open() as source:
        done = cli("predict", "model", "-", "-o", "other.csv", stdin=source, status=2)
    assert "as standard input" in done.stderr
    with (tmp_path / "other.csv").open("a") as sink:
        assert subprocess.run([*GMPL, "predict", "model", "other.csv"], stdout=sink).returncode == 2
    assert contents(tmp_path) == before


def test_a_new_file_beside_the_inputs_is_written(files, cli):
    cli("predict", "model", "parts", "-o", "parts/new.csv")
    assert len(pl.read_csv("parts/new.csv")) == 1000


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize(
    "command", ["recommend model --all", "predict model other.csv --json", "train --help"]
)
def test_stdout_that_is_cut_short_is_an_error(command, unbuffered, files, tmp_path):
    with (tmp_path / "out").open("w") as out:
        done = subprocess.run(
            [*GMPL, *command.split()],
            stdout=out,
            stderr=subprocess.PIPE,
            text=True,
            env={**os.environ, "PYTHONUNBUFFERED": unbuffered, "PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=size_limit(100),
        )
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "File too large" in line) == (2, True)


def test_a_closed_stdout_is_an_error_and_a_closed_pipe_is_quiet(files, cli):
    done = cli("recommend", "model", "--all", preexec_fn=lambda: os.close(1), status=2)
    assert "cannot write to standard output" in done.stderr
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*GMPL, "recommend", "model", "1"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.parametrize("command", ["predict model other.csv", "recommend model 1 2"])
def test_serving_needs_no_temporary_folder(command, files, cli):
    # With this limit no folder takes a file, not even for the superuser.
    environment = {**os.environ, "GMPL_TMPDIR": "", "PYTHONDONTWRITEBYTECODE": "1"}
    done = cli(*command.split(), preexec_fn=size_limit(0), env=environment)
    assert len(done.stdout.splitlines()) == (501 if "predict" in command else 21)


@pytest.mark.parametrize("flags", ["-o top.parquet", "--json"])
def test_spreadsheet_is_refused_where_it_does_nothing(flags, files):
    done = CliRunner().invoke(commands, f"recommend model 1 --spreadsheet {flags}".split())
    assert (done.exit_code, "for CSV and TSV" in done.stderr) == (2, True)


_WRITER = """
import os, pathlib, sys
from gmpl._runtime import drafts
if sys.argv[2] == "named":
    del os.O_TMPFILE
with drafts.replacing(pathlib.Path(sys.argv[1])) as file:
    file.write(b"half")
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("kind", ["nameless", "named"])
def test_a_live_draft_stays_and_a_killed_one_goes(kind, tmp_path):
    def start(name):
        command = [sys.executable, "-c", _WRITER, tmp_path / name, kind]
        writer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        writer.stdout.readline()
        return writer

    (tmp_path / "killed").write_text("earlier")
    with start("live"), start("killed") as killed:
        killed.kill()
        killed.wait()
        with drafts.replacing(tmp_path / "next") as file:
            file.write(b"whole")
    left = {path.name: text for path, text in contents(tmp_path).items()}
    assert left == {"killed": b"earlier", "live": b"half", "next": b"whole"}


def test_another_hosts_draft_stays_until_it_is_old(tmp_path, monkeypatch):
    def as_nfs_does(file, operation):
        assert fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY

    monkeypatch.setattr(fcntl, "flock", as_nfs_does)
    fresh, old = (tmp_path / f".gmpl-00000000-{digit * 32}.partial" for digit in "01")
    fresh.touch()
    old.touch()
    os.utime(old, (0, 0))
    with drafts.replacing(tmp_path / "out"):
        pass
    assert set(tmp_path.iterdir()) == {fresh, tmp_path / "out"}


@pytest.mark.parametrize("lacking", [None, "O_TMPFILE", "link"])
def test_a_replaced_file_keeps_its_mode(lacking, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    if lacking == "link":
        monkeypatch.setattr(os, "link", refuse)
    elif lacking:
        monkeypatch.delattr(os, lacking, raising=False)
    target = tmp_path / "out"
    target.touch(0o600)
    with drafts.replacing(target) as file:
        file.write(b"new")
    assert (contents(tmp_path), target.stat().st_mode & 0o777) == ({target: b"new"}, 0o600)


@pytest.mark.parametrize("form", ["", "--json"])
@pytest.mark.parametrize(
    "command", ["recommend odd --all --include-known", "predict odd odd.parquet"]
)
def test_ids_are_escaped_on_a_terminal_and_exact_in_a_pipe(command, form, odd_model, tmp_path):
    def users(output):
        text = output.decode()
        return {
            r["user"] for r in (json.loads(text) if form else csv.DictReader(io.StringIO(text)))
        }

    arguments = [*GMPL, *command.split(), *form.split()]
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    assert users(subprocess.check_output(arguments, cwd=tmp_path, env=environment)) == set(ODD_IDS)
    ours, theirs = pty.openpty()
    subprocess.run(arguments, cwd=tmp_path, stdout=theirs, check=True)
    shown = b""
    while shown.count(b"\n") < (1 if form else 10):
        shown += os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)
    assert shown.decode().replace("\r\n", "").isprintable()
    assert users(shown) == (set(ODD_IDS) if form else {r"\x1b]0;title\x07", r"\x9b31m", "é漢"})


def test_inspect_does_not_append_to_its_input(tmp_path):
    file = tmp_path / "ratings.csv"
    file.write_text(text := "user,item,rating\n1,2,3\n")
    with file.open("a") as appended:
        command = [sys.executable, "-m", "gmpl", "inspect", file]
        done = subprocess.run(command, stdout=appended, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, file.read_text("utf-8")) == (2, text)
    assert "standard output goes to" in done.stderr
