"""JSON with a record per entry: one on each line, or all in one array."""

import codecs
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from gmpl._ingest.files.streams import Input
from gmpl._ingest.limits import MAX_LINE_BYTES, SAMPLE_BYTES, SAMPLE_ROWS
from gmpl._ingest.options import ReadOptions
from gmpl._ingest.source import EmptyError
from gmpl._ingest.tables.blocks import Block, ColumnBlock, Kind, Place, Reject
from gmpl._ingest.text.lines import Lines, LineTable, chunk_bytes, detect_encoding, line_place
from gmpl._runtime.wording import excerpt, reason
from gmpl.errors import DataError

_EXPECTED = (
    'gmpl reads JSON with an object such as {"user": 1, "item": 2, "rating": 3} on each line, '
    "or with all of them in one array"
)
_COMMENTS = r"(?:[\s\ufeff]|(?:#|//|```)[^\r\n]*(?:[\r\n]|$))*"
_ARRAY_START = re.compile(_COMMENTS + r"\[")
_ARRAY_END = re.compile(r"\]" + _COMMENTS)
_BETWEEN_RECORDS = re.compile(r"[\s,]*")


def looks_like_json(text: str) -> bool:
    return re.match(_COMMENTS + r"""(\{\s*["'}]|\[\s*[\[{\]])""", text) is not None


class JsonTable(LineTable):
    def __init__(self, file: Input, options: ReadOptions) -> None:
        encoding = options.encoding or detect_encoding(file.head) or "utf-8"
        self._in_array = _ARRAY_START.match(file.head.decode(encoding, "replace")) is not None
        if self._in_array:
            options.refuse(["skip_rows"], "a JSON array")
            pieces = _array_as_lines(file, encoding)
            lines = Lines(file, options.encoding, lambda size: next(pieces, b""))
        else:
            lines = Lines(file, options.encoding)
        super().__init__(lines, options, "JSON array" if self._in_array else "JSON lines")
        head = self._lines.peek()
        self.rows_hint = self._lines.lines_hint(head)
        first = b"\n".join(head.split(b"\n", SAMPLE_ROWS)[:SAMPLE_ROWS])
        records, place = self._records(first, self._lines.line, lambda place, fault: None)
        if not records:
            self._records(first, self._lines.line, self._refuse)
            raise EmptyError(f"{self.name} is empty: it has no records")
        self.header = list(dict.fromkeys(key for record in records for key in record))
        if all(isinstance(cell, dict | list) for record in records for cell in record.values()):
            raise DataError(f"{self.name} is not a list of records; {_EXPECTED}")
        self.width = len(self.header)
        self._keys = list(self.header)
        self._quoted = {k for record in records for k, cell in record.items() if type(cell) is str}
        self.sample = self._block(records, place, range(self.width))

    def _refuse(self, place: str, fault: str) -> None:
        raise DataError(f"{self.name}, {place}: {fault}; {_EXPECTED}")

    def infers_ids(self, position: int) -> bool:
        return self._keys[position] not in self._quoted

    def blocks(self, wanted: Mapping[int, Kind], max_bytes: int, reject: Reject) -> Iterator[Block]:
        for line, chunk in self._lines.chunks(chunk_bytes(max_bytes)):
            block = self._parse_regular(chunk, line, wanted)
            yield block or self._block(*self._records(chunk, line, reject), wanted)

    def _parse_regular(self, chunk: bytes, line: int, wanted: Mapping[int, Kind]) -> Block | None:
        """Has polars parse a chunk, unless it would lose digits or lines."""
        if re.search(rb":\s*-?\d{19}", chunk):
            return None
        try:
            frame = pl.read_ndjson(chunk, schema={self._keys[at]: pl.String for at in wanted})
        except (pl.exceptions.PolarsError, OSError):
            return None
        # polars would take a name such as `^b$` for a pattern.
        columns = {at: cells.alias("") for at, cells in zip(wanted, frame, strict=True)}
        ids = [columns[at] for at, kind in wanted.items() if kind == "id"]
        if frame.height != chunk.count(b"\n") or any(c.str.contains(r"^[\[{]").any() for c in ids):
            return None
        return ColumnBlock(
            frame.height, lambda row: self._place(line + row, chunk.split(b"\n")[row]), columns
        )

    def _records(self, chunk: bytes, line: int, reject: Reject) -> tuple[list[Any], Place]:
        texts = chunk.split(b"\n")
        records, offsets = [], []
        for offset, text in enumerate(texts):
            if not text.strip() or text.startswith((b"#", b"//", b"```")):
                continue
            try:
                record = json.loads(text)
                fault = None if isinstance(record, dict) else "it is not a JSON object"
            except (ValueError, RecursionError) as error:
                fault = f"it is not valid JSON ({getattr(error, 'msg', None) or reason(error)})"
            if fault:
                reject(self._place(line + offset, text), fault)
            else:
                records.append(record)
                offsets.append(offset)
        return records, lambda row: self._place(line + offsets[row], texts[offsets[row]])

    def _block(self, records: list[Any], place: Place, positions: Any) -> Block:
        columns = {
            at: pl.Series(
                [_text(record.get(self._keys[at])) for record in records], dtype=pl.String
            )
            for at in positions
        }
        return ColumnBlock(len(records), place, columns)

    def _place(self, number: int, text: bytes) -> str:
        if self._in_array:
            return f"record {number:,} ({excerpt(text.decode())})"
        return line_place(number, text.decode())


def _text(cell: object) -> str | None:
    return cell if cell is None or isinstance(cell, str) else json.dumps(cell)


def _array_as_lines(file: Input, encoding: str) -> Iterator[bytes]:
    """The records of an array, each on a line of its own."""
    # Bytes that are not UTF-8 pass through, to be dealt with as in any other text.
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    parser = json.JSONDecoder()
    text = ""
    opened = False
    count = 0
    # An unfinished record is parsed again after each read, so the reads grow with it.
    while data := file.read(max(SAMPLE_BYTES, min(len(text), MAX_LINE_BYTES + 1 - len(text)))):
        text += decoder.decode(data)
        start = None if opened else _ARRAY_START.match(text)
        at, lines = start.end() if start else 0, []
        opened = True
        while True:
            gap = _BETWEEN_RECORDS.match(text, at)
            at = gap.end() if gap else at
            try:
                end = parser.raw_decode(text, at)[1]
            except ValueError:
                break
            lines.append(text[at:end].replace("\n", " ").replace("\r", " ") + "\n")
            at = end
        text, count = text[at:], count + len(lines)
        if lines:
            yield "".join(lines).encode(errors="surrogateescape")
        if len(text) > MAX_LINE_BYTES:
            raise DataError(
                f"{file.name}, record {count + 1:,} ({excerpt(text)}): it is not valid JSON, or "
                f"is longer than the limit of {MAX_LINE_BYTES >> 20} MiB; {_EXPECTED}"
            )
    if not _ARRAY_END.fullmatch(text):
        raise DataError(
            f"{file.name}, record {count + 1:,} ({excerpt(text)}): it is not valid JSON, "
            "or the file is cut short"
        )
