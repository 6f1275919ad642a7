"""The account of a run of the next objective: its blend first, and then its factors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gmpl._handles import FittedModel
from gmpl._record.baselines import strongest_baseline
from gmpl._record.thresholds import LEAST_GAIN
from gmpl._report.account import Chart, Verdict, comparison
from gmpl._report.diagnostics import (
    Diagnostic,
    cure_for_no_gain,
    stopped_early,
    validation_was_trained_on,
)
from gmpl._report.next import wording
from gmpl._report.picks.account import PicksAccount
from gmpl._report.picks.diagnostics import few_validation_users, unlikely_picks
from gmpl._runtime.wording import counted, option
from gmpl.errors import FormatError


class NextAccount(PicksAccount):
    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        if model.header.blending is None or model.record.blend is None:
            raise FormatError("this model is damaged: it has no blend; fit it again")
        self.blending, self.blend = model.header.blending, model.record.blend

    def verdict(self) -> Verdict:
        ndcg, (name, baseline) = self.blend.ndcg, self._strongest_baseline()
        if not self.blend.users:
            return Verdict("unknown", name, "unknown", "not measured", "not measured")
        return Verdict(
            figure=f"{ndcg:.4f}",
            baseline=name,
            baseline_figure=f"{baseline:.4f}",
            basis=f"of {counted(self.blend.users, 'user')}",
            comparison=comparison(ndcg, baseline) if baseline else "they find no held-out event",
        )

    def charts(self) -> Iterator[Chart]:
        from gmpl._report.next import sections

        yield from sections.draw(self.blending, self.blend)
        for chart in super().charts():
            yield replace(chart, title=f"{chart.title}, for the factors alone")

    def validation_size(self) -> str:
        return f"the lists of {counted(self.blend.users, 'user')}"

    def rule_facts(self) -> dict[str, str]:
        return super().rule_facts() | {
            "Times": wording.times(self.blending),
            "Repeats": "listed" if self.blending.repeats else "left out of the lists",
        }

    def summary_facts(self) -> dict[str, str]:
        facts = {"parts add": wording.parts(self.blend)} if self.blend.users else {}
        if self.blending.timing != "clock":
            facts["times"] = wording.times(self.blending)
        elif self.blend.users:
            facts["fashion halves in"] = wording.half_life(self.blending, self.blend)
        return facts

    def _findings(self) -> list[Diagnostic | None]:
        record, harm = self.record, "the blend is tuned on what it already knows"
        # A run that ended before the blend was tuned has no judges, whatever its data.
        was_judged = self.blend.users or record.stop not in ("max_seconds", "interrupted")
        return [
            unlikely_picks(record),
            stopped_early(record),
            validation_was_trained_on(record, self.ranking.validation_entries, harm),
            few_validation_users(self.blend.users) if was_judged else None,
            self._no_better_than_baseline(),
        ]

    def _strongest_baseline(self) -> tuple[str, float]:
        for_all = {wording.newcomers_baseline(self.blending): self.blend.lately_ndcg}
        return strongest_baseline(**for_all, own=self.blend.own_ndcg)

    def _no_better_than_baseline(self) -> Diagnostic | None:
        ndcg, (name, baseline) = self.blend.ndcg, self._strongest_baseline()
        if not self.blend.users or ndcg > baseline * (1 + LEAST_GAIN):
            return None
        again = "" if self.blending.repeats else f" If users pick again, pass {option('repeats')}."
        advice = (
            f"Its validation NDCG@20 is {ndcg:.4f}, and theirs is {baseline:.4f}. "
            f"{cure_for_no_gain(self.record)}{again}"
        )
        return Diagnostic(f"The model is no better than {name}", advice, serious=True)

    def _own_info(self) -> dict[str, Any]:
        return {"validation_ndcg": self.blend.ndcg if self.blend.users else None}
