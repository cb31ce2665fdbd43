"""A covariance matrix shrunk towards a factor structure, sparing the strong pairs.

Shrinking towards zero would weaken the correlations that analysts come for, and not shrinking
fails when there are many items. So the regressions on the covariates are kept whole, and so are
the covariances of the factors of what they leave. Each loading, and each correlation that is then
left over, is kept in proportion to the evidence that it is real. Chance loadings matter: with as
many items as people, they would seem to explain half of a scale that is wholly missing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf

from sklearn_itemimpute._numerics._factors import Factors
from sklearn_itemimpute._numerics._normal import Normal
from sklearn_itemimpute._numerics._sample import Moments
from sklearn_itemimpute._utils import FloatArray, IntArray, evenly_spaced_rows

_SIGNAL_TO_NOISE = np.array([0.02, 0.5, 2.0, 8.0, 32.0, 128.0, 1024.0])
_MIXTURE_ITERATIONS = 30
_MIN_VARIANCE = 1e-3


@dataclass(frozen=True)
class Shrinkage:
    """How to shrink the covariances of the first columns. Any further ones are covariates.

    ``shrinkers`` is for ``Factors.common``: empty, or one. ``kept`` holds the share that is kept of
    each residual correlation.
    """

    factors: Factors
    shrinkers: tuple[FloatArray, ...]
    kept: FloatArray
    min_eigenvalue: float

    @classmethod
    def even(cls, covariance: FloatArray, pair_counts: FloatArray, share: float) -> "Shrinkage":
        """Keep the same share of every residual. ``pair_counts`` covers the columns to shrink."""
        size, n_answers = len(pair_counts), max(float(np.median(pair_counts.diagonal())), 1.0)
        kept = np.where(pair_counts > 0, share, 0.0)
        np.fill_diagonal(kept, 1.0)
        factors = Factors.find(_residual_correlation(covariance, size), n_answers)
        return cls(factors, (), kept, max(0.005, 0.2 * min(1, size / n_answers)))

    @classmethod
    def choose(
        cls,
        covariance: FloatArray,
        pair_counts: FloatArray,
        n_rows: float,
        term_of_column: IntArray,
        kept_so_far: float = 0.0,
    ) -> "Shrinkage":
        """Choose by empirical Bayes, for the covariances of so many completed rows.

        Columns with one ``owner`` are not shrunk among themselves. ``kept_so_far`` is the share
        of each residual that the model had which completed the rows.
        """
        start = cls.even(covariance, pair_counts, 1.0)
        factors, kept, size = start.factors, start.kept, len(term_of_column)
        between = (term_of_column[:, None] != term_of_column) & (pair_counts > 0)
        if between.any():
            correlation = _residual_correlation(covariance, size)
            residuals = (correlation - factors.common(correlation)[0])[between]
            met = pair_counts[between] / n_rows
            # The residuals among the rows that have both, undiluted by the imputed cells.
            residuals *= (1 - kept_so_far * (1 - met)) / met
            unique = (factors.unique_sd * factors.unique_sd.T)[between] * (
                1 - factors.axes.shape[1] / size
            )
            df = pair_counts[between] - (1 + factors.axes.shape[1] + len(covariance) - size)
            signal = _shares_of_signal((residuals / unique) ** 2 * df.clip(0))
            # What is imputed gets shrunk again in each step. This leaves ``signal`` in the end.
            kept[between] = signal / (met + signal * (1 - met))
        if factors.axes.shape[1] < 2:
            return start
        return replace(start, shrinkers=(_loading_shrinker(factors, pair_counts, n_rows),))

    def apply(self, moments: Moments) -> Normal:
        """Return the normal model with the shrunken covariances."""
        size = len(self.kept)
        residual, covariance = _split_off_covariates(moments.covariance, size)
        correlation, scale = _correlation(residual)
        common = self.factors.common(correlation, *self.shrinkers)
        shrunken = common[-1] + self.kept * (correlation - common[0])
        shrunken.flat[:: size + 1] = 1.0
        if self.shrinkers:
            # The little that the scale scores lost would add up over the steps.
            scales = self.factors.scales
            shrunken += scales @ (scales.T @ (correlation - shrunken) @ scales) @ scales.T
            shrunken.flat[:: size + 1] = 1.0
        covariance[:size, :size] += raise_eigenvalues(shrunken, self.min_eigenvalue) * scale
        return Normal.from_moments(moments.mean, covariance)


def max_unpenalised_covariates(n_people: float) -> int:
    """Return the most columns of covariates whose regressions can go unshrunk."""
    return int(n_people // 5)


def raise_eigenvalues(matrix: FloatArray, floor: float) -> FloatArray:
    """Return the nearest symmetric matrix with no eigenvalue below the floor."""
    lowered = matrix.copy()
    lowered.flat[:: len(matrix) + 1] -= floor
    if not len(matrix) or not dpotrf(lowered.T, overwrite_a=1)[1]:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(floor)) @ vectors.T


def _split_off_covariates(covariance: FloatArray, size: int) -> tuple[FloatArray, FloatArray]:
    """Return the first columns' residual covariance given the others, and the whole less that."""
    if size == len(covariance):
        return covariance, np.zeros(covariance.shape)
    explained = covariance.copy()
    explained[size:, size:] = raise_eigenvalues(covariance[size:, size:], _MIN_VARIANCE)
    cross = covariance[size:, :size]
    explained[:size, :size] = cross.T @ np.linalg.solve(explained[size:, size:], cross)
    return covariance[:size, :size] - explained[:size, :size], explained


def _correlation(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    sd = np.sqrt(np.maximum(covariance.diagonal(), _MIN_VARIANCE))
    scale = sd[:, None] * sd
    correlation = covariance / scale
    correlation.flat[:: len(sd) + 1] = 1.0
    return correlation, scale


def _residual_correlation(covariance: FloatArray, size: int) -> FloatArray:
    return _correlation(_split_off_covariates(covariance, size)[0])[0]


def _loading_shrinker(factors: Factors, pair_counts: FloatArray, n_rows: float) -> FloatArray:
    """Return, per column, the matrix that turns its loadings into their posterior mean."""
    noise = factors.noise.diagonal() / (pair_counts @ factors.axes**2).clip(1)
    signal = _shares_of_signal((factors.axes**2 / noise).ravel()).reshape(noise.shape)
    prior = np.maximum(noise * signal / (1 - signal), signal * factors.axes**2)
    prior = prior[:, None, :] * np.eye(len(factors.noise))
    return np.linalg.solve(prior + factors.noise / n_rows, prior).swapaxes(1, 2)


def _shares_of_signal(squared_z: FloatArray) -> FloatArray:
    """Fit a mixture of normals to the residuals by EM; return each one's expected signal share."""
    variances = 1 + _SIGNAL_TO_NOISE
    # Relative to the widest normal, so that a large residual does not underflow in all of them.
    likelihood = (
        np.exp(squared_z[:, None] * (0.5 / variances[-1] - 0.5 / variances)) / variances**0.5
    )
    # EM hardly tells the narrow normals apart, so it starts by taking most for noise.
    sample, weights = (
        likelihood[evenly_spaced_rows(len(likelihood), 20_000)],
        np.ones(len(variances)),
    )
    weights[0] = 30.0
    for _ in range(_MIXTURE_ITERATIONS):
        weights = weights * ((1 / (sample @ weights)) @ sample) + 0.5
    return likelihood @ (weights * _SIGNAL_TO_NOISE / variances) / (likelihood @ weights)
