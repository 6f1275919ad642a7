"""Training a model."""

import json
import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from typing import Literal

from gmpl import _core
from gmpl._features.sides import FeatureTables
from gmpl._handles import StoredEntries
from gmpl._read.read import as_dataset, resources_for
from gmpl._report.accounts import account_of
from gmpl._runtime import alerts, checks, objectives
from gmpl._runtime.budget import Intent, Resources
from gmpl._runtime.objectives import Objective, ObjectiveSpec, Rank
from gmpl._runtime.progress import Display
from gmpl._runtime.wording import option
from gmpl._train.engines import kept_connected, runner
from gmpl._train.matrix import MatrixFit, Setup
from gmpl._train.objectives import (
    Choices,
    check_entries,
    check_order_of_events,
    refuse_for_contexts,
    refuse_for_symmetric,
)
from gmpl._train.ray.options import Ray
from gmpl._train.start import following, start_model, warn_of_lost_features
from gmpl._train.tensor import TensorFit
from gmpl.dataset import stored_of
from gmpl.errors import OptionError
from gmpl.model import Model, fitted_of
from gmpl.tuning import Preset, Tuner, Tuning


class Interrupted(KeyboardInterrupt):
    """What `fit` raises on Ctrl-C. It is a KeyboardInterrupt that has the best model so far.

    Examples:
        >>> try:
        ...     model = gmpl.fit("ratings.csv")
        ... except gmpl.Interrupted as interruption:
        ...     model = interruption.model
    """

    def __init__(
        self, make_model: Callable[[_core.Call], _core.Model], resources: Resources
    ) -> None:
        super().__init__("training was interrupted; this exception's .model is the best so far")
        self._make_model = make_model
        self._resources = resources

    @cached_property
    def model(self) -> Model:
        """The model that did best on the validation entries so far, made on first use."""
        return Model(self._make_model(self._resources.inherited().call()))

    def __reduce__(self) -> tuple[type[KeyboardInterrupt], tuple[()]]:
        # The run cannot leave its process.
        return KeyboardInterrupt, ()


def fit(
    train: object,
    *,
    validation: object = None,
    refit: bool | None = None,
    refine: bool | None = None,
    objective: Objective | None = None,
    start: Model | checks.PathLike | None = None,
    repeats: bool | None = None,
    non_negative: bool | None = None,
    user_features: object = None,
    item_features: object = None,
    rank: Rank | None = None,
    tuner: Tuner | None = None,
    preset: Preset = "default",
    learning_rate: float | None = None,
    regularization: float | None = None,
    tuning: Tuning | None = None,
    max_passes: int | None = None,
    max_seconds: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    checkpoint: checks.PathLike | None = None,
    progress: bool | None = None,
    engine: Literal["local", "ray"] | Ray = "local",
) -> Model:
    """Trains a model. It chooses its own learning rate, regularization and number of passes.

    Args:
        train: The entries to learn from: a Dataset, or anything that `gmpl.read` takes.
            If it was read with `context=`, the model predicts values in a context.
        validation: Other entries, by which the settings are chosen. Without it, a tenth of `train`
            (at most 2 million entries) is held out for that, so `train` needs at least 10.
        refit: Whether to end by training on the validation entries too, with the settings found.
            By default, only if `fit` held them out itself and they are at least 1% of all.
        refine: Whether to end with a stage that averages many plausible models. It usually lowers
            the error, and takes a few times as long. It needs the "squared" objective, without
            `non_negative`. By default it is on with features, and else up to 5 million entries
            and rank 64 or "auto", but not for the "paper" preset, fixed rates or `max_passes`.
        objective: What to predict. "squared" predicts a value's mean, and "absolute" its median,
            which wild values do not move. "logistic" takes values of 0 and 1, and predicts the
            probability of a 1. "ranking" predicts which items a user will pick, and takes every
            entry as a pick. "next" predicts what a user will pick from now on: it keeps every
            event, learns from their order and from what is in fashion, and holds out the latest.
            By default, "ranking" for pairs with no values, and else "squared".
        start: An earlier model, or its path, to train again on `train`, which has the old entries
            as well as the new. The run begins from its factors, keeps its objective, rank and
            settings, and tunes nothing. The new vectors fit the earlier ones. Ids may differ.
        repeats: Under "next", whether to learn and list what users pick again, as in a shop.
        non_negative: Whether to keep every factor at or above zero. Not for lists.
        user_features: A file or a table with a column of user ids, and columns that describe the
            users. A user who is in it and has no entry becomes part of the model too.
        item_features: The same for items.
        rank: The number of factors for each user and item, from 1 to 512. More can fit finer
            patterns, and take more time and memory. By default 20, or 64 for lists. "auto"
            chooses it by short trials on the validation entries: from 5 to 80, or 8 to 256.
        tuner: What chooses the settings. By default "gmpso", the paper's swarm, or "fixed" if the
            two rates are given. "pso", "awpso" and "random" are there to compare with. For
            ranking, "fixed" takes no rates, and uses typical weights.
        preset: "default", or "paper" for the method as it was published, with no biases and no
            scaling of the values.
        learning_rate: A rate to use untuned, with `regularization`. The default preset applies
            both to values scaled to a deviation of 1.
        regularization: A penalty to use untuned, with `learning_rate`.
        tuning: Changes to the search for settings.
        max_passes: A limit on the passes over the entries while tuning. A refit comes on top.
        max_seconds: Stop after about this long, and return the best model so far.
        seed: The same seed, data and options give the same model, at any threads and memory.
        threads: The number of threads. By default, one for each core.
        memory: The most memory that the process may use, as bytes or such as "2GiB".
        checkpoint: A file in which to save progress. If it exists, the run resumes from it.
        progress: Whether to show progress. By default, only on a terminal.
        engine: Where to train: "local", or on a Ray cluster with "ray" or `Ray(...)`. The model
            is the same. On a cluster, `threads` and `memory` are each worker's.

    Returns:
        The trained model.

    Raises:
        DataError: The entries or the features cannot be read, or do not suit the objective.
        OptionError: An option has a wrong value, or does not go with another.
        BudgetError: `memory` is too small.
        Interrupted: On Ctrl-C. It is a KeyboardInterrupt, and its `model` is the best so far.

    Warns:
        DataWarning: The model is no better than the mean, training diverged or met a limit, or
            the validation entries were trained on or have only unseen ids. For ranking, it is no
            better than the most popular items, or values of zero or less were taken as picks.

    Examples:
        >>> train, test = gmpl.read("ratings.csv").split(0.8, 0.2)
        >>> model = gmpl.fit(train)
        >>> print(f"{model.evaluate(test).rmse:.3f}")
        0.663
    """
    began = time.monotonic()
    asked_for = None if objective is None else objectives.named(objective)
    choices = Choices(
        rank=rank,
        seed=seed,
        refit=refit,
        refine=refine,
        non_negative=non_negative,
        repeats=repeats,
        max_passes=max_passes,
        preset=preset,
        tuner=tuner,
        learning_rate=learning_rate,
        regularization=regularization,
        tuning=tuning,
    )
    earlier = None if start is None else start_model(start)
    if earlier is not None:
        choices = following(earlier, choices, asked_for, validation)
        warn_of_lost_features(earlier, (user_features, item_features))
        asked_for, rank = earlier.objective, earlier.header.rank
        objective = asked_for.name
    choices.check(asked_for)
    on_engine = runner(engine)
    checkpoint_path = None if checkpoint is None else checks.path("checkpoint", checkpoint)
    if max_seconds is not None:
        max_seconds = checks.number("max_seconds", max_seconds, positive=True)
    deadline = None if max_seconds is None else began + max_seconds
    resources = resources_for(train, threads=threads, memory=memory)
    intent = Intent(rank, more_sources=int(validation is not None), objective=objective)
    # Until the entries are read, the rank may be that for pairs, which is the larger.
    likely = objectives.chosen(objective, has_values=False)
    tables = FeatureTables((user_features, item_features), resources, likely.largest_rank(rank))
    with tables.counted_in_refusals():
        keeps_events = asked_for is not None and asked_for.keeps_events
        entries = stored_of(
            as_dataset(train, resources, progress, intent, keeps_events=keeps_events)
        )
        chosen = objectives.chosen(objective, entries.has_values)
        check_entries(entries, chosen, resources, "training")
        has_features = {
            "user_features": user_features is not None,
            "item_features": item_features is not None,
        }
        if entries.store.symmetric:
            refuse_for_symmetric(chosen, non_negative=bool(non_negative), **has_features)
        if entries.store.has_context:
            refuse_for_contexts(chosen, start=start is not None, **has_features)
        recipe = choices.recipe(chosen)
        validation_view = None
        if validation is not None:
            held_out = _validation_entries(validation, entries, chosen, resources, progress)
            if keeps_events and refit:
                check_order_of_events(entries, held_out, resources)
            validation_view = held_out.view
        first = None if earlier is None else earlier.core
        views = entries.view, validation_view
        tables.rank = chosen.largest_rank(rank)
        tables.come_before(
            lambda call: _core.Run(
                *views, json.dumps(recipe), None, None, call, [None, None], first
            )
        )
        # A checkpoint goes on only with its own features, so they cannot be left out.
        features = tables.learnt(entries, deadline if checkpoint is None else None)

    has_several_runs = rank == "auto" or entries.store.has_context
    connection = kept_connected(engine) if has_several_runs else nullcontext()
    with Display(progress) as display, tables.counted_in_refusals(), connection:
        setup = Setup(recipe, rank == "auto", features, first, on_engine, resources, display)
        fitting = (TensorFit if entries.store.has_context else MatrixFit)(
            setup, views, checkpoint_path
        )
        try:
            core = fitting.train(deadline)
        except KeyboardInterrupt:
            if (make_model := fitting.best_so_far()) is None:
                raise
            raise Interrupted(make_model, resources) from None
    model = Model(core)
    for diagnostic in account_of(fitted_of(model)).diagnostics():
        if diagnostic.serious:
            alerts.warn(str(diagnostic))
    return model


def _validation_entries(
    source: object,
    train: StoredEntries,
    objective: ObjectiveSpec,
    resources: Resources,
    progress: bool | None,
) -> StoredEntries:
    """Read as the training entries were."""
    held_out = stored_of(
        as_dataset(
            source,
            resources,
            progress,
            keeps_events=objective.keeps_events,
            symmetric=train.store.symmetric,
            context_like=train.store.origin if train.store.has_context else None,
        )
    )
    if held_out.store.has_context != train.store.has_context:
        raise OptionError(
            "only one of the training and the validation entries has contexts; "
            f"read both with {option('context')}, or neither"
        )
    check_entries(held_out, objective, resources, "validation")
    return held_out
