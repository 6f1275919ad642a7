"""Which account a model gets."""

from gmpl._handles import FittedModel
from gmpl._report.account import Account
from gmpl._report.contexts.account import ContextsAccount
from gmpl._report.next.account import NextAccount
from gmpl._report.picks.account import PicksAccount
from gmpl._report.values.account import ValuesAccount

_ACCOUNTS: dict[str, type[Account]] = {
    "squared": ValuesAccount,
    "absolute": ValuesAccount,
    "logistic": ValuesAccount,
    "ranking": PicksAccount,
    "next": NextAccount,
}


def account_of(model: FittedModel) -> Account:
    return (ContextsAccount if model.has_contexts else _ACCOUNTS[model.objective.name])(model)
