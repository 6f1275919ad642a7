"""Markdown tables from the results, each target beside its measured ratio."""

import math
from collections.abc import Iterator, Sequence
from statistics import median

from harness import GIB, markdown_table, median_and_range
from plan import DEFAULT_RANK, PEERS
from results import Record, Results

Row = list[object]
_CASE = ("set", "rank", "threads")
_SPEED_TARGETS = {20: 4, 64: 2, 128: 2}
_SCALING_FROM_ENTRIES = 10_000_000
_BUILD_ENTRIES = 100_000_000


def _ratio(above: Sequence[float], below: Sequence[float]) -> float | None:
    return median(above) / median(below) if above and below else None


def _verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else '**missed**'}"


def _judged(
    ratio: float | None, *, least: float | None = None, most: float | None = None
) -> list[str]:
    """The cells of a ratio and of its target, if it has one."""
    if ratio is None:
        return ["", ""]
    if least is not None:
        return [f"{ratio:.2f}", _verdict(f"≥ {least}", ratio >= least)]
    if most is not None:
        return [f"{ratio:.2f}", _verdict(f"≤ {most}", ratio <= most)]
    return [f"{ratio:.2f}", ""]


def _cell(results: Results, name: str, form: str, unit: float = 1, **fields: object) -> str:
    values = [value / unit for value in results.values(name, **fields)]
    return median_and_range(values, form) if values else results.absence(**fields)


def _speed(results: Results) -> Iterator[Row]:
    for case in results.cases(*_CASE, task="speed"):
        sides = [{**case, "task": "speed", "tool": tool} for tool in ("gmpl", "libmf")]
        ours, theirs = (results.values("updates_per_second", **side) for side in sides)
        yield [
            *case.values(),
            len(ours),
            *(_cell(results, "updates_per_second", ".1f", 1e6, **side) for side in sides),
            *_judged(_ratio(ours, theirs), least=_SPEED_TARGETS.get(case["rank"])),
        ]


def _scaling(results: Results) -> Iterator[Row]:
    def gain(tool: str, case: Record) -> float | None:
        fields = {**case, "task": "speed", "tool": tool}
        return _ratio(*(results.values("updates_per_second", threads=n, **fields) for n in (2, 1)))

    for case in results.cases("set", "set_entries", "rank", task="speed"):
        if (ours := gain("gmpl", case)) is not None:
            target = 1.8 if case["set_entries"] >= _SCALING_FROM_ENTRIES else None
            yield [
                case["set"],
                f"{case['set_entries']:,}",
                case["rank"],
                _judged(gain("libmf", case))[0],
                *_judged(ours, least=target),
            ]


def _outside(results: Results) -> Iterator[Row]:
    for case in results.cases(*_CASE, task="fit"):
        shares = results.values("outside_share", task="fit", **case)
        yield [
            *case.values(),
            _cell(results, "outside_share", ".0%", task="fit", **case),
            _verdict("< 20%", median(shares) < 0.2) if shares else "",
        ]


def _peer_row(results: Results, case: Record, peer: str) -> Row:
    fields = {**case, "part": "accuracy", "tool": peer}
    grids = results.where(task="grid", status="ok", **fields)
    finals = results.values("seconds", task="final", **fields)
    if not finals:
        return [results.absence(**fields) if results.where(**fields) else "left out", *[""] * 4]
    grid_seconds = [grid["seconds"] for grid in grids]
    totals = [grid_seconds[index % len(grids)] + final for index, final in enumerate(finals)]
    ours = {**case, "part": "accuracy", "task": "fit"}
    ratio, target = _ratio(totals, results.values("seconds", **ours)), ""
    if ratio and peer == "libmf" and case["rank"] == DEFAULT_RANK:
        our_rmse = median(results.values("test_rmse", **ours))
        lower = our_rmse < median(results.values("test_rmse", task="final", **fields))
        target = f"{_verdict('≥ 10', ratio >= 10)}; {_verdict('lower RMSE', lower)}"
    chosen = ", ".join(f"{name} {value}" for name, value in grids[0]["settings"].items())
    return [
        _cell(results, "test_rmse", ".4f", task="final", **fields),
        f"{median_and_range(grid_seconds)} + {median_and_range(finals)}",
        _judged(ratio)[0],
        target,
        f"best of {len(grids[0]['points'])}: {chosen}",
    ]


def _accuracy(results: Results) -> Iterator[Row]:
    for case in results.cases(*_CASE, part="accuracy"):
        ours = {**case, "part": "accuracy", "task": "fit"}
        note = ""
        if reads := results.values("read_seconds", **ours):
            passes = [median(results.values(name, **ours)) for name in ("passes", "refit_passes")]
            note = f"{passes[0]:g} + {passes[1]:g} passes; {median(reads):.2f} s building stores"
        figures = (
            _cell(results, "test_rmse", ".4f", **ours),
            _cell(results, "seconds", ".2f", **ours),
        )
        yield [*case.values(), "gmpl", *figures, "", "", note]
        for peer in PEERS:
            yield ["", "", "", peer, *_peer_row(results, case, peer)]


def libmf_best_rmse(results: Results, case: Record) -> float:
    """The lower of the grid's figure, which LIBMF does not clip, and the clipped reruns'."""
    fields = {**case, "tool": "libmf"}
    reruns = results.values("validation_rmse", task="best_run", **fields)
    return min(median(reruns), *results.values("validation_rmse", task="grid", **fields))


def _reach(results: Results) -> Iterator[Row]:
    for case in results.cases(*_CASE, task="best_run", status="ok"):
        goal = libmf_best_rmse(results, case)
        theirs = results.values("seconds", task="best_run", **case)
        ours = [
            next((seconds for seconds, rmse in curve if rmse <= goal), math.inf)
            for curve in results.values("curve", part="accuracy", task="fit", **case)
        ]
        if ratio := _ratio(ours, theirs):
            cells = [median_and_range(ours, ".3f"), f"{ratio:.2f}", _verdict("< 1", ratio < 1)]
        else:
            cells = [results.absence(part="accuracy", task="fit", **case), "", ""]
        shown = [cell.replace("inf", "never") for cell in cells]
        yield [*case.values(), f"{goal:.4f}", median_and_range(theirs, ".3f"), *shown]


def _build(results: Results) -> Iterator[Row]:
    for case in results.cases("set", "set_entries", "task", "threads", part="build"):
        sides = [{**case, "tool": tool} for tool in ("gmpl", "polars")]
        ratio = _ratio(*(results.values("seconds", **side) for side in sides))
        yield [
            case["set"],
            f"{case['set_entries']:,}",
            case["task"],
            case["threads"],
            *(_cell(results, "seconds", ".2f", **side) for side in sides),
            *(_cell(results, "peak_bytes", ".1f", GIB, **side) for side in sides),
            *_judged(ratio, most=3 if case["set_entries"] >= _BUILD_ENTRIES else None),
        ]


_TABLES = (
    (
        "Million updates a second",
        "Set|Rank|Threads|Runs|gmpl|LIBMF|gmpl / LIBMF|Target",
        _speed,
    ),
    ("Two threads against one", "Set|Entries|Rank|LIBMF|gmpl|Target", _scaling),
    ("Share of a whole fit outside its passes", "Set|Rank|Threads|Share|Target", _outside),
    (
        "The default fit against each peer's grid + final fit",
        "Set|Rank|Threads|Tool|Test RMSE|Seconds|Time / gmpl's|Target|Notes",
        _accuracy,
    ),
    (
        "Seconds to reach LIBMF's best validation RMSE",
        "Set|Rank|Threads|RMSE|One LIBMF run|gmpl|gmpl / LIBMF|Target",
        _reach,
    ),
    (
        "Building a store against polars reading the file",
        "Set|Entries|File|Threads|gmpl, s|polars, s|gmpl, GiB|polars, GiB|gmpl / polars|Target",
        _build,
    ),
)


def report(results: Results) -> str:
    sections = [
        f"{start['hardware']}. {start['gmpl']}; {start['peers']}."
        for start in results.cases("hardware", "gmpl", "peers", part="start")
    ]
    sections.append("Figures are medians, with the lowest and highest where runs were repeated.")
    if loads := results.values("load"):
        sections.append(f"Load average after each job: {median_and_range(loads, '.1f')}.")
    for title, header, table in _TABLES:
        if rows := list(table(results)):
            sections += [f"### {title}", markdown_table(header.split("|"), rows)]
    return "\n\n".join(sections)
