"""Checks of the options that callers pass."""

import math
import numbers
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gmpl.errors import OptionError

PathLike = str | os.PathLike[str]


def whole_number(name: str, value: object, least: int, most: int = 2**31 - 1) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        if least <= int(value) <= most:
            return int(value)
    span = f"from {least} to {most}" if most < 2**31 - 1 else f"of at least {least}"
    if isinstance(value, numbers.Integral) and int(value) > most:
        span = f"from {least} to {most}"
    raise OptionError(f"{name} must be a whole number {span}, not {value!r}")


def number(name: str, value: object, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if math.isfinite(value) and (float(value) > 0 if positive else float(value) >= 0):
            return float(value)
    span = "above 0" if positive else "of at least 0"
    raise OptionError(f"{name} must be a finite number {span}, not {value!r}")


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
