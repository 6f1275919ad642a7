"""What is said of a model's run. Each family of models fills in its own part."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import polars as pl

from gmpl._handles import FittedModel
from gmpl._record.info import ModelInfo
from gmpl._report.diagnostics import Diagnostic, outgrown_settings
from gmpl._runtime.wording import counted


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    svg: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Verdict:
    """The validation measure beside that of the baseline, in words."""

    figure: str
    baseline: str
    """Such as "predicting the mean"."""
    baseline_figure: str
    basis: str
    """What it was measured on."""
    comparison: str


def comparison(figure: float, baseline: float) -> str:
    change = figure / baseline - 1
    return f"the model is {abs(change):.1%} {'higher' if change > 0 else 'lower'}"


class Account(ABC):
    """The source of a model's `info`, history, warnings, summary and page."""

    steps_label: str
    """What the page calls the steps of training."""
    measures_label: str
    """And what it calls the figures of validation."""

    def __init__(self, model: FittedModel) -> None:
        self.model = model
        self.record = model.record

    @abstractmethod
    def verdict(self) -> Verdict: ...

    @abstractmethod
    def history(self) -> pl.DataFrame:
        """A row for each step of tuning."""

    @abstractmethod
    def charts(self) -> Iterator[Chart]:
        """Needs the plot extra."""

    @abstractmethod
    def validation_size(self) -> str: ...

    @abstractmethod
    def rule_facts(self) -> dict[str, str]:
        """What the page says of the objective."""

    @abstractmethod
    def fixed_settings(self) -> str:
        """What the fixed tuner trained with."""

    @abstractmethod
    def _findings(self) -> list[Diagnostic | None]: ...

    @abstractmethod
    def _own_info(self) -> dict[str, Any]:
        """The fields of `info` that depend on the family."""

    def summary_facts(self) -> dict[str, str]:
        """What a model's summary says beside its validation measure."""
        return {}

    def stop(self) -> str:
        """Why training ended, as it is printed."""
        # Where the passes are planned, making them all shows no convergence.
        is_planned = self.record.tuned_on is not None or not self.model.family.predicts_values
        return "completed" if is_planned and self.record.stop == "converged" else self.record.stop

    def headline_baseline(self) -> tuple[str, str, str]:
        """What the page sets the validation measure against: a label, a figure and a remark."""
        verdict = self.verdict()
        return verdict.baseline.capitalize(), verdict.baseline_figure, verdict.comparison

    def pass_facts(self) -> dict[str, str]:
        """What the page says of tuning and the refit."""
        info, record = self.info, self.record
        refit = counted(info.refit_passes, "pass", "passes")
        if record.refitted:
            refit += ", with the validation entries too"
        elif not info.refit_passes:
            refit = "none"
        kept = sum(record.history[step].begins_pass for step in record.kept)
        return {
            "Passes": f"{info.passes:,}, of which {kept:,} led to the best factors",
            "Refit": refit,
        }

    def later_stage_facts(self) -> dict[str, str]:
        """What the page says of any stages after the refit."""
        return {}

    def details(self) -> list[Table]:
        """Figures that the page shows on demand."""
        return []

    def diagnostics(self) -> list[Diagnostic]:
        """Everything about the run that deserves a look, the serious things first."""
        found = filter(None, [*self._findings(), outgrown_settings(self.record)])
        return sorted(found, key=lambda diagnostic: not diagnostic.serious)

    @cached_property
    def info(self) -> ModelInfo:
        record = self.record
        passes = [step for step in record.history if step.begins_pass]
        refit_passes = sum(step.refit for step in passes)
        # The tuning passes of a run that started from a model are an earlier run's.
        is_warm = record.tuned_on is not None
        fields: dict[str, Any] = {
            "source": record.origin.source,
            "entries": record.values.count,
            "preset": record.recipe.settings.preset,
            "tuner": record.recipe.settings.method,
            "seed": record.recipe.seed,
            "passes": refit_passes if is_warm else len(passes) - refit_passes,
            "refit_passes": 0 if is_warm else refit_passes,
            "stop": record.stop,
            "validation_rmse": None,
            "seconds": record.history[-1].seconds if record.history else 0.0,
            "updates": len(record.additions),
            "update_passes": record.additions[-1].passes if record.additions else 0,
            "objective": record.objective.name,
            "non_negative": record.recipe.non_negative,
        }
        return ModelInfo(**fields | self._own_info())

    def _history_table(self, schema: Mapping[str, Any]) -> pl.DataFrame:
        """The columns of `schema`, which has the record's names, after those that all runs have."""
        history, kept = self.record.history, set(self.record.kept)
        passes = list(accumulate(int(step.begins_pass) for step in history))
        rows = [
            vars(step)
            | vars(step.weighting or step.rates)
            | {"pass": passes[index], "kept": index in kept, "share": step.share}
            for index, step in enumerate(history)
            if not step.refit
        ]
        counters = dict.fromkeys(("pass", "iteration", "particle"), pl.Int64)
        measure = self.record.objective.measure_field
        # Named from the start, since renaming a column hangs in a forked process.
        columns = [
            pl.Series(name.replace("rmse", measure), [row[name] for row in rows], dtype)
            for name, dtype in {**counters, **schema}.items()
        ]
        return pl.DataFrame(columns)
