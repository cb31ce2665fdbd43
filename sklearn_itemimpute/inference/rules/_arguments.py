"""Check what users pass to the pooling functions."""

from collections import Counter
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


def require_several(count: int) -> None:
    """Refuse a single imputation."""
    if count < 2:
        raise ValueError(
            f"Pooling needs at least 2 imputations, to see how much they differ; got {count}. "
            "Pass one result per imputation, from MultipleImputer(n_imputations=20)."
        )


def holds_tables(values: Any) -> bool:
    """Say whether this is the completed tables themselves."""
    is_list = isinstance(values, list | tuple)
    return isinstance(values, Imputations) or (is_list and any(map(is_frame, values)))


def column_rank(matrix: FloatArray) -> int:
    """Return a matrix's rank, whatever the units of its columns."""
    return int(np.linalg.matrix_rank(matrix / np.linalg.norm(matrix, axis=0).clip(TINY)))


def per_imputation(values: Any, name: str, *, matrices: bool = False) -> FloatArray:
    """Return one finite result per imputation, along the first axis."""
    if isinstance(values, Imputations) or (holds_tables(values) and not matrices):
        raise TypeError(_NOT_TABLES.format(name=name))
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be numbers, with the same shape for every imputation. "
            "For fitted statsmodels results, use pool_models."
        ) from error
    # Completed tables agree wherever there was an answer; matrices of estimates hardly anywhere.
    is_oblong = array.ndim == 3 and array.shape[1] != array.shape[2]
    if is_oblong and not matrices and np.mean(np.ptp(array, axis=0) == 0) > 0.3:
        raise TypeError(_NOT_TABLES.format(name=name))
    require_several(len(array) if array.ndim else 1)
    if not np.isfinite(array).all():
        number = np.argwhere(~np.isfinite(array))[0, 0] + 1
        raise ValueError(
            f"{name} holds NaN or infinity for imputation {number}. Check that analysis."
        )
    return array


def aligned_by_label(estimates: Any, covariances: Any) -> tuple[Any, Any]:
    """Put labelled estimates and covariance matrices in the order of the first estimates."""
    if is_pandas_dataframe(estimates):
        estimates = [row for _, row in estimates.iterrows()]
    if not isinstance(estimates, list | tuple) or not isinstance(covariances, list | tuple):
        return estimates, covariances
    labelled = [
        x for x in [*estimates, *covariances] if is_pandas_series(x) or is_pandas_dataframe(x)
    ]
    if not labelled or any(map(is_pandas_dataframe, estimates)):
        return estimates, covariances
    order = list(labelled[0].index)

    def align(each: Any) -> Any:
        axes = list(map(list, getattr(each, "axes", ())))
        if all(axis in (order, list(range(len(axis)))) for axis in axes) or order == list(
            range(len(order))
        ):
            return each
        if len(set(order)) < len(order) or any(Counter(axis) != Counter(order) for axis in axes):
            raise ValueError(
                f"The estimates are of {listing(order)}, but another result is of "
                f"{listing(axes[-1])}. Select the same terms from each."
            )
        return each.loc[order] if len(axes) == 1 else each.loc[order, order]

    return list(map(align, estimates)), list(map(align, covariances))
