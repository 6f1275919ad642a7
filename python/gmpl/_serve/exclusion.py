"""The pairs that recommendations leave out, beyond those in a model's own lists."""

import numpy as np
import polars as pl

from gmpl._handles import FittedModel, Matched
from gmpl._read.building import open_store
from gmpl._read.read import as_dataset
from gmpl._record.headers import Unlisted
from gmpl._runtime.budget import Resources
from gmpl._runtime.wording import option
from gmpl.dataset import Dataset, stored_of
from gmpl.errors import BudgetError, DataError, Error, MissingFileError, OptionError


def exclusions(
    model: FittedModel, exclude: object, resources: Resources
) -> tuple[bool, list[Matched]]:
    """Whether the model's lists apply, and the datasets whose pairs are left out too."""
    is_flag = exclude is None or isinstance(exclude, bool | np.bool_)
    skips_known = bool(exclude) if is_flag and exclude is not None else not model.lists_repeats
    unlisted = model.header.unlisted if skips_known else []
    stores = [_kept_store(model, part, resources) for part in unlisted]
    found = [store for store in stores if store is not None]
    if not is_flag:
        given = stored_of(_as_entries(exclude, resources, model.is_symmetric))
        found.append((given, model.matched(given, resources)))
    elif None in stores:
        folder = model.header.unlisted[stores.index(None)].store
        lost = f", and their store {folder} is gone or has changed" if folder else ""
        raise OptionError(
            f"this model was given too many entries to list each user's known items{lost}; pass "
            "those entries as exclude= (--exclude), or exclude=False (--include-known)"
        )
    return skips_known, found


def _kept_store(model: FittedModel, part: Unlisted, resources: Resources) -> Matched | None:
    """The store that the model names, if it still holds the same entries."""
    if part.store is None:
        return None
    opened = model.opened.get(part.store)
    if opened is None or not opened[1].is_current():
        try:
            data = stored_of(open_store(part.store, Resources(resources.threads)))
        except BudgetError:
            raise
        except Error:
            return None
        opened = data, model.matched(data, resources)
        model.opened[part.store] = opened
    return opened if opened[1].fingerprint() == part.fingerprint else None


def _as_entries(source: object, resources: Resources, symmetric: bool) -> Dataset:
    try:
        return as_dataset(source, resources, False, symmetric=symmetric)
    except (DataError, OptionError, MissingFileError) as error:
        # A file or a frame may well be a list of ids too, but its error keeps its class.
        is_list = isinstance(source, list | tuple | set | np.ndarray | pl.Series)
        raise (OptionError if is_list else type(error))(
            f"exclude takes entries of users and items ({error}); "
            f"to keep some ids out of recommendations, pass them as {option('without')}"
        ) from error
