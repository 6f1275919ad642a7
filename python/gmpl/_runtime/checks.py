"""Checks of the options that callers pass."""

import importlib
import math
import numbers
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from gmpl import _core
from gmpl.errors import MissingExtraError, OptionError

PathLike = str | os.PathLike[str]


def whole_number(name: str, value: object, least: int, most: int = 2**31 - 1) -> int:
    whole = int(value) if isinstance(value, numbers.Integral) else None
    if whole is not None and not isinstance(value, bool) and least <= whole <= most:
        return whole
    too_large = whole is not None and whole > most
    span = f"from {least} to {most}" if too_large or most < 10**6 else f"of at least {least}"
    raise OptionError(f"{name} must be a whole number {span}, not {value!r}")


def number(name: str, value: object, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    real = float(value) if isinstance(value, numbers.Real) else math.nan
    if (
        not isinstance(value, bool)
        and math.isfinite(real)
        and (real > 0 if positive else real >= 0)
    ):
        return real
    span = "above 0" if positive else "of at least 0"
    raise OptionError(f"{name} must be a finite number {span}, not {value!r}")


def rank(value: object) -> int | Literal["auto"]:
    if not isinstance(value, str):
        return whole_number("rank", value, 1, _core.MAX_RANK)
    if value != "auto":
        raise OptionError(
            f"rank must be a whole number from 1 to {_core.MAX_RANK}, or 'auto', not {value!r}"
        )
    return "auto"


def seed(value: object) -> int:
    return whole_number("seed", value, 0, 2**64 - 1)


def choice(name: str, value: object, choices: Sequence[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    raise OptionError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def flag(name: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise OptionError(f"{name} must be True or False, not {value!r}")


def path(name: str, value: object) -> Path:
    """An absolute path, which a later change of directory cannot redirect."""
    if isinstance(value, str | os.PathLike):
        text = os.fsdecode(value)
        if text and "\0" not in text:
            return Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 (Path's can raise)
    raise OptionError(f"{name} must be a path, not {value!r}")


def extra(name: str, purpose: str, *libraries: str) -> None:
    """Raises unless the libraries that an extra installs can be imported."""
    for library in libraries:
        try:
            importlib.import_module(library)
        except ImportError as error:
            raise MissingExtraError(
                f"{purpose} needs {library}; install it with: pip install 'gmpl[{name}]'"
            ) from error
