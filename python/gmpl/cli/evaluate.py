"""`gmpl evaluate`."""

from functools import partial
from typing import Any

import click

from gmpl import load, read
from gmpl._read.building import is_store
from gmpl._read.training_columns import ENTRY_ROLES, lacks_column, unstated, with_training_columns
from gmpl._serve.evaluation import measured
from gmpl.cli import common, headings, messages
from gmpl.cli.outputs import check_outputs
from gmpl.cli.reading import read_options
from gmpl.dataset import stored_of
from gmpl.model import fitted_of


@headings.command
@click.argument("model")
@click.argument("file")
@click.option(
    "-k", "--k", type=int, help="Measure each user's top K.  [default: 20 for a ranking model]"
)
@click.option(
    "--threshold",
    type=float,
    help="Count an item as a hit only if its value is at least this, or with --lowest at most.",
)
@click.option("--lowest", is_flag=True, help="Low values are best, as for response times.")
@click.option("--exclude", metavar="FILE", help="More pairs to leave out of the top K.")
@click.option("--include-known", is_flag=True, help="Let the top K have a user's known items.")
@click.option("--recent", metavar="FILE", help="The events between those learnt and FILE's.")
@common.usual
@read_options
def evaluate(
    model: str,
    file: str,
    exclude: str | None,
    include_known: bool,
    as_json: bool,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Measure a model on entries that it was not trained on.

    For a model of values, this prints how far its predictions are from the values in FILE. For a
    ranking model, or with -k, it prints how well each user's top K find their items in FILE.

    \b
    Examples:
      $ gmpl evaluate ratings.gmpl test.csv
      $ gmpl evaluate ratings.gmpl test.csv -k 10 --threshold 4
    """
    excluded = common.excluded(exclude, include_known)
    check_outputs([], [model, file, exclude, options["recent"]])
    fitted = load(model)
    if fitted_of(fitted).is_symmetric and not is_store(file):
        reading["symmetric"] = True
    if fitted_of(fitted).objective.keeps_events and not is_store(file):
        reading.setdefault("duplicates", "keep")
    read_it = partial(read, file, **reading, **common.limits(options))
    if fitted_of(fitted).has_contexts and "context" not in reading and not is_store(file):
        training = fitted_of(fitted).record.origin
        data = with_training_columns(file, training, read_it, unstated(ENTRY_ROLES, reading))
        if not stored_of(data).store.has_context:
            messages.warn(lacks_column(file, training))
    else:
        data = read_it()
    result = fitted.evaluate(data, exclude=excluded, **options)
    common.print_result(as_json, measured(result), common.evaluation_lines(result))
