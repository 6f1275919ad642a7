"""Training one matrix: a single run, or the trials of ranks and then a run."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gmpl import _core
from gmpl._handles import StoredEntries
from gmpl._runtime.budget import Resources
from gmpl._runtime.progress import Display
from gmpl._train.engines import Training
from gmpl._train.ranks import RankChooser
from gmpl._train.runs import Recipe, Runs

# The training entries, and those given for validation.
Views = tuple[_core.View, _core.View | None]


@dataclass(frozen=True)
class Setup:
    """What `fit` has made of its options."""

    recipe: Recipe
    chooses_rank: bool
    features: list[_core.Features | None]
    start: _core.Model | None
    on_engine: Callable[[_core.Run, Resources], Training]
    resources: Resources
    display: Display


class MatrixFit:
    def __init__(
        self, setup: Setup, views: Views, checkpoint: Path | None, topic: str = ""
    ) -> None:
        """The topic is what the progress display calls the matrix."""

        def begin(recipe: Recipe, seconds: float | None, call: _core.Call) -> _core.Run:
            return _core.Run(
                *views, json.dumps(recipe), checkpoint, seconds, call, setup.features, setup.start
            )

        self._setup = setup
        self._views = views
        self._checkpoint = checkpoint
        self.runs = Runs(begin, setup.on_engine, setup.resources, setup.display, topic)

    def train(self, deadline: float | None) -> _core.Model:
        """The deadline is by `time.monotonic`."""
        setup, resources = self._setup, self._setup.resources
        if not setup.chooses_rank:
            self.runs.train(setup.recipe, deadline)
            return self.runs.model()
        entries = StoredEntries(self._views[0], resources)
        chooser = RankChooser(setup.recipe, entries, has_features=any(setup.features))
        if resources.memory is not None:
            # A budget that is too small is refused before the first trial, and only once.
            largest = json.dumps(chooser.largest_run)
            _core.Run(*self._views, largest, None, None, resources.call(), setup.features)
        return chooser.model(self.runs, self._checkpoint, deadline)

    def best_so_far(self) -> Callable[[_core.Call], _core.Model] | None:
        """What makes a model after an interruption. None if no run has begun."""
        return None if self.runs.latest is None else self.runs.latest.model
