"""How well a model predicts known entries, and how well it ranks them."""

import json
import numbers
from dataclasses import dataclass, replace

import numpy as np

from gmpl._handles import FittedModel, StoredEntries
from gmpl._read.read import as_entries_of
from gmpl._read.training_columns import lacks_column
from gmpl._record.thresholds import is_nearly_all, overlap_flatters
from gmpl._runtime import alerts, checks
from gmpl._runtime.budget import Resources
from gmpl._runtime.progress import Display
from gmpl._runtime.wording import option
from gmpl._serve import leaks, unseen
from gmpl._serve.list_quality import Relevance, list_quality
from gmpl._serve.ranking import Recommender, list_length
from gmpl._serve.user_items import recent_events
from gmpl._serve.value_errors import value_errors
from gmpl.dataset import Dataset, stored_of
from gmpl.errors import OptionError


@dataclass(frozen=True)
class Evaluation:
    """How well a model did on some entries, from `Model.evaluate`.

    A field that was not measured is None: the errors for a ranking model and on pairs with no
    values, and `k` and the measures of lists unless lists were measured.

    A `baseline_` field is the figure to beat. For lists it is that of the most popular items, and
    is None if the model cannot tell which they are. A user's *relevant* items are those that they
    have in the entries, with a value that meets any `threshold`. `lately_ndcg` and `own_ndcg` are
    None after `fold_in` or `update`, and `own_ndcg` also with `recent`.

    If the entries have weights, the errors are weighted means, and an item's gain in each NDCG is
    its weight. The other measures of lists count every relevant item once.

    Examples:
        >>> result = gmpl.load("ratings.gmpl").evaluate("test.csv")
        >>> result.count, result.rmse < result.baseline_rmse, result.ndcg
        (1000, True, None)
    """

    rmse: float | None
    """The root of the mean squared error. Lower is better."""
    mae: float | None
    """The mean absolute error. Lower is better."""
    count: int
    """The number of entries."""
    unseen: int
    """Entries whose user or item the model was not trained on. They count in the errors."""
    baseline_rmse: float | None
    """The RMSE of always predicting the training mean."""
    k: int | None = None
    """The length of the lists."""
    precision: float | None = None
    """The share of a list's `k` places that hold a relevant item."""
    recall: float | None = None
    """The share of a user's relevant items that are in their list."""
    ndcg: float | None = None
    """From 0 to 1. Each relevant item earns 1 / log2(rank + 1), and the best list scores 1."""
    ranked_users: int | None = None
    """The users who have a relevant item. The measures are means over their lists."""
    baseline_ndcg: float | None = None
    """`ndcg` for the most popular items."""
    baseline_recall: float | None = None
    """`recall` for the most popular items."""
    map: float | None = None
    """Mean average precision: that at each hit, summed, over min(`k`, the relevant items)."""
    hit_rate: float | None = None
    """The share of users whose list has a relevant item."""
    coverage: float | None = None
    """The share of the model's items that are in some list."""
    baseline_precision: float | None = None
    """`precision` for the most popular items."""
    baseline_map: float | None = None
    """`map` for the most popular items."""
    baseline_hit_rate: float | None = None
    """`hit_rate` for the most popular items."""
    baseline_coverage: float | None = None
    """`coverage` for the most popular items."""
    log_loss: float | None = None
    """The mean of -ln(the probability given to the true value). Only for a logistic model."""
    baseline_log_loss: float | None = None
    """The log loss of always predicting the training share of ones."""
    baseline_mae: float | None = None
    """The MAE of always predicting the training median. Only under the absolute objective."""
    mrr: float | None = None
    """Mean reciprocal rank: 1 / the rank of a list's first relevant item, or 0 if it has none."""
    baseline_mrr: float | None = None
    """`mrr` for the most popular items."""
    known_ndcg: float | None = None
    """The figure to quote: `ndcg` for the users whom the model knows, and for the relevant items
    that their lists could have. That leaves out unseen items, and those that `exclude` bars."""
    standard_error: float | None = None
    """Of `known_ndcg`, as a mean over its users. None for a single user."""
    known_users: int | None = None
    """The users that `known_ndcg` is a mean over."""
    newcomer_ndcg: float | None = None
    """As `known_ndcg`, for the users whom the model has not seen."""
    baseline_known_ndcg: float | None = None
    """`known_ndcg` for the most popular items."""
    lately_ndcg: float | None = None
    """`known_ndcg` for the most popular items of the latest 1/4, 1/16, 1/64 or 1/256 of the
    training entries, whichever does best. It needs a model of picks that was fitted with times."""
    own_ndcg: float | None = None
    """`known_ndcg` for each user's most frequent items, the latest first among equals. It needs
    `exclude=False`, `k` up to 50, and a model of picks fitted with repeats kept or counted."""

    def __repr__(self) -> str:
        return f"Evaluation({', '.join(f'{n}={v!r}' for n, v in measured(self).items())})"


def measured(result: Evaluation) -> dict[str, float]:
    """The fields that were asked for."""
    return {name: value for name, value in vars(result).items() if value is not None}


def evaluate(
    model: FittedModel,
    source: object,
    resources: Resources,
    progress: bool | None,
    *,
    k: object,
    threshold: object,
    lowest: object,
    exclude: object,
    recent: object = None,
) -> Evaluation:
    lowest = checks.flag("lowest", lowest)
    if k is None:
        k = model.family.list_length
    if k is None and (
        threshold is not None or lowest or (exclude is not None and exclude is not True)
    ):
        raise OptionError("threshold, lowest and exclude apply to ranking; give k= (-k) too")
    length = None if k is None else list_length("k", k)
    limit = _threshold(threshold)
    data = stored_of(as_entries_of(model, source, resources, progress))
    if model.has_contexts and data.store.has_context:
        return _in_contexts(model, data, resources, progress, k=k, recent=recent)
    if model.has_contexts and not isinstance(source, Dataset):
        alerts.warn(lacks_column(data.store.origin.source, model.record.origin))
    # Only a symmetric model's own rows predict both directions of a pair alike.
    if not model.is_symmetric or recent is not None:
        data = data.both_ways(resources)
    if not _has_values_for(model, data):
        _check_bare_pairs(data, length, limit)
    else:
        data.check_values(model.objective, resources)
    events = recent_events(model, recent, None, resources)
    lists = None
    if length is not None:
        lists = Recommender(
            model,
            resources,
            n=length,
            exclude=exclude,
            lowest=lowest,
            judged_by=data,
            recent=events,
        )
    has_errors = model.family.predicts_values and _has_values_for(model, data)
    with Display(progress) as display:
        call = resources.call(display.watch)
        sums = json.loads(model.core.evaluate(data.view, events if has_errors else None, call))
    count = sums["count"]
    if not model.has_contexts:
        if has_errors:
            leaks.check_values(model, data, sums["known"], count, resources)
        else:
            leaks.check_lists(
                model, data, sums["known"], count, bool(lists and lists.allows_repeats)
            )
    if events is None and is_nearly_all(sums["unseen"], count):
        alerts.warn(unseen.of_pairs(sums["unseen"], count))
    result = Evaluation(rmse=None, mae=None, count=count, unseen=sums["unseen"], baseline_rmse=None)
    if has_errors:
        result = replace(result, **value_errors(model.objective, sums))
    if lists is not None:
        relevance = Relevance(data.both_ways(resources), limit, lowest)
        result = replace(result, **list_quality(model, lists, relevance, resources, progress))
    return result


def _in_contexts(
    model: FittedModel,
    data: StoredEntries,
    resources: Resources,
    progress: bool | None,
    **for_pairs: object,
) -> Evaluation:
    """`for_pairs` are the options that apply only without contexts."""
    source = data.store.origin.source
    for name in (name for name, given in for_pairs.items() if given is not None):
        raise OptionError(
            f"{source}: with contexts, only the errors of the values are measured; "
            f"leave out {option(name)}"
        )
    if not _has_values_for(model, data):
        raise OptionError(f"{source}: these entries have no values to measure errors on; add them")
    data.check_values(model.objective, resources)
    with Display(progress) as display:
        sums = json.loads(model.core.evaluate_in_contexts(data.view, resources.call(display.watch)))
    count = sums["count"]
    if overlap_flatters(sums["known"], count):
        alerts.warn(
            f"the model was trained on about {sums['known'] / count:.0%} of the entries to measure "
            "on, so the result says little about new ones; keep the test entries apart"
        )
    if is_nearly_all(sums["unseen"], count):
        alerts.warn(unseen.of_pairs(sums["unseen"], count))
    if is_nearly_all(sums["unseen_contexts"], count):
        alerts.warn(unseen.of_contexts(sums["unseen_contexts"], count))
    return Evaluation(count=count, unseen=sums["unseen"], **value_errors(model.objective, sums))


def _has_values_for(model: FittedModel, data: StoredEntries) -> bool:
    """Counted pairs are values to a model that was fitted on such counts."""
    both_counted = data.store.origin.is_counted and model.record.origin.is_counted
    return data.has_values or both_counted


def _check_bare_pairs(data: StoredEntries, length: int | None, limit: float | None) -> None:
    lack = f"{data.store.origin.source}: these pairs have no values"
    if length is None:
        raise OptionError(f"{lack} to measure errors on; give k= (-k) to measure the model's lists")
    if limit is not None:
        raise OptionError(f"{lack}, so every one is relevant; leave out {option('threshold')}")


def _threshold(threshold: object) -> float | None:
    if threshold is None:
        return None
    most = float(np.finfo(np.float32).max)
    if isinstance(threshold, numbers.Real) and abs(float(threshold)) <= most:
        # Rounded as the values were, so that a value equal to it counts.
        return float(np.float32(float(threshold)))
    raise OptionError(f"threshold must be a finite number, not {threshold!r}")
