"""Runs benchmarks, and prints their tables as Markdown. Linux only."""

import argparse
import os
import signal
import sys
import tempfile
from pathlib import Path

import psutil
from gmpl._runtime.budget import parse_memory
from gmpl._runtime.system import scratch_folder

from benches import (
    accuracy,
    cluster,
    contexts,
    lists,
    nightly,
    paper,
    ranks,
    rivals,
    scale,
    serial,
    serving,
    speed,
    tuners,
)
from benches.bench import Bench
from benches.data import public
from benches.peers.install import REQUIREMENTS
from benches.tables import hardware

BENCHMARKS = {
    "accuracy": accuracy.accuracy,
    "tuners": tuners.on_small_sets,
    "tuners-large": tuners.on_large_sets,
    "tuners-ranking": tuners.on_lists,
    "ranks": ranks.of_values,
    "ranks-ranking": ranks.of_lists,
    "paper": paper.table_iv,
    "paper-readings": paper.with_other_readings,
    "ratings": rivals.ratings,
    "myfm": rivals.myfm,
    "objectives": rivals.objectives,
    "features": rivals.features,
    "contexts": contexts.contexts,
    "ranking": lists.ranking,
    "ranking-time": lists.ranking_time,
    "next": lists.next_picks,
    "nightly": nightly.nightly,
    "large": speed.large,
    "updates": speed.updates,
    "sweeps": speed.sweeps,
    "top-n": speed.top_n,
    "requests": serving.requests,
    "store": speed.store,
    "serial": serial.serial,
    "disk": scale.disk,
    "budget": scale.budget,
    "growth": scale.growth,
    "ids": scale.ids,
    "scale-ranking": scale.ranking,
    "scale-next": scale.next_picks,
    "scale-context": scale.context,
    "scale-refine": scale.refine,
    "cluster": cluster.cluster,
}


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def make_parser() -> argparse.ArgumentParser:
    listed = (f"  {name:16}{run.__doc__.splitlines()[0]}" for name, run in BENCHMARKS.items())
    parser = argparse.ArgumentParser(
        prog="python -m benches",
        usage="%(prog)s NAME... [options]",
        description="\n".join([__doc__, "", "benchmarks:", *listed]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="benchmarks, or `all`")
    add("--data", type=Path, default=public.FOLDER, help="the folder of public sets")
    add("--sets", nargs="+", metavar="SET", help="in place of a benchmark's own")
    add("--ranks", nargs="+", type=count, metavar="RANK", help="for those that take several")
    add("--repeats", type=count, help="seeds, or timed runs")
    add("--threads", type=count, default=len(os.sched_getaffinity(0)), help="default: all")
    add("--scale", type=float, default=1, help="multiplies the size of generated data")
    add("--tiny", action="store_true", help="only check that it runs, on a little generated data")
    leaves_out = {"nargs": "+", "default": [], "choices": list(REQUIREMENTS)}
    add("--without", **leaves_out, metavar="PEER", help="peers to leave out")
    add("--chart", type=Path, help="where `ratings` draws RMSE against time, as .svg or .png")
    add("--folder", type=Path, default=scratch_folder(), help="for generated files")
    add("--timeout", type=float, default=7200, help="seconds for each job (default: 7200)")
    add(
        "--memory-limit",
        type=parse_memory,
        default=psutil.virtual_memory().available * 4 // 5,
        help="for each job, such as 8GiB (default: 80%% of what is available)",
    )
    return parser


def main() -> None:
    parser = make_parser()
    options = vars(parser.parse_args())
    names, folder = options.pop("names"), options.pop("folder")
    if not names:
        parser.print_help()
        return
    if unknown := set(names) - {*BENCHMARKS, "all"}:
        parser.error(f"there is no benchmark {min(unknown)!r}; `python -m benches` lists them")
    # Being terminated must also end the running job and delete what was generated.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(f"{hardware()}; {options['threads']} threads.")
    for name in BENCHMARKS if "all" in names else names:
        print(f"\n## {name}", flush=True)
        with tempfile.TemporaryDirectory(prefix="gmpl-bench-", dir=folder) as work:
            try:
                BENCHMARKS[name](Bench(work=Path(work).resolve(), **options))
            except public.SetError as error:
                sys.exit(f"{error}; see docs/benchmarks.md, --data and --sets")


if __name__ == "__main__":
    main()
