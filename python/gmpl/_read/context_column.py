"""Finding the column of contexts in a source that goes with some training entries."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from gmpl._ingest.source import NoContextError
from gmpl._record.run import Origin
from gmpl._runtime.wording import excerpt, option
from gmpl.errors import OptionError

_Opened = TypeVar("_Opened")
# As a Dataset's own tables name it.
_USUAL_NAME = "context"


def is_stream(source: object) -> bool:
    """Whether it can be read only once."""
    if isinstance(source, str | os.PathLike):
        return source == "-" or Path(source).is_fifo() or Path(source).is_char_device()
    return isinstance(source, Iterator) or hasattr(source, "read") or hasattr(source, "read_all")


def with_context_column(
    source: object, training: Origin, open_with: Callable[[str | int | None], _Opened]
) -> _Opened:
    """Opens a source with its column of contexts, or with None if it has none."""
    columns = [training.context_column, _USUAL_NAME]
    for column in dict.fromkeys(column for column in columns if column is not None):
        try:
            return open_with(column)
        except NoContextError:
            if is_stream(source):
                raise
        except OptionError:
            # A matrix and a 3-D array have no columns to name. Any other fault comes again below.
            if is_stream(source):
                raise
            break
    return open_with(None)


def lacks_column(name: str, training: Origin) -> str:
    """What a user should know of a source in which none was found."""
    column = _USUAL_NAME if training.context_column is None else training.context_column
    return (
        f"{name} has no column {excerpt(column)}, so the model answers for each pair without a "
        f"context; if another column has the contexts, name it with {option('context')}"
    )
