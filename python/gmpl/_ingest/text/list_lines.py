"""Text with a list of ids on each line, as a table with one column of lists."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from gmpl._ingest.cells.column_names import is_id_name, plain_name
from gmpl._ingest.cells.lists import Rows, are_packed, separator_of, split_cells, stems
from gmpl._ingest.limits import SAMPLE_COLUMNS, SAMPLE_ROWS
from gmpl._ingest.options import SEPARATOR_NAMES, Column, ReadOptions
from gmpl._ingest.source import EmptyError
from gmpl._ingest.tables.blocks import Block, ColumnBlock, Kind, Reject
from gmpl._ingest.text.lines import Lines, LineTable, chunk_bytes, line_place
from gmpl._ingest.text.records import RecordSplitter
from gmpl._runtime.wording import excerpt, listing, option
from gmpl.errors import DataError, OptionError

_MOST_TOP_ROWS = 3
_COMMENT = re.compile("^(# |```)")
# Other words for users and items, such as "beer", may well be the first item of a basket.
_USER_NAME = re.compile(r"(user|customer|session|basket|order|transaction|id)(s|id)?")
_ITEM_NAME = re.compile(r"(item|product)(s|ids?)?")


class ListTable(LineTable):
    """Its one column holds all the fields of a line. A blank line is an empty list."""

    def __init__(self, lines: Lines, options: ReadOptions, format_name: str = "text") -> None:
        super().__init__(lines, options, format_name)
        self.untyped = True
        self.width = 1
        self._has_open_quote = False
        announced = re.match(r'"?sep=(.)"?\r?\n', lines.peek().decode())
        lines.skip(int(bool(announced)))
        texts = lines.peek().decode().split("\n")[:SAMPLE_ROWS]
        filled = [at for at, text in enumerate(texts) if text.strip() and not _COMMENT.match(text)]
        if not filled:
            raise EmptyError(f"{self.name} is empty: it has no rows")
        sample = [texts[at] for at in filled]
        stated = options.separator_text or (announced[1] if announced else None)
        self._separator = stated or separator_of(sample, 0.2) or separator_of(sample, 0) or ","
        self._rewrites = [] if stated else _rewrites(sample, self._separator)
        rows = [[cell.strip() for cell in row] for row in self._split(pl.Series(sample)).to_list()]
        top = _header_row(rows) if options.header is None else 0 if options.header else None
        names = [] if top is None else rows[top]
        self._skipped = self._skipped_places(names, options)
        if top is not None:
            self._refuse_other_columns(names, rows[top + 1 :])
        spelled = {text: name for name, text in SEPARATOR_NAMES.items()}
        self.details["encoding"] = lines.encoding
        self.details["separator"] = spelled.get(self._separator, excerpt(self._separator))
        self.details["header"] = "none" if top is None else f"line {lines.line + filled[top]}"
        start = 0 if top is None else filled[top] + 1
        lines.skip(start)
        self.sample = self._block("\n".join(texts[start:]), lines.line)

    def _skipped_places(self, names: list[str], options: ReadOptions) -> list[int]:
        def place(column: Column) -> int:
            if isinstance(column, str) and column not in names:
                raise OptionError(
                    f"{self.name}: {option('skip_columns', column)} names no column; give a "
                    "position counted from 0"
                )
            return names.index(column) if isinstance(column, str) else int(column)

        places = {place(column) for column in options.skipped if column != ""}
        if len(names) > 1 and not names[0]:
            # pandas writes an index, which is the user only if nothing else is.
            is_spare = options.row_ids is False or _names_users(names[1])
            places |= {0} if is_spare else set()
        return sorted(places, reverse=True)

    def _refuse_other_columns(self, names: list[str], rows: Rows) -> None:
        """Beside a user and a column of lists, other cells would be taken for items."""
        kept = [at for at in range(len(names))[:SAMPLE_COLUMNS] if at not in self._skipped]
        columns = ([row[at] for row in rows if at < len(row)] for at in kept[1:])
        if len(kept) > 2 and any(are_packed(pl.Series(c, dtype=pl.String)) for c in columns):
            raise DataError(
                f"{self.name} has the columns {listing(names)}; name the one that holds the "
                f"lists with {option('item')}"
            )

    def blocks(self, wanted: Mapping[int, Kind], max_bytes: int, reject: Reject) -> Iterator[Block]:
        for line, chunk in self._lines.chunks(chunk_bytes(max_bytes)):
            block = self._block(chunk.decode()[:-1], line)
            if b'"' in chunk and not self._has_open_quote:
                self._doubt_open_quote(block)
            yield block

    def _doubt_open_quote(self, block: Block) -> None:
        for row, fields in enumerate(block.column(0).to_list()):
            if any(field.startswith('"') and field.count('"') == 1 for field in fields):
                self._has_open_quote = True
                self.doubt(
                    f"{block.place(row)} opens a quote and does not close it, so the quote was "
                    "taken as part of an id; keep each list on one line"
                )
                return

    def _block(self, text: str, line: int) -> Block:
        texts = pl.Series([text]).str.split("\n").explode(empty_as_null=False)
        rows = np.flatnonzero(~texts.str.contains(_COMMENT.pattern).to_numpy())
        fields = self._split(texts.gather(rows))
        for at in self._skipped:
            fields = fields.list.head(at).list.concat(fields.list.slice(at + 1))
        return ColumnBlock(
            len(rows), lambda row: line_place(line + rows[row], texts[int(rows[row])]), {0: fields}
        )

    def _split(self, texts: pl.Series) -> pl.Series:
        for pattern, replacement in self._rewrites:
            texts = texts.str.replace_all(pattern, replacement)
        if not texts.str.contains('"', literal=True).any():
            return split_cells(texts, self._separator)
        # Line by line, so that a stray quote cannot join two lists.
        splitter = RecordSplitter(self._separator)
        fields = [next(splitter.split(text + "\n")).fields for text in texts]
        return pl.Series(fields, dtype=pl.List(pl.String))


def _rewrites(lines: list[str], separator: str) -> list[tuple[str, str]]:
    """Patterns and replacements for what frames a list: a mark after its user, and brackets."""
    rewrites = []
    body = [line.strip() for line in lines[1:] or lines]
    for mark in ":,; ".replace(separator, ""):
        # Names have commas and spaces too, but no digits.
        user = r"[^\s,;|:]+ ?" if mark == ":" else r"[\w-]*\d[\w-]*"
        are_users = 2 * len({line.partition(mark)[0] for line in body}) > len(body)
        if are_users and all(re.fullmatch(f"{user}{mark}[^{mark}]*", line) for line in body):
            rewrites.append((f"^([^{mark}]*){mark}[ \t]*", "${1}" + separator))
            break
    if all(re.search(r"\[[^\"']*\]$", line) for line in body):
        rewrites.append((r"[\[\]]", ""))
    return rewrites


def _header_row(rows: Rows) -> int | None:
    """The last of the first rows that is unlike those below it. Any above it are titles."""
    # pandas numbers the columns, and pads all rows to their number.
    numbers = list(rows[0][not rows[0][0] :])
    is_counting = len(numbers) > 2 and numbers == list(map(str, range(len(numbers))))
    is_padded = not all(rows[0]) or any(not row[-1] for row in rows)
    if is_counting and is_padded and len(set(map(len, rows))) == 1:
        return 0
    cells = [list(filter(None, row)) for row in rows[:200]]
    for at in reversed(range(min(_MOST_TOP_ROWS, len(cells) - 1))):
        above = [name for row in cells[: at + 1] for name in row]
        below = [cell for row in cells[at + 1 :] for cell in row]
        if cells[at] and stems(above).isdisjoint(stems(below)) and _are_names(cells[at], below):
            return at
    return None


def _are_names(names: list[str], below: list[str]) -> bool:
    if _names_users(names[0]) or _ITEM_NAME.fullmatch(plain_name(names[0])):
        return True
    numbers = [int(number) for name in names[1:] for number in re.findall(r"\d{1,9}", name)]
    if len(stems(names[1:])) == 1 and len(numbers) > 1 and (np.diff(numbers) == 1).all():
        return True
    return not re.search(r"\d", names[0]) and all(re.search(r"\d", cell) for cell in below)


def _names_users(name: str) -> bool:
    return is_id_name(name) or _USER_NAME.fullmatch(plain_name(name)) is not None
