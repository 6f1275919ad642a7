"""`gmpl report`."""

from dataclasses import asdict
from pathlib import Path

import click

from gmpl import load
from gmpl._report.accounts import account_of
from gmpl._report.diagnostics import headlines
from gmpl.cli import common, headings
from gmpl.cli.outputs import check_outputs
from gmpl.model import fitted_of


@headings.command
@click.argument("model_file", metavar="MODEL")
@click.option(
    "-o", "--output", metavar="FILE", help="Where to save it.  [default: MODEL's name with .html]"
)
@common.as_json
def report(model_file: str, output: str | None, as_json: bool) -> None:
    """Write an HTML page that shows how a model was trained.

    It needs the plot extra.

    \b
    Example:
      $ gmpl report ratings.gmpl -o run.html
    """
    model = load(model_file)
    if output is None:
        output = str(Path(model_file).with_suffix(".html"))
    check_outputs([output], [model_file])
    model.report(output)
    found = account_of(fitted_of(model)).diagnostics()
    fields = {"output": output, "warnings": list(map(asdict, found))}
    common.print_result(as_json, fields, {"warnings": headlines(found) or "none", "saved": output})
