"""Splits by time: at moments, of each user's last steps, and into folds."""

from datetime import date, datetime, timedelta, timezone
from itertools import pairwise

import gmpl
import numpy as np
import pandas as pd
import polars as pl
import pytest
from gmpl.dataset import stored_of

CLOCKS = ["online-retail", "groceries", "deskdrop", "beauty"]
ORDERS = ["beauty-order", "lastfm-order", "movielens-1m-order", "diginetica"]
COLUMNS = ["user", "item", "time"]
HOURS = pl.Series([datetime(2024, 3, 30) + timedelta(hours=hour) for hour in range(96)])
SECONDS = HOURS.dt.epoch("s")
BERLIN = HOURS.dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Berlin")


def keep(table, **options):
    return gmpl.read(table.select(COLUMNS), time="time", duplicates="keep", **options)


def with_times(times):
    return keep(pl.DataFrame({"user": np.arange(len(times)) % 5, "item": 1, "time": times}))


def rows(source):
    table = source.to_polars(time=True) if isinstance(source, gmpl.Dataset) else source
    return table.select(COLUMNS).cast(pl.Int64).sort(COLUMNS)


def is_in_last_steps(n):
    time = pl.col("time")
    is_late = time.rank("dense", descending=True).over("user") <= n
    return is_late & (time > time.min().over("user"))


def timing(data):
    stored = stored_of(data)
    return stored.view.timing(stored.resources.call())


@pytest.mark.parametrize("seed", range(24))
def test_no_event_is_lost_or_comes_before_one_of_an_earlier_part(seed):
    random = np.random.default_rng(seed)
    size, spread = random.choice([60, 900, 20_000]), random.choice([3, 500, 2**62])
    table = pl.DataFrame(
        {
            "user": random.integers(0, random.choice([1, 9, 400]), size),
            "item": random.integers(0, random.choice([1, 9, 400]), size),
            "time": random.integers(-spread, spread, size),
        }
    )
    data = keep(table, store_format=["arrow", "parquet"][seed % 2])
    if seed % 3 == 0:
        data = data.split(0.8, 0.2)[0]
        table = rows(data)
    cuts = table["time"].unique().sort()[1:].sample(2, seed=seed).sort().to_list()
    at_cuts, folds = data.split_at(*cuts), data.folds(3, by="time")
    periods = [folds[0][0], *(test for _, test in folds)]
    for parts in (at_cuts, periods, data.split(0.5, 0.3, 0.2, by="time", seed=seed)):
        found = [rows(part) for part in parts]
        assert rows(pl.concat(found)).equals(rows(table))
        assert all(a["time"].max() <= b["time"].min() for a, b in pairwise(found))
    assert [rows(part)["time"].min() for part in at_cuts[1:]] == cuts
    assert rows(at_cuts[0])["time"].max() < cuts[0]
    for count, (train, _) in enumerate(folds, 1):
        assert rows(train).equals(rows(pl.concat(map(rows, periods[:count]))))
    if table.select(is_in_last_steps(1).any()).item():
        n = 1 + seed % 4
        earlier, last = data.split_last(n)
        assert rows(last).equals(rows(table.filter(is_in_last_steps(n))))
        assert rows(earlier).equals(rows(table.filter(~is_in_last_steps(n))))


@pytest.mark.parametrize("name", CLOCKS + ORDERS)
def test_a_split_of_a_real_log_is_a_cut_of_its_rows(name, real_data):
    table = pl.read_parquet(real_data / "logs" / f"{name}.parquet")
    data, cut = keep(table), table["time"].quantile(0.9) + 1
    past, future = data.split_at(cut)
    assert rows(past).equals(rows(table.filter(pl.col("time") < cut)))
    assert rows(future).equals(rows(table.filter(pl.col("time") >= cut)))
    assert rows(data.split_last()[1]).equals(rows(table.filter(is_in_last_steps(1))))
    assert timing(data) == timing(future) == ("clock" if name in CLOCKS else "order")


@pytest.mark.parametrize(
    ("times_of", "expected"),
    [
        (lambda user: range(3 + user % 7), "order"),
        (lambda user: range(-3 - user % 7, 0), "order"),
        (lambda user: range(user * 5, user * 5 + 5), "order"),
        (lambda user: [basket // 3 for basket in range(6 + user % 20)], "order"),
        (lambda user: [week // 3 for week in range(30)], "clock"),
        (lambda user: [user + 7 * visit for visit in range(5)], "clock"),
        (lambda user: [4, 4], "none"),
    ],
    ids=["places", "from the end", "row numbers", "baskets", "panel", "days", "equal"],
)
def test_positions_are_told_from_a_clock(times_of, expected):
    events = [(user, at, time) for user in range(100) for at, time in enumerate(times_of(user))]
    assert timing(keep(pl.DataFrame(events, COLUMNS, orient="row"))) == expected


@pytest.mark.parametrize(
    ("times", "cut", "before"),
    [
        (HOURS, date(2024, 3, 31), 24),
        (HOURS, datetime(2024, 3, 31, 5, 0, 1), 30),
        (HOURS, np.datetime64("2024-03-31T05"), 29),
        (HOURS, pd.Timestamp("2024-03-31 05:00"), 29),
        (HOURS.dt.cast_time_unit("ns"), "31 March 2024 05:00", 29),
        (HOURS.dt.date(), "2024-04-01", 48),
        (HOURS.dt.strftime("%d.%m.%Y %H:%M"), "2024-03-31T05:00", 29),
        (HOURS.dt.strftime("%Y-%m-%dT%H:%M:%S+02:00"), "2024-03-31T05:00Z", 31),
        (HOURS.dt.strftime("%Y-%m-%d %H:%M:%S UTC"), "2024-03-31 05:00+01:00", 28),
        (BERLIN, "2024-03-31", 23),
        (BERLIN, "2024-04-01", 46),
        (BERLIN, datetime(2024, 4, 1, tzinfo=timezone.utc), 48),
        (SECONDS, "2024-03-31", 24),
        (SECONDS, "2024-03-31 00:00:00.5", 25),
        (SECONDS * 1000, date(2024, 3, 31), 24),
        (SECONDS * 10**9, "2024-03-31 02:00+02:00", 24),
        (SECONDS + 0.25, "2024-03-31", 24),
        (SECONDS, str(SECONDS[7]), 7),
        (np.arange(96), 6.5, 7),
        (np.arange(96) + 2**60, np.int64(2**60 + 7), 7),
        (np.arange(96) / 100, 0.29, 29),
    ],
)
def test_a_time_is_taken_in_any_form(times, cut, before):
    assert [len(part) for part in with_times(times).split_at(cut)] == [before, 96 - before]


@pytest.mark.parametrize(
    ("times", "cuts", "message"),
    [
        (HOURS, [1711843200], "is a number, but the times are dates.*2024-04-02"),
        (np.arange(96), ["2024-03-31"], "is a date, but the times are plain numbers, from 0 to 95"),
        (HOURS, ["2024-03-31 05:00Z"], "has a time zone, but the times have none"),
        (BERLIN, ["2024-03-31 02:30"], "clocks of Europe/Berlin skip or repeat"),
        (HOURS, ["2024-04-01", "2024-03-31"], "must rise"),
        (HOURS, [], "takes 1 to 99 times"),
        *[
            (HOURS, [cut], "must be a number, a date")
            for cut in ("01/04/2024", "", None, True, float("nan"), pd.NaT, [1], np.arange(2))
        ],
    ],
)
def test_a_time_that_does_not_fit_is_refused(times, cuts, message):
    with pytest.raises(gmpl.OptionError, match=message):
        with_times(times).split_at(*cuts)


def test_an_empty_part_is_refused_with_the_cause():
    with pytest.raises(gmpl.DataError, match="from 2024-03-30 00:00:00 to 2024-04-02 23:00:00"):
        with_times(HOURS).split_at("2025-01-01")
    with pytest.raises(gmpl.DataError, match="from 0 to 95"):
        with_times(np.arange(96)).split_at(float("inf"))
    with pytest.raises(gmpl.DataError, match="no user has entries at two times"):
        with_times(np.arange(5)).split_last()


def test_a_kept_store_remembers_what_its_times_are(tmp_path):
    keep(pl.DataFrame({"user": 1, "item": range(96), "time": BERLIN}), store=tmp_path / "store")
    assert len(gmpl.read(tmp_path / "store").split_at("2024-03-31")[0]) == 23


def test_files_with_and_without_fractions_share_one_scale(tmp_path):
    (tmp_path / "a.csv").write_text("user,item,time\nu,x,1.5\nu,y,30.5\n")
    (tmp_path / "b.csv").write_text("user,item,time\nv,x,2\nv,y,40\n")
    future = gmpl.read(tmp_path, time="time").split_at(10)[1]
    assert future.to_polars()["item"].to_list() == ["y", "y"]


@pytest.mark.parametrize(
    "split",
    [
        lambda data: data.split(0.7, 0.3, by="time"),
        lambda data: data.split_at(15),
        lambda data: data.split_last(),
        lambda data: data.folds(2, by="time"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_split_by_time_warns_of_merged_pairs_and_needs_times(split):
    table = pl.DataFrame({"user": 1, "item": [*range(19), 0], "time": range(20)})
    with pytest.warns(gmpl.DataWarning, match="1 row had been merged.*keep"):
        split(gmpl.read(table, time="time", duplicates="sum"))
    split(keep(table))
    split(gmpl.read(table.head(19), time="time"))
    with pytest.raises(gmpl.OptionError, match="no times"):
        split(gmpl.read(table.select("user", "item"), duplicates="keep"))
