"""A confirmatory factor model in one or more groups: its entries, and the moments that they imply.

The means are intercepts + L @ factor_means, and the covariance matrix is L @ F @ L.T + E. A group's
entries are, in this order: the loadings in L, the upper triangle of F, the variances and
covariances in E, the intercepts, and the factor means.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.psychometrics._factor_groups import FreeParameters
from sklearn_itemimpute.psychometrics._factor_moments import GroupMoments, ImpliedMoments, Jacobian

Invariance = Literal["configural", "metric", "scalar"]


class MatrixEntries(NamedTuple):
    """The entries of one matrix: their positions among all entries, and their rows and columns."""

    positions: IntArray
    rows: IntArray
    columns: IntArray

    @property
    def is_diagonal(self) -> BoolArray:
        """Which entries are variances, if the matrix is F or E."""
        return self.rows == self.columns

    def symmetric_matrix(self, values: FloatArray, size: int) -> FloatArray:
        """Return F or E, given the values of all entries."""
        matrix = np.zeros((size, size))
        matrix[self.rows, self.columns] = values[self.positions]
        matrix[self.columns, self.rows] = values[self.positions]
        return matrix


class GroupEntries(NamedTuple):
    """Where each part of the model lies among a group's ``size`` entries."""

    loadings: MatrixEntries
    factor_covariances: MatrixEntries
    error_covariances: MatrixEntries
    intercepts: IntArray
    factor_means: IntArray
    size: int

    @property
    def factor_variances(self) -> IntArray:
        """The positions of the diagonal of F."""
        return self.factor_covariances.positions[self.factor_covariances.is_diagonal]

    @property
    def error_variances(self) -> IntArray:
        """The positions of the diagonal of E."""
        return self.error_covariances.positions[self.error_covariances.is_diagonal]


class FactorMatrices(NamedTuple):
    """L, F and E."""

    loadings: FloatArray
    factor_covariance: FloatArray
    error_covariance: FloatArray


@dataclass(frozen=True, eq=False)
class FactorModel:
    """Which items load on which factors, and which ``pairs`` of items have errors that covary.

    A fit keeps the error variances at or above ``min_error_variance``. By default they are not
    bounded, so that a negative one can be reported.

    Unless it ``has_means``, the model is for centred scores: it has no intercepts and no factor
    means, and is faster to fit to many items.

    If it ``is_exploratory``, the factors are uncorrelated, and some may be too weak to identify.
    The loadings and intercepts of the ``free_items`` are never shared between groups.
    """

    items: Sequence[object]
    factors: Sequence[object]
    pattern: BoolArray
    pairs: Sequence[tuple[int, int]] = ()
    min_error_variance: float | FloatArray = -np.inf
    has_means: bool = True
    is_exploratory: bool = False
    free_items: Sequence[int] = ()

    @cached_property
    def entries(self) -> GroupEntries:
        """The layout of a group's entries. The loadings are listed factor by factor."""
        n_items, n_factors = self.pattern.shape
        loading_factors, loading_items = np.nonzero(self.pattern.T)
        factor_rows, factor_columns = np.triu_indices(n_factors)
        diagonal = [(item, item) for item in range(n_items)]
        error_rows, error_columns = np.array([*diagonal, *self.pairs]).T

        sizes = [len(loading_items), len(factor_rows), len(error_rows)]
        sizes += [n_items, n_factors] if self.has_means else [0, 0]
        parts = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        loadings, factor_covariances, error_covariances, intercepts, factor_means = parts
        return GroupEntries(
            loadings=MatrixEntries(loadings, loading_items, loading_factors),
            factor_covariances=MatrixEntries(factor_covariances, factor_rows, factor_columns),
            error_covariances=MatrixEntries(error_covariances, error_rows, error_columns),
            intercepts=intercepts,
            factor_means=factor_means,
            size=sum(sizes),
        )

    @cached_property
    def lower_bounds(self) -> FloatArray:
        """The lowest value that each of a group's entries may take."""
        bounds = np.full(self.entries.size, -np.inf)
        bounds[self.entries.error_variances] = self.min_error_variance
        return bounds

    @property
    def entry_names(self) -> list[str]:
        """Each entry in words."""
        items = [repr(item) for item in self.items]
        factors = [repr(factor) for factor in self.factors]
        loadings = self.entries.loadings
        names = [
            f"the loading of {items[item]} on {factors[factor]}"
            for item, factor in zip(loadings.rows, loadings.columns, strict=True)
        ]
        names += _covariance_names(self.entries.factor_covariances, factors, prefix="the")
        names += _covariance_names(self.entries.error_covariances, items, prefix="the error")
        if self.has_means:
            names += [f"the mean of {name}" for name in items + factors]
        return names

    def matrices(self, values: FloatArray) -> FactorMatrices:
        """Arrange the values of a group's entries as L, F and E."""
        n_items, n_factors = self.pattern.shape
        in_l = self.entries.loadings
        loadings = np.zeros((n_items, n_factors))
        loadings[in_l.rows, in_l.columns] = values[in_l.positions]
        return FactorMatrices(
            loadings=loadings,
            factor_covariance=self.entries.factor_covariances.symmetric_matrix(values, n_factors),
            error_covariance=self.entries.error_covariances.symmetric_matrix(values, n_items),
        )

    def implied(self, values: FloatArray) -> ImpliedMoments:
        """Return the moments that the values of a group's entries imply."""
        loadings, factor_covariance, error_covariance = self.matrices(values)
        covariance = loadings @ factor_covariance @ loadings.T + error_covariance
        if not self.has_means:
            return ImpliedMoments(np.zeros(len(self.items)), covariance)
        intercepts = values[self.entries.intercepts]
        factor_means = values[self.entries.factor_means]
        return ImpliedMoments(intercepts + loadings @ factor_means, covariance)

    def jacobian(self, values: FloatArray) -> Jacobian:
        """Return the derivatives of the moments that these values imply.

        That of the covariance matrix is u v' + v u'. It counts a variance twice, so there v is
        halved. In the comments, e_i is the i-th unit vector.
        """
        entries = self.entries
        loadings, factor_covariance, _ = self.matrices(values)
        u, v, of_mean = np.zeros((3, len(self.items), entries.size))

        # By L[i, k]: u is e_i, and v is column k of L F.
        in_l = entries.loadings
        u[in_l.rows, in_l.positions] = 1.0
        v[:, in_l.positions] = (loadings @ factor_covariance)[:, in_l.columns]

        # By F[k, l]: u and v are columns k and l of L.
        in_f = entries.factor_covariances
        u[:, in_f.positions] = loadings[:, in_f.rows]
        v[:, in_f.positions] = loadings[:, in_f.columns] * np.where(in_f.is_diagonal, 0.5, 1.0)

        # By E[i, j]: u and v are e_i and e_j.
        in_e = entries.error_covariances
        u[in_e.rows, in_e.positions] = 1.0
        v[in_e.columns, in_e.positions] = np.where(in_e.is_diagonal, 0.5, 1.0)

        if self.has_means:
            # By L[i, k], the mean of item i moves by the mean of factor k.
            factor_means = values[entries.factor_means]
            of_mean[in_l.rows, in_l.positions] = factor_means[in_l.columns]
            of_mean[:, entries.intercepts] = np.eye(len(self.items))
            of_mean[:, entries.factor_means] = loadings
        return Jacobian(u, v, of_mean)

    def parameters(self, n_groups: int, invariance: Invariance) -> FreeParameters:
        """Return which entries are free, and which of them the groups share.

        The first group's factors have mean 0 and variance 1. So have the others', until equal
        loadings, or equal intercepts, give them the same units or the same origin.
        """
        entries = self.entries
        is_free = np.ones((n_groups, entries.size), dtype=bool)
        is_free[:, entries.factor_variances] = False
        is_free[:, entries.factor_means] = False
        if self.is_exploratory:
            is_free[:, entries.factor_covariances.positions] = False
        is_shared = np.zeros(entries.size, dtype=bool)
        is_invariant = ~np.isin(np.arange(len(self.items)), self.free_items)
        if invariance in ("metric", "scalar"):
            is_shared[entries.loadings.positions] = is_invariant[entries.loadings.rows]
            is_free[1:, entries.factor_variances] = True
        if invariance == "scalar":
            is_shared[entries.intercepts] = is_invariant
            is_free[1:, entries.factor_means] = True
        return FreeParameters(is_free, is_shared)

    def values_of(
        self, loadings: FloatArray, factor_covariance: FloatArray, variances: FloatArray
    ) -> FloatArray:
        """Return a group's entries with this L and F, and errors that make up these variances."""
        common_variances = np.sum((loadings @ factor_covariance) * loadings, axis=1)
        in_l = self.entries.loadings
        in_f = self.entries.factor_covariances
        values = np.zeros(self.entries.size)
        values[in_l.positions] = loadings[in_l.rows, in_l.columns]
        values[in_f.positions] = factor_covariance[in_f.rows, in_f.columns]
        values[self.entries.error_variances] = variances - common_variances
        return values

    def start(self, samples: Sequence[GroupMoments], shrink_to: float = 0.8) -> FloatArray:
        """Return starting values that are the same in every group, with a row per group.

        A factor's loadings are ``shrink_to`` times those of its items' first principal component,
        which leaves every item some error variance.
        """
        covariance = np.mean([sample.covariance for sample in samples], axis=0)
        sds = np.sqrt(covariance.diagonal())
        correlation = covariance / sds / sds[:, None]
        loadings = np.zeros(self.pattern.shape)
        for factor, items in enumerate(self.pattern.T):
            eigenvalues, eigenvectors = np.linalg.eigh(correlation[np.ix_(items, items)])
            component = eigenvectors[:, -1]
            multiplier = shrink_to * _direction(component)
            loadings[items, factor] = multiplier * np.sqrt(eigenvalues[-1]) * component

        # The factors start with the correlations of those components.
        component_covariance = loadings.T @ correlation @ loadings
        variances = component_covariance.diagonal()
        factor_correlation = component_covariance / np.sqrt(np.outer(variances, variances))
        # Back to the items' units. An item with several factors is shared out among them.
        loadings *= (sds / self.pattern.sum(axis=1))[:, None]
        values = self.values_of(loadings, factor_correlation, covariance.diagonal())
        if self.has_means:
            values[self.entries.intercepts] = np.mean([sample.mean for sample in samples], axis=0)
        return np.tile(values, (len(samples), 1))


def _direction(component: FloatArray) -> float:
    """Return the sign that most of a factor's clear items have or, in a tie, the first of them.

    The sign of their sum would differ between groups by chance, if half of them run each way.
    """
    signs = np.sign(component[np.abs(component) > np.abs(component).max() / 4])
    return float(np.sign(signs.sum()) or signs[0])


def _covariance_names(entries: MatrixEntries, labels: Sequence[str], prefix: str) -> list[str]:
    names = []
    for row, column in zip(entries.rows, entries.columns, strict=True):
        if row == column:
            names.append(f"{prefix} variance of {labels[row]}")
        else:
            names.append(f"{prefix} covariance of {labels[row]} and {labels[column]}")
    return names
