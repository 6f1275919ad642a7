"""A fitted model."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl import _core
from gmpl._handles import FittedModel
from gmpl._read.read import resources_for
from gmpl._record.info import ModelInfo
from gmpl._report import summaries
from gmpl._report.accounts import account_of
from gmpl._report.targets import page_target
from gmpl._runtime import alerts, checks
from gmpl._runtime.budget import Resources
from gmpl._runtime.printing import as_html, as_text
from gmpl._runtime.sides import ITEMS, USERS
from gmpl._serve import ranking, unseen
from gmpl._serve.choice import takes_items_twice
from gmpl._serve.evaluation import Evaluation, evaluate
from gmpl._serve.intervals import checked_level
from gmpl._serve.pairs import paired
from gmpl._serve.predictions import interval_ends, predictions
from gmpl._serve.updating import add_entries
from gmpl.dataset import Dataset, stored_of
from gmpl.errors import OptionError


class Model:
    """A trained model, from `gmpl.fit` or `gmpl.load`.

    It never changes: `fold_in` and `update` return a new one. Threads may share it, and it can be
    pickled. Ids are matched by value, so `7` and `"7"` are one id, and `"007"` is another.

    Examples:
        >>> model = gmpl.fit("ratings.csv")
        >>> model.n_users, model.n_items, model.rank
        (300, 120, 20)
    """

    def __init__(self, core: _core.Model) -> None:
        self._fitted = FittedModel(core)
        self._account = account_of(self._fitted)

    def predict(
        self, users: object, items: object, *, context: object = None
    ) -> NDArray[np.float32]:
        """Predicts the value that each user would give to each item.

        An id that the model has not seen is no error: the prediction then rests on the other id.

        Args:
            users: A list, array or column of user ids. A single id is paired with every item.
            items: As many item ids, or a single one to pair with every user.
            context: As many contexts, or a single one, for a model that was fitted with contexts.
                With none, or with an unseen one, the prediction is that for the pair alone.

        Returns:
            A finite number for each pair, in their order. A logistic model gives the probability
                of a 1. A ranking model gives a score, which is higher for a likelier pick.

        Warns:
            DataWarning: Nearly all pairs have an unseen id, and not the same one.

        Examples:
            >>> model = gmpl.load("ratings.gmpl")
            >>> model.predict(["ann", "bo"], ["m1", "m7"])
            array([1.4342587, 4.755482 ], dtype=float32)
        """
        cells = paired(users, items, context)
        values, unseen_ids = predictions(self._fitted, cells, Resources().quick_call())
        unseen.check_cells(self._fitted, cells, unseen_ids)
        return values

    def predict_interval(
        self, users: object, items: object, level: float = 0.9, *, context: object = None
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Gives a range in which each pair's true value is likely to lie.

        An interval is wider for noisy ids and for those with few entries. It includes the
        prediction, and stays within the range of the training values.

        Args:
            users: As in `predict`.
            items: As in `predict`.
            level: The share of true values that the intervals are to cover, between 0 and 1.
            context: As in `predict`.

        Returns:
            The lower ends and the upper ends, each with a number for each pair.

        Raises:
            OptionError: It is a ranking or a logistic model, or was fitted by a gmpl without
                intervals.

        Examples:
            >>> model = gmpl.load("ratings.gmpl")
            >>> lower, upper = model.predict_interval("ann", "m1", level=0.9)
            >>> print(f"{lower[0]:.3f} to {upper[0]:.3f}")
            1.000 to 2.120
        """
        level, cells = checked_level(self._fitted, level), paired(users, items, context)
        lower, upper, unseen_ids = interval_ends(self._fitted, cells, level, Resources().call())
        unseen.check_cells(self._fitted, cells, unseen_ids)
        if doubt := unseen.of_gaps(unseen_ids, len(cells)):
            alerts.warn(doubt)
        return lower, upper

    def evaluate(
        self,
        data: object,
        *,
        k: int | None = None,
        threshold: float | None = None,
        lowest: bool = False,
        exclude: object = None,
        recent: object = None,
        threads: int | None = None,
        memory: int | str | None = None,
        progress: bool | None = None,
    ) -> Evaluation:
        """Measures the model on entries that it was not trained on.

        For a model of values, this compares its predictions with the values in `data`. For a
        ranking model, or with `k`, it checks whether each user's top `k` has their items there.

        Args:
            data: The test entries: a Dataset, or anything that `gmpl.read` takes. A model with
                contexts finds their column by the name that it had in training.
            k: The length of the lists to measure. By default 20 for a ranking model, and no lists
                for a model of values.
            threshold: An item counts as a hit only if its value in `data` is at least this. By
                default, every item in `data` counts.
            lowest: Whether low values are best, as for response times. A hit then needs a value
                of at most `threshold`.
            exclude: What to leave out of the lists, as in `recommend`. False allows repeats.
            recent: A table of the events between those learnt and `data`, as in `recommend`.
            threads: The number of threads. By default, one for each core.
            memory: The most memory that the process may use, as bytes or such as "2GiB".
            progress: Whether to show progress. By default, only on a terminal.

        Returns:
            The errors or the measures of the lists, each beside that of a simple baseline.

        Warns:
            DataWarning: The model was trained on some of these pairs, or has seen almost none of
                their ids. Or values of zero or less would count as hits.

        Examples:
            >>> model = gmpl.load("ratings.gmpl")
            >>> result = model.evaluate("test.csv")
            >>> print(f"{result.rmse:.3f}, against {result.baseline_rmse:.3f} for the mean")
            0.660, against 1.115 for the mean
        """
        resources = resources_for(data, threads=threads, memory=memory)
        lists = {"k": k, "threshold": threshold, "lowest": lowest, "exclude": exclude}
        return evaluate(self._fitted, data, resources, progress, recent=recent, **lists)

    def recommend(
        self,
        users: object,
        *,
        n: int = 10,
        recent: object = None,
        exclude: object = None,
        items: object = None,
        candidates: object = None,
        explain: bool = False,
        context: object = None,
        lowest: bool = False,
        min_entries: int = 0,
        without: object = None,
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> pl.DataFrame:
        """Lists the best items for each user.

        Every item is scored, so the lists are exact. A user that the model has not seen gets the
        best items overall, which under ranking are the most popular, and under next those that
        are popular lately.

        Args:
            users: A user id, or many. The lists come in their order.
            n: The length of a list. It is shorter where fewer items are left.
            recent: Events later than those learnt, which the lists then follow. A table as
                `gmpl.read` takes, in the order of its times or else of its rows. For one user, a
                list of items, oldest first, or a dictionary of items and their values. A model of
                values needs the values. Unknown items are left out, and the model does not change.
            exclude: True leaves out the items that the user already has, and False allows them.
                By default only a model with `repeats` or contexts allows them. A Dataset, or
                anything that `gmpl.read` takes, leaves out its pairs on top of that default.
            items: The item ids to choose among. By default, all.
            candidates: A table of user and item, or for one user a list of items. Each user's list
                is chosen among their own rows alone, so a user with none gets no list.
            explain: Whether to add the column `because`: the user's own item, learnt or recent,
                that adds most to the score, or with `lowest` takes most from it. Null if none does.
            context: One context for all the lists, if the model was fitted with contexts.
            lowest: Whether to list the lowest values first, as for response times.
            min_entries: List only items that have at least this many training entries.
            without: An item id, or many, to leave out of every list.
            threads: The number of threads. By default, one for each core.
            memory: The most memory that the process may use, as bytes or such as "2GiB".

        Returns:
            A table with the columns `user`, `item`, `score` (what `predict` gives), `rank` (from
                1) and `unseen` (whether the user is new to the model). The order is by the score
                before it is clipped to `value_range`, and then by item id.

        Examples:
            >>> model = gmpl.load("clicks.gmpl")
            >>> model.recommend("ann", n=2).select("item", "score").rows()
            [('m3', 0.18709203600883484), ('m112', 0.17028337717056274)]
            >>> model.recommend("visitor", recent=["m7"], n=1, explain=True)["because"].to_list()
            ['m7']
        """
        resources = Resources().override(threads=threads, memory=memory)
        request = {
            "n": n,
            "exclude": exclude,
            "lowest": lowest,
            "explain": explain,
            "context": context,
        }
        choice = {"among": items, "without": without, "min_entries": min_entries}
        tables = {"recent": recent, "candidates": candidates}
        return ranking.recommend(
            self._fitted, USERS, users, resources, **request, **choice, **tables
        )

    def recommend_users(
        self,
        items: object,
        *,
        n: int = 10,
        exclude: object = None,
        users: object = None,
        lowest: bool = False,
        min_entries: int = 0,
        without: object = None,
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> pl.DataFrame:
        """Lists the best users for each item. It is `recommend` the other way round.

        Args:
            items: An item id, or many. The lists come in their order.
            n: The length of a list. It is shorter where fewer users are left.
            exclude: False allows the users who already have the item, who are else left out.
                Entries, with the user first as always, leave out their pairs as well.
            users: The user ids to choose among. By default, all.
            lowest: Whether to list the lowest values first.
            min_entries: List only users who have at least this many training entries.
            without: A user id, or many, to leave out of every list.
            threads: The number of threads. By default, one for each core.
            memory: The most memory that the process may use, as bytes or such as "2GiB".

        Returns:
            A table with the columns `item`, `user`, `score`, `rank` and `unseen`.

        Raises:
            OptionError: It is a model of the next objective.

        Examples:
            >>> model = gmpl.load("clicks.gmpl")
            >>> model.recommend_users("m7", n=3)["user"].to_list()
            ['u31', 'u50', 'u257']
        """
        resources = Resources().override(threads=threads, memory=memory)
        choice = {"among": users, "without": without, "min_entries": min_entries}
        request = {"n": n, "exclude": exclude, "lowest": lowest}
        return ranking.recommend(self._fitted, ITEMS, items, resources, **request, **choice)

    @takes_items_twice
    def similar_items(
        self,
        items: object,
        *,
        n: int = 10,
        without: object = None,
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> pl.DataFrame:
        """Lists the items that are most like each given item.

        Args:
            items: An item id, or many. If they are given by position, `items=` may follow with the
                ids to choose among, as in `recommend`.
            n: The length of a list.
            without: An item id, or many, to leave out of every list.
            threads: The number of threads. By default, one for each core.
            memory: The most memory that the process may use, as bytes or such as "2GiB".

        Returns:
            A table with the columns `item`, `similar`, `score` and `rank`. The score is the cosine
                of the two items' factors, from -1 to 1. Under next it says how often people picked
                both, from 0 up; items with a score of 0 follow by that cosine.

        Raises:
            DataError: The model has not seen an item.

        Examples:
            >>> model = gmpl.load("clicks.gmpl")
            >>> model.similar_items("m7", n=2).rows()
            [('m7', 'm103', 0.9609204530715942, 1), ('m7', 'm98', 0.8208062648773193, 2)]
            >>> model.similar_items("m7", items=["m1", "m98"])["similar"].to_list()
            ['m98', 'm1']
        """
        resources = Resources().override(threads=threads, memory=memory)
        return ranking.similar(self._fitted, ITEMS, items, resources, n=n, without=without)

    def similar_users(
        self,
        users: object,
        *,
        n: int = 10,
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> pl.DataFrame:
        """Lists the users who are most like each given user.

        Args:
            users: A user id, or many.
            n: The length of a list.
            threads: The number of threads. By default, one for each core.
            memory: The most memory that the process may use, as bytes or such as "2GiB".

        Returns:
            A table with the columns `user`, `similar`, `score` (a cosine) and `rank`.

        Raises:
            DataError: The model has not seen a user.

        Examples:
            >>> model = gmpl.load("clicks.gmpl")
            >>> model.similar_users("ann", n=3)["similar"].to_list()
            ['u135', 'u32', 'u38']
        """
        resources = Resources().override(threads=threads, memory=memory)
        return ranking.similar(self._fitted, USERS, users, resources, n=n)

    def fold_in(
        self,
        entries: object = None,
        *,
        user_features: object = None,
        item_features: object = None,
        threads: int | None = None,
        memory: int | str | None = None,
        progress: bool | None = None,
    ) -> "Model":
        """Adds new users and items, without training again.

        Give their entries, their features or both. Predictions for the ids that already had
        entries stay as they are.

        Args:
            entries: The new ids' entries: a Dataset, or anything that `gmpl.read` takes.
            user_features: A table that describes new users, with the columns of the one that
                `fit` was given. The model must have been fitted with `user_features`.
            item_features: The same for items.
            threads: The number of threads. By default, one for each core.
            memory: The most memory that the process may use, as bytes or such as "2GiB".
            progress: Whether to show progress. By default, only on a terminal.

        Returns:
            A new model, which has the new ids too.

        Warns:
            DataWarning: Some entries taught nothing, since the model has both their user and their
                item; `update` learns from those. Or a value is far outside `value_range`.

        Examples:
            >>> model = gmpl.load("clicks.gmpl")
            >>> larger = model.fold_in({"user": ["cy", "cy"], "item": ["m1", "m7"]})
            >>> model.n_users, larger.n_users
            (300, 301)
        """
        features = user_features, item_features
        if entries is None and user_features is None and item_features is None:
            raise OptionError("fold_in needs entries, user_features= or item_features=; give one")
        resources = resources_for(entries, threads=threads, memory=memory)
        return Model(
            add_entries(self._fitted, entries, resources, progress, update=False, features=features)
        )

    def update(
        self,
        data: object,
        *,
        threads: int | None = None,
        memory: int | str | None = None,
        progress: bool | None = None,
    ) -> "Model":
        """Learns from more entries, without training again.

        Unlike `fold_in`, it also changes the known users and items that `data` mentions. It tunes
        nothing, so call `fit` again once the data has doubled.

        Args:
            data: A Dataset, or anything that `gmpl.read` takes. It may have new ids. Give only the
                new or changed entries if you can; the earlier ones are allowed too.
            threads: The number of threads. By default, one for each core.
            memory: The most memory that the process may use, as bytes or such as "2GiB".
            progress: Whether to show progress. By default, only on a terminal.

        Returns:
            A new model, which has learnt from the earlier entries and from these.

        Warns:
            DataWarning: A value is far outside `value_range`.

        Examples:
            >>> model = gmpl.load("ratings.gmpl")
            >>> model.info.entries, model.update("test.csv").info.entries
            (7000, 8000)
        """
        resources = resources_for(data, threads=threads, memory=memory)
        return Model(add_entries(self._fitted, data, resources, progress, update=True))

    def user_vectors(self) -> pl.DataFrame:
        """Gives each user's vector, for searching an index of `item_vectors`.

        The dot product of a user's vector and an item's is the prediction, before it is clipped to
        `value_range`. For a logistic model it is the log-odds. Under next it is the factors' part
        of the score alone, which makes worse lists than `recommend` does.

        Returns:
            A table with the columns `user` and `vector`, an array of `rank` + 2 floats.

        Examples:
            >>> model = gmpl.load("ratings.gmpl")
            >>> model.user_vectors()["vector"].to_numpy().shape
            (300, 22)
        """
        return ranking.vectors(self._fitted, USERS)

    def item_vectors(self) -> pl.DataFrame:
        """Gives each item's vector, for an inner-product index. See `user_vectors`.

        Returns:
            A table with the columns `item` and `vector`, an array of `rank` + 2 floats.

        Examples:
            >>> model = gmpl.load("ratings.gmpl")
            >>> model.item_vectors()["vector"].to_numpy().shape
            (120, 22)
        """
        return ranking.vectors(self._fitted, ITEMS)

    def save(self, path: checks.PathLike) -> None:
        """Writes the model to one file, which `gmpl.load` opens.

        Args:
            path: The file. An earlier one is replaced only once the new one is whole.

        Examples:
            >>> gmpl.fit("ratings.csv").save("mine.gmpl")
        """
        self._fitted.core.save(checks.path("path", path))

    def report(self, path: checks.PathLike) -> None:
        """Writes one HTML page that shows how the model was trained. Needs the `plot` extra.

        Args:
            path: The file, whose name must end in .html or .htm.

        Examples:
            >>> gmpl.load("ratings.gmpl").report("run.html")
        """
        target = page_target(path)
        from gmpl._report import page

        page.write(self._account, target)

    @property
    def history(self) -> pl.DataFrame:
        """What tuning tried: a row for each pass, or on large data for each part of one.

        The columns are `pass`, `iteration`, `particle`, `learning_rate`, `regularization`,
        `train_rmse`, `validation_rmse`, `event`, `kept`, `seconds` and `share`. The two errors end
        in `_mae` or `_log_loss` under those objectives. A ranking model has its tuned weights and
        `validation_ndcg` in place of the rates, the errors and `event`. A model with contexts has
        the rows of several runs, which the column `layout` tells apart.
        """
        return self._account.history()

    @property
    def info(self) -> ModelInfo:
        """How the model was trained, and how well it did on the validation entries."""
        return self._account.info

    @property
    def rank(self) -> int:
        """The number of factors for each user and item."""
        return self._fitted.header.rank

    @property
    def n_users(self) -> int:
        """The number of users that the model has."""
        return self._fitted.n_users

    @property
    def n_items(self) -> int:
        """The number of items that the model has."""
        return self._fitted.n_items

    @property
    def offset(self) -> float:
        """The constant in every prediction. It is 0 for a ranking model.

        A prediction is `offset` + both biases + the factors' dot product, clipped to `value_range`.
        For a logistic model, that sum is the log-odds.
        """
        return float(self._fitted.header.scale.offset)

    @property
    def value_range(self) -> tuple[float, float]:
        """The lowest and highest training value, to which predictions are clipped.

        A ranking model's scores are not clipped, so its range is infinite.
        """
        if not self._fitted.family.predicts_values:
            return -math.inf, math.inf
        return self._fitted.header.scale.min, self._fitted.header.scale.max

    @cached_property
    def user_ids(self) -> NDArray[Any]:
        """The users, in the order of the rows of `user_factors` and `user_biases`."""
        return self._id_array(USERS)

    @cached_property
    def item_ids(self) -> NDArray[Any]:
        """The items, in the order of the rows of `item_factors` and `item_biases`."""
        return self._id_array(ITEMS)

    @cached_property
    def user_factors(self) -> NDArray[np.float32]:
        """A read-only array of `n_users` rows and `rank` columns."""
        return _frozen(self._fitted.core.factors(USERS).reshape(-1, self.rank))

    @cached_property
    def item_factors(self) -> NDArray[np.float32]:
        """A read-only array of `n_items` rows and `rank` columns."""
        return _frozen(self._fitted.core.factors(ITEMS).reshape(-1, self.rank))

    @cached_property
    def user_biases(self) -> NDArray[np.float32]:
        """What each user adds to all their predictions. Zeros for a ranking model."""
        return _frozen(self._fitted.core.biases(USERS))

    @cached_property
    def item_biases(self) -> NDArray[np.float32]:
        """What each item adds to all its predictions. Zeros for a ranking model."""
        return _frozen(self._fitted.core.biases(ITEMS))

    def _id_array(self, side: int) -> NDArray[Any]:
        ids = self._fitted.ids(side)
        # numpy has no 128-bit integer.
        wide = ids.dtype == pl.Int128
        return _frozen(np.array(ids.to_list(), dtype=object) if wide else ids.to_numpy().copy())

    def __repr__(self) -> str:
        return summaries.model_line(self._account)

    def __str__(self) -> str:
        return as_text("gmpl.Model", summaries.model_facts(self._account))

    def _repr_html_(self) -> str:
        return as_html("gmpl.Model", summaries.model_facts(self._account).items())

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_bytes, (self._fitted.core.to_bytes(),)


def fitted_of(model: Model) -> FittedModel:
    """The way behind a Model, for gmpl's other modules."""
    return model._fitted  # noqa: SLF001


def knowing(model: Model, data: Dataset | None) -> Model:
    """The same model, which does not recommend these pairs though it was not trained on them."""
    if data is None:
        return model
    stored = stored_of(data)
    return Model(fitted_of(model).core.knowing(stored.view, stored.resources.call()))


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def _from_bytes(file: bytes) -> Model:
    """Pickles name this function, so it must keep its name and module."""
    return Model(_core.Model.from_bytes(file))


def load(path: checks.PathLike) -> Model:
    """Opens a model that `Model.save` or `gmpl train -o` wrote.

    The file is mapped into memory, so processes that load it share one copy.

    Args:
        path: The model's file.

    Returns:
        The model.

    Raises:
        FileError: The file cannot be opened.
        FormatError: It is damaged, is no model, or needs a newer gmpl.

    Examples:
        >>> gmpl.load("clicks.gmpl").info.objective
        'ranking'
    """
    return Model(_core.Model.load(checks.path("path", path)))
