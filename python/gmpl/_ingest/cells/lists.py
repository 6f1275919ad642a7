"""Recognises lists of ids, in the rows of a table or inside its cells, and splits them."""

import ast
import json
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from gmpl._ingest.cells.values import is_text, looks_numeric
from gmpl._ingest.options import SPACES
from gmpl._runtime.wording import option

Rows = Sequence[Sequence[str]]

_BRACKETS = "[]"
_SEPARATORS = ("\t", "|", ";", ",")
_LEAST_ROWS = 5
# Numbers with no more levels than this are more likely ratings or counts.
_MOST_LEVELS = 20
# Chance seldom gives no repeat where it is expected to give this many.
_SURE_REPEATS = 6


def separator_of(texts: Sequence[str], share: float) -> str | None:
    """The first separator that stands outside quotes in over this share of the texts."""
    bare = [re.sub(r'"[^"]*"', "", text).strip() for text in texts]
    splitting = (s for s in (*_SEPARATORS, SPACES) if sum(s in t for t in bare) > share * len(bare))
    return next(splitting, None)


def separator_in_cells(cells: Sequence[str]) -> str | None:
    """What `split_cells` needs, if these cells are lists."""
    if cells and all(cell.startswith("[") and cell.endswith("]") for cell in cells):
        return _BRACKETS
    return separator_of(cells, 0.5)


def split_cells(cells: pl.Series, separator: str) -> pl.Series:
    if separator == _BRACKETS:
        return pl.Series([_members(cell or "") for cell in cells], dtype=pl.List(pl.String))
    if separator == SPACES:
        cells = cells.str.strip_chars()
        if cells.str.contains(r"\t|  ").any():
            cells = cells.str.replace_all(r"[ \t]+", " ")
    return cells.str.split(separator)


def _members(text: str) -> list[str | None]:
    """Of a list as JSON, Python or numpy writes it."""
    for parse in (json.loads, ast.literal_eval):
        try:
            # numpy writes no commas, and Python would join its strings.
            if "' '" not in text and isinstance(members := parse(text), list):
                return [None if member is None else str(member) for member in members]
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return ["".join(found) for found in re.findall(r"'([^']*)'|([^\s,\[\]]+)", text)]


def are_packed(column: pl.Series) -> bool:
    """Whether cells that would be single ids are rather lists or records."""
    if not is_text(column):
        return column.dtype.is_nested()
    cells = column.drop_nulls().to_list()
    if 2 * sum(bool(re.fullmatch(r"\[.*[, ].*\]|\{.*,.*\}", c)) for c in cells) > len(cells):
        return True
    separator = separator_of(cells, 0.5)
    if separator is None or 2 * len(set(cells)) < len(cells):
        return False
    rows = [[member.strip() for member in cell.split(separator)] for cell in cells]
    members = [member for row in rows for member in row]
    # Titles and names have spaces and commas too.
    recur = separator != SPACES and 2 * len(set(members)) < len(members)
    return len(set(map(len, rows))) > 2 and (recur or _are_numbered(members))


def are_lists(rows: Rows) -> bool:
    """Whether the cells after each row's first are ids of one kind, and seldom repeat in a row."""
    tails = [row[1:] for row in rows if len(row) > 1]
    cells = [cell for tail in tails for cell in tail]
    if len(tails) < _LEAST_ROWS or len(cells) < 1.5 * len(tails) or not all(cells):
        return False
    if sum(len(set(tail)) for tail in tails) < 0.7 * len(cells):
        return False
    if 2 * sum(map(looks_numeric, cells)) > len(cells):
        return all(map(str.isdecimal, cells)) and len(set(cells)) > _MOST_LEVELS
    later = {cell for tail in tails for cell in tail[1:]}
    return _are_numbered(cells) or 3 * sum(tail[0] in later for tail in tails) > len(tails)


def are_unlike_matrix(rows: Rows) -> bool:
    """For equally long rows of whole numbers: whether they are drawn like ids, not measured."""
    width = max(map(len, rows))
    cells = np.array([row[1:] for row in rows if len(row) == width], np.float64)
    levels = np.unique(cells, return_inverse=True)[1].reshape(cells.shape)
    counts = np.array([np.bincount(column, minlength=levels.max() + 1) for column in levels.T])
    # How often two cells of a row would be equal, if each column were shuffled.
    by_chance = ((counts.sum(axis=0) ** 2).sum() - (counts**2).sum()) / (2 * len(cells))
    if sum(len(row) - len(set(row)) for row in cells) > by_chance / 10:
        return False
    # Where ids are too many to meet by chance, the rows and the columns are all alike.
    spread = max(levels.mean(axis=0).var(), levels.mean(axis=1).var()) / levels.var()
    are_alike = spread < min(1.5 / min(cells.shape), 0.4)
    are_sorted = width > 4 and (np.diff(cells) > 0).all()
    return bool(by_chance >= _SURE_REPEATS or are_alike or are_sorted)


def starts_with_items(rows: Rows) -> bool:
    """Whether the rows' first cells recur, here and there, and are among the other cells."""
    firsts = [row[0] for row in rows if row]
    items = {cell for row in rows for cell in row[1:]}
    runs = sum(first != previous for first, previous in zip(firsts[1:], firsts, strict=False))
    return len(set(firsts)) < 0.9 * runs and 2 * sum(f in items for f in firsts) > len(firsts)


def lists_advice(rows: Rows) -> str:
    lists, no_ids = option("layout", "lists"), option("row_ids", False)
    if starts_with_items(rows):
        return f"pass {lists} and {no_ids} if each is a list of items, such as a basket"
    return f"pass {lists} if each is a user and a list of items, with {no_ids} if it has no user"


def stems(cells: Sequence[str]) -> set[str]:
    """What is left of ids such as "item12" without their numbers."""
    return {re.sub(r"\d+(\.0+)?", "", cell) for cell in cells if cell}


def _are_numbered(cells: Sequence[str]) -> bool:
    return len(stems(cells)) == 1 and len(set(cells)) > 1
