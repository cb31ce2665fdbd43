"""Check what users pass to the pooling functions."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
from narwhals.dependencies import is_pandas_dataframe, is_pandas_series

from sklearn_itemimpute._utils import FloatArray, listing
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import TINY
from sklearn_itemimpute.table import is_frame

_NOT_TABLES = (
    "{name} must hold one set of estimates per imputation, not the completed tables. Analyse "
    "each table first, with imputations.map(...), or use pool_means or pool_alpha."
)
# Completed tables agree wherever there was an answer, and matrices of estimates hardly anywhere.
# Arrays that agree in a larger fraction of their cells than this are taken for tables.
_MAX_FRACTION_EQUAL = 0.3


def require_several(count: int) -> None:
    """Refuse a single imputation."""
    if count < 2:
        raise ValueError(
            f"Pooling needs at least 2 imputations, to see how much they differ; got {count}. "
            "Pass one result per imputation, from MultipleImputer(n_imputations=20)."
        )


def holds_tables(values: Any) -> bool:
    """Say whether this is the completed tables themselves."""
    if isinstance(values, Imputations):
        return True
    return isinstance(values, list | tuple) and any(is_frame(value) for value in values)


def column_rank(matrix: FloatArray) -> int:
    """Return a matrix's rank, whatever the units of its columns."""
    lengths = np.linalg.norm(matrix, axis=0).clip(TINY)
    return int(np.linalg.matrix_rank(matrix / lengths))


def per_imputation(values: Any, name: str, *, matrices: bool = False) -> FloatArray:
    """Return one finite result per imputation, along the first axis.

    With ``matrices``, a result may be a data frame or look like one, as a covariance matrix does.
    """
    if isinstance(values, Imputations) or (holds_tables(values) and not matrices):
        raise TypeError(_NOT_TABLES.format(name=name))
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be numbers, with the same shape for every imputation. "
            "For fitted statsmodels results, use pool_models."
        ) from error
    if not matrices and _looks_like_tables(array):
        raise TypeError(_NOT_TABLES.format(name=name))
    require_several(len(array) if array.ndim else 1)
    is_finite = np.isfinite(array)
    if not is_finite.all():
        first_cell = np.argwhere(~is_finite)[0]
        number = first_cell[0] + 1
        raise ValueError(
            f"{name} holds NaN or infinity for imputation {number}. Check that analysis."
        )
    return array


def _looks_like_tables(array: FloatArray) -> bool:
    """Say whether an array seems to be imputations x people x items."""
    if array.ndim != 3:
        return False
    _, n_rows, n_columns = array.shape
    if n_rows == n_columns:
        return False
    is_equal_in_all = np.ptp(array, axis=0) == 0
    return bool(np.mean(is_equal_in_all) > _MAX_FRACTION_EQUAL)


def aligned_by_label(estimates: Any, covariances: Any) -> tuple[Any, Any]:
    """Put labelled estimates and covariance matrices in the order of the first estimates."""
    if is_pandas_dataframe(estimates):
        estimates = [row for _, row in estimates.iterrows()]
    if not isinstance(estimates, list | tuple) or not isinstance(covariances, list | tuple):
        return estimates, covariances
    labelled = [
        result
        for result in [*estimates, *covariances]
        if is_pandas_series(result) or is_pandas_dataframe(result)
    ]
    if not labelled or any(is_pandas_dataframe(result) for result in estimates):
        return estimates, covariances
    order = list(labelled[0].index)
    aligned_estimates = [_aligned(vector, order) for vector in estimates]
    aligned_covariances = [_aligned(matrix, order) for matrix in covariances]
    return aligned_estimates, aligned_covariances


def _aligned(result: Any, order: list[Hashable]) -> Any:
    """Return a vector or a matrix with its labels, if it has any, in this order."""
    axes = [list(axis) for axis in getattr(result, "axes", ())]
    if _is_default_index(order) or all(axis == order or _is_default_index(axis) for axis in axes):
        return result
    has_duplicates = len(set(order)) < len(order)
    has_other_labels = any(Counter(axis) != Counter(order) for axis in axes)
    if has_duplicates or has_other_labels:
        raise ValueError(
            f"The estimates are of {listing(order)}, but another result is of "
            f"{listing(axes[-1])}. Select the same terms from each."
        )
    if len(axes) == 1:
        return result.loc[order]
    return result.loc[order, order]


def _is_default_index(labels: list[Hashable]) -> bool:
    """Say whether these are 0, 1, 2, ..., which pandas gives to what has no labels."""
    return labels == list(range(len(labels)))
