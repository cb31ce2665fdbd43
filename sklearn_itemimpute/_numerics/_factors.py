"""The common factors of a correlation matrix, turned so that most loadings are near zero."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgeqp3, dposv, dsyevr

from sklearn_itemimpute._utils import FloatArray

_MIN_UNIQUENESS = 0.1
_FACTOR_ITERATIONS = 3
# The largest eigenvalue of pure noise scatters about its limit; a factor must clear it by this.
_FACTOR_MARGIN = 1.1
_ROTATION_STEPS = 5
_WEAKEST_FACTOR = 0.1


@dataclass(frozen=True)
class Factors:
    """Correlated factors, for columns that are divided by their unique standard deviations.

    Attributes
    ----------
    axes : ndarray of shape (n_columns, n_factors)
        The loadings, up to each factor's scale. They are orthonormal.
    unique_sd : ndarray of shape (n_columns, 1)
    noise : ndarray of shape (n_factors, n_factors)
        The sampling covariance of a row of ``axes``, times the number of people.
    """

    axes: FloatArray
    unique_sd: FloatArray
    noise: FloatArray

    @classmethod
    def find(cls, correlation: FloatArray, n_answers: float) -> "Factors":
        """Keep the factors that stand out from pure noise, and at least one."""
        size = len(correlation)
        most, unique_sd = int(min(size, n_answers) // 4), np.ones((size, 1))
        if not most:
            return cls(np.empty((size, 0)), unique_sd, np.empty((0, 0)))
        noise_limit = (1 + np.sqrt(size / n_answers)) ** 2
        for iteration in range(_FACTOR_ITERATIONS + 1):
            scaled = correlation / unique_sd / unique_sd.T
            values, vectors, *_ = dsyevr(scaled.T, range="I", il=size - most + 1, iu=size)
            count = max(int(np.sum(values[:most] > _FACTOR_MARGIN * noise_limit)), 1)
            vectors = vectors[:, most - count :]
            strengths = (values[most - count : most] - 1).clip(0)
            if iteration < _FACTOR_ITERATIONS:
                common = (unique_sd * vectors) ** 2 @ strengths[:, None]
                unique_sd = np.sqrt((1 - common).clip(_MIN_UNIQUENESS))
        rotation = _towards_clusters(vectors)
        noise = rotation.T * (strengths + 1) / strengths.clip(_WEAKEST_FACTOR) ** 2 @ rotation
        return cls(vectors @ rotation, unique_sd, noise)

    @cached_property
    def scales(self) -> FloatArray:
        """Unit weights for sum scores, in which each column counts for its main factor."""
        is_main = np.abs(self.axes).argmax(axis=1)[:, None] == np.arange(self.axes.shape[1])
        return is_main * np.sign(self.axes) / np.sqrt(is_main.sum(axis=0).clip(1))

    def common(self, correlation: FloatArray, *shrinkers: FloatArray) -> list[FloatArray]:
        """Return the part of the correlations that the factors explain, then that per shrinker.

        The loadings are fitted anew, by one step of power iteration. A shrinker holds a matrix
        for each column, to multiply its loadings by. The factor scores keep their covariances.
        """
        if not self.axes.size:
            return [np.zeros(correlation.shape)] * (1 + len(shrinkers))
        reduced = correlation / self.unique_sd / self.unique_sd.T
        reduced.flat[:: len(reduced) + 1] -= 1
        pulled = reduced @ self.axes
        fitted, parts = pulled @ (_left_inverse(pulled) @ self.axes), []
        for loadings in (fitted, *((each @ fitted[..., None])[..., 0] for each in shrinkers)):
            weights, unscaled = _left_inverse(loadings), loadings * self.unique_sd
            parts.append(unscaled @ (weights @ reduced @ weights.T) @ unscaled.T)
        return parts


def _left_inverse(columns: FloatArray) -> FloatArray:
    products = columns.T @ columns
    products.flat[:: len(products) + 1] += 1e-9 * products.trace() + 1e-300
    return dposv(products, columns.T)[1]


def _towards_clusters(vectors: FloatArray) -> FloatArray:
    """Return a rotation by varimax. That of eigenvectors lets the factors correlate.

    It starts from the columns that are least alike, and so needs only a few steps.
    """
    weighted_mean = vectors[dgeqp3(vectors.T)[1][: vectors.shape[1]] - 1].T
    for _ in range(_ROTATION_STEPS if vectors.shape[1] > 1 else 1):
        left, _, right = np.linalg.svd(weighted_mean)
        rotated = vectors @ (left @ right)
        weighted_mean = vectors.T @ (rotated * rotated * rotated)
    return left @ right
