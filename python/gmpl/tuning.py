"""The swarm's and the stop rule's settings."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

from gmpl import _core
from gmpl._runtime import checks
from gmpl._runtime.objectives import ObjectiveSpec
from gmpl.errors import OptionError

Tuner = Literal["gmpso", "pso", "awpso", "random", "fixed"]
Preset = Literal["default", "paper"]
TUNERS = get_args(Tuner)
PRESETS = get_args(Preset)


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Changes how `fit` searches for its settings. It is for experiments, and seldom needed.

    A swarm of particles does the search. Each particle is a learning rate η and a regularization
    λ, and trains for one pass in each iteration. A field left at None keeps the preset's value.
    The two boxes, `reward_rising`, `tolerance` and `max_stalls` do not apply to ranking.

    Examples:
        >>> model = gmpl.fit("ratings.csv", tuning=gmpl.Tuning(particles=5))
        >>> model.history["particle"].n_unique()
        5
    """

    particles: int | None = None
    """The swarm's size, and so the passes in an iteration."""
    learning_rate_box: tuple[float, float] | None = None
    """The lowest and highest learning rate η at the start."""
    regularization_box: tuple[float, float] | None = None
    """The lowest and highest regularization λ at the start."""
    inertia: float | None = None
    """w, the share of its velocity that a particle keeps. The `awpso` tuner has its own."""
    cognitive: float | None = None
    """c₁, the pull towards a particle's own best position."""
    social: float | None = None
    """c₂, the pull towards the swarm's best position."""
    momentum: float | None = None
    """γ at the start: how much of its last move a particle makes again, under `gmpso`."""
    momentum_step: float | None = None
    """What γ gains every `momentum_every` iterations."""
    momentum_every: int | None = None
    """The iterations between two rises of γ."""
    momentum_max: float | None = None
    """The highest γ."""
    velocity_limit: float | None = None
    """The largest velocity, as a share of the box's width."""
    reward_rising: bool | None = None
    """Under `paper`, gives the improvement rate the opposite sign to the printed one."""
    max_iterations: int | None = None
    """Tuning stops after this many iterations."""
    tolerance: float | None = None
    """An iteration that gains less than this is a stall. Relative, but absolute under `paper`."""
    max_stalls: int | None = None
    """Tuning stops after this many stalls. Each earlier one halves η."""
    start_scale: float | None = None
    """The deviation of the factors' start values, or their upper bound under `paper`."""

    def __post_init__(self) -> None:
        _changes(self)


def _changes(tuning: Tuning) -> dict[str, object]:
    given = asdict(tuning)
    return {name: _checked(name, value) for name, value in given.items() if value is not None}


def _checked(name: str, value: object) -> object:
    if name in ("particles", "momentum_every", "max_iterations", "max_stalls"):
        return checks.whole_number(name, value, 1, 10**6)
    if name == "reward_rising":
        return checks.flag(name, value)
    if not name.endswith("_box"):
        return checks.number(name, value, positive=name == "start_scale")
    if isinstance(value, tuple | list) and len(value) == 2:
        low, high = (checks.number(name, end, positive=True) for end in value)
        if low <= high:
            return [low, high]
    raise OptionError(f"{name} must be a pair (lowest, highest), not {value!r}")


def resolve(
    preset: object,
    tuner: object,
    learning_rate: object,
    regularization: object,
    tuning: object,
    objective: ObjectiveSpec,
) -> dict[str, Any]:
    """The settings that the Rust tuner takes."""
    given = [rate is not None for rate in (learning_rate, regularization)]
    if tuner is None:
        tuner = "fixed" if any(given) else "gmpso"
    choice = [
        objective.name,
        checks.choice("preset", preset, PRESETS),
        checks.choice("tuner", tuner, TUNERS),
    ]
    settings: dict[str, Any] = json.loads(_core.preset_settings(json.dumps(choice)))
    if tuning is not None and not isinstance(tuning, Tuning):
        raise OptionError(f"tuning must be a gmpl.Tuning, not {tuning!r}")
    changes = {} if tuning is None else _changes(tuning)
    settings |= changes
    objective.refuse(
        {"learning_rate": given[0], "regularization": given[1], "paper": preset == "paper"}
        | dict.fromkeys(changes, True)
    )
    if not objective.family.predicts_values:
        return settings
    if tuner != "fixed":
        if any(given):
            raise OptionError(
                f"the {tuner} tuner chooses learning_rate and regularization itself; "
                "leave them out, or use the fixed tuner"
            )
        return settings
    if not all(given):
        raise OptionError(
            "fixed rates need both learning_rate and regularization; "
            "give both, or neither and let gmpl tune them"
        )
    rate = checks.number("learning_rate", learning_rate, positive=True)
    settings["learning_rate_box"] = [rate] * 2
    settings["regularization_box"] = [checks.number("regularization", regularization)] * 2
    return settings
