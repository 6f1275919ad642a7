"""What is said of a model's rank and of its factors' sizes."""

from collections.abc import Iterator
from itertools import accumulate

from gmpl._handles import FittedModel
from gmpl._record.run import RankSearch
from gmpl._report.account import Table


def _scores_by_rank(model: FittedModel, search: RankSearch) -> dict[int, float]:
    """In the order of the trials. The last trial of a climb went on to make the model."""
    scores = {trial.rank: trial.score for trial in search.trials}
    errors = [it.validation_rmse for it in model.record.history if it.validation_rmse is not None]
    if search.least_rank is not None and errors:
        scores[model.header.rank] = min(errors)
    return scores


def rank_fact(model: FittedModel) -> str:
    rank, search = model.header.rank, model.record.recipe.rank_search
    if search is None:
        return str(rank)
    if search.was_cut or (search.is_trial and model.record.stop in ("max_seconds", "interrupted")):
        return f"{rank}; the trials of ranks did not finish"
    if not search.trials:
        return f"{rank}, chosen"
    return f"{rank}, chosen among {', '.join(map(str, _scores_by_rank(model, search)))}"


def rank_tables(model: FittedModel, shares: tuple[float, ...]) -> Iterator[Table]:
    search = model.record.recipe.rank_search
    if search is not None and search.trials:
        rows = [[str(rank), f"{it:#.5g}"] for rank, it in _scores_by_rank(model, search).items()]
        columns = ["Rank", f"Validation {model.objective.measure} of a short trial"]
        yield Table("The ranks that were tried", columns, rows)
    if shares:
        rows = [
            [str(number), f"{share:.2%}", f"{total:.2%}"]
            for number, (share, total) in enumerate(zip(shares, accumulate(shares), strict=True), 1)
        ]
        columns = ["Factor", "Share", "With those before it"]
        yield Table("Each factor's share of the variance", columns, rows)
