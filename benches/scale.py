"""Memory and scale, on synthetic entries."""

import hashlib
import mmap
import os
import time
from collections.abc import Iterator
from pathlib import Path

import gmpl
import psutil
from gmpl._experiment.synthetic import Synthetic
from gmpl._runtime.budget import parse_memory
from gmpl.model import fitted_of

from benches.bench import Bench
from benches.data import synthetic
from benches.job import Outcome
from benches.tables import Row, print_figures, print_table

MIB, GIB = 1 << 20, 1 << 30
# A spill of 12 bytes an entry lies beside a store of 8 until that is whole.
_BUILD_BYTES = 20
_MODEL = "model.gmpl"
_THREE_PASSES = ("--max-passes", 3, "--no-refine", "--no-refit")


def _train(bench: Bench, source: Path, memory: str, *flags: object) -> Outcome:
    arguments = ["train", source, "--memory", memory, "--threads", bench.threads, *flags]
    return bench.measure("gmpl.command", arguments=[*arguments, "-o", bench.work / _MODEL])


def _cost(outcome: Outcome, memory: str) -> Row:
    return {
        "Budget": memory,
        "Peak RSS": f"{outcome.peak / MIB:,.0f} MiB",
        "Within budget": "yes" if outcome.peak <= parse_memory(memory) else "NO",
        "Time": f"{outcome.seconds:.1f} s",
    }


def _describe(outcome: Outcome) -> str:
    counts = [f"{round(outcome.result[name]):,} {name}" for name in ("users", "items", "passes")]
    return ", ".join([f"{outcome.result['entries']:,} entries trained on", *counts])


def _model_digest(path: Path) -> str:
    """Of a model's ids, rows and lists. The directory that follows them holds timings."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        end = len(content) - 12 - int.from_bytes(content[-12:-4], "little")
        return hashlib.sha256(content[:end]).hexdigest()


def budget(bench: Bench) -> None:
    """From Parquet and from CSV to a saved model, with a small budget and an ample one."""
    entries, rows = bench.size(200_000_000), []
    bench.require_disk(entries * (_BUILD_BYTES + 26))
    for kind in bench.each(["parquet", "csv"]):
        source = synthetic.write(synthetic.tiles(entries, 5000), bench.work / f"ratings.{kind}")
        runs = {
            memory: (
                _train(bench, source, memory, *_THREE_PASSES),
                _model_digest(bench.work / _MODEL),
            )
            for memory in ("12GiB", "512MiB")
        }
        source.unlink()
        ample, ample_digest = runs["12GiB"]
        for memory, (outcome, digest) in runs.items():
            row = {"Source": kind} | _cost(outcome, memory)
            row["Speed"] = f"{ample.seconds / outcome.seconds:.0%}"
            row["Same bits"] = "yes" if digest == ample_digest else "NO"
            rows.append(row)
    print_table(f"{_describe(ample)}, from the file to a saved model.", rows)


def _sequential_speed(files: list[Path]) -> float:
    """Bytes a second over the first 4 GiB of the files, read past the page cache."""
    total, buffer, seconds = 0, mmap.mmap(-1, 16 * MIB), 0.0
    for file in files:
        with os.fdopen(os.open(file, os.O_RDONLY | os.O_DIRECT), "rb", buffering=0) as direct:
            os.fsync(direct.fileno())
            began = time.monotonic()
            while direct.readinto(buffer) == len(buffer):
                pass
            seconds += time.monotonic() - began
        total += file.stat().st_size
        if total >= 4 * GIB:
            break
    return total / seconds


def disk(bench: Bench) -> None:
    """A whole fit on a streamed store larger than RAM, against the disk's own speed."""
    entries, memory, store = bench.size(3_200_000_000), "2GiB", bench.work / "store"
    bench.require_disk(entries * _BUILD_BYTES * 1.01)
    case = {"entries": entries, "memory": memory, "store": store, "threads": bench.threads}
    outcome = bench.measure("gmpl.stream_and_fit", **case)
    files, result = sorted(store.glob("entries-*")), outcome.result
    size = sum(file.stat().st_size for file in files)
    figures = _cost(outcome, memory) | {
        "Store": f"{size / GIB:.1f} GiB",
        "RAM": f"{psutil.virtual_memory().total / GIB:.1f} GiB",
        "Building the store": f"{result['read_seconds']:.1f} s",
        "The fit": f"{result['fit_seconds']:.1f} s",
        f"Test RMSE, on {result['test_entries']:,} entries": f"{result['test_rmse']:.4f}",
        "Noise floor: that of the noiseless values": f"{result['noise_floor']:.4f}",
        "A pass's speed": f"{size / result['pass_seconds'] / 1e6:,.0f} MB/s",
        "Sequential read speed": f"{_sequential_speed(files) / 1e6:,.0f} MB/s",
        # Two scans come before the passes. The page cache serves the rest.
        "Reads that came from disk": f"{result['from_disk'] / size / (result['passes'] + 2):.0%}",
    }
    print_figures(f"{_describe(outcome)}.", figures)


def growth(bench: Bench) -> None:
    """Ten times the entries at the same ids."""
    most, memory = bench.size(100_000_000), "512MiB"
    bench.require_disk(most * (_BUILD_BYTES + 12))
    users = most // 200

    def rows() -> Iterator[Row]:
        seconds = []
        for entries in (most // 10, most):
            batches = Synthetic(users=users, items=20_000, entries=entries).batches()
            source = synthetic.write(batches, bench.work / "ratings.parquet")
            outcome = _train(bench, source, memory, *_THREE_PASSES)
            seconds.append(outcome.seconds)
            row = {"Entries": f"{entries:,}", "Passes": outcome.result["passes"]}
            yield row | _cost(outcome, memory) | {"Growth": f"{seconds[-1] / seconds[0]:.1f} times"}

    print_table(f"{users:,} users and 20,000 items, from Parquet to a saved model.", rows())


def ids(bench: Bench) -> None:
    """Many distinct text ids, through training, the refit, saving and evaluating."""
    count, memory = bench.size(20_000_000, tiny=2000), "4GiB"
    bench.require_disk(count * 700)
    batches = synthetic.text_entries(count - count // 20, count // 20)
    source = synthetic.write(batches, bench.work / "ratings.parquet")
    flags = "--max-passes", 2, "--no-refine", "--refit", "--test", 0.05
    outcome = _train(bench, source, memory, *flags)
    row = _cost(outcome, memory) | {
        "Model": f"{(bench.work / _MODEL).stat().st_size / MIB:,.0f} MiB",
        "Test RMSE": f"{outcome.result['test']['rmse']:.3f}",
        "Of the mean": f"{outcome.result['test']['baseline_rmse']:.3f}",
    }
    print_table(f"{count:,} distinct text ids: {_describe(outcome)} and a refit.", [row])


def ranking(bench: Bench) -> None:
    """`ranking` from Parquet to a saved and tested model, within a budget."""
    pairs, memory = bench.size(100_000_000, tiny=5000), "1GiB"
    # The file of pairs and the model lie beside the store.
    bench.require_disk(pairs * (_BUILD_BYTES + 16))
    batches = synthetic.planted_pairs(pairs, items=200 if bench.tiny else 50_000)
    source = synthetic.write(batches, bench.work / "pairs.parquet")
    outcome = _train(bench, source, memory, "--test", 0.002)
    record, test = fitted_of(gmpl.load(bench.work / _MODEL)).record, outcome.result["test"]
    figures = _cost(outcome, memory) | {
        "Of that, training": f"{outcome.result['seconds']:.1f} s",
        "Entries in each sweep of the tuning": f"{record.ranking.tuned_entries:,}",
        "Sweeps over all entries after it": sum(step.refit for step in record.history),
        "Test NDCG@20": f"{test['ndcg']:.4f}",
        "Of the most popular items": f"{test['baseline_ndcg']:.4f}",
    }
    print_figures(f"{_describe(outcome)}.", figures)


def next_picks(bench: Bench) -> None:
    """`next` from Parquet to a saved model within a budget, and on a tenth of the users."""
    most, memory = bench.size(100_000_000, tiny=50_000), "2GiB"
    # The file of events, their times, the histories and the model lie beside the store.
    bench.require_disk(most * (_BUILD_BYTES + 48))

    def rows() -> Iterator[Row]:
        seconds = []
        for events in bench.each([most // 10, most]):
            batches = synthetic.planted_events(events, items=200 if bench.tiny else 50_000)
            source = synthetic.write(batches, bench.work / "events.parquet")
            outcome = _train(bench, source, memory, "--objective", "next")
            seconds.append(outcome.seconds)
            row = {"Events": f"{events:,}", "Users": f"{outcome.result['users']:,}"}
            row |= _cost(outcome, memory) | {"Growth": f"{seconds[-1] / seconds[0]:.1f} times"}
            yield row | {"Model": f"{(bench.work / _MODEL).stat().st_size / MIB:,.0f} MiB"}

    print_table("Synthetic events, from Parquet to a saved model.", rows())


def context(bench: Bench) -> None:
    """Entries with a context from Parquet to a saved model within a budget, and a tenth of them."""
    most, memory = bench.size(100_000_000, tiny=50_000), "2GiB"
    # The file, a store for each layout and the model lie beside the store.
    bench.require_disk(most * (_BUILD_BYTES + 80))
    items, slots = (30, 40) if bench.tiny else (2000, 100)

    def rows() -> Iterator[Row]:
        seconds = []
        for entries in bench.each([most // 10, most]):
            batches = synthetic.planted_tensor(entries, items, slots)
            source = synthetic.write(batches, bench.work / "entries.parquet")
            tested = 0.1 if bench.tiny else 0.002
            outcome = _train(bench, source, memory, "--context", "slot", "--test", tested)
            seconds.append(outcome.seconds)
            row = {"Entries": f"{entries:,}", "Users": f"{outcome.result['users']:,}"}
            yield (row | _cost(outcome, memory)) | {
                "Growth": f"{seconds[-1] / seconds[0]:.1f} times",
                "Model": f"{(bench.work / _MODEL).stat().st_size / MIB:,.0f} MiB",
                "Test RMSE": f"{outcome.result['test']['rmse']:.4f}",
                "Of the mean": f"{outcome.result['test']['baseline_rmse']:.4f}",
            }

    print_table(
        f"{items:,} items in {slots} contexts, with noise of {synthetic.NOISE_DEVIATION}, from "
        "Parquet to a saved and tested model.",
        rows(),
    )


def refine(bench: Bench) -> None:
    """The same for a refined model."""
    entries, memory = bench.size(100_000_000), "512MiB"
    # The file of entries, and the entries by user and by item, lie beside the store.
    bench.require_disk(entries * (_BUILD_BYTES + 28))
    planted = Synthetic(entries // 200, items=500 if bench.tiny else 20_000, entries=entries)
    source = synthetic.write(planted.batches(), bench.work / "ratings.parquet")
    outcome = _train(bench, source, memory, "--refine", "--test", 0.002)
    model = gmpl.load(bench.work / _MODEL)
    sgd_seconds = fitted_of(model).record.history[-1].seconds
    figures = _cost(outcome, memory) | {
        "Of that, SGD": f"{sgd_seconds:.1f} s",
        "Of that, refining": f"{model.info.seconds - sgd_seconds:.1f} s",
        "Sweeps": model.info.refine_sweeps,
        "The average's share": f"{model.info.refine_share:.2f}",
        "Test RMSE": f"{outcome.result['test']['rmse']:.4f}",
        "Planted noise": f"{planted.noise:.4f}",
    }
    print_figures(f"{_describe(outcome)}.", figures)
