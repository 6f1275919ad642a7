"""gmpl as scikit-learn estimators. Needs the `sklearn` extra."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gmpl._fill.filler import learn
from gmpl._fill.options import Scale, check_options
from gmpl._ingest import id_column
from gmpl._ingest.cells.series import as_series, is_instance
from gmpl._read.read import read
from gmpl._runtime import alerts, objectives
from gmpl._runtime.forking import require_polars
from gmpl._runtime.objectives import Objective, Rank
from gmpl._runtime.wording import listing
from gmpl._train.fit import fit
from gmpl.errors import DataError, MissingExtraError, OptionError
from gmpl.tuning import Preset, Tuner, Tuning

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, RegressorMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise MissingExtraError(
        "gmpl.sklearn needs scikit-learn 1.6 or later; run pip install 'gmpl[sklearn]'"
    ) from error

__all__ = ["GMPLImputer", "GMPLRegressor"]


def _column(cells: Any, name: str, rows: int) -> pl.Series:
    column = as_series(np.ravel(cells) if getattr(cells, "shape", ())[1:] == (1,) else cells, name)
    if len(column) != rows:
        raise DataError(
            f"X has {rows:,} rows and {name} has {len(column):,}; give a value for each row"
        )
    return column


class GMPLRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Predicts `y` from an `X` of two columns: user ids, then item ids.

    A pair that `X` repeats counts once, with the mean of its values. Under "logistic" every row
    counts, so a pair may occur with both labels. `gmpl.fit` says more of each parameter.

    Args:
        objective: "squared" predicts the mean, "absolute" the median, and "logistic" the
            probability of a 1.
        non_negative: Whether to keep every factor at or above zero.
        rank: Factors for each user and item, or "auto" to choose their number.
        tuner: What chooses the learning rate and the regularization.
        preset: "default", or "paper" for the method as it was published.
        learning_rate: A rate to use untuned, with `regularization`.
        regularization: A penalty to use untuned, with `learning_rate`.
        tuning: Changes to the search for settings.
        refit: Whether to end by training on the validation entries too.
        refine: Whether to end with a slower stage that usually lowers the error.
        max_passes: A limit on the passes of tuning.
        seed: The same seed, data and parameters give the same model.
        threads: By default, all that the process may use, or a joblib worker's share.
        memory: A bound on the whole process's resident memory, such as "2GiB".

    Attributes:
        model_: The fitted `gmpl.Model`.

    Examples:
        >>> from gmpl.sklearn import GMPLRegressor
        >>> pairs = [(user, item) for user in range(30) for item in range(20)]
        >>> values = [user % 3 + item % 2 for user, item in pairs]
        >>> GMPLRegressor().fit(pairs, values).predict([(4, 7)]).round().tolist()
        [2.0]
    """

    # For estimators that were pickled before there were these parameters.
    refine: bool | None = None
    objective: Objective = "squared"
    non_negative: bool = False

    def __init__(
        self,
        *,
        objective: Objective = "squared",
        non_negative: bool = False,
        rank: Rank = 20,
        tuner: Tuner | None = None,
        preset: Preset = "default",
        learning_rate: float | None = None,
        regularization: float | None = None,
        tuning: Tuning | None = None,
        refit: bool | None = None,
        refine: bool | None = None,
        max_passes: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> None:
        self.objective = objective
        self.non_negative = non_negative
        self.rank = rank
        self.tuner = tuner
        self.preset = preset
        self.learning_rate = learning_rate
        self.regularization = regularization
        self.tuning = tuning
        self.refit = refit
        self.refine = refine
        self.max_passes = max_passes
        self.seed = seed
        self.threads = threads
        self.memory = memory

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "GMPLRegressor":
        """Trains a model.

        Args:
            X: A table or array of two columns: user ids, then item ids.
            y: A value for each row of `X`.
            sample_weight: How much each row counts, as `weight` in `gmpl.read`.

        Returns:
            The regressor.
        """
        objective = objectives.chosen(self.objective, has_values=True)
        if not objective.family.predicts_values:
            raise OptionError(
                f"a regressor predicts values, which the {objective.name} objective does not; "
                "leave objective out, or use gmpl.fit and recommend"
            )
        users, items = self._pairs(X, reset=True)
        if y is None or np.isscalar(y):
            raise DataError(
                "fit needs y, with a value for each row of X; for pairs with no values use gmpl.fit"
            )
        entries = {"user": users, "item": items, "value": _column(y, "y", len(users))}
        if sample_weight is not None:
            is_one = np.isscalar(sample_weight)
            weights = np.full(len(users), sample_weight) if is_one else sample_weight
            entries["weight"] = _column(weights, "sample_weight", len(users))
        # The mean of a 0 and a 1 is no label.
        data = read(
            pl.DataFrame(entries),
            weight=None if sample_weight is None else "weight",
            duplicates="keep" if objective.is_binary else "mean",
            threads=self.threads,
            memory=self.memory,
            progress=False,
        )
        self.model_ = fit(data, **self.get_params(deep=False), progress=False)
        return self

    def predict(self, X: Any) -> NDArray[np.float32]:
        """Predicts the value of each pair.

        Args:
            X: Two columns, as in `fit`.

        Returns:
            A number for each row, which is finite for unseen ids too.
        """
        check_is_fitted(self, "model_")
        return self.model_.predict(*self._pairs(X, reset=False))

    def _pairs(self, X: Any, *, reset: bool) -> tuple[pl.Series, pl.Series]:
        """The columns one by one, since one array for both would change the type of an id."""
        is_pandas = is_instance(X, "pandas", "DataFrame")
        if not (is_pandas or isinstance(X, pl.DataFrame | np.ndarray)):
            X = np.asarray(X, dtype=object)
        if len(X.shape) != 2 or X.shape[1] != 2:
            raise DataError(
                f"X must have two columns, the user ids and the item ids, not the shape {X.shape}"
            )
        validate_data(self, X, reset=reset, skip_check_array=True)
        cells = X.iloc if is_pandas else np.asarray(X) if isinstance(X, np.matrix) else X
        return id_column(cells[:, 0], "user"), id_column(cells[:, 1], "item")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags


class GMPLImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills the NaN cells of a table of numbers, as `gmpl.complete` does, in new rows too.

    `transform` folds each row into the fitted model, so its result depends on that row alone,
    but for the rounding of 32-bit floats.

    Every column is a feature, and none is dropped: leave out ids. With scales of their own,
    a column that had no known cell in `fit` is filled with 0.

    Args:
        scale: "shared", "columns" or "auto", as in `gmpl.complete`.
        objective: "squared", "absolute", or on the shared scale "logistic".
        non_negative: As in `gmpl.fit`.
        rank: Factors for each row and column, or "auto" to choose their number.
        refine: As in `gmpl.fit`.
        max_passes: As in `gmpl.fit`.
        seed: The same seed, table and parameters give the same result.
        threads: By default, all that the process may use.
        memory: A bound on the whole process's resident memory, such as "2GiB".

    Attributes:
        scale_: The scale that was taken: "shared" or "columns".
        n_features_in_: The number of columns.
        feature_names_in_: Their names, if they all were text.

    Examples:
        >>> import numpy as np
        >>> from gmpl.sklearn import GMPLImputer
        >>> rooms = np.arange(60) % 6 + 1.0
        >>> imputer = GMPLImputer().fit(np.column_stack([rooms, 25 * rooms, 80_000 * rooms]))
        >>> imputer.transform([[np.nan, 100, 320_000]]).round().tolist()
        [[4.0, 100.0, 320000.0]]
    """

    def __init__(
        self,
        *,
        scale: Scale = "auto",
        objective: Objective = "squared",
        non_negative: bool = False,
        rank: Rank = 20,
        refine: bool | None = None,
        max_passes: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> None:
        self.scale = scale
        self.objective = objective
        self.non_negative = non_negative
        self.rank = rank
        self.refine = refine
        self.max_passes = max_passes
        self.seed = seed
        self.threads = threads
        self.memory = memory

    def fit(self, X: Any, y: Any = None) -> "GMPLImputer":
        """Learns the columns.

        Args:
            X: A table of numbers, which need have no gaps.
            y: Ignored.

        Returns:
            The imputer.
        """
        require_polars()
        options = self.get_params(deep=False) | {"progress": False}
        scale = options.pop("scale")
        check_options(scale, options)
        matrix = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan")
        names = list(getattr(self, "feature_names_in_", range(matrix.shape[1])))
        self._filler = learn(matrix, names, scale, options, for_new_rows=True)
        self.scale_ = self._filler.scale
        empty = [names[at] for at in np.flatnonzero(np.isnan(matrix).all(axis=0))]
        if empty and self.scale_ == "columns":
            alerts.warn(
                f"no cell is known in {listing(empty)}, so gaps there will be filled with 0"
            )
        return self

    def transform(self, X: Any) -> NDArray[np.floating[Any]]:
        """Fills the gaps of any rows.

        Args:
            X: A table with the columns that `fit` saw.

        Returns:
            A copy with no NaN, in which known cells are untouched.
        """
        check_is_fitted(self, "scale_")
        require_polars()
        floats = (np.float64, np.float32)
        given = validate_data(self, X, reset=False, dtype=floats, ensure_all_finite="allow-nan")
        matrix = np.array(given, np.float64, order="C")
        self._filler.fill(matrix, is_new=True)
        return np.nan_to_num(matrix, copy=False).astype(given.dtype, copy=False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
