"""The flags that say how to read a source, shared by all commands that read one."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from gmpl._ingest import ReadOptions
from gmpl._ingest.options import CHOICES
from gmpl._read.building import DUPLICATES
from gmpl.cli import headings


def _column(text: str) -> str | int:
    return int(text) if text.isascii() and text.isdigit() else text


def _columns(texts: tuple[str, ...]) -> list[str | int]:
    return [_column(part.strip()) for text in texts for part in text.split(",") if part.strip()]


_CONVERSIONS: dict[str, Callable[[Any], object]] = {
    **dict.fromkeys(("user", "item", "value", "time", "weight", "context", "sheet"), _column),
    "skip_columns": _columns,
    "missing": list,
}
_roles = headings.under("FILE's columns (detected unless given)")
_contents = headings.under("What FILE holds")
_form = headings.under("How FILE is written (detected unless given)")
_faults = headings.under("Faults in FILE")
_FLAGS = (
    _roles("--user", metavar="COLUMN", help="The user ids: a name, or a position from 0."),
    _roles("--item", metavar="COLUMN", help="The item ids."),
    _roles("--value", metavar="COLUMN", help="The ratings or other values."),
    _roles("--no-value", is_flag=True, help="Read only the pairs of user and item."),
    _roles("--time", metavar="COLUMN", help="The times, for splitting and for next."),
    _roles("--no-time", is_flag=True, help="Ignore any column of times."),
    _roles("--weight", metavar="COLUMN", help="How much each entry counts. Never detected."),
    _roles("--context", metavar="COLUMN", help="A third id, such as the hour. Never detected."),
    _contents(
        "--symmetric",
        is_flag=True,
        default=None,
        help="Users and items are the same ids, and (a, b) and (b, a) are one entry.",
    ),
    _contents(
        "--layout",
        type=click.Choice(CHOICES["layout"]),
        help="long: an entry in each row. wide: a row for each user, a column for each item. "
        "lists: a line for each user or basket, with its items.",
    ),
    _contents(
        "--missing",
        metavar="MARKER",
        multiple=True,
        help="A number or word that means unknown, such as 99. Repeat the flag for more.",
    ),
    _contents(
        "--row-ids/--no-row-ids",
        default=None,
        help="Whether the first column of a wide table, or of lists, holds the users' ids.",
    ),
    _roles(
        "--skip-columns",
        metavar="COLUMNS",
        multiple=True,
        help="Columns not to learn from, by name or position, such as year,5.",
    ),
    _form("--format", type=click.Choice(CHOICES["format"]), help="The format of a text file."),
    _form("--separator", metavar="TEXT", help="Between fields, such as ';', '::', tab or spaces."),
    _form("--header/--no-header", default=None, help="Whether the first row names the columns."),
    _form("--encoding", metavar="NAME", help="The text's encoding, such as cp1251."),
    _form("--decimal", type=click.Choice(CHOICES["decimal"]), help="The decimal mark."),
    _form("--skip-rows", type=int, metavar="N", help="The number of lines above the table."),
    _form("--sheet", metavar="SHEET", help="A workbook's sheet: a name, or a position from 0."),
    _faults(
        "--bad-rows",
        type=click.Choice(CHOICES["bad_rows"]),
        help="Stop at a row that cannot be read, or skip and count it.  [default: error]",
    ),
    _faults(
        "--duplicates",
        type=click.Choice(DUPLICATES),
        help="Which value to take if a user has the same item twice; keep takes every row.  "
        "[default: last]",
    ),
)
_NAMES = (*(field.name for field in fields(ReadOptions)), "duplicates")


def read_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the flags, and passes those given as `reading`, the keywords for `gmpl.read`."""

    @functools.wraps(command)
    def with_reading(*arguments: Any, **flags: Any) -> Any:
        given = {name: flags.pop(name) for name in _NAMES}
        reading = {
            name: _CONVERSIONS[name](flag) if name in _CONVERSIONS else flag
            for name, flag in given.items()
            if flag not in (None, ())
        }
        for role in ("value", "time"):
            if flags.pop(f"no_{role}"):
                if role in reading:
                    raise click.UsageError(f"give either --{role} or --no-{role}")
                reading[role] = False
        return command(*arguments, reading=reading, **flags)

    flagged: Callable[..., Any] = with_reading
    for flag in reversed(_FLAGS):
        flagged = flag(flagged)
    return flagged
