"""`gmpl similar`."""

from typing import Any

import click

from gmpl import load
from gmpl._runtime.budget import Resources
from gmpl._runtime.sides import ITEMS
from gmpl._serve.ranking import Recommender, request_ids
from gmpl.cli import common, headings
from gmpl.cli.id_files import ids_in
from gmpl.cli.tables import TableOutput, table_options
from gmpl.model import fitted_of


@headings.command
@click.argument("model")
@click.argument("ids", nargs=-1)
@click.option("--all", "every_item", is_flag=True, help="Make a list for every item.")
@click.option("-n", "--n", type=int, default=10, show_default=True, help="Items in each list.")
@click.option("--items", metavar="FILE", help="Choose among these items, an id on each line.")
@click.option("--without", metavar="FILE", help="Never list these items, an id on each line.")
@table_options
@common.usual
def similar(
    model: str,
    ids: tuple[str, ...],
    every_item: bool,
    n: int,
    items: str | None,
    without: str | None,
    threads: int | None,
    memory: str | None,
    **form: Any,
) -> None:
    """List the items that are most like each item.

    Name the items as IDS, or with --all.

    \b
    Examples:
      $ gmpl similar clicks.gmpl m7 -n 5
      $ gmpl similar clicks.gmpl --all -o similar.parquet
    """
    if bool(ids) == every_item:
        raise click.UsageError("give item ids or --all, and only one of them.")
    table = TableOutput(**form)
    table.check([model, items, without])
    resources = Resources().override(threads=threads, memory=memory)
    fitted = fitted_of(load(model))
    chosen = None if every_item else request_ids(fitted, ITEMS, ids)
    lists = Recommender(
        fitted,
        resources,
        side=ITEMS,
        similar=True,
        n=n,
        among=ids_in(items),
        without=ids_in(without),
    )
    table.emit_lists(lists.batches(chosen), "comparing", "item", len(ids) or fitted.n_items)
