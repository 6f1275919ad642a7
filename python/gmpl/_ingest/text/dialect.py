"""Works out the separator of delimited text, where its table starts, and its header."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import dropwhile, islice, takewhile

from gmpl._ingest.cells.column_names import is_pivot_corner, roles_among
from gmpl._ingest.cells.values import looks_numeric
from gmpl._ingest.limits import SAMPLE_CELLS, SAMPLE_ROWS
from gmpl._ingest.options import SPACES, ReadOptions
from gmpl._ingest.text.header import is_header, is_wordy, names_columns
from gmpl._ingest.text.records import Record, RecordSplitter

# In order of preference: the later ones are more often part of a field.
_SEPARATORS = ("::", "\t", ";", "|", ",", "\x01", SPACES, ":")
# Where one of these splits every row alike, spaces and colons are part of the fields.
_DELIBERATE = ("::", "\t", ";", "|", "\x01")
_COMMENT = re.compile(r"\s*(#|%|//|```)")
# The start of a date or of a time of day.
_MOMENT = re.compile(
    r"\s*(\d{1,4}[-/.]\d\d?[-/.]\d|\d\d?:\d\d(:\d\d)?$|\d\d?[- ][A-Za-z]{3,9}[- ]\d{4}"
    r"|([A-Za-z]{3,9},? ){1,2}\d\d?,? \d)"
)
_MOST_TITLE_LINES = 50


@dataclass
class Dialect:
    separator: str
    width: int
    header: list[str] | None
    # The header as the file has it, which files that were joined repeat.
    header_record: Record | None
    titles: list[Record]
    rows: list[Record]
    # The number of lines above the first row.
    start: int


def detect_dialect(
    text: str, options: ReadOptions, least_width: int, *, is_whole: bool = False
) -> Dialect:
    """`text` is the first lines of a file.

    With `is_whole` its rows are not entries: they may have no number, and lists in their cells.
    """
    announced = re.match(r'"?sep=(.)"?\r?\n', text)
    separator = options.separator_text or (announced[1] if announced else None)
    separator = separator or (_most_even_separator(text) if is_whole else None)
    separator = separator or _detect_separator(text, least_width)
    records = _first_records(text, separator, SAMPLE_ROWS)
    if announced:
        records = records[1:]
    width = _usual_width(records)[0]
    may_be_stacked = options.header is not False and not is_whole
    if may_be_stacked and (stacked := _stacked_header(records, width, options)):
        labels, names, rows = stacked
        start = rows[0].offset
        return Dialect(separator, width, names, labels, [], rows, start)
    if options.skip_rows is not None:
        first = 0
    elif is_whole:
        first = _first_full_row(records, width, options)
    else:
        first = _first_table_row(records, separator, width, options)
    titles, rows = records[:first], records[first:]
    header_record = None
    if options.header is not False and (commented := _commented_header(titles, separator, width)):
        header_record = commented
        titles.pop()
    if rows and options.header is not False:
        body = [row.fields for row in rows[1:200] if len(row.fields) == width]
        names = rows[0].fields
        if len(names) == width - 1 >= 3:
            names = ["", *names]
        stated = options.header and header_record is None
        if stated or (names_columns if is_whole else is_header)(names, body, options):
            header_record = rows.pop(0)
    header = None
    if header_record:
        header = _aligned(header_record.fields, width, rows, separator)
        width = len(header)
    start = rows[0].offset if rows else 0
    return Dialect(separator, width, header, header_record, titles, rows, start)


def is_comment(record: Record) -> bool:
    return _COMMENT.match(record.text) is not None


def _stacked_header(
    records: list[Record], width: int, options: ReadOptions
) -> tuple[Record, list[str], list[Record]] | None:
    """The items' row, the names and the rows of a pandas pivot with several levels of columns.

    The upper levels repeat a word such as "rating", or in a workbook have it once. Below the
    items' row, the name of the index has a row to itself.
    """

    def is_level(record: Record) -> bool:
        cells = record.fields[1:]
        is_repeated = 2 * len(set(filter(None, cells))) <= len(cells) == width - 1
        return is_repeated and not record.fields[0] and bool(cells[0]) and is_wordy(cells)

    # Titles and comments are short, and start in the first column.
    records = list(
        dropwhile(lambda row: row.filled <= (2 if row.fields[0] and width > 3 else 0), records)
    )
    depth = sum(1 for _ in takewhile(is_level, records))
    if width < 3 or not 0 < depth < len(records) - 2:
        return None
    labels, below = records[depth : depth + 2]
    if len(labels.fields) != width or labels.filled < width - 1:
        return None
    if len(below.fields) == width and not any(below.fields[1:]):
        return labels, [below.fields[0], *labels.fields[1:]], records[depth + 2 :]
    # A single word with no row for the index is a title.
    rows = records[depth + 1 :]
    body = [row.fields for row in rows[:200] if len(row.fields) == width]
    is_stacked = records[0].filled == width - 1 and is_header(labels.fields, body, options)
    return (labels, ["", *labels.fields[1:]], rows) if is_stacked else None


def _first_records(text: str, separator: str, count: int) -> list[Record]:
    records = []
    cells = rows = 0
    for record in RecordSplitter(separator).split(text):
        if record.is_blank:
            continue
        records.append(record)
        if not is_comment(record) or len(records) > 10 * count:
            rows += 1
            cells += len(record.fields)
        if rows >= count or (cells > SAMPLE_CELLS and rows >= 10):
            break
    return records


def _table_rows(records: list[Record]) -> list[Record]:
    return [record for record in records if not is_comment(record)] or records


def _usual_width(records: list[Record]) -> tuple[int, float]:
    """The commonest number of fields, and the share of rows that have it."""
    rows = _table_rows(records)
    widths = Counter(len(record.fields) for record in rows if len(record.fields) > 1)
    if not widths:
        return 1, 0.0
    width, count = max(widths.items(), key=lambda pair: (pair[1], pair[0]))
    return width, count / len(rows)


def _detect_separator(text: str, least_width: int) -> str:
    scores = {}
    deliberate_width = 0
    for separator in _SEPARATORS:
        if separator not in text and not (separator == SPACES and "\t" in text):
            continue
        rows = _table_rows(_first_records(text, separator, 100))
        width, share = _usual_width(rows)
        if separator in _DELIBERATE and share >= 0.9:
            deliberate_width = max(deliberate_width, width)
        elif separator in (SPACES, ":") and deliberate_width:
            splits_names = width > least_width and not any(looks_numeric(r.fields[0]) for r in rows)
            if deliberate_width >= least_width or splits_names:
                continue
        # Rows that only lack or add trailing fields do not speak against a separator.
        enough = sum(len(row.fields) >= least_width for row in rows) / max(len(rows), 1)
        numeric = sum(any(map(_is_number_or_time, islice(row.fields, 200))) for row in rows)
        wanted = numeric / max(len(rows), 1) if least_width > 2 else 0
        scores[separator] = share + 2 * enough + wanted if width > 1 else 0
    best = max(scores.values(), default=0)
    chosen = next((s for s, score in scores.items() if best and score >= best - 0.25), ",")
    return _separator_of_pairs(text, chosen) or chosen


def _is_number_or_time(cell: str) -> bool:
    """A whole time must count, or the colons and spaces that cut it into numbers would win."""
    return looks_numeric(cell) or _MOMENT.match(cell) is not None


def _most_even_separator(text: str) -> str | None:
    """The one that splits most rows alike. That of a list in each row does not split the header."""
    shares = {
        separator: _usual_width(_first_records(text, separator, 100))[1]
        for separator in _SEPARATORS
        if separator in text and separator != ":"
    }
    if shares.get(SPACES, 1) < 1:
        # Titles and names have spaces too.
        del shares[SPACES]
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best and shares[best] > 0.5 else None


def _first_full_row(records: list[Record], width: int, options: ReadOptions) -> int:
    """As `_first_table_row`, for a table whose rows may be all words."""
    candidates = [
        at
        for at, record in enumerate(records[:_MOST_TITLE_LINES])
        if record.filled and not _is_remark(record, records)
    ]
    # A title is one cell, and a header may lack only the name of an index.
    rows = [at for at in candidates if any(records[at].fields[1:])]
    fullest = max(
        (records[at].filled for at in rows if len(records[at].fields) == width), default=0
    )
    for at in rows:
        fields = records[at].fields
        if records[at].filled >= fullest - 1 and (len(fields) >= width or len(fields) >= 3):
            body = [row.fields for row in records[at + 1 : at + 200] if len(row.fields) == width]
            if options.header or (options.header is None and names_columns(fields, body, options)):
                return at
            break
    full = (at for at in candidates if len(records[at].fields) == width)
    return next(full, candidates[0] if candidates else 0)


def _separator_of_pairs(text: str, chosen: str) -> str | None:
    """One that splits every row in two, where `chosen` only cuts up names and finds no values."""
    earlier = [s for s in _SEPARATORS[: _SEPARATORS.index(chosen)] if s in text]
    rows = _table_rows(_first_records(text, chosen, 100)) if earlier else []
    has_values = 2 * sum(any(map(looks_numeric, row.fields[2:200])) for row in rows) >= len(rows)
    for separator in earlier:
        records = _first_records(text, separator, 100)
        width, share = _usual_width(records)
        is_named = bool(records) and len(roles_among(records[0].fields[:3])) == 2
        if width == 2 and share >= 0.9 and (is_named or not has_values):
            return separator
    return None


def _first_table_row(
    records: list[Record], separator: str, width: int, options: ReadOptions
) -> int:
    """The index of the header or first row, below any titles and comments."""

    def is_entry(record: Record) -> bool:
        full = len(record.fields) == width and record.filled > 1
        return full and not is_wordy(record.fields) and not _is_remark(record, records)

    candidates = [at for at, record in enumerate(records) if not _is_remark(record, records)]
    below_captions = _header_below_captions(records, candidates, width, options)
    if below_captions is not None:
        return below_captions
    entries_above = 0
    for at in candidates[:_MOST_TITLE_LINES] if options.header is not False else []:
        fields = records[at].fields
        if is_entry(records[at]):
            entries_above += 1
            # In text split at spaces, a title may by chance have as many words as a row.
            if entries_above > (separator == SPACES):
                break
        elif is_wordy(fields) and len(fields) >= width - 1:
            roles = len(roles_among(fields[:200]))
            tops_entries = any(map(is_entry, records[at + 1 : at + 2])) and not entries_above
            if roles >= 2 or (tops_entries and records[at].filled == width):
                return at
    for at in candidates[:_MOST_TITLE_LINES]:
        record, below = records[at], records[at + 1 : at + 3]
        if width > 1 and record.filled <= 1 and (is_wordy(record.fields) or not record.filled):
            if record.filled or len(record.fields) != width or _header_follows(records, at):
                continue
        elif len(below) == 2 and is_wordy(record.fields):
            stacked = is_wordy(below[0].fields) and below[0].filled >= width - 1
            if stacked and is_entry(below[1]) and record.filled != below[0].filled:
                continue
            if len(record.fields) > width + 1 and record.filled > width:
                continue
        return at
    return candidates[0] if candidates else len(records)


def _header_below_captions(
    records: list[Record], candidates: list[int], width: int, options: ReadOptions
) -> int | None:
    """A pivot table's header, whose names may be numbers, below rows of one or two labels."""
    if width < 4 or options.header is False:
        return None
    for at in candidates[:_MOST_TITLE_LINES]:
        record = records[at]
        if record.filled > 2:
            body = [row.fields for row in records[at + 1 : at + 200] if len(row.fields) == width]
            full = at > 0 and len(record.fields) == width and record.filled >= width - 1
            captioned = any(caption.filled == 2 for caption in records[:at])
            # A wordy row is left to the general rule, which knows of stacked headers.
            if full and captioned and not is_wordy(record.fields):
                return at if is_header(record.fields, body, options) else None
            return at if full and is_pivot_corner(record.fields[0]) else None
        if record.filled and not is_wordy(record.fields):
            return None
    return None


def _header_follows(records: list[Record], at: int) -> bool:
    """Whether an empty row is a gap above the table, not a first row with nothing known."""
    below = next((record for record in records[at:] if record.filled), None)
    return below is None or any(c and not looks_numeric(c) for c in below.fields[:200])


def _is_remark(record: Record, records: list[Record]) -> bool:
    """A comment, as opposed to a row whose first id starts with a sign such as #."""
    if not is_comment(record):
        return False
    last = records[-1]
    like_a_row = len(record.fields) == len(last.fields) and not is_wordy(record.fields)
    return not like_a_row or re.match(r"\s*[#%/]+\s", record.text) is not None


def _commented_header(titles: list[Record], separator: str, width: int) -> Record | None:
    """Column names behind a comment sign, as numpy writes them."""
    if not titles or not is_comment(titles[-1]):
        return None
    last = titles[-1]
    fields = next(RecordSplitter(separator).split(last.text.lstrip("#%/ ") + "\n")).fields
    named = len(fields) == width and len(roles_among(fields[:200])) >= 2
    return Record(fields, last.text, last.offset) if named else None


def _aligned(names: list[str], width: int, rows: list[Record], separator: str) -> list[str]:
    """A header with a name, perhaps empty, for each field that the rows should have."""
    surplus = [cell for row in rows for cell in row.fields[len(names) :] if cell]
    if len(names) >= width or not surplus:
        return names
    if len(names) == width - 1 and _has_row_labels(names, rows, separator):
        return ["", *names]
    if separator == "," and all(re.fullmatch(r"\d{1,3}", cell) for cell in surplus):
        # These may be decimals that a comma cut off, so such rows are to be reported.
        return names
    return names + [""] * (width - len(names))


def _has_row_labels(names: list[str], rows: list[Record], separator: str) -> bool:
    """Whether rows start with a label that has no name in the header, as R writes them."""
    labels = [row.fields[0] for row in rows]
    if len(set(labels)) < len(labels):
        return False
    if not any(map(looks_numeric, labels)):
        return not roles_among(names[:1])
    counting = labels == [str(number + 1) for number in range(len(labels))]
    return rows[0].text.startswith('"') or (counting and separator != ",")
