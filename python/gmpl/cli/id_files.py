"""Files that have an id on each line."""

from pathlib import Path

from gmpl import DataError, FileError
from gmpl._runtime.wording import reason


def ids_in(file: str | None) -> list[str] | None:
    """None for a flag that was not given."""
    if file is None:
        return None
    try:
        lines = Path(file).read_text(encoding="utf-8-sig").split("\n")
    except OSError as error:
        raise FileError(f"cannot read {file}: {reason(error)}") from error
    except UnicodeDecodeError as error:
        raise DataError(f"{file} is not UTF-8 text; give a file with an id on each line") from error
    return [line.strip() for line in lines if line.strip()]
