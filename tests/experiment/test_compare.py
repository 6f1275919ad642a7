"""`gmpl.compare` and `gmpl compare`."""

import json
import statistics
import sys
from collections import Counter

import gmpl
import polars as pl
import pytest
from gmpl._experiment.synthetic import Synthetic
from gmpl._experiment.trials import rotations

METHODS = ["M1", "M2", "M3", "M4", "default"]
QUICK = {"rank": 4, "max_passes": 40, "threads": 1}


@pytest.fixture(scope="module")
def table():
    return pl.concat(Synthetic(users=80, items=60, entries=2000, rank=2).batches())


@pytest.fixture(scope="module")
def data(table):
    return gmpl.read(table)


@pytest.fixture(scope="module")
def result(data):
    return gmpl.compare(data, repetitions=2, **QUICK)


def pairs(part):
    return part.to_polars().select("user", "item").rows()


def test_ten_rotations_validate_each_entry_once_and_test_it_twice(data):
    everything, validated, tested = sorted(pairs(data)), Counter(), Counter()
    for split in rotations(data, 10, seed=3):
        train, validation, test = map(pairs, (split.train, split.validation, split.test))
        assert sorted(train + validation + test) == everything
        assert (len(train), len(validation), len(test)) == (1400, 200, 400)
        validated.update(validation)
        tested.update(test)
    assert validated == dict.fromkeys(everything, 1)
    assert tested == dict.fromkeys(everything, 2)


def test_each_row_is_the_plain_fit_of_its_method_on_the_same_part(data, result):
    split = list(rotations(data, 2, seed=0))[1]
    rates = result.search.select("learning_rate", "regularization").row(0, named=True)
    swarms = [{"preset": "paper", "tuner": tuner} for tuner in ("pso", "awpso", "gmpso")]
    for name, options in zip(METHODS, [{"preset": "paper", **rates}, *swarms, {}], strict=True):
        model = gmpl.fit(split.train, validation=split.validation, seed=1, **QUICK, **options)
        assert model.info.entries == 1400
        run = result.runs.filter(method=name, repetition=2).row(0, named=True)
        assert run["rmse"] == model.evaluate(split.test).rmse
        assert run["passes"] == model.info.passes


def test_the_search_picks_the_lowest_validation_error_in_the_papers_box(result):
    search, first = result.search, result.runs.row(0, named=True)
    assert search["learning_rate"].is_between(2**-13, 2**-7).all()
    assert search["regularization"].is_between(2**-7, 2**-1).all()
    assert first["validation_rmse"] == search["validation_rmse"].min()
    assert first["validation_rmse"] != first["rmse"]


def test_the_table_has_means_deviations_and_ratios(result):
    assert result.table["method"].to_list() == METHODS
    for row in result.table.to_dicts():
        runs = result.runs.filter(method=row["method"])
        for column in ("rmse", "seconds"):
            assert row[column] == pytest.approx(statistics.mean(runs[column]))
            assert row[f"{column}_deviation"] == pytest.approx(statistics.stdev(runs[column]))
        assert row["ratio_to_m1"] == pytest.approx(row["rmse"] / result.table["rmse"][0])
        for shown in (str(result), result._repr_html_()):
            assert f"{row['rmse']:.4f} ± {row['rmse_deviation']:.4f}" in shown
    assert "searched once" in str(result)
    assert "2 of M4" in str(result).partition("stopped by a limit")[2]


def test_there_are_ten_repetitions_by_default(data):
    runs = gmpl.compare(data, rank=1, max_passes=1, threads=1).runs
    assert runs.filter(method="M4")["repetition"].to_list() == list(range(1, 11))


@pytest.mark.parametrize(
    ("name", "mark"), [("a.png", b"\x89PNG"), ("a.SVG", b"M4 GM-PSO"), ("a.pdf", b"%PDF")]
)
def test_the_curves_are_drawn(result, tmp_path, name, mark):
    assert len(result.curves) == result.runs.filter(repetition=1)["passes"].sum()
    result.plot(tmp_path / name)
    assert mark in (tmp_path / name).read_bytes()


def test_values_far_outside_the_papers_range_diverge_without_ending_it(table, tmp_path):
    huge = table.with_columns(pl.col("value") * 1e6)
    result = gmpl.compare(huge, repetitions=1, **QUICK)
    first, last = result.table.row(0, named=True), result.table.row(-1, named=True)
    assert (first["rmse"], first["diverged"]) == (None, 1)
    assert last["rmse"] < huge["value"].std()
    assert last["ratio_to_m1"] is None
    assert "M1 diverged at all" in str(result)
    assert "assume about 0 to 5" in str(result)
    result.plot(tmp_path / "curves.svg")
    assert "M1 SGD (diverged)" in (tmp_path / "curves.svg").read_text("utf-8")


def test_constant_values_have_no_ratio(table, tmp_path):
    result = gmpl.compare(table.with_columns(value=3.0), repetitions=1, **QUICK)
    assert result.table["rmse"].to_list() == [0] * 5
    assert result.table["ratio_to_m1"].null_count() == 5
    assert "0.0000" in str(result)
    result.plot(tmp_path / "curves.svg")


@pytest.mark.parametrize(
    "option", [{"repetitions": 0}, {"repetitions": 11}, {"rank": 0}, {"max_passes": 0.5}]
)
def test_bad_options_are_refused_before_reading(option):
    with pytest.raises(gmpl.OptionError, match=next(iter(option))):
        gmpl.compare("absent.csv", **option)


def test_too_few_entries(table):
    with pytest.raises(gmpl.DataError, match="9 entries cannot be split into 10 subsets"):
        gmpl.compare(table.head(9))


def test_drawing_without_the_extra_names_it(result, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(gmpl.MissingExtraError, match=r"pip install 'gmpl\[plot\]'"):
        result.plot(tmp_path / "curves.png")


def test_the_command_gives_the_same_figures(cli, table, result, tmp_path):
    table.write_parquet(tmp_path / "a.parquet")
    flags = ["--repetitions", 2, "--rank", 4, "--max-passes", 40]
    done = cli("compare", "a.parquet", *flags, "--json", "--progress", "--plot", "a.svg")
    fields = json.loads(done.stdout)
    assert [run["rmse"] for run in fields["runs"]] == result.runs["rmse"].to_list()
    assert fields["search_seconds"] > 0
    assert "repetition 1 of 2" in done.stderr
    assert "M1 SGD" in (tmp_path / "a.svg").read_text("utf-8")


def test_the_command_refuses_a_bad_picture_before_reading(cli):
    assert ".png, .svg or .pdf" in cli("compare", "absent.csv", "--plot", "a.bmp", status=2).stderr
