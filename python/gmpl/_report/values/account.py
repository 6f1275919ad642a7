"""The account of a run for values."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from gmpl._record.run import Activity, Measured
from gmpl._report.account import Account, Chart, Table, Verdict, comparison
from gmpl._report.diagnostics import Diagnostic
from gmpl._report.values.diagnostics import diagnose
from gmpl._runtime.wording import counted

_HISTORY = {
    "learning_rate": pl.Float64,
    "regularization": pl.Float64,
    "train_rmse": pl.Float64,
    "validation_rmse": pl.Float64,
    "event": pl.String,
    "kept": pl.Boolean,
    "seconds": pl.Float64,
    "share": pl.Float64,
}


class ValuesAccount(Account):
    steps_label = "Passes"
    measures_label = "Errors"

    def measured(self) -> Measured:
        return self.record.measured()

    def verdict(self) -> Verdict:
        found = self.measured()
        can_improve = found.baseline > 0
        return Verdict(
            figure=f"{found.error:#.5g}",
            baseline=f"predicting the {found.constant}",
            baseline_figure=f"{found.baseline:#.5g}",
            basis="on held-out entries",
            comparison=comparison(found.error, found.baseline)
            if can_improve
            else "nothing to improve on",
        )

    def history(self) -> pl.DataFrame:
        return self._history_table(_HISTORY)

    def charts(self) -> Iterator[Chart]:
        from gmpl._report.values import sections

        return sections.draw(self.model, self.history())

    def validation_size(self) -> str:
        held_out = self.record.held_out
        entries = counted(held_out.count, "entry", "entries")
        return f"{entries}, {held_out.unseen:,} with an unseen id"

    def rule_facts(self) -> dict[str, str]:
        info = self.info
        objective = info.objective + (", with non-negative factors" if info.non_negative else "")
        return {"Objective": objective, "Preset": info.preset}

    def fixed_settings(self) -> str:
        settings = self.record.recipe.settings
        return f"η = {settings.learning_rate_box[0]:g}, λ = {settings.regularization_box[0]:g}"

    def later_stage_facts(self) -> dict[str, str]:
        refinement = self.record.refinement
        if refinement is None:
            return {}
        share = f"{refinement.share:.0%} of the model" if refinement.share else "no gain, so unused"
        return {
            "Refined": f"{counted(refinement.sweeps, 'sweep')}; their average is {share}",
            "Before that": f"a validation RMSE of {refinement.tuned_rmse:#.5g}",
            "Noise": f"a deviation of {refinement.noise:.3g}",
        }

    def details(self) -> list[Table]:
        found = self.record.measured()
        columns = ["User's entries", "Validation entries", found.name, f"Of the {found.constant}"]
        rows = [self._group_row(group) for group in self.record.validation]
        return [Table("Error by a user's entries, in numbers", columns, rows)]

    def _group_row(self, group: Activity) -> list[str]:
        least, found = group.least, self.record.measured(group)
        return [
            f"{least:,} to {2 * least - 1:,}" if least > 1 else str(least),
            f"{group.count:,}",
            f"{found.error:#.4g}",
            f"{found.baseline:#.4g}",
        ]

    def _findings(self) -> list[Diagnostic | None]:
        return diagnose(self.model)

    def _own_info(self) -> dict[str, Any]:
        record = self.record
        fields: dict[str, Any] = {"validation_rmse": record.held_out.rmse}
        fields[f"validation_{record.objective.measure_field}"] = record.measured().error
        if not record.refitted:
            fields["refit_passes"] = 0
        if record.factors is not None:
            total = sum(record.factors.sizes) or 1.0
            fields["variance_shares"] = tuple(size / total for size in record.factors.sizes)
        if refinement := record.refinement:
            fields["seconds"] = refinement.seconds
            fields["refine_sweeps"] = refinement.sweeps
            fields["refine_share"] = refinement.share
        return fields
