"""The options that steer detection."""

import codecs
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, get_args

from gmpl._runtime.wording import option
from gmpl.errors import OptionError

Column = str | int
Marker = str | float
Layout = Literal["long", "wide", "lists"]
Format = Literal["text", "netflix", "matrix-market", "json"]

CHOICES = {
    "layout": get_args(Layout),
    "format": get_args(Format),
    "decimal": (".", ","),
    "bad_rows": ("error", "skip"),
}
# As a separator, one space stands for any run of spaces and tabs.
SPACES = " "
SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "spaces": SPACES}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the caller states about a source. `None` leaves the matter to detection."""

    user: Column | None = None
    item: Column | None = None
    value: Column | Literal[False] | None = None
    time: Column | Literal[False] | None = None
    weight: Column | None = None
    context: Column | None = None
    symmetric: bool = False
    layout: Layout | None = None
    missing: Marker | Sequence[Marker] | None = None
    row_ids: bool | None = None
    skip_columns: Column | Sequence[Column] | None = None
    format: Format | None = None
    separator: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    skip_rows: int | None = None
    sheet: str | int | None = None
    bad_rows: Literal["error", "skip"] = "error"

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            chosen = getattr(self, name)
            fits = chosen is None or (isinstance(chosen, str) and chosen in choices)
            self._require(name, fits, " or ".join(map(repr, choices)))
        for name in ("user", "item", "value", "time", "weight", "context", "sheet"):
            chosen = getattr(self, name)
            is_declined = name in ("value", "time") and chosen is False
            fits = chosen is None or _is_column(chosen) or is_declined
            self._require(name, fits, "a name, or a position counted from 0")
        for name in ("header", "row_ids"):
            self._require(name, isinstance(getattr(self, name), bool | None), "True or False")
        self._require("symmetric", isinstance(self.symmetric, bool), "True or False")
        self._require(
            "skip_columns", all(map(_is_column, self.skipped)), "names, or positions counted from 0"
        )
        self._require(
            "missing", all(isinstance(m, str | Real) for m in self.markers), "numbers or strings"
        )
        self._require(
            "skip_rows", self.skip_rows is None or _is_count(self.skip_rows), "a count of lines"
        )
        self._require(
            "separator",
            self.separator is None or _is_separator(self.separator),
            "one or more characters, with no quote or line end",
        )
        self._require(
            "encoding",
            self.encoding is None or _is_text_encoding(self.encoding),
            "the name of a text encoding, such as 'cp1252'",
        )

    def _require(self, name: str, fits: bool, expected: str) -> None:
        if not fits:
            given = " ".join(repr(getattr(self, name)).split())[:60]
            raise OptionError(f"{option(name)} must be {expected}, not {given}")

    @property
    def markers(self) -> list[Marker]:
        return as_list(self.missing)

    @property
    def skipped(self) -> list[Column]:
        return as_list(self.skip_columns)

    @property
    def named_columns(self) -> list[str]:
        """The columns that any option gives by name."""
        stated = [self.user, self.item, self.value, self.time, self.weight, self.context]
        return [name for name in [*stated, *self.skipped] if isinstance(name, str)]

    @property
    def states_value(self) -> bool:
        """Whether a column of values is given."""
        return self.value is not None and self.value is not False

    @property
    def states_columns(self) -> bool:
        """Whether a column of ids or of values is given."""
        return self.states_value or any(c is not None for c in (self.user, self.item, self.context))

    @property
    def separator_text(self) -> str | None:
        if self.separator is None:
            return None
        aliases = {**SEPARATOR_NAMES, "space": SPACES, r"\s+": SPACES, r"\t": "\t"}
        return aliases.get(self.separator, self.separator)

    def given(self) -> list[str]:
        """The names of the options that are not at their default."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return [
            field.name
            for field, value in values
            if value is not None and not (isinstance(value, str | bool) and value == field.default)
        ]

    def refuse(self, names: Iterable[str], subject: str) -> None:
        """Raises if any of these options was given, as ignoring it would mislead."""
        given = self.given()
        for name in names:
            # Any source can go without its values.
            if name in given and (name != "value" or self.states_value):
                raise OptionError(f"{option(name)} does not apply to {subject}; leave it out")


TEXT_OPTIONS = ("format", "separator", "header", "encoding", "skip_rows", "sheet")
COLUMN_OPTIONS = (
    *("user", "item", "value", "time", "weight", "context"),
    *("layout", "row_ids", "skip_columns"),
)


def as_list(given: object) -> list[Any]:
    if given is None:
        return []
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        return list(given)
    return [given]


def _is_count(given: object) -> bool:
    return isinstance(given, Integral) and not isinstance(given, bool) and int(given) >= 0


def _is_column(given: object) -> bool:
    return isinstance(given, str) or _is_count(given)


def _is_separator(given: object) -> bool:
    return isinstance(given, str) and given != "" and not set(given) & set('"\r\n')


def _is_text_encoding(given: str) -> bool:
    try:
        "a".encode(given)
        codecs.getincrementaldecoder(given)
    except (LookupError, TypeError, ValueError):
        return False
    return True
