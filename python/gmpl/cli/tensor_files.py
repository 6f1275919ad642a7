"""`gmpl complete` for a 3-D array in a .npy file."""

from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from gmpl import DataError
from gmpl._fill.options import Scale
from gmpl._fill.tensor import fill_tensor
from gmpl._runtime import checks
from gmpl._runtime.drafts import replacing
from gmpl._runtime.wording import counted
from gmpl.cli import common, messages


def tensor_in(file: str) -> NDArray[Any] | None:
    """None for any other file, even a damaged one, of which reading will say more."""
    try:
        # A look at a pipe would take its first bytes.
        array = np.lib.format.open_memmap(file, "r") if Path(file).is_file() else None
    except (OSError, ValueError):
        return None
    return np.asarray(array) if array is not None and array.ndim == 3 else None


def complete_tensor(
    file: str,
    array: NDArray[Any],
    *,
    output: str,
    scale: Scale,
    as_json: bool,
    reading: dict[str, Any],
    options: dict[str, Any],
) -> None:
    if Path(output).suffix.lower() != ".npy":
        raise click.UsageError(f"{file} is a 3-D array, so the output must end in .npy.")
    try:
        markers = [float(marker) for marker in reading.pop("missing", [])]
    except ValueError:
        raise click.UsageError("for a 3-D array, --missing takes only numbers.") from None
    if reading:
        flag = next(iter(reading)).replace("_", "-")
        raise click.UsageError(f"--{flag} does not apply to a 3-D array; leave it out.")
    try:
        filled, gaps = fill_tensor(array, scale, markers, options)
    except DataError as error:
        raise DataError(f"{file}: {error}") from error
    if not gaps:
        messages.warn(f"{file} has no gaps; if a number stands for unknown, pass it as --missing")
    with replacing(checks.path("the output", output)) as saved:
        np.save(saved, filled)
    lines = {
        "array": " by ".join(f"{length:,}" for length in array.shape),
        "filled": f"{counted(gaps, 'gap')} among {counted(array.size, 'cell')}",
        "saved": output,
    }
    common.print_result(as_json, {"shape": array.shape, "filled": gaps, "output": output}, lines)
