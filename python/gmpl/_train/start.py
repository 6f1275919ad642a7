"""Holds the options of `fit` to the model that it starts from."""

import os
from dataclasses import replace

from gmpl._handles import FittedModel
from gmpl._runtime import alerts, checks
from gmpl._runtime.objectives import ObjectiveSpec
from gmpl._runtime.sides import ROLES
from gmpl._runtime.wording import option
from gmpl._train.objectives import Choices
from gmpl.errors import OptionError
from gmpl.model import Model, fitted_of, load

_FOR_TUNING = ("tuner", "learning_rate", "regularization", "tuning", "max_passes")


def start_model(start: object) -> FittedModel:
    if isinstance(start, str | os.PathLike):
        start = load(checks.path("start", start))
    if not isinstance(start, Model):
        raise OptionError(
            f"start must be a Model or the path of a saved one, not a {type(start).__name__}"
        )
    if fitted_of(start).has_contexts:
        raise OptionError(
            "a model with contexts is a mixture of several, so no run can start from it; "
            f"fit without {option('start')}"
        )
    return fitted_of(start)


def refuse_tuning(name: str) -> OptionError:
    return OptionError(
        f"{option('start')} keeps the model's settings, tunes nothing and learns from every entry, "
        f"so it has no use for {option(name)}; leave out one of the two"
    )


def following(
    earlier: FittedModel, choices: Choices, objective: ObjectiveSpec | None, validation: object
) -> Choices:
    """The choices, with the model's rank. Refuses any that the model's factors cannot serve."""
    for_tuning = {name: getattr(choices, name) for name in _FOR_TUNING} | {"validation": validation}
    for name, value in for_tuning.items():
        if value is not None:
            raise refuse_tuning(name)
    if choices.refit is not None and not choices.refit:
        raise refuse_tuning("refit")
    recipe, refinement = earlier.record.recipe, earlier.record.refinement
    given_and_own = {
        "objective": (objective and objective.name, earlier.objective.name),
        "rank": (choices.rank, earlier.header.rank),
        "repeats": (choices.repeats, earlier.lists_repeats),
        "non_negative": (choices.non_negative, recipe.non_negative),
        "refine": (choices.refine, refinement is not None),
        "preset": (None if choices.preset == "default" else choices.preset, recipe.settings.preset),
    }
    for name, (given, own) in given_and_own.items():
        if given is not None and given != own:
            raise OptionError(
                f"the start model was fitted with {name}={own!r}, so this run cannot have "
                f"{name}={given!r}; leave out {option(name)}, or fit without {option('start')}"
            )
    return replace(choices, rank=earlier.header.rank)


def warn_of_lost_features(earlier: FittedModel, tables: tuple[object, object]) -> None:
    for role, record, table in zip(ROLES, earlier.record.features, tables, strict=True):
        if record is not None and table is None:
            alerts.warn(
                f"the start model has {role} features, which the new one will lack; "
                f"give {option(role + '_features')} again to keep them"
            )
