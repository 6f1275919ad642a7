"""`gmpl compare`."""

import json
from dataclasses import asdict
from typing import Any

import click

import gmpl
from gmpl._experiment.trials import SUBSETS
from gmpl._report.targets import image_target
from gmpl._runtime import stdout
from gmpl.cli import common, headings, messages
from gmpl.cli.outputs import check_outputs
from gmpl.cli.reading import read_options


@headings.command
@click.argument("file")
@click.option(
    "--repetitions",
    type=click.IntRange(1, SUBSETS),
    default=SUBSETS,
    show_default=True,
    metavar="N",
    help="Repeat on N different splits, from 1 to 10.",
)
@click.option("--rank", type=int, default=20, show_default=True, help="Factors for each id.")
@click.option("--max-passes", type=int, metavar="N", help="Limit the passes of every run.")
@click.option("--plot", metavar="FILE", help="Draw the training curves to a .png, .svg or .pdf.")
@common.seed
@common.usual
@read_options
def compare(
    file: str, plot: str | None, as_json: bool, reading: dict[str, Any], **options: Any
) -> None:
    """Run the paper's comparison of tuning methods on a file.

    It measures SGD at grid-searched rates (M1), three particle swarms (M2 to M4) and gmpl's default
    preset, all trained on the same 70% of the entries. M1 to M4 assume values of about 0 to 5.
    It is slow: a swarm may make 10,000 passes in each repetition.

    \b
    Example:
      $ gmpl compare ratings.csv --repetitions 1 --max-passes 50
    """
    check_outputs([plot], [file])
    if plot is not None:
        image_target(plot)
    data = common.read_aloud(file, **reading, **common.limits(options))
    result = gmpl.compare(data, **options)
    fields = {
        "data": asdict(result.data),
        "rank": result.rank,
        "table": result.table.to_dicts(),
        "search_seconds": result.search["seconds"].sum(),
        "search": result.search.to_dicts(),
        "runs": result.runs.to_dicts(),
        "plot": plot,
    }
    # Before the picture, whose failure must not cost the figures.
    stdout.write(f"{json.dumps(fields) if as_json else result}\n")
    if plot is not None:
        result.plot(plot)
        messages.say(f"saved the training curves as {plot}")
