"""The runs of one call of `fit`. It makes several if it chooses the rank."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from gmpl import _core
from gmpl._runtime.budget import Resources
from gmpl._runtime.progress import Display
from gmpl._train.engines import Training

Recipe = dict[str, Any]


class Runs:
    def __init__(
        self,
        begin: Callable[[Recipe, float | None, _core.Call], _core.Run],
        on_engine: Callable[[_core.Run, Resources], Training],
        resources: Resources,
        display: Display,
        topic: str = "",
    ) -> None:
        """`begin` sets a run up that may take so many seconds."""
        self._begin = begin
        self._on_engine = on_engine
        self._resources = resources
        self._display = display
        self._topic = topic
        self._call: _core.Call | None = None
        self._run: _core.Run | None = None
        self.latest: Training | None = None

    def train(self, recipe: Recipe, deadline: float | None) -> _core.Run:
        """The deadline is by `time.monotonic`. Keep no run while the next is made."""
        self.latest = self._run = None
        rank = f"rank {recipe['rank']}: " if "rank_search" in recipe else ""
        self._display.topic = self._topic + rank
        self._call = self._resources.call(self._display.watch)
        left = None if deadline is None else max(deadline - time.monotonic(), 0)
        self._run = run = self._begin(recipe, left, self._call)
        self.latest = self._on_engine(run, self._resources)
        self.latest.train(self._call)
        return run

    def cut_errors(self, ranks: Sequence[int]) -> list[float] | None:
        """Those of the latest run's tuned model of values, cut back to each of these ranks."""
        assert self._run is not None
        assert self._call is not None
        return self._run.cut_errors(list(ranks), self._call)

    def model(self) -> _core.Model:
        """That of the latest run."""
        assert self.latest is not None
        assert self._call is not None
        return self.latest.model(self._call)

    def model_before_refit(self, call: _core.Call) -> _core.Model | None:
        """None if the latest run did not refit. Ask for that run's own model first."""
        assert self._run is not None
        return self._run.model_before_refit(call)
