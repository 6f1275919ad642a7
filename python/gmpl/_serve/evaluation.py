"""How well a model predicts known entries, and how well it ranks them."""

import json
import math
import numbers
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np
import polars as pl

from gmpl._handles import FittedModel, StoredEntries
from gmpl._read.read import as_dataset
from gmpl._record.thresholds import is_nearly_all, overlap_flatters
from gmpl._runtime import alerts, checks
from gmpl._runtime.budget import Resources
from gmpl._runtime.progress import Display
from gmpl._runtime.sides import ITEMS, USERS
from gmpl._runtime.wording import option
from gmpl._serve import unseen
from gmpl._serve.measures import Tally
from gmpl._serve.ranking import Recommender, list_length
from gmpl.dataset import stored_of
from gmpl.errors import DataError, OptionError


@dataclass(frozen=True)
class Evaluation:
    """How well a model did on some entries, from `Model.evaluate`.

    A field that was not measured is None: the errors for a ranking model and on pairs with no
    values, and `k` and the measures of lists unless lists were measured.

    A `baseline_` field is the figure to beat. For lists it is that of the most popular items, and
    is None if the model cannot tell which they are. A user's *relevant* items are those that they
    have in the entries, with a value that meets any `threshold`.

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
) -> Evaluation:
    lowest = checks.flag("lowest", lowest)
    if k is None:
        k = model.family.list_length
    if k is None and (threshold is not None or lowest or exclude is not True):
        raise OptionError("threshold, lowest and exclude apply to ranking; give k= (-k) too")
    length = None if k is None else list_length("k", k)
    limit = _threshold(threshold)
    data = stored_of(as_dataset(source, resources, progress))
    if not _has_values_for(model, data):
        _check_bare_pairs(data, length, limit)
    else:
        data.check_values(model.objective, resources)
    if length is None:
        return _errors(model, data, resources, progress)
    lists = Recommender(model, resources, n=length, exclude=exclude, lowest=lowest, judged_by=data)
    errors = _errors(model, data, resources, progress)
    # By the prefix of their fields.
    contenders = {"": lists}
    if model.has_entry_counts:
        contenders["baseline_"] = lists.by_popularity()
    tallies = {prefix: Tally(length) for prefix in contenders}
    users = 0
    with Display(progress) as display:
        for stripe, relevant in enumerate(_relevant_pairs(data, limit, lowest, resources)):
            display.show("ranking", "", stripe / data.store.stripes)
            ids = relevant["user"].unique().sort()
            users += len(ids)
            for prefix, contender in contenders.items():
                tallies[prefix].add(contender.batches(ids), relevant)
    if not users:
        raise DataError(
            f"no value is {'at most' if lowest else 'at least'} {limit:g}; change threshold"
        )
    measures = {
        prefix + name: value
        for prefix, tally in tallies.items()
        for name, value in asdict(tally.measures(users, model.n_items)).items()
    }
    return replace(errors, k=length, ranked_users=users, **measures)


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


def _relevant_pairs(
    data: StoredEntries, limit: float | None, lowest: bool, resources: Resources
) -> Iterator[pl.DataFrame]:
    """Those of one user stripe after another."""
    user_ids = data.ids(USERS)
    # As text, which an id of any type can be matched in.
    item_ids = data.ids(ITEMS).cast(pl.String)
    for rows in data.stripes(resources):
        if limit is not None:
            rows = rows.filter(pl.col("value") <= limit if lowest else pl.col("value") >= limit)
        yield pl.DataFrame([user_ids.gather(rows["user"]), item_ids.gather(rows["item"])])


def _threshold(threshold: object) -> float | None:
    if threshold is None:
        return None
    most = float(np.finfo(np.float32).max)
    if isinstance(threshold, numbers.Real) and abs(float(threshold)) <= most:
        # Rounded as the values were, so that a value equal to it counts.
        return float(np.float32(float(threshold)))
    raise OptionError(f"threshold must be a finite number, not {threshold!r}")


def _errors(
    model: FittedModel, data: StoredEntries, resources: Resources, progress: bool | None
) -> Evaluation:
    with Display(progress) as display:
        errors = json.loads(model.core.evaluate(data.view, resources.call(display.watch)))
    count, known = errors["count"], errors["known"]
    if overlap_flatters(known, count):
        alerts.warn(
            f"{known:,} of {count:,} entries to measure on are pairs that the model was given in "
            "training, so the result says little about new pairs; keep the test entries apart"
        )
    if is_nearly_all(errors["unseen"], count):
        alerts.warn(unseen.of_pairs(errors["unseen"], count))
    if not (model.family.predicts_values and _has_values_for(model, data)):
        return Evaluation(
            rmse=None, mae=None, count=count, unseen=errors["unseen"], baseline_rmse=None
        )
    is_absolute = model.objective.measure_field == "mae"
    is_binary = model.objective.is_binary
    log_losses = [total / count if is_binary else None for total in errors["log_losses"]]
    return Evaluation(
        rmse=math.sqrt(errors["squared"] / count),
        mae=errors["absolute"] / count,
        count=count,
        unseen=errors["unseen"],
        baseline_rmse=math.sqrt(errors["squared_of_mean"] / count),
        log_loss=log_losses[0],
        baseline_log_loss=log_losses[1],
        baseline_mae=errors["absolute_of_baseline"] / count if is_absolute else None,
    )
