"""The options of `complete`, its command and the imputer."""

import inspect
from collections.abc import Mapping
from typing import Any, Literal, get_args

from gmpl._runtime import checks, objectives
from gmpl._runtime.wording import option
from gmpl._train.fit import fit
from gmpl.errors import OptionError

Scale = Literal["auto", "columns", "shared"]
SCALES = get_args(Scale)


def objective_of(options: Mapping[str, Any]) -> objectives.ObjectiveSpec:
    return objectives.chosen(options.get("objective"), has_values=True)


def wants_median(options: Mapping[str, Any]) -> bool:
    return objective_of(options) is objectives.ABSOLUTE


def check_options(scale: object, options: Mapping[str, Any]) -> None:
    """Refuses the options of `fit` that make no sense for a table."""
    checks.choice("scale", scale, SCALES)
    for name in options:
        if name in ("user_features", "item_features"):
            raise OptionError(
                f"complete takes no {name}, since a table's rows and columns are only numbered; "
                "add features of the rows as columns, or use gmpl.fit and predict"
            )
        if name in ("train", "validation") or name not in inspect.signature(fit).parameters:
            raise OptionError(
                f"complete has no option {name!r}; it takes those of fit, such as rank"
            )
    if not (objective := objective_of(options)).family.predicts_values:
        raise OptionError(
            f"complete fills in values, which the {objective.name} objective does not predict; "
            "leave objective out, or use gmpl.fit and recommend"
        )
    if objective.is_binary and scale == "columns":
        raise OptionError(
            "the logistic objective needs the values 0 and 1 as they are, and "
            f"{option('scale', 'columns')} would standardise them; leave out one of the two"
        )
    # These are used before `fit` sees them.
    if options.get("rank") is not None:
        checks.rank(options["rank"])
    checks.seed(options.get("seed", 0))
    if options.get("max_seconds") is not None:
        checks.number("max_seconds", options["max_seconds"], positive=True)
