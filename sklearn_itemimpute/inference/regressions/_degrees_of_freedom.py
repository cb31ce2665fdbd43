"""The degrees of freedom of a regression's columns, if its rows come in groups."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.inference.rules import column_rank
from sklearn_itemimpute.psychometrics import TINY

# Residuals this small, relative to their column, are only rounding error.
_EXACT_FIT_TOLERANCE = 1e-8


class RandomEffect(NamedTuple):
    """A column whose slope varies between ``groups``. For a random intercept it holds ones."""

    column: FloatArray
    groups: IntArray

    @property
    def n_groups(self) -> int:
        """The number of distinct groups."""
        return len(np.unique(self.groups))


def df_of_mixed_model(design: FloatArray, effects: Sequence[RandomEffect]) -> FloatArray:
    """Return each column's degrees of freedom (Raudenbush & Bryk, 2002).

    A column that is a random effect's column times a property of its group has those of the
    groups, less the number of such columns. The others have those of the rows.
    """
    n_rows, n_columns = design.shape
    most_groups = max((effect.n_groups for effect in effects), default=1)
    df = np.full(n_columns, n_rows - most_groups - n_columns + 1.0)
    for effect in effects:
        df = np.minimum(df, _df_between(design, effect))
    return df.clip(1)


def df_of_clustered_fit(design: FloatArray, clusters: IntArray) -> FloatArray:
    """Return the same for a cluster-robust variance. No column has more than the groups less 1."""
    intercept = RandomEffect(np.ones(len(design)), clusters)
    return np.minimum(_df_between(design, intercept), intercept.n_groups - 1).clip(1)


def _df_between(design: FloatArray, effect: RandomEffect) -> FloatArray:
    """Return the degrees of freedom of the columns that belong to the groups, and else infinity."""
    slopes, is_between = _regress_within_groups(design, effect)
    n_groups = len(slopes)
    # A Cox model has no intercept, but its baseline hazard counts as one.
    between_design = np.column_stack([np.ones(n_groups), slopes[:, is_between]])
    return np.where(is_between, n_groups - column_rank(between_design), np.inf)


def _regress_within_groups(
    design: FloatArray, effect: RandomEffect
) -> tuple[FloatArray, BoolArray]:
    """Regress each column on a random effect's column in each group, without an intercept.

    Return the slopes, as groups x columns, and which columns they fit exactly. Such a column is the
    effect's column times a property of the group, and its slopes are that property.
    """
    _, group_of_row = np.unique(effect.groups, return_inverse=True)
    predictor = effect.column / np.abs(effect.column).max().clip(TINY)
    sums_of_products = [np.bincount(group_of_row, column * predictor) for column in design.T]
    sums_of_squares = np.bincount(group_of_row, predictor**2).clip(TINY)
    slopes = (np.array(sums_of_products) / sums_of_squares).T
    residuals = design - slopes[group_of_row] * predictor[:, None]
    tolerance = _EXACT_FIT_TOLERANCE * np.linalg.norm(design, axis=0)
    return slopes, np.linalg.norm(residuals, axis=0) <= tolerance
