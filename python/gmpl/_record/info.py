"""The public summary of a run's record."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ModelInfo:
    """How a model was trained, from `Model.info`.

    The validation entries chose the settings, so use `Model.evaluate` on others for a fair figure.

    Examples:
        >>> info = gmpl.load("ratings.gmpl").info
        >>> info.entries, info.objective, info.stop
        (7000, 'squared', 'converged')
    """

    source: str
    """The file's name, or the kind of table that was trained on."""
    entries: int
    """The number of entries that the model has learnt from. A symmetric pair counts both ways."""
    preset: str
    """default or paper."""
    tuner: str
    """gmpso, pso, awpso, random or fixed."""
    seed: int
    """The seed that `fit` was given."""
    passes: int
    """The passes over the entries while tuning."""
    refit_passes: int
    """The passes of the refit, or zero. Under ranking, the sweeps at the best weights."""
    stop: str
    """Why it ended: converged, max_iterations, max_passes, max_seconds, diverged or interrupted."""
    validation_rmse: float | None
    """The RMSE on the validation entries, before any refit learnt them. None for lists."""
    seconds: float
    """How long training took."""
    updates: int
    """The calls of `fold_in` and `update` since. They add to `entries`, and to no field above."""
    update_passes: int
    """The passes that the last of those calls made over its entries."""
    objective: str = "squared"
    """squared, absolute, logistic, ranking or next."""
    validation_ndcg: float | None = None
    """NDCG@20 on the validation entries, before any refit. Only for ranking and next."""
    refine_sweeps: int = 0
    """The sweeps of refining, or zero if it did not run."""
    refine_share: float = 0.0
    """How much of the model is refining's average, from 0 to 1. The rest is SGD's."""
    validation_mae: float | None = None
    """As `validation_rmse`. None unless the objective is absolute."""
    validation_log_loss: float | None = None
    """As `validation_rmse`. None unless the objective is logistic."""
    non_negative: bool = False
    """Whether no factor is below zero."""
    variance_shares: tuple[float, ...] = field(default=(), repr=False)
    """Each factor's share of what all add to the scores' variance, as `fit` left them.

    Empty for lists, and for a file from a gmpl without them.
    """
