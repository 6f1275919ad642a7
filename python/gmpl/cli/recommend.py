"""`gmpl recommend`."""

from collections.abc import Iterator
from typing import Any

import click
import polars as pl

from gmpl import load
from gmpl._runtime.budget import Resources
from gmpl._runtime.sides import ITEMS, ROLES, USERS
from gmpl._serve.ranking import Recommender, id_count, request_ids
from gmpl._serve.unseen import count_fallbacks, of_queries
from gmpl._serve.user_items import candidate_items, recent_events
from gmpl.cli import common, headings, messages
from gmpl.cli.id_files import ids_in
from gmpl.cli.tables import TableOutput, table_options
from gmpl.model import fitted_of


@headings.command
@click.argument("model")
@click.argument("ids", nargs=-1)
@click.option("--all", "everyone", is_flag=True, help="Make a list for every user.")
@click.option("--users", "users_file", metavar="FILE", help="Users, an id on each line.")
@click.option("-n", "--n", type=int, default=10, show_default=True, help="Items for each user.")
@click.option(
    "--recent",
    metavar="FILE",
    help="Events later than those learnt, which the lists then follow: a table of user and item, "
    "with values for a model of values.",
)
@click.option(
    "--candidates", metavar="FILE", help="Choose among each user's own rows of user and item."
)
@click.option("--explain", is_flag=True, help="Add the user's own item that adds most to a score.")
@click.option("--context", metavar="ID", help="Make the lists in this context, such as an hour.")
@click.option("--items", metavar="FILE", help="Choose among these items, an id on each line.")
@click.option("--without", metavar="FILE", help="Never list these items, an id on each line.")
@click.option(
    "--min-entries",
    type=int,
    default=0,
    metavar="N",
    help="List only items that have at least N training entries.",
)
@click.option("--exclude", metavar="FILE", help="More pairs of user and item to leave out.")
@click.option("--include-known", is_flag=True, help="Do not leave out a user's known items.")
@click.option("--lowest", is_flag=True, help="The lowest values first, as for response times.")
@click.option(
    "--for-items",
    is_flag=True,
    help="List users for items. IDS, --items or --all are then the items; "
    "--users, --without and --min-entries choose among the users.",
)
@table_options
@common.usual
def recommend(
    model: str,
    ids: tuple[str, ...],
    everyone: bool,
    users_file: str | None,
    n: int,
    recent: str | None,
    candidates: str | None,
    explain: bool,
    context: str | None,
    items: str | None,
    without: str | None,
    min_entries: int,
    exclude: str | None,
    include_known: bool,
    lowest: bool,
    for_items: bool,
    threads: int | None,
    memory: str | None,
    **form: Any,
) -> None:
    """List the best items for each user.

    Name the users as IDS, with --users or with --all. Otherwise they are those of --candidates,
    or of --recent. Items that a user already has are left out.

    \b
    Examples:
      $ gmpl recommend clicks.gmpl ann bo -n 5
      $ gmpl recommend clicks.gmpl --all -o top.parquet
      $ gmpl recommend clicks.gmpl ann --recent clicks.csv --explain
    """
    side = ITEMS if for_items else USERS
    role = ROLES[side]
    queries_file = items if for_items else users_file
    among_file = users_file if for_items else items
    has_table = recent is not None or candidates is not None
    if for_items and (has_table or explain):
        raise click.UsageError("--recent, --candidates and --explain do not go with --for-items.")
    namings = bool(ids) + everyone + (queries_file is not None)
    if namings > 1 or not (namings or has_table):
        raise click.UsageError(f"give {role} ids, --{role}s FILE or --all, and only one of them.")
    excluded = common.excluded(exclude, include_known)
    table = TableOutput(**form)
    table.check([model, users_file, items, without, exclude, recent, candidates])
    resources = Resources().override(threads=threads, memory=memory)
    fitted = fitted_of(load(model))
    events = recent_events(fitted, recent, None, resources)
    own_items = candidate_items(fitted, candidates, None, resources)
    given: object = ids or ids_in(queries_file)
    if not namings and (grouped := own_items or events):
        given = pl.DataFrame(grouped.users()).to_series()
    chosen = None if everyone else request_ids(fitted, side, given)
    recommender = Recommender(
        fitted,
        resources,
        side=side,
        n=n,
        exclude=excluded,
        lowest=lowest,
        among=ids_in(among_file),
        without=ids_in(without),
        min_entries=min_entries,
        recent=events,
        candidates=own_items,
        explain=explain,
        context=context,
    )
    total = id_count(fitted, side) if chosen is None else len(chosen)
    unseen = 0

    def batches() -> Iterator[pl.DataFrame]:
        nonlocal unseen
        for batch in recommender.batches(chosen):
            newcomers = batch[role].filter((batch["rank"] == 1) & batch["unseen"])
            unseen += count_fallbacks(newcomers, events)
            yield batch

    table.emit_lists(batches(), "recommending", role, total)
    if fitted.family.predicts_values and not fitted.has_contexts:
        messages.say(
            f"gmpl: note: the {'lowest' if lowest else 'highest'} predicted values come first, "
            "not the likeliest picks; for those, train with --objective ranking"
        )
    if unseen:
        messages.warn(of_queries(fitted, side, unseen, total))
