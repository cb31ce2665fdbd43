"""What the package's transformers share: the checks of their input, and the kind of output."""

import copy
from collections.abc import Hashable
from contextlib import suppress
from typing import Any, Self, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_dask_dataframe, is_polars_dataframe
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import validate_data

from sklearn_itemimpute._utils import Table, listing
from sklearn_itemimpute.codebook import Codebook, check_codebook
from sklearn_itemimpute.table._columns import as_column, set_column
from sklearn_itemimpute.table._dask import map_partitions, sample_of, unit_columns
from sklearn_itemimpute.table._fixed_columns import FixedColumns
from sklearn_itemimpute.table._reading import as_table, column_names, is_frame

# An imputer's indicators of missing values begin with this, as scikit-learn's do.
INDICATOR_PREFIX = "missingindicator_"

Transformer = TypeVar("Transformer", bound="TableTransformer")


class TableTransformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """A transformer that gives back the kind of table that it gets."""

    _output_container: str | None = None
    # The name of a column that new rows may lack.
    _optional_column: Hashable | None = None
    # What a fit with a target has fixed.
    _fixed_columns: FixedColumns | None = None

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the kind of table that ``transform`` returns, as in scikit-learn.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"} or None, default=None
            ``"default"`` is the input's kind. None changes nothing.

        Returns
        -------
        self
        """
        self._output_container = transform or self._output_container
        return super().set_output(transform=transform)

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()
        if self._output_container:
            clone.set_output(transform=self._output_container)
        return clone

    def _codebook(self) -> Codebook:
        return check_codebook(self.codebook)

    def _is_lazy(self, X: Any) -> bool:
        """Say whether ``X`` is to be worked on partition by partition."""
        return type(X) is not np.ndarray and is_dask_dataframe(X)

    def _in_memory(self, X: Any, sample_weight: Any = None) -> Any:
        """Return the rows to learn from: all, or a Dask frame's sample."""
        if not self._is_lazy(X):
            return X
        if sample_weight is not None:
            raise ValueError(
                "sample_weight cannot go with a Dask frame. Put the weights in a column, and name "
                "it in Codebook(weight=...)."
            )
        return sample_of(X, self._codebook())

    def _for_partition(self, number: int) -> Self:
        """Return the fitted transformer with this partition's own random numbers."""
        return self

    def _lazily(self, X: Any, work: Any = None) -> Any:
        """Return a lazy frame of ``work(self, partition, number)``; by default, transformed."""
        if (self._output_container or get_config()["transform_output"]) != "default":
            raise ValueError(
                "A Dask frame comes back as a Dask frame. Use set_output(transform='default')."
            )
        names = list(X.columns)
        if self._column_names and self._optional_column not in [None, *names]:
            names = self._column_names
        units = unit_columns(self._codebook(), names)
        return map_partitions(X, units, work or _transform_partition, copy.copy(self))

    def _shape_output(self, table: Table, X: Any) -> Table:
        """Return the result for ``X``. scikit-learn would convert polars through NumPy."""
        container = self._output_container or get_config()["transform_output"]
        if container == "default" and self._lacks_optional_column(X):
            return table[[name for name in column_names(table) if name != self._optional_column]]
        if container == "pandas" and is_polars_dataframe(table):
            with suppress(ImportError):  # It takes pyarrow.
                return table.to_pandas()
        return table

    def _lacks_optional_column(self, X: Any) -> bool:
        name = self._optional_column
        return is_frame(X) and name in (self._column_names or ()) and name not in column_names(X)


def check_rows(fitted: TableTransformer, X: Any) -> Table:
    """Return new rows as a table with the columns seen in ``fit``."""
    if fitted._lacks_optional_column(X):
        optional = fitted._optional_column
        others = [name for name in fitted._column_names if name != optional]
        if column_names(X) == others:
            X = set_column(X, optional, as_column(X, np.full(len(X), np.nan), ""))
            X = X[fitted._column_names]
    return validate_table(fitted, X, reset=False)


def read_rows(fitted: TableTransformer, X: Any) -> Table:
    """Check new rows and, after a fit with a target, spell their answers as in that fit."""
    table = check_rows(fitted, X)
    return fitted._fixed_columns.read(table) if fitted._fixed_columns else table


def fixed_columns_of(fitted: TableTransformer) -> FixedColumns | None:
    """Return what a fit with a target has fixed."""
    return fitted._fixed_columns


def with_fixed_columns(fitted: Transformer, fixed: FixedColumns | None) -> Transformer:
    """Return a copy of a fitted transformer whose output is fixed, if its own fit left it open."""
    other = copy.copy(fitted)
    other._fixed_columns = fitted._fixed_columns or fixed
    return other


def for_partition(fitted: Transformer, number: int) -> Transformer:
    """Return a fitted transformer with the random numbers of one partition of a Dask frame."""
    return fitted._for_partition(number)


def _transform_partition(fitted: TableTransformer, part: Table, number: int) -> Table:
    return for_partition(fitted, number).transform(part)


def validate_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> Table:
    """Return ``X`` as a table, setting or checking ``n_features_in_`` and the column names.

    scikit-learn refuses a mix of text and other names, ignores names that are not text, and does
    not read those of every kind of frame. Those cases are handled here.
    """
    table = as_table(X, allow_empty=not reset)
    names = _names_of(X)
    if reset:
        validate_data(estimator, _for_sklearn(table, names), skip_check_array=True)
        estimator._column_names = names
        if _are_text(names):
            estimator.feature_names_in_ = np.array(names, dtype=object)
        return table
    fitted_names = estimator._column_names
    if names == fitted_names and table.shape[1] == estimator.n_features_in_:
        return table
    _require_fitted_columns(estimator, table, names)
    if is_frame(table) and _are_text(names) and fitted_names is None:
        # Fitted on an array: the output must carry the names of get_feature_names_out.
        generic = {name: f"x{position}" for position, name in enumerate(column_names(table))}
        return nw.from_native(table).rename(generic).to_native()
    return table


def _require_fitted_columns(
    estimator: BaseEstimator, table: Table, names: list[Hashable] | None
) -> None:
    fitted_names = estimator._column_names
    differ = names is not None and fitted_names is not None and names != fitted_names
    checked = _for_sklearn(table, names)
    try:
        if checked is table or fitted_names is None:
            validate_data(estimator, checked, reset=False, skip_check_array=True)
        if differ:
            raise ValueError(
                f"The columns are {listing(names or ())}, but in fit they were "
                f"{listing(fitted_names)}.\n"
            )
    except ValueError as error:
        if not differ:
            raise
        raise ValueError(
            f"{error}Pass the same columns in the same order. In pandas, "
            "X.reindex(columns=fitted_columns) does that, and adds those that a short form lacks, "
            "to be imputed."
        ) from None


def _for_sklearn(table: Table, names: list[Hashable] | None) -> Table:
    """Return the table if scikit-learn can check its names, and else an array that is as wide."""
    is_pandas = is_frame(table) and not is_polars_dataframe(table)
    if names is None or (is_pandas and _are_text(names)):
        return table
    return np.empty((1, table.shape[1]))


def _are_text(names: list[Hashable] | None) -> bool:
    return names is not None and all(type(name) is str for name in names)


def _names_of(X: Any) -> list[Hashable] | None:
    """Return the column names of any frame, even of one that is read as an array."""
    if is_frame(X):
        return column_names(X)
    # Arrow's ``columns`` are the values.
    names = getattr(X, "column_names", None) or getattr(X, "columns", None)
    return None if names is None else list(names)
