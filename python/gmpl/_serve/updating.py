"""Adding entries to a model that exists."""

import polars as pl

from gmpl import _core
from gmpl._features.sides import FeatureTables
from gmpl._handles import FittedModel, StoredEntries
from gmpl._ingest.source import EmptyError
from gmpl._read.read import as_entries_of
from gmpl._runtime import alerts
from gmpl._runtime.budget import MIB, Resources
from gmpl._runtime.progress import Display
from gmpl._runtime.sides import ROLES
from gmpl._runtime.wording import excerpt, option, percent
from gmpl._serve.contexts import refuse_new_entries
from gmpl._serve.novelty import check_values
from gmpl.dataset import Dataset, stored_of
from gmpl.errors import DataError, OptionError

# At least what the core takes to copy a model with more ids: its pages, and so much for each id.
_PAGES_BYTES = 16 * MIB
_ID_BYTES = 48


def add_entries(
    model: FittedModel,
    source: object,
    resources: Resources,
    progress: bool | None,
    *,
    update: bool,
    features: tuple[object, object] = (None, None),
) -> _core.Model:
    """Without `update` they are folded in: only new ids get rows. `features` are by side."""
    refuse_new_entries(model)
    encodings = [
        None if table is None else _encoding(model, side) for side, table in enumerate(features)
    ]
    tables = FeatureTables(features, resources, rank=None)
    with tables.counted_in_refusals():
        has_source = source is not None or not any(encodings)
        view = _view(model, source, resources, progress) if has_source else None
        tables.come_before(
            None if view is None else lambda call: model.core.add(view, [None, None], update, call),
            _PAGES_BYTES + (_ID_BYTES + 2 * model.id_bytes) * (model.n_users + model.n_items),
        )
        encoded = tables.applied(encodings)
        if view is None and not any(encoded):
            return model.core
        with Display(progress) as display:
            core = model.core.add(view, encoded, update, resources.call(display.watch))
    larger = FittedModel(core)
    _warn_of_unused(larger.record.additions[-1].unused_entries)
    _warn_of_text_ids(model, larger)
    if update and view is not None:
        _warn_of_backdated(larger)
    return core


def _encoding(model: FittedModel, side: int) -> str:
    encoding = model.core.feature_encoding(side)
    if encoding is None:
        name = f"{ROLES[side]}_features"
        raise OptionError(
            f"this model was fitted without {name}, so it cannot tell what they mean; "
            f"fit one with {name}="
        )
    return encoding


def _view(
    model: FittedModel, source: object, resources: Resources, progress: bool | None
) -> _core.View | None:
    """None if the source has no rows."""
    try:
        data = as_entries_of(model, source, resources, progress)
    except EmptyError:
        return None
    if not len(data):
        return None
    stored = stored_of(data)
    if model.family.predicts_values:
        just_warned_of = set() if isinstance(source, Dataset) else stored.doubted
        _check_values(model, stored, resources, just_warned_of)
    return stored.view


def _check_values(
    model: FittedModel, data: StoredEntries, resources: Resources, just_warned_of: set[float]
) -> None:
    if data.store.origin.is_bare:
        raise DataError(
            f"{data.store.origin.source}: these pairs have no values, and the model predicts "
            "values; give a value for each, or fit a model with objective='ranking'"
        )
    data.check_values(model.objective, resources)
    check_values(model.header, data, resources, just_warned_of)


def _warn_of_unused(entries: int) -> None:
    if entries:
        alerts.warn(
            f"fold_in learnt nothing from {entries:,} of these entries, since the model has both "
            "their user and their item; use update to learn from them"
        )


def _warn_of_backdated(updated: FittedModel) -> None:
    blending = updated.header.blending
    if blending is not None and blending.backdated > 0.5:
        alerts.warn(
            f"{percent(blending.backdated)} of the new events are earlier than their user's last, "
            "so any that repeat an item were skipped as already learnt; give times in the unit "
            "of the model's, or positions that count on from the earlier ones, or else "
            f"read the events with {option('time', False)} to take them all as the latest"
        )


def _warn_of_text_ids(model: FittedModel, larger: FittedModel) -> None:
    for side, (role, count) in enumerate(zip(ROLES, (model.n_users, model.n_items), strict=True)):
        if model.header.id_types[side] != "text" == larger.header.id_types[side]:
            added = larger.ids(side, count)
            as_integers = added.cast(pl.Int128, strict=False).cast(pl.String)
            example = added.filter(added.ne_missing(as_integers)).min()
            alerts.warn(
                f"the {role} {excerpt(example)} is not an integer like the model's other {role}s, "
                f"so the new model gives all {role} ids as text; to keep integers, give the new "
                f"{role}s integer ids"
            )
