"""Adding entries to a model that exists."""

from gmpl import _core
from gmpl._features.tables import apply
from gmpl._handles import FittedModel, StoredEntries
from gmpl._read.read import as_dataset
from gmpl._runtime import alerts
from gmpl._runtime.budget import Resources
from gmpl._runtime.progress import Display
from gmpl._runtime.sides import ROLES
from gmpl._serve.novelty import check_values
from gmpl.dataset import Dataset, stored_of
from gmpl.errors import DataError, OptionError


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
    encoded = [_encoded(model, side, table, resources) for side, table in enumerate(features)]
    view = None
    if source is not None or not any(encoded):
        view = _checked(model, source, resources, progress).view
    with Display(progress) as display:
        return model.core.add(view, encoded, update, resources.call(display.watch))


def _encoded(
    model: FittedModel, side: int, table: object, resources: Resources
) -> _core.Features | None:
    if table is None:
        return None
    encoding = model.core.feature_encoding(side)
    if encoding is None:
        name = f"{ROLES[side]}_features"
        raise OptionError(
            f"this model was fitted without {name}, so it cannot tell what they mean; "
            f"fit one with {name}="
        )
    return apply(encoding, table, side, resources).core


def _checked(
    model: FittedModel, source: object, resources: Resources, progress: bool | None
) -> StoredEntries:
    data = stored_of(as_dataset(source, resources, progress))
    if not model.family.predicts_values:
        return data
    if data.store.origin.is_bare:
        raise DataError(
            f"{data.store.origin.source}: these pairs have no values, and the model predicts "
            "values; give a value for each, or fit a model with objective='ranking'"
        )
    data.check_values(model.objective, resources)
    just_warned_of = set() if isinstance(source, Dataset) else data.doubted
    check_values(model.header, data, resources, just_warned_of)
    return data


def warn_of_unused(entries: int) -> None:
    if entries:
        alerts.warn(
            f"fold_in learnt nothing from {entries:,} of these entries, since the model has both "
            "their user and their item; use update to learn from them"
        )
