"""The paper's Table IV, by the paper's protocol."""

import warnings
from collections.abc import Iterator

import gmpl
import polars as pl
from gmpl._experiment import trials
from gmpl._experiment.results import LABELS, RUNS, cells, summarise

from benches.bench import Bench
from benches.data import public
from benches.tables import Row, print_table

# Each changes one thing that the paper leaves unclear.
READINGS = {
    "Ir rewards a rise": gmpl.Tuning(reward_rising=True),
    "start in (0, 0.004)": gmpl.Tuning(start_scale=0.004),
    "start in (0, 0.5)": gmpl.Tuning(start_scale=0.5),
    "velocity limit 0.05": gmpl.Tuning(velocity_limit=0.05),
    "velocity limit 1": gmpl.Tuning(velocity_limit=1.0),
}
COLUMNS = ("Method", "Test RMSE", "Ratio to M1", "Seconds", "Passes", "Runs at the limit")
SEED = 0


def _row(method: dict) -> Row:
    name = LABELS.get(method["method"], method["method"])
    return dict(zip(COLUMNS, [name, *cells(method), method["at_limit"]], strict=True))


def _rows(
    data: gmpl.Dataset, result: gmpl.Comparison, repetitions: int, readings: list[str]
) -> Iterator[Row]:
    yield from map(_row, result.table.to_dicts())
    # The other readings have the splits and seeds of `result`, and are held against its M1.
    baseline = result.runs.filter(method="M1")
    for reading in readings:
        for method in ("M2", "M4"):
            options = trials.METHODS[method] | {"tuning": READINGS[reading]}
            runs = [
                {"method": f"{method}, {reading}", **trials.measure(split, options)[0]}
                for split in trials.rotations(data, repetitions, SEED)
            ]
            table = summarise(pl.concat([baseline, pl.DataFrame(runs, schema=RUNS)]))
            yield _row(table.row(1, named=True))


def _print_tables(bench: Bench, readings: list[str]) -> None:
    repetitions = len(bench.seeds(10))
    for name in bench.set_names(list(public.ORIGINALS)):
        entries = (
            bench.parts(name).known if bench.tiny else public.original_entries(name, bench.data)
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gmpl.DataWarning)
            data = gmpl.read(entries, threads=bench.threads)
            result = gmpl.compare(data, repetitions=repetitions, seed=SEED)
            search, best = result.search, result.search.row(0, named=True)
            print_table(
                f"{name}, with {len(data):,} entries. M1 has η = {best['learning_rate']:.3g} and "
                f"λ = {best['regularization']:.3g}, from a search of {len(search)} points that "
                f"took {search['passes'].sum():,} passes and {search['seconds'].sum():.1f} s.",
                _rows(data, result, repetitions, readings),
            )


def table_iv(bench: Bench) -> None:
    """The paper's Table IV on the six sets."""
    _print_tables(bench, [])


def with_other_readings(bench: Bench) -> None:
    """The same, with M2 and M4 under other readings of the paper."""
    _print_tables(bench, bench.each(list(READINGS)))
