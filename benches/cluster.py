"""Ray against local threads, and the constants of the cost model behind docs/cluster.md.

For E entries in L partitions, an item table of T bytes, and N nodes of c cores, under `squared`:

    pass     = compute + exchange
    compute  = E / (R * min(N * c, L))
    exchange = messages * m + (moved / N) * (b + 1 / bandwidth)
    messages = (L - 1) * (N - 1) * (1 - (1 - 1/N)^(L/N)) + N - 1      sent by each worker
    moved    = T * (N - 1) * ((L - 1) / N + 1)                        bytes, by all workers

R is the entries that a core trains in a second, m the time to send a message, and b the time for a
byte to pass through the object store. A cluster pays once it saves more, over all passes, than the
time S to start its workers. The model leaves out that exchange overlaps with compute, that R falls
as the tables outgrow the caches, and the driver's own steps.
"""

import sys
from pathlib import Path
from statistics import mean

import gmpl
from gmpl._experiment.synthetic import Synthetic

from benches.bench import Bench
from benches.data import synthetic
from benches.tables import Row, median_and_range, print_figures, print_table

# By their number of Ray nodes.
ENGINES = {0: "2 local threads", 1: "2 workers, one node", 2: "2 workers, two nodes"}
# Few entries in 16 partitions, so a pass is nearly all exchange: of tiny messages, then large.
PROBES = [Synthetic(2000, 400, 300_000), Synthetic(2000, 200_000, 1_000_000)]


def _store(bench: Bench, shape: Synthetic) -> Path:
    file = synthetic.write(shape.batches(), bench.work / "entries.parquet")
    store = bench.work / f"{shape.items}.store"
    gmpl.read(file, store=store)
    file.unlink()
    return store


def _constants(local: list[dict], remote: list[dict]) -> Row:
    """From the probes. What they lose to the local engine is each worker's time in exchange."""
    pairs = list(zip(local, remote, strict=True))
    small_loss, large_loss = (there["per_pass"] - here["per_pass"] for here, there in pairs)
    small, large = remote
    per_message = max(small_loss, 0) / (small["messages"] / 2)
    per_byte = max(large_loss - per_message * large["messages"] / 2, 0) / (large["bytes"] / 2)
    start = mean(there["outside_passes"] - here["outside_passes"] for here, there in pairs)
    return {
        "m, per message": f"{per_message * 1e3:.2f} ms",
        "b, per MB through the object store": f"{per_byte * 1e9:.2f} ms",
        "S, starting the workers": f"{start:.1f} s",
    }


def cluster(bench: Bench) -> None:
    """Two one-core Ray workers against two local threads, on the same two cores."""
    entries, passes = bench.size(100_000_000, tiny=300_000), 2 if bench.tiny else 10
    bench.require_disk(entries * 40)
    # The shape of the Netflix Prize's ratings.
    netflix = Synthetic(users=entries // 208, items=17_770, entries=entries)
    if bench.tiny:
        stores, engines = [_store(bench, PROBES[0])], (0, 2)
    else:
        stores, engines = [_store(bench, shape) for shape in (netflix, *PROBES)], ENGINES
    runs = {nodes: [] for nodes in engines}
    for _ in bench.seeds(3):
        for nodes in runs:
            timings = bench.run("ray.fit", stores=stores, nodes=nodes, passes=passes)
            # In a tiny run, one store stands for all three.
            runs[nodes].append(timings * 3 if bench.tiny else timings)
    if len({run[0]["factors"] for repeats in runs.values() for run in repeats}) != 1:
        sys.exit("the engines gave different factors")
    middle = {
        nodes: sorted(repeats, key=lambda run: run[0]["per_pass"])[len(repeats) // 2]
        for nodes, repeats in runs.items()
    }
    local_pass = middle[0][0]["per_pass"]
    rows = (
        {
            "Engine": ENGINES[nodes],
            "Pass, s": median_and_range([run[0]["per_pass"] for run in runs[nodes]], ".3f"),
            "Speed": f"{local_pass / timing['per_pass']:.0%}",
            "Whole `fit`, s": f"{timing['fit']:.1f}",
            "Moved per pass, MB": f"{timing['bytes'] / 1e6:.1f}",
            "Messages per pass": f"{timing['messages']:.0f}",
            "Driver's calls per pass": f"{timing['calls']:.1f}",
            "Driver's CPU per pass, ms": f"{timing['driver_cpu'] * 1e3:.1f}",
        }
        for nodes, (timing, *_) in middle.items()
    )
    print_table(f"{entries:,} entries and {passes} passes. All gave the same factors.", rows)
    speed = {"R, entries per second and core": f"{entries / local_pass / 2e6:.0f} million"}
    print_figures("The cost model's constants.", speed | _constants(middle[0][1:], middle[2][1:]))
