"""How each column of a table was taken, as the JSON that a model file keeps."""

import json
from dataclasses import dataclass, fields
from typing import Any, get_args, get_origin

from gmpl._features.columns import KINDS, Categories, Column, Used
from gmpl._features.labels import SPACE
from gmpl.errors import FormatError

# Version 2 adds labels between spaces. An encoding without them stays version 1.
_VERSION = 2
_LARGEST_NUMBER = 1e100


@dataclass(frozen=True)
class TakenColumn:
    name: str
    kind: str
    """One of "id", "left out", "number", "boolean", "date", "time", "category", "categories" and
    "vector"."""
    is_used: bool
    how: str


def describe(encoding_json: str) -> list[TakenColumn]:
    """Every column in the table's order, that of the ids too. The used ones are the groups."""
    return [
        TakenColumn(column.name, column.kind, isinstance(column, Used), column.how)
        for column in from_json(encoding_json)
    ]


def to_json(columns: list[Column]) -> str:
    is_spaced = any(isinstance(c, Categories) and c.separator == SPACE for c in columns)
    content = {"version": 2 if is_spaced else 1, "columns": list(map(vars, columns))}
    return json.dumps(content, ensure_ascii=False, allow_nan=False, separators=(",", ":"))


def from_json(text: str) -> list[Column]:
    try:
        content = json.loads(text)
        version = content["version"]
        columns = list(map(_column, content["columns"])) if version in (1, 2) else []
    except (ValueError, LookupError, TypeError, RecursionError):
        raise _damaged() from None
    if type(version) is int and version > _VERSION:
        raise FormatError("the model's features were encoded by a newer gmpl; upgrade gmpl")
    has_ids = [column.kind for column in columns].count("id") == 1
    are_distinct = len({column.name for column in columns}) == len(columns)
    if not (has_ids and are_distinct and any(isinstance(column, Used) for column in columns)):
        raise _damaged()
    return columns


def _damaged() -> FormatError:
    return FormatError(
        "the model is damaged: the encoding of its features makes no sense; copy it or fit it again"
    )


def _column(stored: Any) -> Column:
    column = KINDS[stored["kind"]](**stored)
    are_typed = all(_is_a(field.type, getattr(column, field.name)) for field in fields(column))
    if not (are_typed and column.is_sound()):
        raise ValueError(column.kind)
    return column


def _is_a(kind: Any, value: Any) -> bool:
    if get_origin(kind) is list:
        (inner,) = get_args(kind)
        return type(value) is list and all(_is_a(inner, member) for member in value)
    if type(value) is not kind:
        return False
    if kind is str:
        # JSON can spell half a character, which nothing else can hold.
        return bool(value.isascii() or value.encode(errors="replace").decode() == value)
    return bool(0 <= value < 2**63 if kind is int else abs(value) < _LARGEST_NUMBER)
