"""The context of a request for lists, and what a model with contexts cannot do."""

from gmpl._handles import FittedModel
from gmpl._ingest.cells.ids import is_column_like
from gmpl._runtime import alerts
from gmpl._runtime.budget import Resources
from gmpl._runtime.sides import USERS, for_core
from gmpl._runtime.wording import excerpt, option
from gmpl._serve.pairs import given_ids
from gmpl.errors import OptionError


def context_place(
    model: FittedModel, context: object, side: int, resources: Resources, **others: bool
) -> int | None:
    """Among the model's contexts. None for no context, and for an unseen one.

    `others` tell which of the options that cannot go with a context were given.
    """
    if context is None:
        return None
    if is_column_like(context):
        raise OptionError(
            f"{option('context')} takes one context for all the lists; ask once for each context"
        )
    refused = [option(name) for name, is_given in others.items() if is_given]
    if refused or side != USERS:
        raise OptionError(
            f"{refused[0] if refused else 'listing users'} rests on the factors of the pairs "
            f"alone, so it does not go with {option('context')}; leave out one of the two"
        )
    place = model.core.context_place(
        for_core(given_ids(context, "context")), resources.quick_call()
    )
    if place is None:
        alerts.warn(
            f"the model was not trained on the context {excerpt(context)}, so the lists are "
            "those without a context; check that it is written as in training"
        )
    return place


def refuse_new_entries(model: FittedModel) -> None:
    if model.has_contexts:
        raise OptionError(
            "a model with contexts cannot take in new entries, since its layouts were weighted "
            "for those that it has; fit it again on all the entries"
        )
