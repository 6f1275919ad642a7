"""Recommend items, or predict missing values, with a latent factor model that tunes itself."""

import atexit as _atexit
import sys as _sys
import typing as _typing
from importlib import import_module as _import_module

from gmpl._runtime import launch as _launch

with _launch.loading():
    from gmpl import _core

# A program gets everything at once, so that a process which it forks need import nothing.
if _typing.TYPE_CHECKING or not _launch.is_command():
    from gmpl._experiment.compare import compare
    from gmpl._experiment.results import Comparison
    from gmpl._fill.complete import complete
    from gmpl._read.read import read
    from gmpl._record.info import ModelInfo
    from gmpl._serve.evaluation import Evaluation
    from gmpl._train.fit import Interrupted, fit
    from gmpl._train.ray.options import Ray
    from gmpl.dataset import Dataset, DatasetInfo
    from gmpl.errors import (
        BudgetError,
        DataError,
        DataWarning,
        Error,
        FileError,
        FormatError,
        MissingExtraError,
        MissingFileError,
        OptionError,
    )
    from gmpl.model import Model, load
    from gmpl.tuning import Tuning

    # Pickles of the first release look for public names in these modules.
    _FORMER = (
        "account cluster cluster.options compare comparison complete evaluation fit ingest read"
    )
    _sys.modules.update({f"gmpl.{name}": _sys.modules["gmpl"] for name in _FORMER.split()})
    _sys.modules["gmpl.ingest.source"] = _sys.modules["gmpl._ingest.source"]
    # And those of the second look for `complete` and an imputer's parts in these.
    _sys.modules["gmpl._train.complete"] = _sys.modules["gmpl._fill.complete"]
    for _name in ("columns", "factors", "filler", "gaussian", "scales", "shared"):
        _sys.modules[f"gmpl._train.completion.{_name}"] = _sys.modules[f"gmpl._fill.{_name}"]
    _sys.modules["gmpl._train.completion"] = _sys.modules["gmpl._fill"]
else:
    # The command gets each name when it asks, since `gmpl --help` needs none of the libraries.
    _HOMES = {
        "Comparison": "_experiment.results",
        "Dataset": "dataset",
        "DatasetInfo": "dataset",
        "Evaluation": "_serve.evaluation",
        "Interrupted": "_train.fit",
        "Model": "model",
        "ModelInfo": "_record.info",
        "Ray": "_train.ray.options",
        "Tuning": "tuning",
        "compare": "_experiment.compare",
        "complete": "_fill.complete",
        "fit": "_train.fit",
        "load": "model",
        "read": "_read.read",
    }

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'gmpl' has no attribute {name!r}")
        with _launch.loading():
            return getattr(_import_module(f"gmpl.{_HOMES.get(name, 'errors')}"), name)


__all__ = [
    "BudgetError",
    "Comparison",
    "DataError",
    "DataWarning",
    "Dataset",
    "DatasetInfo",
    "Error",
    "Evaluation",
    "FileError",
    "FormatError",
    "Interrupted",
    "MissingExtraError",
    "MissingFileError",
    "Model",
    "ModelInfo",
    "OptionError",
    "Ray",
    "Tuning",
    "compare",
    "complete",
    "fit",
    "load",
    "read",
]
__version__ = _core.VERSION

_atexit.register(_core.remove_temporary_folders)
