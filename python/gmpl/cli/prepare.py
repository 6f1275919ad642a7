"""`gmpl prepare`."""

from typing import Any

import click

from gmpl._read.building import STORE_FORMATS
from gmpl.cli import common, headings
from gmpl.cli.outputs import check_outputs, check_outside_stores
from gmpl.cli.reading import read_options
from gmpl.dataset import stored_of


@headings.command
@click.argument("file")
@click.option(
    "-o", "--output", "--store", "store", metavar="FOLDER", required=True, help="A new folder."
)
@click.option(
    "--store-format",
    type=click.Choice(STORE_FORMATS),
    default="arrow",
    show_default=True,
    help="Arrow is faster to train on; Parquet is smaller.",
)
@common.usual
@read_options
def prepare(file: str, as_json: bool, reading: dict[str, Any], **options: Any) -> None:
    """Read a file once into a store, to train on many times.

    A store is a folder that holds the entries in the form that training reads. Give it to other
    commands in place of FILE. It saves time on large files, and is never required.

    \b
    Examples:
      $ gmpl prepare ratings.csv -o ratings.store
      $ gmpl train ratings.store --rank 10
    """
    check_outputs([], [file])
    check_outside_stores(options["store"])
    data = common.read_aloud(file, **reading, **options)
    size, contexts = stored_of(data).store.bytes, stored_of(data).store.contexts
    fields = {"entries": len(data), "users": data.n_users, "items": data.n_items}
    if contexts is not None:
        fields["contexts"] = contexts
    lines = {name: f"{count:,}" for name, count in fields.items()}
    lines["saved"] = f"{options['store']}  ({size / 2**20:,.1f} MiB)"
    common.print_result(as_json, {**fields, "store": options["store"], "bytes": size}, lines)
