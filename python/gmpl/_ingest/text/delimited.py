"""A table of delimited text, read in chunks of whole lines."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice

import polars as pl

from gmpl._ingest.cells.column_names import is_total
from gmpl._ingest.cells.lists import are_lists, lists_advice
from gmpl._ingest.cells.values import looks_numeric, looks_unknown
from gmpl._ingest.limits import SAMPLE_COLUMNS
from gmpl._ingest.options import SEPARATOR_NAMES, SPACES, ReadOptions
from gmpl._ingest.source import EmptyError
from gmpl._ingest.tables.blocks import Block, FlatBlock, Kind, Reject
from gmpl._ingest.text.chunks import ChunkParser
from gmpl._ingest.text.dialect import detect_dialect, is_comment
from gmpl._ingest.text.header import first_row_doubt, is_wordy
from gmpl._ingest.text.lines import Lines, LineTable, chunk_bytes, count_byte, line_place
from gmpl._ingest.text.records import Record, RecordSplitter
from gmpl._ingest.text.row_shape import RowShape
from gmpl._runtime.wording import counted, excerpt, option
from gmpl.errors import DataError

# A chunk that polars turns down is tried again in pieces, so that few rows take the slow way.
_PIECE_BYTES = 128 << 10


class TextTable(LineTable):
    def __init__(
        self,
        lines: Lines,
        options: ReadOptions,
        least_width: int,
        format_name: str = "text",
        *,
        is_whole: bool = False,
    ) -> None:
        super().__init__(lines, options, format_name)
        self.untyped = True
        self._rejected = False
        self._joined_rows = False
        self._commented_rows = 0
        self._first_commented = ""
        self._first_line = lines.line
        head = lines.peek()
        dialect = detect_dialect(head.decode(), options, least_width, is_whole=is_whole)
        self._dialect = dialect
        self.width, self.header = dialect.width, dialect.header
        self._splitter = RecordSplitter(dialect.separator)
        self._drop_total(dialect.rows)
        if not dialect.rows:
            below = " below its header" if self.header else ""
            raise EmptyError(f"{self.name} is empty: it has no rows{below}")
        if not (is_whole or options.layout or options.states_columns):
            self._refuse_lists([row.fields for row in dialect.rows[:200] if not is_comment(row)])
        marks = {mark for row in dialect.rows for mark in ".," if mark in row.text}
        if dialect.separator == ";" and marks == {","}:
            # Where semicolons separate, it is because commas mark decimals.
            self.decimal = ","
        self.rows_hint = lines.lines_hint(head)
        lines.skip(dialect.start)
        rows = [row for row in dialect.rows if row.filled and not self._is_filler(row)]
        rows = rows or dialect.rows
        full = [row for row in rows if len(row.fields) >= self.width]
        self.sample = self._block(full if 2 * len(full) > len(rows) else rows, self._first_line)
        self._shape = RowShape(dialect.separator, self.width, self._numeric_columns())
        self._describe(options)

    def _refuse_lists(self, rows: list[list[str]]) -> None:
        """Lines of many lengths are no table with a few bad rows."""
        widths = Counter(map(len, rows))
        if len(widths) < 3 and 3 * max(widths.values(), default=0) >= 2 * len(rows):
            return
        # A separator may end each line, and brackets may frame its list.
        rows = [[cell.strip("[],") for cell in row[: len(row) - (not row[-1])]] for row in rows]
        if max(widths.values()) < 0.9 * len(rows) and are_lists(rows):
            raise DataError(
                f"{self.name}: its lines have from {min(widths)} to {max(widths):,} fields; "
                f"{lists_advice(rows)}, or else state another {option('layout')}"
            )

    def _numeric_columns(self) -> list[int]:
        numeric = []
        for position in range(min(self.width, SAMPLE_COLUMNS)):
            cells = self.sample.column(position).head(100)
            known = [cell for cell in cells if cell and not looks_unknown(cell)]
            if known and all(map(looks_numeric, known)):
                numeric.append(position)
        return numeric

    def _describe(self, options: ReadOptions) -> None:
        dialect = self._dialect
        names = {text: name for name, text in SEPARATOR_NAMES.items()}
        self.details["encoding"] = self._lines.encoding
        self.details["separator"] = names.get(dialect.separator, excerpt(dialect.separator))
        header = dialect.header_record
        self.details["header"] = f"line {self._first_line + header.offset}" if header else "none"
        if dialect.titles:
            self.details["title lines"] = str(len(dialect.titles))
        titles = [title for title in dialect.titles if title.filled and not is_comment(title)]
        if titles and not header:
            self.doubt(
                f"took {self._place(titles[-1], self._first_line)} for a title; "
                f"state the number of lines above the table with {option('skip_rows')}"
            )
        if options.header is None and not header:
            guess = first_row_doubt([row.fields for row in dialect.rows])
            if guess:
                self.doubt(
                    f"took {self._place(dialect.rows[0], self._first_line)} for an "
                    f"entry; if it gives {guess}, pass {option('header', True)}"
                )

    def blocks(self, wanted: Mapping[int, Kind], max_bytes: int, reject: Reject) -> Iterator[Block]:
        header = self._dialect.header_record
        header_line = header.text.encode() if header and is_wordy(header.fields) else None
        parser = ChunkParser(self._dialect.separator, self.width, wanted, self.decimal, header_line)
        least_fields = self._least_fields(wanted)
        lines = self._lines
        for line, chunk in lines.chunks(chunk_bytes(max_bytes)):
            if not lines.at_end:
                # The last rows wait for the next chunk, as they may be unfinished or a total.
                end = _end_of_sure_rows(chunk)
                lines.put_back(chunk[end:])
                chunk = chunk[:end]
                block = self._parse(parser, chunk, line) if chunk else None
                if block is not None:
                    yield block
                    continue
            yield from self._pieces(chunk, line, parser, least_fields, reject)
        if self._commented_rows:
            self.doubt(
                f"left out {counted(self._commented_rows, 'row')} with a comment "
                f"sign in front, such as {self._first_commented}; if the sign is part of an id, "
                "put that id in quotes"
            )

    def _parse(self, parser: ChunkParser, chunk: bytes, line: int) -> Block | None:
        block = parser.parse(chunk, partial(self._find, chunk, line))
        if block is None or b'"' not in chunk or block.height == count_byte(chunk, b"\n"):
            return block
        return None if self._shape.may_join_rows(chunk) else block

    def _pieces(
        self, chunk: bytes, line: int, parser: ChunkParser, least_fields: int, reject: Reject
    ) -> Iterator[Block]:
        start, unfinished = 0, b""
        while start < len(chunk):
            end = chunk.find(b"\n", start + _PIECE_BYTES) + 1 or len(chunk)
            piece, start = unfinished + chunk[start:end], end
            final = self._lines.at_end and end == len(chunk)
            unfinished = b""
            block = None if final else self._parse(parser, piece, line)
            if block is not None:
                yield block
            else:
                records = list(self._splitter.split(piece.decode(), final))
                unfinished = self._splitter.unfinished.encode()
                if final:
                    self._drop_total(records, line)
                yield from self._checked(records, line, least_fields, reject)
            line += count_byte(piece, b"\n") - unfinished.count(b"\n")
        self._lines.put_back(unfinished)

    def _checked(
        self, records: list[Record], line: int, least_fields: int, reject: Reject
    ) -> Iterator[Block]:
        """The rows that have the right number of fields."""
        rows: list[Record] = []
        for record in records:
            if self._is_filler(record):
                self._count_commented(record, line)
                continue
            count = len(record.fields)
            if least_fields <= count and not any(record.fields[self.width :]):
                rows.append(record)
                if "\n" in record.text:
                    self._doubt_joined_rows(record, line)
            elif is_comment(record):
                self._count_commented(record, line)
            elif record.filled:
                if rows and not self._rejected:
                    # Any fault in the rows above is to be reported first.
                    yield self._block(rows, line)
                    rows = []
                self._rejected = True
                reject(
                    self._place(record, line),
                    f"it has {counted(count, 'field')} where {self.width:,} are expected",
                )
        if rows:
            yield self._block(rows, line)

    def _count_commented(self, record: Record, line: int) -> None:
        """Counts a comment that may be a row. Prose and repeated headers are no loss."""
        if not is_comment(record):
            return
        text, header = record.text, self._dialect.header_record
        if header and text == header.text:
            return
        has_numbers = len(record.fields) >= self.width and not is_wordy(record.fields[1:])
        if self._dialect.separator == SPACES:
            has_numbers = self._shape.fits(text.lstrip("#%/ "))
        if has_numbers or self._shape.fits(text):
            self._commented_rows += 1
            self._first_commented = self._first_commented or self._place(record, line)

    def _doubt_joined_rows(self, record: Record, line: int) -> None:
        if self._joined_rows or not self._shape.joins_rows(record.text):
            return
        self._joined_rows = True
        first = line + record.offset
        last = first + record.text.count("\n")
        self.doubts.append(
            f"{self.name}, {line_place(first, record.text.partition(chr(10))[0])}: a quote opens "
            f"a field that spans the lines down to {last:,}, which look like rows but are read "
            'as one; if the quotes are part of the text, write such fields as "12"" single"'
        )

    def _least_fields(self, wanted: Mapping[int, Kind]) -> int:
        """A row may lack trailing remarks, but not numbers: the others could have shifted."""
        last = max(wanted)
        for position in range(last + 1, min(self.width, SAMPLE_COLUMNS)):
            if all(cell and looks_numeric(cell) for cell in self.sample.column(position)):
                last = position
        return last + 1

    def _is_filler(self, record: Record) -> bool:
        header = self._dialect.header_record
        if header and record.fields == header.fields and is_wordy(header.fields):
            return True
        return record.is_blank or record.text.startswith("# ")

    def _drop_total(self, records: list[Record], line: int | None = None) -> None:
        filled = [at for at in range(len(records))[-50:] if records[at].filled]
        if filled and is_total(next(filter(None, records[filled[-1]].fields))):
            total = records.pop(filled[-1])
            if line is not None:
                self.doubt(f"left out {self._place(total, line)} as a total")

    def _block(self, rows: list[Record], line: int) -> Block:
        padding = [""] * self.width
        cells = [cell or None for row in rows for cell in (row.fields + padding)[: self.width]]
        flat = pl.Series(cells, dtype=pl.String)
        return FlatBlock(len(rows), lambda row: self._place(rows[row], line), flat, self.width)

    def _place(self, record: Record, line: int) -> str:
        return line_place(line + record.offset, record.text)

    def _find(self, chunk: bytes, line: int, row: int) -> str:
        """The place of a row that polars parsed."""
        if b'"' not in chunk:
            return line_place(line + row, chunk.split(b"\n", row + 1)[row].decode())
        records = RecordSplitter(self._dialect.separator).split(chunk.decode())
        return self._place(next(islice(records, row, None)), line)


def _end_of_sure_rows(chunk: bytes) -> int:
    """Where the last filled row starts, or an earlier one if that is inside quotes."""
    tail_start = max(0, len(chunk) - 4096)
    filled_end = tail_start + len(chunk[tail_start:].rstrip(b"\r\n\t ,;"))
    end = sure = chunk.rfind(b"\n", 0, filled_end) + 1
    if b'"' not in chunk:
        return end
    quotes = count_byte(chunk, b'"') - chunk.count(b'"', end)
    while quotes % 2 and end > max(0, sure - (1 << 16)):
        start = chunk.rfind(b"\n", 0, end - 1) + 1
        quotes -= chunk.count(b'"', start, end)
        end = start
    return sure if quotes % 2 or not end else end
