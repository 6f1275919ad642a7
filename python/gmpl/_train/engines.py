"""Choosing where the passes run."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

from gmpl import _core
from gmpl._runtime import checks
from gmpl._runtime.budget import Resources
from gmpl._train.ray.options import Ray

ENGINES = ("local", "ray")


class Training(Protocol):
    def train(self, call: _core.Call) -> None: ...
    def model(self, call: _core.Call) -> _core.Model: ...


def runner(engine: object) -> Callable[[_core.Run, Resources], Training]:
    """What puts a run on the engine. An engine that cannot work fails here, before any reading."""
    if not isinstance(engine, Ray) and checks.choice("engine", engine, ENGINES) == "local":
        return lambda run, _: run
    options = engine if isinstance(engine, Ray) else Ray()
    checks.extra("ray", "the ray engine", "ray")
    from gmpl._train.ray import connection
    from gmpl._train.ray.training import ClusterTraining

    connection.check(options.address)
    return lambda run, resources: ClusterTraining(run, options, resources)


def kept_connected(engine: object) -> AbstractContextManager[None]:
    """Lets several runs share one connection, or one cluster that is started for them."""
    if engine == "local":
        return nullcontext()
    from gmpl._train.ray.connection import connected

    return connected(engine.address if isinstance(engine, Ray) else None)
