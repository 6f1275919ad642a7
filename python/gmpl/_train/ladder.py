"""Which ranks are tried, and which of them is taken.

The trials go down from the largest rank. So a large rank, whose run is long, takes few of them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gmpl._record.run import RankTrial
from gmpl._runtime.objectives import ObjectiveSpec

# How much worse than a larger rank a smaller one may be.
_ERROR_TOLERANCE = 0.005
_NDCG_TOLERANCE = 0.025
# About so many users' lists are measured, however many have validation entries.
_JUDGES = 2000
# Two ranks' lists err alike, so their difference has this share of the noise of a rate of hits.
_PAIRED_NOISE = 0.5


@dataclass(frozen=True)
class Ladder:
    ranks: Sequence[int]
    """The largest first."""
    is_for_lists: bool

    @classmethod
    def of(cls, objective: ObjectiveSpec, ids: Sequence[int], has_features: bool) -> "Ladder":
        """`ids` are by side. Features act in refining, so no trial shows how much they need."""
        ranks = objective.family.tried_ranks
        enough = min((rank for rank in ranks if rank >= min(ids)), default=ranks[0])
        least = min(objective.rank, enough) if has_features else 0
        kept = [rank for rank in ranks if least <= rank <= enough]
        return cls(kept, is_for_lists=not objective.family.predicts_values)

    def next_rank(self, trials: Sequence[RankTrial]) -> int | None:
        """None once the last trial is clearly worse than a larger one, or no rank is left."""
        if not trials:
            return self.ranks[0] if len(self.ranks) > 1 else None
        excess, noise = self._excess_loss(trials)
        smaller = (rank for rank in self.ranks if rank < trials[-1].rank)
        return None if excess > noise else next(smaller, None)

    def chosen(self, trials: Sequence[RankTrial]) -> int:
        """The smallest rank that is clearly within the tolerance of all larger ones."""
        rank = self.ranks[0]
        for count, trial in enumerate(trials, 1):
            excess, noise = self._excess_loss(trials[:count])
            if excess <= -noise:
                rank = trial.rank
        return rank

    def _excess_loss(self, trials: Sequence[RankTrial]) -> tuple[float, float]:
        """What the last trial loses beyond the tolerance, and the deviation that chance gives."""
        last, larger = trials[-1], trials[:-1] or trials
        if not self.is_for_lists:
            least = min(trial.score for trial in larger)
            return last.score - least * (1 + _ERROR_TOLERANCE), 0.0
        best = max(larger, key=lambda trial: trial.score)
        variance = max(best.score * (1 - best.score), 0) / min(max(best.users, 1), _JUDGES)
        noise = _PAIRED_NOISE * math.sqrt(variance) * (1 - last.rank / best.rank)
        return best.score * (1 - _NDCG_TOLERANCE) - last.score, noise
