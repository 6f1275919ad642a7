"""Lays the long or the wide reading over a table."""

from dataclasses import replace

from gmpl._ingest.cells.column_names import Role, plain_name, roles_among
from gmpl._ingest.detect.layout import choose_layout
from gmpl._ingest.detect.lists import ListsSource, lists_hint
from gmpl._ingest.detect.long import LongSource
from gmpl._ingest.detect.partitions import with_partitions
from gmpl._ingest.detect.profile import profiles_of
from gmpl._ingest.detect.roles import RoleChooser
from gmpl._ingest.detect.whole import WholeSource
from gmpl._ingest.detect.wide import WideSource
from gmpl._ingest.limits import MAX_COLUMNS
from gmpl._ingest.source import Request, Source
from gmpl._ingest.tables.blocks import Table
from gmpl._runtime.wording import option
from gmpl.errors import DataError


def interpret(table: Table, request: Request) -> Source:
    options, like = request.options, request.like
    if options.layout != "lists":
        table = with_partitions(table, request)
    if table.width > MAX_COLUMNS:
        raise DataError(
            f"{table.name} has {table.width:,} columns, over the limit of {MAX_COLUMNS:,}; "
            "give the entries as rows of user, item and value"
        )
    if request.is_whole:
        return WholeSource(table, options, like)
    is_guessed = options.layout is None and not options.states_columns and like is None
    hint = lists_hint(table) if is_guessed else None
    try:
        source = _entries_source(table, request)
    except DataError as error:
        if hint is None:
            raise
        raise DataError(f"{error}; but {hint}") from None
    if hint is not None:
        layout = source.details["layout"]
        table.doubt(f"took it for a {layout} table, but {hint}, or else {option('layout', layout)}")
    return source


def _entries_source(table: Table, request: Request) -> Source:
    options, like = request.options, request.like
    if isinstance(like, LongSource):
        if request.need_value and options.value is None and not like.has_values:
            _refuse_values(table, like)
        return LongSource(table, _same_roles(table, like), options)
    if isinstance(like, WideSource):
        options = replace(options, layout="wide")
        if options.user is None and options.item is None:
            options = replace(options, row_ids=like.id_position is not None)
    if options.layout == "lists" and table.width == 1:
        # Any columns to skip are places in its lists.
        return ListsSource(table, [0], request)
    skipped = {table.position(column, "skip_columns") for column in options.skipped if column != ""}
    kept = [position for position in range(table.width) if position not in skipped]
    if skipped:
        table.details["skipped columns"] = ", ".join(map(table.label, sorted(skipped)))
    if options.layout == "lists":
        return ListsSource(table, kept, request)
    profiles = profiles_of(table, options)
    if choose_layout(table, kept, profiles, options) == "wide":
        source = WideSource(table, kept, profiles, options, request.need_value)
        source.next_row = like.next_row if isinstance(like, WideSource) else 0
        return source
    options.refuse(["row_ids"], "a long table")
    chooser = RoleChooser(table, kept, profiles, request)
    roles = chooser.choose()
    if request.need_value and "value" not in roles and options.markers:
        options.refuse(["missing"], f"{table.name}, which is read as pairs with no values")
    entries = LongSource(table, roles, options)
    entries.third_id = chooser.third_id()
    return entries


def _refuse_values(table: Table, like: LongSource) -> None:
    """A later part would lose its values, if it followed one that has none."""
    if "value" in roles_among(table.header or []):
        raise DataError(
            f"{table.name} has values and {like.name} has none; name only files of one kind, or "
            f"pass {option('value', False)} to read all as pairs"
        )


def _same_roles(table: Table, like: LongSource) -> dict[Role, int]:
    first = like.table
    if table.header and first.header:
        found = {plain_name(name): position for position, name in enumerate(table.header)}
        names = {role: plain_name(first.header[at]) for role, at in like.roles.items()}
        if table.header == first.header:
            return like.roles
        if like.options.time is None and names.get("time") not in found:
            names.pop("time", None)
        if all(name in found for name in names.values()):
            return {role: found[name] for role, name in names.items()}
    elif table.width == first.width:
        return like.roles
    raise DataError(
        f"{table.name} does not match {like.name} ({like.summary}): {table.describe_columns()}; "
        "name only the files that hold entries"
    )
