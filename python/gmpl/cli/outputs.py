"""The check, before any long work, that a command's outputs can be written and lose nothing."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from gmpl._ingest.files.paths import find_files
from gmpl._read.building import is_store
from gmpl._runtime import checks
from gmpl._runtime.drafts import check_writable, resolved
from gmpl._runtime.system import file_identity
from gmpl.errors import Error, OptionError

_STDIN, _STDOUT = 0, 1


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuses a file that cannot be written, is an input or another output, or is in a store.

    Standard output is one of the outputs of every command. None stands for a flag left out.
    """
    read: dict[Hashable, str] = {
        identity: source
        for source in filter(None, inputs)
        for file in _files_of(source)
        if (identity := file_identity(file))
    }
    if source := read.get(file_identity(_STDOUT)):
        raise OptionError(f"standard output goes to {_as_input(source)}; send it elsewhere")
    written = set()
    for output in (output for output in outputs if output is not None):
        target = resolved(output)
        if source := read.get(file_identity(target)):
            raise OptionError(f"{output}: that is {_as_input(source)}; choose another")
        if target in written:
            raise OptionError(f"{output}: this run also writes that file; choose another")
        written.add(target)
        check_outside_stores(output)
        check_writable(output)


def check_outside_stores(output: str) -> None:
    folder = next((parent for parent in resolved(output).parents if parent.is_dir()), None)
    if is_store(folder):
        raise OptionError(f"{output}: that is inside the store {folder}; choose another folder")


def _as_input(source: str) -> str:
    return f"a file that this run reads, as {'standard input' if source == '-' else source}"


def _files_of(source: str) -> Iterator[Path | int]:
    if source == "-":
        yield _STDIN
    yield Path(source)
    # A source that cannot be listed cannot be read either, and reading will say why.
    with suppress(Error, OSError, RuntimeError):
        if is_store(source):
            yield from checks.path("source", source).iterdir()
        else:
            yield from (entry.path for entry in find_files([source], []))
