"""The account of a run for picks."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from gmpl._handles import FittedModel
from gmpl._record.run import WEIGHTS
from gmpl._report.account import Account, Chart, Verdict, comparison
from gmpl._report.diagnostics import Diagnostic
from gmpl._report.picks.diagnostics import diagnose
from gmpl._runtime.wording import counted, option
from gmpl.errors import FormatError

_HISTORY = {
    **dict.fromkeys(WEIGHTS, pl.Float64),
    "validation_ndcg": pl.Float64,
    "kept": pl.Boolean,
    "seconds": pl.Float64,
}


class PicksAccount(Account):
    steps_label = "Sweeps"
    measures_label = "Measures"

    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        if model.record.ranking is None:
            raise FormatError("this model is damaged: its record has no validation; fit it again")
        self.ranking = model.record.ranking

    def verdict(self) -> Verdict:
        ndcg, (name, baseline) = self.ranking.ndcg, self.ranking.strongest_baseline
        return Verdict(
            figure=f"{ndcg:.4f}",
            baseline=name,
            baseline_figure=f"{baseline:.4f}",
            basis=f"of {counted(self.ranking.users, 'user')}",
            comparison=comparison(ndcg, baseline) if baseline else "they find no held-out entry",
        )

    def history(self) -> pl.DataFrame:
        return self._history_table(_HISTORY)

    def charts(self) -> Iterator[Chart]:
        from gmpl._report.picks import sections

        return sections.draw(self.history(), self.ranking, self.info.tuner)

    def validation_size(self) -> str:
        return f"the lists of {counted(self.ranking.users, 'user')}"

    def rule_facts(self) -> dict[str, str]:
        tuned = counted(self.ranking.tuned_entries, "entry", "entries")
        return {"Objective": self.info.objective, "Tuned on": tuned}

    def summary_facts(self) -> dict[str, str]:
        if not self.ranking.is_timed:
            return {}
        return {"times": f"not used; {option('objective', 'next')} would learn from them"}

    def fixed_settings(self) -> str:
        return "at the centre of the box"

    def _findings(self) -> list[Diagnostic | None]:
        return diagnose(self.record, self.ranking)

    def _own_info(self) -> dict[str, Any]:
        return {"validation_ndcg": self.ranking.ndcg}
