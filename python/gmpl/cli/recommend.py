"""`gmpl recommend`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import polars as pl

from gmpl import DataError, FileError, load
from gmpl._runtime.budget import Resources
from gmpl._runtime.sides import ITEMS, ROLES, USERS
from gmpl._runtime.wording import counted, reason
from gmpl._serve.ranking import Recommender, id_count, request_ids
from gmpl._serve.unseen import of_queries
from gmpl.cli import common, headings, messages
from gmpl.cli.tables import TableOutput, table_options
from gmpl.model import fitted_of


def _ids_in(file: str) -> list[str]:
    try:
        lines = Path(file).read_text(encoding="utf-8-sig").split("\n")
    except OSError as error:
        raise FileError(f"cannot read {file}: {reason(error)}") from error
    except UnicodeDecodeError as error:
        raise DataError(f"{file} is not UTF-8 text; give a file with an id on each line") from error
    return [line.strip() for line in lines if line.strip()]


def _optional_ids(file: str | None) -> list[str] | None:
    return None if file is None else _ids_in(file)


@headings.command
@click.argument("model")
@click.argument("ids", nargs=-1)
@click.option("--all", "everyone", is_flag=True, help="Make a list for every user.")
@click.option("--users", "users_file", metavar="FILE", help="Users, an id on each line.")
@click.option("-n", "--n", type=int, default=10, show_default=True, help="Items for each user.")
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

    Name the users as IDS, with --users or with --all. Items that a user already has are left out.

    \b
    Examples:
      $ gmpl recommend clicks.gmpl ann bo -n 5
      $ gmpl recommend clicks.gmpl --all -o top.parquet
    """
    side = ITEMS if for_items else USERS
    role = ROLES[side]
    queries_file = items if for_items else users_file
    among_file = users_file if for_items else items
    if bool(ids) + everyone + (queries_file is not None) != 1:
        raise click.UsageError(f"give {role} ids, --{role}s FILE or --all, and only one of them.")
    excluded = common.excluded(exclude, include_known)
    table = TableOutput(**form)
    table.check([model, users_file, items, without, exclude])
    resources = Resources().override(threads=threads, memory=memory)
    fitted = fitted_of(load(model))
    given = ids if queries_file is None else _ids_in(queries_file)
    chosen = None if everyone else request_ids(fitted, side, given)
    recommender = Recommender(
        fitted,
        resources,
        side=side,
        n=n,
        exclude=excluded,
        lowest=lowest,
        among=_optional_ids(among_file),
        without=_optional_ids(without),
        min_entries=min_entries,
    )
    total = id_count(fitted, side) if chosen is None else len(chosen)
    unseen = 0

    def batches() -> Iterator[pl.DataFrame]:
        nonlocal unseen
        with table.display() as display:
            done = 0
            for batch in recommender.batches(chosen):
                flags = batch["unseen"].filter(batch["rank"] == 1)
                done, unseen = done + len(flags), unseen + int(flags.sum())
                display.show("recommending", counted(done, role), done / max(total, 1))
                yield batch

    table.emit(batches())
    if fitted.family.predicts_values:
        messages.say(
            f"gmpl: note: the {'lowest' if lowest else 'highest'} predicted values come first, "
            "not the likeliest picks; for those, train with --objective ranking"
        )
    if unseen:
        messages.warn(of_queries(fitted, side, unseen, total))
