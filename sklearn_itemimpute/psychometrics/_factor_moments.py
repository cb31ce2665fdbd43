"""The normal likelihood of a group's means and covariances, and its derivatives.

Below, m and S are the sample's moments, mu and Sigma are the model's, and P is Sigma's inverse.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sklearn_itemimpute._utils import FloatArray


class GroupMoments(NamedTuple):
    """A group's size, means, and covariance matrix with the divisor n."""

    n: float
    mean: FloatArray
    covariance: FloatArray


class ImpliedMoments(NamedTuple):
    """A group's means and covariance matrix under the model."""

    mean: FloatArray
    covariance: FloatArray

    def scatter(self, sample: GroupMoments) -> FloatArray:
        """Return the sample's covariances about the model's means: S + (m - mu)(m - mu)'."""
        mean_residuals = sample.mean - self.mean
        return sample.covariance + np.outer(mean_residuals, mean_residuals)

    def discrepancy(self, sample: GroupMoments) -> float:
        """Return twice the log likelihood ratio against the saturated model.

        That is n (trace(P scatter) + log|Sigma| - log|S| - number of items).
        """
        try:
            lower = np.linalg.cholesky(self.covariance)
        except np.linalg.LinAlgError:
            return np.inf
        trace = linalg.cho_solve((lower, True), self.scatter(sample)).trace()
        model_log_determinant = 2 * np.log(lower.diagonal()).sum()
        sign, sample_log_determinant = np.linalg.slogdet(sample.covariance)
        if sign == 0:
            # S is singular, as with a copied item. Without this infinite constant, two fits to
            # the same sample can still be compared.
            sample_log_determinant = 0.0
        log_ratio = model_log_determinant - sample_log_determinant
        return float(sample.n * (trace + log_ratio - len(lower)))


class MomentDerivatives:
    """The derivatives of a group's implied moments, with a column per entry of the model.

    The derivative of the covariance matrix by an entry is u v' + v u', and that of the means is
    ``of_mean``. The ``weighted`` versions are multiplied by the precision matrix P.
    """

    def __init__(
        self, u: FloatArray, v: FloatArray, of_mean: FloatArray, precision: FloatArray
    ) -> None:
        self.u = u
        self.v = v
        self.of_mean = of_mean
        self.weighted_u = precision @ u
        self.weighted_v = precision @ v
        self.weighted_of_mean = precision @ of_mean

    def gradient_change(self, mean_change: FloatArray, covariance_change: FloatArray) -> FloatArray:
        """Return how these changes in the sample's moments move the gradient, per person."""
        from_covariances = np.sum(self.weighted_u * (covariance_change @ self.weighted_v), axis=0)
        from_means = mean_change @ self.weighted_of_mean
        return from_covariances + from_means

    def information(self) -> FloatArray:
        """Return the expected information of one person.

        For entries a and b, it is trace(P dSigma_a P dSigma_b) / 2 + dmu_a' P dmu_b.
        """
        u_with_v = self.u.T @ self.weighted_v
        information = (self.u.T @ self.weighted_u) * (self.v.T @ self.weighted_v)
        information += u_with_v * u_with_v.T
        information += self.of_mean.T @ self.weighted_of_mean
        return information
