"""The budget that a `BudgetError` names, for calls whose steps each know only their own needs."""

import math
import re
from collections.abc import Callable

from gmpl import _core
from gmpl._runtime.budget import MIB, Resources
from gmpl.errors import BudgetError

_ADVICE = re.compile(r"the least that would work is (\d+) MiB.*")


def least_named(error: BudgetError) -> int | None:
    advice = _ADVICE.search(str(error))
    return int(advice[1]) * MIB if advice else None


def naming(error: BudgetError, least: int) -> BudgetError:
    """The same refusal, with another budget as its advice."""
    advised = str(math.ceil(least / MIB))
    return BudgetError(
        _ADVICE.sub(lambda advice: advice[0].replace(advice[1], advised), str(error))
    )


def least_for(work: Callable[[_core.Call], object] | None) -> int:
    """The budget that a call into the core would need now. It must check that before it works."""
    nothing = Resources(memory=1, strict=True)
    try:
        if work is not None:
            work(nothing.call())
        nothing.room(0, "start")
    except BudgetError as error:
        return least_named(error) or 0
    return 0
