"""Where the rows that a command makes go, and in what form."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import click
import polars as pl

from gmpl._runtime import stdout
from gmpl._runtime.progress import Display
from gmpl._runtime.wording import counted
from gmpl._serve.export import check_format, is_parquet, write_batches
from gmpl.cli import common
from gmpl.cli.outputs import check_outputs

_output = click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="A .parquet, .csv or .tsv file.  [default: CSV on stdout]",
)
_spreadsheet = click.option(
    "--spreadsheet", is_flag=True, help="Keep a spreadsheet from running an id such as =1+1."
)


def table_options(command: common.Command) -> common.Command:
    """Adds the flags that `TableOutput` takes besides `--progress` and `--json`."""
    return _output(_spreadsheet(command))


@dataclass(frozen=True)
class TableOutput:
    output: str | None
    as_json: bool
    spreadsheet: bool
    progress: bool | None

    def check(self, inputs: Iterable[str | None]) -> None:
        """Refuses, before any long work, what `emit` cannot do or would do harm with."""
        check_outputs([self.output], inputs)
        if self.output is not None:
            check_format(self.output)
        if self.spreadsheet and (self.as_json if self.output is None else is_parquet(self.output)):
            raise click.UsageError(
                "--spreadsheet is for CSV and TSV; leave it out, or write those."
            )

    def display(self) -> Display:
        # Rows on a terminal would tear a bar that is drawn among them.
        return Display(bool(self.progress) if self.output is None else self.progress)

    def emit_lists(
        self, batches: Iterable[pl.DataFrame], stage: str, role: str, total: int
    ) -> None:
        """As `emit`, and shows for how many of the `total` ids a list has been made."""

        def shown() -> Iterator[pl.DataFrame]:
            with self.display() as display:
                done = 0
                for batch in batches:
                    done += int((batch["rank"] == 1).sum())
                    display.show(stage, counted(done, role), done / max(total, 1))
                    yield batch

        self.emit(shown())

    def emit(self, batches: Iterable[pl.DataFrame]) -> None:
        """Streams rows to a file, or to stdout as CSV or as one JSON array."""
        if self.output is None and self.as_json:
            opening = "["
            for batch in filter(len, batches):
                stdout.write(opening + _json_rows(batch))
                opening = ","
            stdout.write("[]\n" if opening == "[" else "]\n")
            return
        rows = write_batches(batches, self.output, spreadsheet=self.spreadsheet)
        if self.output is not None:
            lines = {"saved": f"{self.output}  ({rows:,} rows)"}
            common.print_result(self.as_json, {"rows": rows, "output": self.output}, lines)


def _json_rows(batch: pl.DataFrame) -> str:
    text = batch.write_json()[1:-1]
    if not stdout.is_terminal():
        return text
    # JSON itself escapes only the first 32 of the control characters.
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text)
