"""`gmpl evaluate`."""

from dataclasses import asdict
from typing import Any

import click

from gmpl import load, read
from gmpl.cli import common
from gmpl.cli.reading import read_options


@click.command()
@click.argument("model")
@click.argument("file")
@common.threads
@common.memory
@common.progress
@common.as_json
@read_options
def evaluate(model: str, file: str, as_json: bool, reading: dict[str, Any], **limits: Any) -> None:
    """Measure MODEL's errors on the known entries in FILE."""
    result = load(model).evaluate(read(file, **reading, **limits), **limits)
    common.print_result(as_json, asdict(result), common.evaluation_lines(result))
