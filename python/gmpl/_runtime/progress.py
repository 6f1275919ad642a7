"""One line of progress on stderr."""

import json
import sys
import time
from typing import TYPE_CHECKING, Any

from gmpl._runtime import checks
from gmpl._runtime.objectives import SPECS

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

# Where stderr is no terminal but progress was asked for, a line is printed this often.
_LOG_SECONDS = 5.0


def _stderr_is_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


def _step(name: str, status: dict[str, Any], hedge: str = "") -> str:
    done, total = status["done"], status["total"]
    return f"{name} {done} of {hedge}{total}" if total else f"{name} {done}"


class Display:
    """Shows nothing unless `wanted`, or, if that is None, stderr is a terminal."""

    def __init__(self, wanted: bool | None) -> None:
        self._terminal = _stderr_is_terminal()
        self._wanted = self._terminal if wanted is None else checks.flag("progress", wanted)
        self._bar: Progress | None = None
        self._task: TaskID | None = None
        self.topic = ""
        """What comes before the core's stage."""
        self._stage = ""
        self._logged = 0.0

    def __enter__(self) -> "Display":
        if self._wanted and self._terminal:
            from rich import progress
            from rich.console import Console
            from rich.table import Column

            self._bar = progress.Progress(
                progress.SpinnerColumn(),
                progress.TextColumn(
                    "{task.description}", markup=False, table_column=Column(no_wrap=True)
                ),
                progress.TaskProgressColumn(text_format_no_percentage=""),
                progress.TimeRemainingColumn(compact=True),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def show(self, stage: str, details: str, fraction: float | None) -> None:
        line = f"{stage} {details}".strip()
        is_new, total = stage != self._stage, None if fraction is None else 1.0
        self._stage = stage
        if self._bar is not None:
            if is_new or self._task is None:
                if self._task is not None:
                    self._bar.remove_task(self._task)
                self._task = self._bar.add_task(line, total=total)
            self._bar.update(self._task, description=line, completed=fraction, total=total)
        elif self._wanted and (is_new or time.monotonic() - self._logged > _LOG_SECONDS):
            self._logged = time.monotonic()
            print(line if fraction is None else f"{line} {fraction:.0%}", file=sys.stderr)

    def watch(self, status_json: str) -> None:
        """Shows a status of the Rust core."""
        status = json.loads(status_json)
        details, is_tuning = [], status["stage"] == "tuning"
        if status["learning_rate"] is not None:
            details.append(_step("pass", status, "at most " if is_tuning else ""))
            details.append(f"η {status['learning_rate']:.2g}  λ {status['regularization']:.2g}")
            if (error := status["validation_error"]) is not None:
                details.append(f"val. {SPECS[status['objective']].measure} {error:.5g}")
        elif status["entries_per_second"]:
            details.append(_step("sweep", status, "about " if is_tuning else ""))
            if status["validation_ndcg"] is not None:
                details.append(f"val. NDCG {status['validation_ndcg']:.4f}")
        if details:
            details.append(f"{status['entries_per_second'] / 1e6:.0f}M entries/s")
        elif status["stage"] == "refining":
            details.append(_step("sweep", status | {"done": status["done"] + 1}))
        fraction = status["done"] / status["total"] if status["total"] else None
        self.show(self.topic + status["stage"], "  ".join(details), fraction)
