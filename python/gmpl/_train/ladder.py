"""Which ranks are tried, and which of them is taken.

The largest rank is tried first. Values then climb from the least rank that its model can be cut
back to. Without such cuts, the trials go down from the largest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from gmpl._record.run import RankTrial
from gmpl._runtime.objectives import ObjectiveSpec

# How much worse than a larger rank a smaller one may be.
_ERROR_TOLERANCE = 0.005
# And a cut-back model, which tends to be better than one that is trained at its rank.
_CUT_TOLERANCE = 0.002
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

    def least_rank(self, cut_errors: Sequence[float]) -> int:
        """From the errors of the largest model, cut back to each of the ranks."""
        bar = cut_errors[0] * (1 + _CUT_TOLERANCE)
        cuts = zip(self.ranks, cut_errors, strict=True)
        return min(rank for rank, _ in takewhile(lambda cut: cut[1] <= bar, cuts))

    def rung(self, least_rank: int, trials: Sequence[RankTrial]) -> tuple[int, float | None]:
        """The next rank of a climb, and its bar: the highest error at which it is taken."""
        largest, *missed = trials
        rank = min(it for it in self.ranks if it > missed[-1].rank) if missed else least_rank
        return rank, None if rank == largest.rank else largest.score * (1 + _ERROR_TOLERANCE)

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
