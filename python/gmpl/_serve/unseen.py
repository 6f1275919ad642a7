"""Warnings for a call whose ids the model does not have. A newcomer or two is no cause."""

import polars as pl

from gmpl import _core
from gmpl._handles import FittedModel
from gmpl._record.thresholds import is_nearly_all
from gmpl._runtime import alerts
from gmpl._runtime.budget import Resources
from gmpl._runtime.sides import ITEMS, ROLES, USERS, for_core
from gmpl._runtime.wording import counted, option
from gmpl._serve.predictions import Unseen

_FEW_GAPS = 0.1
_CURE = "check that ids are written as in training, and that users and items are not swapped"


def of_pairs(unseen: int, total: int) -> str:
    rest = _CURE if is_nearly_all(unseen, total) else "it predicted from the rest"
    return (
        f"in {unseen:,} of {counted(total, 'pair')}, "
        f"the model was not trained on the user or the item; {rest}"
    )


def of_contexts(unseen: int, total: int) -> str:
    cure = "; check that they are written as in training" if is_nearly_all(unseen, total) else ""
    return (
        f"in {unseen:,} of {counted(total, 'entry', 'entries')}, the model was not trained on "
        f"the context, so it answered for the pair alone{cure}"
    )


def of_gaps(unseen: Unseen, total: int) -> str | None:
    """For intervals. A few such entries among many are no cause."""
    if unseen.gaps <= _FEW_GAPS * total:
        return None
    return (
        f"the intervals of {unseen.gaps:,} of {counted(total, 'entry', 'entries')} may be too "
        "narrow: two of their ids have no training entry together, as in a whole missing day, and "
        f"validation had no such gap; to calibrate on some, give them as {option('validation')}"
    )


def of_queries(model: FittedModel, side: int, unseen: int, total: int) -> str:
    return (
        f"the model was not trained on {unseen:,} of {counted(total, ROLES[side])}; "
        f"they get the {model.family.fallbacks[side]}"
    )


def check_cells(model: FittedModel, cells: pl.DataFrame, unseen: Unseen) -> None:
    """Warns if nearly all have an unseen context, or an unseen id that is not a single one."""
    _check_pairs(model, cells, unseen.pairs)
    if is_nearly_all(unseen.contexts, len(cells)):
        alerts.warn(of_contexts(unseen.contexts, len(cells)))


def _check_pairs(model: FittedModel, pairs: pl.DataFrame, unseen: int) -> None:
    total = len(pairs)
    if not is_nearly_all(unseen, total):
        return
    for side in (USERS, ITEMS):
        columns = pairs.get_columns()
        if columns[side].equals(columns[side].new_from_index(0, total)):
            known = pl.DataFrame(for_core(model.ids(side, 0, 1))).to_series()
            columns[side] = known.new_from_index(0, total)
            _, others = model.core.predict(pl.DataFrame(columns), Resources().call())
            if not is_nearly_all(others, total):
                return
    alerts.warn(of_pairs(unseen, total))


def count_fallbacks(unseen_ids: pl.Series, recent: _core.UserItems | None) -> int:
    """How many of these ids get the list for one of which nothing is known."""
    return len(unseen_ids) - (0 if recent is None else recent.count_present(for_core(unseen_ids)))


def check_lists(
    model: FittedModel, side: int, lists: pl.DataFrame, recent: _core.UserItems | None
) -> None:
    """Warns if there are several queries, and nothing is known of nearly all."""
    if not lists["unseen"].any():
        return
    queries = lists[ROLES[side]]
    total = queries.n_unique()
    unseen = count_fallbacks(queries.filter(lists["unseen"]).unique(), recent)
    if unseen > 1 and is_nearly_all(unseen, total):
        alerts.warn(
            f"{of_queries(model, side, unseen, total)}; check that ids are written as in training"
        )
