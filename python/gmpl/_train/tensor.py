"""Training on entries with contexts: the pairs, then each layout, then their mixture."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gmpl import _core
from gmpl._handles import FittedModel
from gmpl._record.mixing import LAYOUTS
from gmpl._runtime.budget import Intent
from gmpl._train.matrix import MatrixFit, Setup, Views
from gmpl.errors import FileError

# A run's finished model, and the one that its weight is chosen for.
Member = tuple[_core.Model, _core.Model]
_PAIRS = -1


def layout_checkpoints(checkpoint: Path) -> list[Path]:
    """Each layout's run is kept beside that on the pairs."""
    return [Path(f"{checkpoint}.layout-{number}") for number in range(1, len(LAYOUTS) + 1)]


class TensorFit:
    def __init__(self, setup: Setup, views: Views, checkpoint: Path | None) -> None:
        recipe = setup.recipe
        intent = Intent(recipe["rank"], objective=recipe["objective"])
        call = replace(setup.resources, intent=intent).call(setup.display.watch)
        self._tensor = _core.Tensor(*views, recipe["refit"], recipe["seed"], call)
        self._setup = replace(setup, recipe=recipe | {"refit": self._tensor.refit})
        self._checkpoint = checkpoint
        self._members: dict[int, Member] = {}
        self._under_way: tuple[int, MatrixFit] | None = None

    def train(self, deadline: float | None) -> _core.Model:
        """With a checkpoint, a time limit changes no choice: each run may use all that is left."""
        self._remove_stale_checkpoints()
        waiting = [_PAIRS, *self._tensor.unfoldings]
        for done, member in enumerate(waiting):
            end, now = deadline, time.monotonic()
            if deadline is not None and done and now >= deadline:
                break
            if deadline is not None and self._checkpoint is None:
                end = now + (deadline - now) / (len(waiting) - done)
            stop = FittedModel(self._train_member(member, end)).record.stop
            if stop == "max_seconds" and self._checkpoint is not None:
                break
        self._setup.display.topic = ""
        call = self._setup.resources.call(self._setup.display.watch)
        return self._mixture(call, is_interrupted=False)

    def best_so_far(self) -> Callable[[_core.Call], _core.Model] | None:
        """What makes a model after an interruption. None if no run has begun."""
        if self._members or (self._under_way and self._under_way[1].best_so_far()):
            return self._mixture
        return None

    def _train_member(self, member: int, deadline: float | None) -> _core.Model:
        setup, checkpoint = self._setup, self._checkpoint
        if member == _PAIRS:
            fit = MatrixFit(setup, self._tensor.pairs(), checkpoint, "without the context: ")
        else:
            setup.display.topic = topic = f"{LAYOUTS[member]}: "
            views = self._tensor.unfold(member, setup.resources.call(setup.display.watch))
            # Only the model of the pairs is asked what a user already has.
            setup = replace(setup, resources=replace(setup.resources, lists_known=False))
            checkpoint = checkpoint and layout_checkpoints(checkpoint)[member]
            fit = MatrixFit(setup, views, checkpoint, topic)
        self._under_way = member, fit
        finished = fit.train(deadline)
        self._keep(finished, setup.resources.call(setup.display.watch))
        return finished

    def _keep(self, finished: _core.Model, call: _core.Call) -> None:
        """Ends the run that is under way."""
        assert self._under_way is not None
        member, fit = self._under_way
        earlier = fit.runs.model_before_refit(call) if self._tensor.judges_validation else None
        self._members[member] = finished, earlier or finished
        self._under_way = None

    def _mixture(self, call: _core.Call, *, is_interrupted: bool = True) -> _core.Model:
        if self._under_way and (make_model := self._under_way[1].best_so_far()):
            self._keep(make_model(call), call)
        layouts = [self._members.get(layout) for layout in range(len(LAYOUTS))]
        return self._tensor.model(self._members[_PAIRS], layouts, is_interrupted, call)

    def _remove_stale_checkpoints(self) -> None:
        """Deleting the checkpoint that was named is enough to start over."""
        if self._checkpoint is None or _core.is_checkpoint(self._checkpoint):
            return
        for path in filter(_core.is_checkpoint, layout_checkpoints(self._checkpoint)):
            try:
                path.unlink()
            except OSError as error:
                raise FileError(
                    f"cannot remove {path}, the checkpoint of an earlier run: {error.strerror}; "
                    "delete it, or choose another path"
                ) from error
