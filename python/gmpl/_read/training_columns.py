"""Finding a source's columns by the names that they had in training."""

import os
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from gmpl._ingest.source import NoContextError
from gmpl._record.run import Origin
from gmpl._runtime.wording import excerpt, option
from gmpl.errors import OptionError

_Opened = TypeVar("_Opened")
ENTRY_ROLES = ("user", "item", "context", "value")
# As a Dataset's own tables name it.
_USUAL_NAME = "context"
# In an origin's summary. A name that had to be escaped is left to detection.
_NAMED_COLUMN = re.compile(r"(?:^|, )(user|item|value) = '([^'\\]+)'")


def is_stream(source: object) -> bool:
    """Whether it can be read only once."""
    if isinstance(source, str | os.PathLike):
        return source == "-" or Path(source).is_fifo() or Path(source).is_char_device()
    return isinstance(source, Iterator) or hasattr(source, "read") or hasattr(source, "read_all")


def with_training_columns(
    source: object, training: Origin, open_with: Callable[..., _Opened], roles: Collection[str]
) -> _Opened:
    """Opens a source with the columns that `roles` had in training, or else as it is detected.

    `open_with` takes them as options of `read`. Detection alone would lose the options that the
    training entries were read with, and can differ once a column is added or left out.
    """
    found = _NAMED_COLUMN.findall(training.summary)
    names = {role: name for role, name in found if role in roles}
    if "context" in roles and isinstance(training.context_column, str):
        names["context"] = training.context_column
    if names and not is_stream(source):
        with suppress(OptionError):
            return open_with(**names)
    if "context" in roles:
        return _with_context_column(source, training, open_with)
    return open_with()


def _with_context_column(
    source: object, training: Origin, open_with: Callable[..., _Opened]
) -> _Opened:
    columns = [training.context_column, _USUAL_NAME]
    for column in dict.fromkeys(column for column in columns if column is not None):
        try:
            return open_with(context=column)
        except NoContextError:
            if is_stream(source):
                raise
        except OptionError:
            # A matrix and a 3-D array have no columns to name. Any other fault comes again below.
            if is_stream(source):
                raise
            break
    return open_with()


def unstated(roles: Collection[str], reading: Collection[str]) -> list[str]:
    """The roles to find by name, beside the options of `read` that a command was given."""
    chooses_columns = not {"user", "item", "layout", "header"}.isdisjoint(reading)
    open_roles = [role for role in roles if role not in reading]
    return [role for role in open_roles if role == "context" or not chooses_columns]


def lacks_column(name: str, training: Origin) -> str:
    """What a user should know of a source in which none was found."""
    column = _USUAL_NAME if training.context_column is None else training.context_column
    return (
        f"{name} has no column {excerpt(column)}, so the model answers for each pair without a "
        f"context; if another column has the contexts, name it with {option('context')}"
    )
