"""Training on a Ray cluster. Ray is imported only by the modules here that `runner` loads."""

from gmpl.cluster.options import ENGINES, Ray, Training, runner

__all__ = ["ENGINES", "Ray", "Training", "runner"]
