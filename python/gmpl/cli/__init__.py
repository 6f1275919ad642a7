"""The `gmpl` command: results on stdout, progress and one-line errors on stderr."""

import importlib
import signal
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import NoReturn

from gmpl import DataWarning, Error, __version__
from gmpl._runtime import launch, stdout
from gmpl._runtime.libraries import broken_library

with launch.loading():
    import click

    from gmpl.cli.messages import say, warn

_BAD_INPUT = 2
# By name, since no system has them all.
_ENDINGS = ("SIGTERM", "SIGHUP", "SIGBREAK")
# The first sentence of each command's help, repeated so that listing them imports none.
_SUMMARIES = {
    "compare": "Run the paper's comparison of tuning methods on a file.",
    "complete": "Fill the gaps of a table.",
    "demo": "Train on a generated matrix, to see that gmpl works.",
    "evaluate": "Measure a model on entries that it was not trained on.",
    "inspect": "Show how a file is read, and what it holds.",
    "predict": "Predict a value for each pair of user and item in a file.",
    "prepare": "Read a file once into a store, to train on many times.",
    "recommend": "List the best items for each user.",
    "report": "Write an HTML page that shows how a model was trained.",
    "similar": "List the items that are most like each item.",
    "train": "Train a model on a file of ratings, clicks or other entries.",
    "update": "Let a model learn from new entries, without training again.",
}


class _Commands(Mapping[str, click.Command]):
    """Imports a command, from the module of its name, when it is asked for."""

    def __getitem__(self, name: str) -> click.Command:
        if name not in _SUMMARIES:
            raise KeyError(name)
        with launch.loading():
            command: click.Command = getattr(importlib.import_module(f"gmpl.cli.{name}"), name)
        return command

    def __iter__(self) -> Iterator[str]:
        return iter(_SUMMARIES)

    def __len__(self) -> int:
        return len(_SUMMARIES)


class _Group(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_SUMMARIES.items()))


@click.group(
    cls=_Group,
    commands=_Commands(),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="gmpl")
def commands() -> None:
    """Recommend items, or predict missing values, with a model that tunes itself."""


def _fail(message: str, status: int) -> NoReturn:
    stdout.abandon()
    say(f"gmpl: {message}")
    sys.exit(status)


def main() -> None:
    launch.leave_ascii_locale()
    stdout.prepare()
    warnings.showwarning = lambda message, *_, **__: warn(message)
    # An orderly exit removes the temporary files.
    for ending in signal.Signals:
        if ending.name in _ENDINGS and signal.getsignal(ending) == signal.SIG_DFL:
            signal.signal(ending, lambda number, _: sys.exit(128 + number))
    try:
        # On Windows click would expand patterns, which gmpl does itself, and in ids too.
        sys.exit(commands.main(prog_name="gmpl", standalone_mode=False, windows_expand_args=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(_BAD_INPUT)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "gmpl"
        _fail(f"error: {error.format_message()} See '{command} --help'.", _BAD_INPUT)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", 128 + signal.SIGINT)
    except (Error, OSError, DataWarning) as error:
        # A warning is raised where the environment makes errors of them.
        _fail(f"error: {error}", _BAD_INPUT)
    except ImportError as error:
        _fail(f"error: {broken_library(error)}", _BAD_INPUT)
