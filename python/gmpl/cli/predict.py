"""`gmpl predict`."""

from collections.abc import Iterator
from typing import Any

import click
import polars as pl

from gmpl import load
from gmpl.cli import common
from gmpl.cli.reading import read_options
from gmpl.ingest import ReadOptions, detect
from gmpl.resources import MIB, Resources


@click.command()
@click.argument("model")
@click.argument("file")
@common.table_output
@common.spreadsheet
@common.memory
@common.as_json
@read_options
def predict(
    model: str,
    file: str,
    output: str | None,
    spreadsheet: bool,
    memory: str | None,
    as_json: bool,
    reading: dict[str, Any],
) -> None:
    """Predict a value with MODEL for each pair of user and item in FILE."""
    if output is not None:
        common.check_output(output, model, file)
    resources, fitted = Resources().override(threads=None, memory=memory), load(model)
    reading.pop("duplicates", None)
    source = detect(file, ReadOptions(**reading), need_value=False)

    def predictions() -> Iterator[pl.DataFrame]:
        for batch in source.batches(32 * MIB):
            pairs = pl.DataFrame(batch).select("user", "item")
            yield pairs.with_columns(prediction=fitted._core.predict(pairs, resources.call()))

    common.emit_table(predictions(), output, as_json, spreadsheet)
