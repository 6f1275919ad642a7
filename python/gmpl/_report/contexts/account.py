"""The account of a model with contexts, which is made of several runs for values."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import polars as pl

from gmpl._handles import FittedModel
from gmpl._record.mixing import LAYOUTS, ErrorSums
from gmpl._record.run import Measured
from gmpl._record.thresholds import LEAST_GAIN
from gmpl._report.account import Chart, Table, comparison
from gmpl._report.diagnostics import Diagnostic, stopped_early, validation_was_trained_on
from gmpl._report.values import diagnostics
from gmpl._report.values.account import ValuesAccount
from gmpl._runtime.wording import counted, option, percent, shape

PAIRS = "without the context"
_MEMBERS = (PAIRS, *LAYOUTS)


class ContextsAccount(ValuesAccount):
    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        assert model.header.mixing is not None
        self._mixing = model.header.mixing
        self._mixed = self._mixing.record

    @cached_property
    def _runs(self) -> dict[str, ValuesAccount]:
        """Of the members that were trained, by name."""
        layouts = (self.model.core.unfolding(layout) for layout in range(len(LAYOUTS)))
        models = [self.model, *(core and FittedModel(core) for core in layouts)]
        return {
            name: ValuesAccount(model)
            for name, model in zip(_MEMBERS, models, strict=True)
            if model is not None
        }

    def measured(self) -> Measured:
        return self._mixed.errors.measured(self.model.objective)

    def _error(self, sums: ErrorSums) -> float:
        return sums.measured(self.model.objective).error

    def _without_context(self) -> float:
        return self._error(self._mixed.member_errors[0])

    def summary_facts(self) -> dict[str, str]:
        shares = sorted(zip(self._mixed.shares, _MEMBERS, strict=True), reverse=True)
        return {
            PAIRS: f"{self._without_context():#.5g}",
            "layouts": ", ".join(f"{share:.0%} {name}" for share, name in shares if share >= 0.005),
        }

    def headline_baseline(self) -> tuple[str, str, str]:
        error, without = self.measured().error, self._without_context()
        remark = comparison(error, without) if without > 0 else "nothing to improve on"
        return PAIRS.capitalize(), f"{without:#.5g}", remark

    def history(self) -> pl.DataFrame:
        histories = [(name, run.history()) for name, run in self._runs.items()]
        return pl.concat(
            pl.DataFrame([*history, pl.Series("layout", [name] * len(history), pl.String)])
            for name, history in histories
        )

    def charts(self) -> Iterator[Chart]:
        from gmpl._report.contexts import charts
        from gmpl._report.drawing import inline_svg
        from gmpl._report.values import sections

        members = zip(_MEMBERS, self._mixed.member_errors, self._mixed.shares, strict=True)
        bars = [(name, self._error(sums), share) for name, sums, share in members if sums.count]
        yield Chart(
            "Which layouts mattered",
            "Each is a model of its own, with two of the three ids joined into one. Its error is "
            "on the validation entries whose ids it knows. Its weight is its mean share of a "
            "prediction.",
            inline_svg(charts.members(bars, self.measured()), "layouts"),
        )
        if self._mixing.calibration:
            yield sections.calibration_chart(self._mixing.calibration)

    def validation_size(self) -> str:
        errors = self._mixed.errors
        entries = counted(errors.count, "entry", "entries")
        return f"{entries}, {errors.unseen + errors.unseen_contexts:,} with an unseen id"

    def pass_facts(self) -> dict[str, str]:
        info = self.info
        refit = counted(info.refit_passes, "pass", "passes") if info.refit_passes else "none"
        return {"Passes": f"{info.passes:,}, in {counted(len(self._runs), 'run')}", "Refit": refit}

    def later_stage_facts(self) -> dict[str, str]:
        sweeps, unsmoothed = self.info.refine_sweeps, self._error(self._mixed.unsmoothed)
        nearby = "not used"
        if self._mixing.smoothing is not None:
            nearby = f"used; without them the {self.measured().name} is {unsmoothed:#.5g}"
        refined = {"Refined": counted(sweeps, "sweep")} if sweeps else {}
        return refined | {"Errors in nearby contexts": nearby}

    def details(self) -> list[Table]:
        columns = ["Layout", "Weight", self.measured().name, "Knows", "Shape", "Rank", "Passes"]
        return [Table("The layouts, in numbers", columns, list(map(self._row, _MEMBERS)))]

    def _row(self, name: str) -> list[str]:
        member = _MEMBERS.index(name)
        if name not in self._runs:
            why = "too few entries for its ids" if self._is_too_sparse(name) else "not reached"
            return [name, f"none: {why}", *[""] * 5]
        run, sums = self._runs[name], self._mixed.member_errors[member]
        return [
            name,
            f"{self._mixed.shares[member]:.1%}",
            f"{self._error(sums):#.5g}" if sums.count else "",
            percent(sums.count / self._mixed.errors.count),
            shape(run.model.n_users, run.model.n_items),
            str(run.model.header.rank),
            f"{run.info.passes:,}",
        ]

    def _is_too_sparse(self, layout: str) -> bool:
        return self._mixed.too_sparse[LAYOUTS.index(layout)]

    def stop(self) -> str:
        stops = [run.record.stop for run in self._runs.values()]
        if self._mixed.stop is not None:
            stops.insert(0, self._mixed.stop)
        return next((stop for stop in stops if stop != "converged"), "converged")

    def _findings(self) -> list[Diagnostic | None]:
        # To the run on the pairs, every pair that comes again seems to be trained on.
        layouts = [run.record for name, run in self._runs.items() if name != PAIRS]
        harm = "the weights reward overfitting and the validation error is too low"
        errors = self._mixed.errors
        return [
            diagnostics.no_better_than_mean(self.record, self.measured()),
            stopped_early(replace(self.record, stop=self.stop())),
            *(validation_was_trained_on(run, run.held_out.count, harm) for run in layouts[:1]),
            self._context_adds_nothing(),
            diagnostics.few_validation_entries(errors.count),
            diagnostics.many_unseen(errors.unseen, errors.count),
            *self._held_back(),
        ]

    def _held_back(self) -> list[Diagnostic]:
        """What holds back the member with the most weight."""
        _, name = max(zip(self._mixed.shares, _MEMBERS, strict=True))
        return [found for found in self._runs[name].diagnostics() if found.holds_back]

    def _context_adds_nothing(self) -> Diagnostic | None:
        if all(self._mixed.too_sparse):
            advice = (
                "Joined with it, nearly every user, item and pair has too few entries to learn "
                "from. Give fewer contexts, such as hours in place of seconds, or leave out "
                f"{option('context')}."
            )
            return Diagnostic("The context was not used", advice, serious=True)
        error, without = self.measured().error, self._without_context()
        if error < without * (1 - LEAST_GAIN) or self.stop() != "converged":
            return None
        advice = (
            f"The validation {self.measured().name} is {error:#.5g} with it, and {without:#.5g} "
            "without. A model without it is smaller, and trains in a fraction of the time."
        )
        return Diagnostic("The context adds next to nothing", advice)

    def _own_info(self) -> dict[str, Any]:
        infos = [run.info for run in self._runs.values()]
        summed = ("passes", "refit_passes", "seconds", "refine_sweeps")
        return super()._own_info() | {
            **{field: sum(getattr(info, field) for info in infos) for field in summed},
            "stop": self.stop(),
            "validation_rmse": self._mixed.errors.rmse,
            f"validation_{self.model.objective.measure_field}": self.measured().error,
        }
