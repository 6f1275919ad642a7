"""The kinds of time that logs come with, and what goes wrong between two of them."""

import json
import warnings

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl.model import fitted_of

ITEMS = np.arange(300)


def fit(events, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The model is no better|Validation entries were")
        return gmpl.fit(events, objective="next", rank=4, tuner="fixed", **options)


@pytest.fixture(scope="module")
def events(log):
    return log.filter(pl.col("user") < 300).sort("time")


def as_dates(events):
    return events.with_columns(pl.from_epoch("time"))


def as_positions(events):
    return events.with_columns(time=pl.int_range(pl.len()).over("user"))


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S%.6f+0900",
        "%d/%m/%Y %H:%M:%S",
        "%d %b %Y",
        "%b %d %Y %H:%M",
        "%a %b %d %H:%M:%S %Y",
    ],
)
def test_a_file_with_no_number_is_not_split_inside_its_times(tmp_path, events, form, separator):
    rows = as_dates(events.gather_every(60)).select(
        user=pl.format("u{}", "user"),
        item=pl.format("i{}", "item"),
        time=pl.col("time").dt.strftime(form),
    )
    rows.write_csv(tmp_path / "log.csv", separator=separator)
    read = gmpl.read(tmp_path / "log.csv", duplicates="keep")
    past, _ = read.split_at("2024-01-01")
    assert len(past) == (events.gather_every(60)["time"] < 1_704_067_200).sum()


@pytest.mark.parametrize(("learnt", "given"), [(as_dates, None), (as_positions, as_positions)])
def test_an_update_warns_of_another_unit_and_of_positions_that_start_again(events, learnt, given):
    model = fit(learnt(events)[:5000], repeats=True)
    with pytest.warns(gmpl.DataWarning, match="earlier than their user's last"):
        model.update(given(events[5000:]) if given else events[5000:])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.update(learnt(events)).update(learnt(events))


def test_the_whole_log_again_does_not_bring_back_forgotten_events(events):
    # User 0 begins with item 999, which 5,000 later events push out of their history.
    items = np.r_[[999] * 50, np.arange(5000) % 300]
    times = np.linspace(1_600_000_000, events["time"].median(), len(items)).astype(np.int64)
    log = pl.concat([pl.DataFrame({"user": np.int64(0), "item": items, "time": times}), events])
    model = fit(log, repeats=True)
    assert 999 not in model.update(log).recommend(0, n=5)["item"]


def test_a_model_without_order_takes_none_from_an_update(events):
    model = fit(events[:5000].drop("time"))
    later = events[5000:].unique(["user", "item"], maintain_order=True)
    later = later.join(events[:5000], on=["user", "item"], how="anti", maintain_order="left")
    with_times, without = model.update(later), model.update(later.drop("time"))
    for user in range(20):
        assert np.allclose(with_times.predict(user, ITEMS), without.predict(user, ITEMS), atol=1e-4)


def test_without_a_clock_no_part_is_called_fashion(events):
    parts = [part.part for part in fitted_of(fit(as_positions(events))).record.blend.parts]
    assert "popularity" in parts
    assert "fashion" not in parts


@pytest.mark.parametrize(
    ("dropped", "fault"), [([], "are earlier than all the others"), (["time"], "have no times")]
)
def test_a_refit_warns_where_validation_events_would_be_the_oldest(events, dropped, fault):
    with pytest.warns(gmpl.DataWarning, match=fault):
        fit(as_dates(events[:5000]), validation=events[5000:].drop(dropped), refit=True)


def test_the_command_holds_out_from_a_time_that_is_a_number(cli, tmp_path, events):
    events.write_csv(tmp_path / "log.csv")
    options = ["--objective", "next", "--rank", "4", "--tuner", "fixed", "--json"]
    cut, output = events["time"][5400], tmp_path / "m.gmpl"
    result = cli("train", tmp_path / "log.csv", "--test", cut, "-o", output, *options)
    assert json.loads(result.stdout)["test"]["count"] == 600


def test_keeping_events_warns_where_one_missing_time_costs_them_all(events):
    gap = as_dates(events).with_columns(pl.when(pl.int_range(pl.len()) != 7).then("time"))
    with pytest.warns(gmpl.DataWarning, match="took no times, since it has no clear time in row 7"):
        gmpl.read(gap, duplicates="keep")
