"""`gmpl inspect`, the reading flags, and tables of results."""

import gzip
import json
import subprocess
import sys

import gmpl
import polars as pl
import pytest
from gmpl._serve.export import write_batches
from reading_support import SMALL_ROWS, ratings, write


def command(*arguments, stdin=b""):
    arguments = [sys.executable, "-m", "gmpl", *map(str, arguments)]
    done = subprocess.run(arguments, input=stdin, capture_output=True, timeout=120, check=False)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def test_inspect_shows_what_was_detected(tmp_path):
    status, shown, _ = command("inspect", write(tmp_path, "userId,movieId,rating\n" + SMALL_ROWS))
    lines = {" ".join(line.split()) for line in shown.splitlines()}
    assert status == 0
    assert {"separator comma", "user 'userId'", "entries 4", "density 44.4%"} <= lines
    assert "entry 3 user 2, item 10, value 3.5" in lines
    assert any(line.startswith("values 0 to 5") for line in lines)


def test_flags_steer_reading_of_standard_input():
    text = gzip.compress(b"junk\nx;4,1;m1;007\nx;-;m2;007\nx;oops;m3;007\n")
    flags = "--skip-rows 1 --no-header --user 3 --item 2 --value 1 --missing - --bad-rows skip"
    status, shown, warned = command("inspect", "-", "--json", *flags.split(), stdin=text)
    report = json.loads(shown)
    assert status == 0
    assert report["first"] == [{"user": "007", "item": "m1", "value": 4.1}]
    assert (report["entries"], report["empty_values"], report["bad_rows"]) == (1, 1, 1)
    assert "standard input, line 4" in warned


def test_parquet_on_standard_input(tmp_path):
    pl.DataFrame(ratings(0), orient="row").write_parquet(tmp_path / "a")
    _, shown, _ = command("inspect", "-", "--json", stdin=(tmp_path / "a").read_bytes())
    assert json.loads(shown)["entries"] == len(ratings(0))


def test_bad_input_is_one_line_and_status_2(tmp_path):
    status, shown, said = command("inspect", write(tmp_path, SMALL_ROWS + "1,2,x\n"))
    assert (status, shown, said.count("\n")) == (2, "", 1)
    assert "line 5" in said


@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        ("2,1\n1,1\n2,1\n", [(2, 1), (1, 1), (2, 1)]),
        ("movie,user,rating\n5,2,\n6,1,x\n", [(2, 5), (1, 6)]),
        ("5:\n2\n6:\n1\n", [(2, 5), (1, 6)]),
    ],
)
def test_pairs_to_predict_keep_their_order(tmp_path, text, pairs):
    gmpl.fit(ratings(0), max_passes=2).save(tmp_path / "model")
    _, shown, said = command("predict", tmp_path / "model", write(tmp_path, text))
    assert said == ""
    assert pl.read_csv(shown.encode()).select("user", "item").rows() == pairs


BATCH = pl.DataFrame({"user": ["=1+1", "-x", "a,b"], "item": [-1, 2, 3], "score": [-0.5, 1, 2]})


@pytest.mark.parametrize("name", ["a.csv", "a.TSV", "a.parquet"])
def test_written_batches_read_back(tmp_path, name):
    assert write_batches([BATCH.clear(), BATCH[:1], BATCH[1:]], tmp_path / name) == 3
    assert gmpl.read(tmp_path / name).to_polars().rows() == sorted(BATCH.rows())


def test_formulas_stay_text_for_a_spreadsheet(capsys):
    write_batches([BATCH], None, spreadsheet=True)
    assert capsys.readouterr().out.splitlines()[1:] == ["'=1+1,-1,-0.5", "'-x,2,1.0", '"a,b",3,2.0']


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_failed_write_leaves_the_earlier_file(tmp_path, name):
    def failing():
        yield BATCH
        raise gmpl.DataError("a bad row")

    path = write(tmp_path, "earlier", name)
    with pytest.raises(gmpl.DataError):
        write_batches(failing(), path)
    assert [file.read_text("utf-8") for file in tmp_path.iterdir()] == ["earlier"]


def test_a_target_that_cannot_be_written(tmp_path):
    with pytest.raises(gmpl.OptionError, match="end it in"):
        write_batches([BATCH], tmp_path / "a.xlsx")
    with pytest.raises(gmpl.FileError, match="does not exist"):
        write_batches([BATCH], tmp_path / "absent" / "a.csv")
