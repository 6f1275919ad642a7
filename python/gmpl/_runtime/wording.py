"""Pieces of one-line messages."""

import shlex
from collections.abc import Sequence


def option(name: str, value: object = ...) -> str:
    """An option as Python and the command line spell it: `missing=99 (--missing 99)`."""
    flag = name.replace("_", "-")
    if value is ...:
        return f"{name}= (--{flag})"
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    if not str(value).isprintable():
        # Shell quotes would let a line end or an escape code through to the terminal.
        return f"{name}={value!r} (--{flag})"
    return f"{name}={value!r} (--{flag} {shlex.quote(str(value))})"


def excerpt(text: object, limit: int = 80) -> str:
    """Text in quotes, cut short and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def listing(names: Sequence[object], limit: int = 8) -> str:
    shown = ", ".join(excerpt(name, 40) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"


def reason(error: BaseException) -> str:
    """The first line of a library's error."""
    text = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
    return "".join(filter(str.isprintable, text.splitlines()[0]))[:200]


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def visible(text: str) -> str:
    """Spells out control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def seconds(time: float) -> str:
    return f"{time:,.0f}" if time >= 99.95 else f"{time:.3g}" if time >= 0.1 else f"{time:.3f}"


def shape(users: int, items: int) -> str:
    return f"{counted(users, 'user')}, {counted(items, 'item')}"
