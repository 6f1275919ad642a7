"""Which ids the lists of a request may have."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import polars as pl

from gmpl import _core
from gmpl._runtime import alerts, checks
from gmpl._runtime.sides import for_core
from gmpl._runtime.wording import counted, option
from gmpl._serve.pairs import given_ids
from gmpl.errors import DataError


class Choice:
    def __init__(self, role: str, among: object, without: object, min_entries: object) -> None:
        self._role = role
        self.min_entries = checks.whole_number("min_entries", min_entries, 0)
        self.among = None if among is None else for_core(given_ids(among, role))
        self.without = None if without is None else for_core(given_ids(without, role))

    def check(self, core: _core.Recommender) -> None:
        """Says what the model made of these ids."""
        role, cure = self._role, "check that their ids are written as in training"
        unseen_among, unseen_without = core.unseen
        if self.among is not None and unseen_among:
            if unseen_among == len(self.among):
                raise DataError(f"the model has none of the {role}s to choose from; {cure}")
            alerts.warn(f"left out {counted(unseen_among, role)} that the model was not trained on")
        # A list of what is out of stock may well have some ids that are new to the model.
        if self.without is not None and 0 < unseen_without == len(self.without):
            alerts.warn(f"the model has none of the {role}s to go without; {cure}")
        if self.min_entries and core.candidates == 0:
            alerts.warn(
                f"no {role} to choose from has {counted(self.min_entries, 'entry', 'entries')}, "
                f"so the lists are empty; lower {option('min_entries')}"
            )


@dataclass(frozen=True)
class Among:
    """The ids that need lists, and the only ones that those may have."""

    queries: object
    choice: object


def takes_items_twice(method: Callable[..., pl.DataFrame]) -> Callable[..., pl.DataFrame]:
    """For a method whose first parameter is named `items`, and may be passed by that name.

    When it is passed by position, `items=` is free to mean what it does in `recommend`. The method
    then gets both as an `Among`.
    """

    @functools.wraps(method)
    def call(self: object, *given: object, **options: Any) -> pl.DataFrame:
        if len(given) == 1 and "items" in options:
            given = (Among(given[0], options.pop("items")),)
        return method(self, *given, **options)

    return call
