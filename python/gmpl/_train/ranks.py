"""Choosing the rank: short trials, and then one whole run.

Each run's recipe has the results so far, so its checkpoint has them too.
"""

import math
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from gmpl import _core
from gmpl._handles import StoredEntries
from gmpl._record.decoding import decode
from gmpl._record.run import RankSearch, RankTrial, Weighting
from gmpl._report.values.diagnostics import uses_whole_rank
from gmpl._runtime.objectives import SPECS
from gmpl._train.ladder import Ladder
from gmpl._train.runs import Recipe, Runs
from gmpl.model import Model, fitted_of

# Of a time limit.
_TRIALS_SHARE = 0.4
# For lists: a short search finds weights, and each rank gets a few sweeps at them. The whole run
# then searches only the regularization again.
_WEIGHING_SWEEPS = 30
_TRIAL_SWEEPS = 4


@dataclass(frozen=True)
class _TrialResult:
    trial: RankTrial | None
    weights: Weighting | None
    is_out_of_time: bool
    misses_bar: bool


class RankChooser:
    def __init__(self, recipe: Recipe, entries: StoredEntries, has_features: bool) -> None:
        self._recipe = recipe
        self._entries = entries
        self._objective = SPECS[recipe["objective"]]
        self._ladder = Ladder.of(self._objective, entries.store.ids, has_features)
        self._usual_rank = min(self._objective.rank, self._ladder.ranks[0])
        refines = has_features if recipe["refine"] is None else recipe["refine"]
        # Such a run learns the validation entries as it goes, so no trial could be shorter.
        self._tries_whole_runs = (
            not self._ladder.is_for_lists
            and not refines
            and len(entries.view) > _core.MOST_REFINED_ENTRIES
        )

    @property
    def largest_run(self) -> Recipe:
        """The one that needs the most memory."""
        return self._whole_run(RankSearch(), self._ladder.ranks[0])

    def model(self, runs: Runs, checkpoint: Path | None, deadline: float | None) -> _core.Model:
        """With a checkpoint, a time limit changes no choice: a trial that it ends is the result."""
        search, began, trials_end = self._search_in(checkpoint), time.monotonic(), deadline
        if deadline is not None and checkpoint is None:
            trials_end = deadline - (1 - _TRIALS_SHARE) * (deadline - time.monotonic())
        while (trial := self._next_trial(search)) is not None:
            result = decode(_TrialResult, runs.train(trial, trials_end).trial_result())
            if result.is_out_of_time and checkpoint is not None:
                return runs.model()
            if result.is_out_of_time or result.trial is None:
                search = replace(search, step=search.step + 1, was_cut=True)
            elif self._needs_weights(search):
                search = replace(search, step=search.step + 1, weights=result.weights)
            elif (model := self._first_run_if_best(runs, search)) is not None:
                return model
            else:
                errors = None if search.trials else runs.cut_errors(self._ladder.ranks)
                least = None if errors is None else self._ladder.least_rank(errors)
                trials = [*search.trials, result.trial]
                search = replace(search, step=search.step + 1, trials=trials, least_rank=least)
        if search.least_rank is not None:
            # A run that misses its bar takes no longer than the first trial did.
            end = math.inf if trials_end is None or checkpoint is not None else trials_end
            return self._climb(runs, search, end - (time.monotonic() - began), deadline)
        rank = self._ladder.chosen(search.trials)
        if search.was_cut:
            rank = min(rank, self._usual_rank)
        runs.train(self._whole_run(search, rank), deadline)
        return runs.model()

    def _climb(
        self, runs: Runs, search: RankSearch, last_start: float, deadline: float | None
    ) -> _core.Model:
        """Each run goes on from its tuning to the model, unless its error misses the bar."""
        while True:
            assert search.least_rank is not None
            rank, bar = self._ladder.rung(search.least_rank, search.trials)
            was_cut = bar is not None and time.monotonic() > last_start
            barred = replace(search, bar=None if was_cut else bar, was_cut=was_cut)
            recipe = self._whole_run(barred, rank)
            result = decode(_TrialResult, runs.train(recipe, deadline).trial_result())
            if result.is_out_of_time or result.trial is None or not result.misses_bar:
                return runs.model()
            search = replace(search, step=search.step + 1, trials=[*search.trials, result.trial])

    def _search_in(self, checkpoint: Path | None) -> RankSearch:
        call = self._entries.resources.inherited().call()
        saved = None if checkpoint is None else _core.Run.rank_search_in(checkpoint, call)
        return RankSearch() if saved is None else decode(RankSearch, saved)

    def _needs_weights(self, search: RankSearch) -> bool:
        """At untuned weights, large ranks overfit sparse pairs, and would be passed over."""
        is_tuned = self._recipe["settings"]["method"] != "fixed"
        return self._ladder.is_for_lists and is_tuned and search.weights is None

    def _next_trial(self, search: RankSearch) -> Recipe | None:
        is_over = search.was_cut or search.least_rank is not None
        rank = None if is_over else self._ladder.next_rank(search.trials)
        if rank is None:
            return None
        trial = self._recipe | {
            "rank": rank,
            "rank_search": asdict(replace(search, is_trial=True)),
        }
        if self._ladder.is_for_lists:
            sweeps = _TRIAL_SWEEPS
            if self._needs_weights(search):
                trial["rank"], sweeps = self._usual_rank, _WEIGHING_SWEEPS
            return trial | {"max_passes": min(sweeps, self._recipe["max_passes"] or sweeps)}
        return trial if self._tries_whole_runs else trial | {"refit": False, "refine": False}

    def _first_run_if_best(self, runs: Runs, search: RankSearch) -> _core.Model | None:
        """The model of a whole run at the largest rank, if a smaller one is sure to be worse."""
        if not self._tries_whole_runs or search.trials:
            return None
        model = runs.model()
        return model if uses_whole_rank(fitted_of(Model(model))) else None

    def _whole_run(self, search: RankSearch, rank: int) -> Recipe:
        return self._recipe | {"rank": rank, "rank_search": asdict(replace(search, is_trial=False))}
