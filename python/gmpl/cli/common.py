"""Flags and output that the commands share."""

import json
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click
import polars as pl

from gmpl.errors import FileError, OptionError
from gmpl.evaluation import Evaluation
from gmpl.export import write_batches

as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
threads = click.option("--threads", type=int, metavar="N", help="Threads to use.  [default: all]")
memory = click.option(
    "--memory", metavar="SIZE", help="Bound on the process's resident memory, such as 2GiB."
)
progress = click.option(
    "--progress/--no-progress", default=None, help="Show progress.  [default: on a terminal]"
)
seed = click.option("--seed", type=int, default=0, show_default=True, help="Seed of all chance.")
table_output = click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="A .parquet, .csv or .tsv file.  [default: CSV on stdout]",
)
spreadsheet = click.option(
    "--spreadsheet", is_flag=True, help="Keep ids that a spreadsheet would run as formulas as text."
)


def say(message: str) -> None:
    """One line on stderr. Control characters in users' text must not reach a terminal."""
    shown = (c if c.isprintable() else c.encode("unicode_escape").decode() for c in message)
    click.echo("".join(shown), err=True)


def print_result(as_json: bool, fields: Mapping[str, Any], lines: Mapping[str, str]) -> None:
    if as_json:
        click.echo(json.dumps(fields))
        return
    width = max(map(len, lines))
    for label, text in lines.items():
        click.echo(f"{label:<{width}}  {text}")


def evaluation_lines(result: Evaluation, prefix: str = "") -> dict[str, str]:
    return {
        f"{prefix}RMSE": f"{result.rmse:#.5g}  (predicting the mean: {result.baseline_rmse:#.5g})",
        f"{prefix}MAE": f"{result.mae:#.5g}",
        f"{prefix}entries": f"{result.count:,}  ({result.unseen:,} with an unseen user or item)",
    }


def check_output(output: str, *inputs: str | None) -> None:
    """Refuses, before any long work, a file that cannot be written or that is an input."""
    target = Path(output)
    for source in filter(None, inputs):
        if os.path.realpath(source) == os.path.realpath(target):
            raise OptionError(f"{output}: this run also reads or writes that file; choose another")
    if target.is_dir():
        raise FileError(f"{output}: that is a folder; give the path of a file")
    if not target.parent.is_dir():
        raise FileError(f"{output}: the folder {target.parent} does not exist; make it first")
    if not os.access(target.parent, os.W_OK):
        raise FileError(f"{output}: its folder cannot be written to; choose another path")


def emit_table(
    batches: Iterable[pl.DataFrame], output: str | None, as_json: bool, spreadsheet: bool
) -> None:
    """Streams rows to a file, or to stdout as CSV or as one JSON array."""
    if output is None and as_json:
        opening = "["
        for batch in batches:
            if len(batch):
                sys.stdout.write(opening + batch.write_json()[1:-1])
                opening = ","
        click.echo("[]" if opening == "[" else "]")
        return
    rows = write_batches(batches, output, spreadsheet=spreadsheet)
    if output is not None:
        print_result(
            as_json, {"rows": rows, "output": output}, {"saved": f"{output}  ({rows:,} rows)"}
        )
