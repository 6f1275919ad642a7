"""Flags and output that the commands share."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import click

from gmpl import read
from gmpl._record.baselines import strongest_baseline
from gmpl._report.account import comparison
from gmpl._runtime import stdout
from gmpl._runtime.printing import aligned
from gmpl._runtime.wording import counted
from gmpl._serve.evaluation import Evaluation
from gmpl.cli import headings
from gmpl.cli.messages import say
from gmpl.dataset import Dataset, stored_of

_running = headings.under("Running")
as_json = _running("--json", "as_json", is_flag=True, help="Print the result as JSON.")
threads = _running("--threads", type=int, metavar="N", help="Threads to use.  [default: all]")
memory = _running(
    "--memory",
    metavar="SIZE",
    help="The most memory to use, such as 2GiB.  [default: most of what is free]",
)
progress = _running(
    "--progress/--no-progress", default=None, help="Show progress.  [default: on a terminal]"
)
seed = _running(
    "--seed", type=int, default=0, show_default=True, help="The same seed gives the same result."
)
Command = Callable[..., None]
_MEASURES = {
    "precision": "precision",
    "recall": "recall",
    "ndcg": "NDCG",
    "map": "MAP",
    "mrr": "MRR",
    "hit_rate": "hit rate",
    "coverage": "coverage",
}


def usual(command: Command) -> Command:
    """Adds the flags of every command that does long work on several threads."""
    return threads(memory(progress(as_json(command))))


def limits(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that every step of a command takes."""
    return {name: options[name] for name in ("threads", "memory", "progress")}


def excluded(exclude: str | None, include_known: bool) -> str | bool | None:
    """The two flags as the one option of `recommend` and `evaluate`."""
    if include_known and exclude is not None:
        raise click.UsageError("give either --exclude or --include-known.")
    return False if include_known else exclude


def read_aloud(file: str, **options: Any) -> Dataset:
    """Reads a source, and says how it was understood."""
    data = read(file, **options)
    say(f"{file}: {stored_of(data).store.origin.summary}")
    return data


def rank(text: str) -> int | str:
    """The type of an option that is a number or auto."""
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a valid integer, nor auto.") from None


def print_result(as_json: bool, fields: Mapping[str, Any], lines: Mapping[str, str]) -> None:
    stdout.write((json.dumps(fields) if as_json else "\n".join(aligned(lines))) + "\n")


def evaluation_lines(result: Evaluation, prefix: str = "") -> dict[str, str]:
    """All that was measured, each figure beside its baseline."""
    lines = {}
    if result.rmse is not None:
        lines["RMSE"] = f"{result.rmse:#.5g}  (predicting the mean: {result.baseline_rmse:#.5g})"
        lines["MAE"] = f"{result.mae:#.5g}"
    if result.baseline_mae is not None:
        lines["MAE"] += f"  (predicting the median: {result.baseline_mae:#.5g})"
    if result.log_loss is not None:
        baseline = f"predicting the mean: {result.baseline_log_loss:#.5g}"
        lines["log loss"] = f"{result.log_loss:#.5g}  ({baseline})"
    lines["entries"] = f"{result.count:,}  ({result.unseen:,} with an unseen user or item)"
    if result.k is not None:
        for field, name in _MEASURES.items():
            baseline = getattr(result, f"baseline_{field}")
            beside = "" if baseline is None else f"  (the most popular items: {baseline:#.4g})"
            lines[f"{name}@{result.k}"] = f"{getattr(result, field):#.4g}{beside}"
        lines["ranked users"] = f"{result.ranked_users:,}"
        lines |= _headline_lines(result)
    return {prefix + name: line for name, line in lines.items()}


def _headline_lines(result: Evaluation) -> dict[str, str]:
    """Known users and newcomers apart, and the model against the strongest baseline."""
    lines = {}
    if result.newcomer_ndcg is not None:
        lines[f"newcomer NDCG@{result.k}"] = f"{result.newcomer_ndcg:#.4g}"
    if result.known_ndcg is None or result.known_users is None:
        return lines
    error = "" if result.standard_error is None else f" ± {result.standard_error:#.2g}"
    users = counted(result.known_users, "user")
    lines[f"known NDCG@{result.k}"] = f"{result.known_ndcg:#.4g}{error}  ({users})"
    if result.baseline_known_ndcg is not None:
        name, ndcg = strongest_baseline(
            popular=result.baseline_known_ndcg, lately=result.lately_ndcg, own=result.own_ndcg
        )
        verdict = f"; {comparison(result.known_ndcg, ndcg)}" if ndcg else ""
        lines["best baseline"] = f"{ndcg:#.4g}  ({name}{verdict})"
    return lines
