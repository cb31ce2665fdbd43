"""How far a group's moments lie from a model's, by the normal likelihood or by least squares.

Below, m and S are the sample's moments, mu and Sigma are the model's, and P is Sigma's inverse.
Under least squares, "log likelihood" stands for minus half the weighted sum of squares.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sklearn_itemimpute._utils import FloatArray


class ImpliedMoments(NamedTuple):
    """A group's means and covariance matrix under the model."""

    mean: FloatArray
    covariance: FloatArray


class Jacobian(NamedTuple):
    """The derivatives of a group's implied moments, with a column per entry of the model.

    That of the covariance matrix by an entry is u v' + v u', and that of the means is ``of_mean``.
    """

    u: FloatArray
    v: FloatArray
    of_mean: FloatArray


class Derivatives(ABC):
    """The derivatives of a group's log likelihood, per person, by the model's entries."""

    def __init__(self, jacobian: Jacobian) -> None:
        self.jacobian = jacobian

    @abstractmethod
    def gradient_change(self, mean_change: FloatArray, covariance_change: FloatArray) -> FloatArray:
        """Return how these changes in the sample's moments move the gradient."""

    @abstractmethod
    def information(self) -> FloatArray:
        """Return the expected information."""


@dataclass(frozen=True, eq=False)
class GroupMoments:
    """A group's size, means, and covariance matrix with the divisor n. The fit is by likelihood."""

    n: float
    mean: FloatArray
    covariance: FloatArray

    def scatter(self, implied: ImpliedMoments) -> FloatArray:
        """Return the covariances about the model's means: S + (m - mu)(m - mu)'."""
        mean_residuals = self.mean - implied.mean
        return self.covariance + np.outer(mean_residuals, mean_residuals)

    def discrepancy(self, implied: ImpliedMoments) -> float:
        """Return twice the log likelihood ratio against the saturated model.

        That is n (trace(P scatter) + log|Sigma| - log|S| - number of items).
        """
        try:
            lower = np.linalg.cholesky(implied.covariance)
        except np.linalg.LinAlgError:
            return np.inf
        trace = linalg.cho_solve((lower, True), self.scatter(implied)).trace()
        model_log_determinant = 2 * np.log(lower.diagonal()).sum()
        sign, sample_log_determinant = np.linalg.slogdet(self.covariance)
        if sign == 0:
            # S is singular, as with a copied item. Without this infinite constant, two fits to
            # the same sample can still be compared.
            sample_log_determinant = 0.0
        log_ratio = model_log_determinant - sample_log_determinant
        return float(self.n * (trace + log_ratio - len(lower)))

    def derivatives(self, jacobian: Jacobian, implied: ImpliedMoments) -> Derivatives:
        """Return those of the normal likelihood."""
        return NormalDerivatives(jacobian, precision=np.linalg.inv(implied.covariance))


@dataclass(frozen=True, eq=False)
class WeightedCorrelations(GroupMoments):
    """A correlation matrix, which is fitted by least squares. The means are 0.

    There is one of the ``weights`` for each pair, in the order of ``np.triu_indices``. The diagonal
    has weight 1/2, which hardly matters: the error variances fit it exactly, unless at a bound.
    """

    weights: FloatArray

    def discrepancy(self, implied: ImpliedMoments) -> float:
        """Return n times the weighted sum of the squared residuals."""
        residuals = self.covariance - implied.covariance
        of_pairs = self.weights @ pairs_of(residuals) ** 2
        return float(self.n * (of_pairs + np.sum(residuals.diagonal() ** 2) / 2))

    def derivatives(self, jacobian: Jacobian, implied: ImpliedMoments) -> Derivatives:
        """Return those of the sum of squares."""
        return LeastSquaresDerivatives(jacobian, self.weights)


class NormalDerivatives(Derivatives):
    """The ``weighted`` parts of the Jacobian are multiplied by the precision matrix P."""

    def __init__(self, jacobian: Jacobian, precision: FloatArray) -> None:
        super().__init__(jacobian)
        self.weighted_u = precision @ jacobian.u
        self.weighted_v = precision @ jacobian.v
        self.weighted_of_mean = precision @ jacobian.of_mean

    def gradient_change(self, mean_change: FloatArray, covariance_change: FloatArray) -> FloatArray:
        """Return how these changes in the sample's moments move the gradient."""
        from_covariances = np.sum(self.weighted_u * (covariance_change @ self.weighted_v), axis=0)
        from_means = mean_change @ self.weighted_of_mean
        return from_covariances + from_means

    def information(self) -> FloatArray:
        """Return trace(P dSigma_a P dSigma_b) / 2 + dmu_a' P dmu_b, for all entries a and b."""
        u, v, of_mean = self.jacobian
        u_with_v = u.T @ self.weighted_v
        information = (u.T @ self.weighted_u) * (v.T @ self.weighted_v)
        information += u_with_v * u_with_v.T
        information += of_mean.T @ self.weighted_of_mean
        return information


class LeastSquaresDerivatives(Derivatives):
    """``of_pairs`` has the derivatives of each pair's correlation, as pairs x entries."""

    def __init__(self, jacobian: Jacobian, weights: FloatArray) -> None:
        super().__init__(jacobian)
        u, v, _ = jacobian
        first, second = np.triu_indices(len(u), 1)
        self.of_pairs = u[first] * v[second] + v[first] * u[second]
        self.of_diagonal = 2 * u * v
        self.weights = weights

    def gradient_change(self, mean_change: FloatArray, covariance_change: FloatArray) -> FloatArray:
        """Return how this change in the sample's correlations moves the gradient."""
        from_pairs = (self.weights * pairs_of(covariance_change)) @ self.of_pairs
        return from_pairs + covariance_change.diagonal() @ self.of_diagonal / 2

    def information(self) -> FloatArray:
        """Return the weighted products of the derivatives."""
        weighted = np.sqrt(self.weights)[:, None] * self.of_pairs
        return weighted.T @ weighted + self.of_diagonal.T @ self.of_diagonal / 2


def pairs_of(matrix: FloatArray) -> FloatArray:
    """Return a symmetric matrix's entry for each pair, in the order of ``np.triu_indices``."""
    return matrix[np.triu_indices(len(matrix), 1)]
