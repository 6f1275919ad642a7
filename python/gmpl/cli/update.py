"""`gmpl update`."""

from typing import Any

import click

from gmpl import Dataset, Model, load
from gmpl._ingest.source import EmptyError
from gmpl._read.building import is_store
from gmpl._runtime.sides import ROLES
from gmpl.cli import common, headings
from gmpl.cli.messages import say
from gmpl.cli.outputs import check_outputs
from gmpl.cli.reading import read_options
from gmpl.model import fitted_of


def _new_entries(model: Model, file: str, options: dict[str, Any]) -> Dataset | None:
    """None if the file has no rows."""
    if fitted_of(model).objective.keeps_events and not is_store(file):
        options = {"duplicates": "keep"} | options
    if fitted_of(model).is_symmetric and not is_store(file):
        options = {"symmetric": True} | options
    try:
        return common.read_aloud(file, **options)
    except EmptyError:
        say(f"{file}: no entries")
        return None


@headings.command
@click.argument("model_file", metavar="MODEL")
@click.argument("file")
@click.option(
    "-o", "--output", metavar="FILE", required=True, help="Where to save. It may be MODEL."
)
@click.option(
    "--fold-in",
    is_flag=True,
    help="Only add the new users and items, and change no earlier prediction.",
)
@click.option("--user-features", metavar="FILE", help="A table that describes new users.")
@click.option("--item-features", metavar="FILE", help="A table that describes new items.")
@common.usual
@read_options
def update(
    model_file: str,
    file: str,
    output: str,
    fold_in: bool,
    as_json: bool,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Let a model learn from new entries, without training again.

    FILE has the new entries, and may have new users and items, or no rows at all. Only the users
    and items in it change. To train on everything again, see --start in `gmpl train --help`.

    \b
    Examples:
      $ gmpl update ratings.gmpl test.csv -o updated.gmpl
    """
    features = {f"{role}_features": options[f"{role}_features"] for role in ROLES}
    # The model may be replaced, since saving renames a new file and leaves the mapped one whole.
    check_outputs([], [model_file])
    check_outputs([output], [file, *features.values()])
    limits = common.limits(options)
    model = earlier = load(model_file)
    data = _new_entries(earlier, file, reading | limits)
    if any(table is not None for table in features.values()):
        model = model.fold_in(**features, **limits)
    if data is not None:
        model = model.fold_in(data, **limits) if fold_in else model.update(data, **limits)
    fields = {
        "entries": 0 if data is None else len(data),
        "users": model.n_users,
        "items": model.n_items,
        "new_users": model.n_users - earlier.n_users,
        "new_items": model.n_items - earlier.n_items,
    }
    model.save(output)
    lines = {"entries": f"{fields['entries']:,}"}
    for side in ("users", "items"):
        lines[side] = f"{fields[side]:,}  ({fields['new_' + side]:,} new)"
    common.print_result(as_json, fields | {"model": output}, lines | {"saved": output})
