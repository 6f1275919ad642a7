"""Errors on sets of values, beside those of peers."""

import math
from statistics import mean, median

import gmpl
import numpy as np
import polars as pl
from gmpl._features.tables import learn
from gmpl._ingest.whole_table import read_table
from gmpl._runtime.budget import Resources
from gmpl._runtime.sides import ITEMS

from benches import chart
from benches.accuracy import SETS
from benches.bench import Bench
from benches.data import public
from benches.data.public import Parts
from benches.speed import updates_in_turns
from benches.tables import Row, print_table, ratio, settings_text

PEER_NAMES = {"libmf": "LIBMF", "cmfrec": "cmfrec", "surprise": "Surprise"}
# From the smallest.
RATING_SETS = ("filmtrust", "movielens-small", "movietweetings", "wsdream", "epinions", "jester")
# The options of each mode, its measure and its sets.
MODES = {
    "absolute": ({"objective": "absolute"}, "mae", ["wsdream", "planetlab"]),
    "logistic": ({"objective": "logistic"}, "log_loss", ["eedi"]),
    "non-negative": ({"non_negative": True}, "rmse", ["movielens-small", "wsdream"]),
}


def _above(error: float, ours: float) -> str:
    return f"{error:.4f} ({error / ours - 1:+.1%})"


def _against_libmf(libmf: dict, fits: list[dict], unrefined: list[dict]) -> Row:
    goal, one_run = libmf["lowest_error"], libmf["run_seconds"]
    reached = [next((at for at, rmse in fit["curve"] if rmse <= goal), math.inf) for fit in fits]
    return {
        "LIBMF's grid, if `refine=False`": ratio(
            [libmf["grid_seconds"]], [fit["seconds"] for fit in unrefined]
        ),
        "One LIBMF run": ratio(one_run, [fit["seconds"] for fit in fits]),
        "Time to LIBMF's error": ratio(reached, one_run),
        "Its settings": settings_text(libmf["settings"]),
    }


def ratings(bench: Bench) -> None:
    """The default fit beside the grids of LIBMF, cmfrec and Surprise."""
    times, panels = [], {}

    def row(name: str) -> Row:
        case = {"parts": bench.parts(name), "seeds": bench.seeds(3), "threads": bench.threads}
        fits = bench.run("gmpl.fit", **case)
        peers = {peer: bench.run(f"{peer}.tuned", **case) for peer in PEER_NAMES if bench.has(peer)}
        ours, seconds = median(fit["test"].rmse for fit in fits), [fit["seconds"] for fit in fits]
        errors, cells = {"Set": name, "gmpl": f"{ours:.4f}"}, {"gmpl, s": f"{median(seconds):.2f}"}
        for peer, result in peers.items():
            errors[PEER_NAMES[peer]] = _above(median(result["errors"]), ours)
            cells[f"{PEER_NAMES[peer]}'s grid"] = ratio([result["grid_seconds"]], seconds)
        if "libmf" in peers:
            unrefined = bench.run("gmpl.fit", refine=False, **case)
            cells |= _against_libmf(peers["libmf"], fits, unrefined)
            panels[name] = fits, peers["libmf"]
        times.append({"Set": name} | cells)
        return errors

    print_table("The median test RMSE.", map(row, bench.set_names(RATING_SETS)))
    print_table(
        "The peers' times as multiples of gmpl's whole fit, and gmpl's time to reach LIBMF's best "
        "validation RMSE as a multiple of LIBMF's own.",
        times,
    )
    if bench.chart and panels:
        chart.draw(dict(list(reversed(panels.items()))[:3]), bench.chart)


def myfm(bench: Bench) -> None:
    """The default fit beside one run of myFM, both on one thread."""

    def row(name: str) -> Row:
        parts = bench.parts(name)
        (ours,) = bench.run("gmpl.fit", parts=parts, seeds=range(1), threads=1)
        cells = {"Set": name, "gmpl": f"{ours['test'].rmse:.4f}", "s": f"{ours['seconds']:.2f}"}
        if bench.has("myfm"):
            theirs = bench.run("myfm.fit", parts=parts, iterations=10 if bench.tiny else 200)
            cells["myFM"] = _above(theirs["error"], ours["test"].rmse)
            cells["myFM's time"] = f"{theirs['seconds'] / ours['seconds']:.1f}"
        return cells

    print_table(
        "Test RMSE, and myFM's time as a multiple of gmpl's.", map(row, bench.set_names(SETS))
    )


def objectives(bench: Bench) -> None:
    """Medians, probabilities and non-negative factors, beside LIBMF's same modes."""

    def row(mode_name: str, name: str) -> Row:
        (mode, measure, _), parts = MODES[mode_name], bench.parts(name)
        fits = bench.run("gmpl.fit", parts=parts, seeds=bench.seeds(3), threads=1, **mode)
        error = mean(getattr(fit["test"], measure) for fit in fits)
        cells = {"Mode": mode_name, "Set": name, "Measure": measure, "gmpl": f"{error:.4f}"}
        if bench.has("libmf"):
            grid = {"penalties": (0.003, 0.01, 0.03, 0.06, 0.1, 0.2), "iterations": 60}
            peer = bench.run("libmf.tuned", parts=parts, seeds=range(1), threads=1, **grid, **mode)
            pl.concat(parts).write_parquet(file := bench.work / "entries.parquet")
            speeds = updates_in_turns(bench, file, passes=30, threads=1, **mode)
            cells["LIBMF"] = f"{peer['errors'][0]:.4f}"
            cells["Its settings"] = settings_text(peer["settings"])
            cells["Speed"] = ratio(speeds["gmpl"], speeds["libmf"])
        return cells

    cases = [(mode, name) for mode, (_, _, names) in MODES.items() for name in names]
    chosen = [(mode, name) for mode, name in cases if name in (bench.sets or [name])]
    print_table(
        "Test errors, and gmpl's updates a second as a multiple of LIBMF's, on one thread.",
        (row(*case) for case in bench.each(chosen)),
    )


def _feature_matrix(table: object, items: pl.Series) -> np.ndarray:
    """gmpl's own encoding of the table, with a row for each item's number."""
    encoded = learn(read_table(table, Resources(), copies=0), ITEMS, items.unique())
    ids = encoded.ids.to_series().to_numpy()
    matrix = np.zeros((max(ids.max(), items.max()) + 1, sum(encoded.groups)), np.float32)
    matrix[np.repeat(ids, np.diff(encoded.offsets).astype(int)), encoded.places] = encoded.values
    return matrix


def features(bench: Bench) -> None:
    """Item features on anime, beside cmfrec with the same features."""
    ordinary = bench.parts("anime")
    entries, digit = pl.concat(ordinary), pl.col("item") % 10
    cold = Parts(*map(entries.filter, [digit % 5 != 0, digit == 5, digit == 0]))
    if bench.tiny:
        table = entries.select("item", kind=pl.format("kind {}", pl.col("item") % 7)).unique()
    else:
        table = public.find(bench.data, "anime-items.csv")
    matrix = _feature_matrix(table, entries["item"])

    def row(split: str, parts: Parts) -> Row:
        known, cells = gmpl.read(parts.known, threads=bench.threads), {"Split": split}
        for title, given in (("gmpl without features", None), ("gmpl", table)):
            cells[title] = f"{gmpl.fit(known, item_features=given).evaluate(parts.test).rmse:.4f}"
        if bench.has("cmfrec"):
            case = {"parts": parts, "seeds": range(1), "threads": bench.threads}
            peer = bench.run("cmfrec.tuned", features=matrix, **case)
            cells["cmfrec"] = f"{peer['errors'][0]:.4f}"
            cells["Its settings"] = settings_text(peer["settings"])
        return cells

    splits = bench.each([("ordinary", ordinary), ("cold", cold)])
    print_table("Test RMSE.", (row(*split) for split in splits))
