"""Warnings for a test on entries that a model has learnt.

A model knows its pairs, and not their times. `known` counts the test entries of such pairs.
"""

import json
import math

from gmpl._handles import FittedModel, StoredEntries
from gmpl._record.thresholds import overlap_flatters
from gmpl._runtime import alerts
from gmpl._runtime.budget import Resources


def check_values(
    model: FittedModel, data: StoredEntries, known: int, count: int, resources: Resources
) -> None:
    if not _is_overlap(data, known, count):
        return
    # A fixed set of pairs may well be measured again and again.
    may_be_later = data.store.repeats and data.store.timed
    if not may_be_later or _has_learnt_events(model, data, resources):
        _warn(known, count)


def check_lists(
    model: FittedModel, data: StoredEntries, known: int, count: int, allows_repeats: bool
) -> None:
    if allows_repeats:
        # Only the log itself is as large as the training entries, and has no new pair.
        if known == count >= model.record.values.count:
            _warn(known, count)
    elif _is_overlap(data, known, count):
        cure = ", or if users pick items again, allow that with exclude=False (--include-known)"
        _warn(known, count, cure)


def check_start(
    start: FittedModel, model: FittedModel, test: StoredEntries, resources: Resources
) -> None:
    """`model` was trained without `test`, but from the factors and the settings of `start`."""
    before, now = (
        json.loads(each.core.evaluate(test.both_ways(resources).view, None, resources.call()))
        for each in (start, model)
    )
    count = now["count"]
    has_more_pairs = overlap_flatters(before["known"] - now["known"], count)
    has_more_events = start.record.values.count > model.record.values.count
    if has_more_pairs or (has_more_events and before["known"] == count):
        alerts.warn(
            f"the start model was given the pairs of {before['known']:,} of {count:,} test "
            "entries, and its factors pass that on, so the test can be too good; test on entries "
            "later than the start model, or train without --start"
        )


def _is_overlap(data: StoredEntries, known: int, count: int) -> bool:
    """Among events that were kept, a pair of the training entries may well come again."""
    return known == count if data.store.repeats else overlap_flatters(known, count)


def _has_learnt_events(model: FittedModel, data: StoredEntries, resources: Resources) -> bool:
    """Whether these are the training entries, or a part that leaves too few others for those."""
    learnt, given = model.record.values, data.stats(resources).values
    # A model counts a symmetric pair both ways.
    learnt_count = learnt.count // 2 if data.store.symmetric else learnt.count
    if learnt_count == given.count and math.isclose(learnt.mean, given.mean, rel_tol=1e-6):
        return True
    is_part = len(data.view) < data.unsplit_count and data.store.origin == model.record.origin
    return is_part and learnt_count + len(data.view) > data.unsplit_count


def _warn(known: int, count: int, other_cure: str = "") -> None:
    alerts.warn(
        f"{known:,} of {count:,} entries to measure on are pairs that the model was given in "
        f"training, so the result says little about new pairs; keep the test entries apart"
        f"{other_cure}"
    )
