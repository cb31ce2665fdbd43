"""What the sums' covariance matrix is drawn towards, where the sums are too many for the people.

Each prior has a method ``centre``, from the sample's covariance matrix of the sums to a steadier
one. Neither prior says that the sums are unrelated. Every matrix here may be a stack of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_itemimpute._numerics.normal._matrices import (
    among,
    diagonal,
    raise_eigenvalues,
    transposed,
)
from sklearn_itemimpute._numerics.normal._sums import PEOPLE_PER_SUM
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray

# A prior must be invertible, or it could not make the sample's matrix so.
_MIN_EIGENVALUE = 0.01
# Newton's method starts near its limit, and further steps change no result.
_NEWTON_STEPS = 5
_TINY = 1e-12


@dataclass(frozen=True)
class PooledPrior:
    """The sums' correlations within all groups together."""

    correlation: FloatArray

    @classmethod
    def from_covariance(cls, covariance: FloatArray) -> "PooledPrior":
        """Take the correlations of a covariance matrix, which may be singular."""
        invertible = raise_eigenvalues(_to_correlation(covariance), _MIN_EIGENVALUE)
        return cls(_to_correlation(invertible))

    def centre(self, covariance: FloatArray) -> FloatArray:
        """Return those correlations, with the group's own variances."""
        return _with_likeliest_variances(self.correlation, covariance)


@dataclass(frozen=True)
class SeparablePrior:
    """Two sums correlate as their scales do, times as their waves do. The scales have few factors.

    Attributes
    ----------
    scales, waves : ndarray of shape (n_sums,)
        Each sum's. A scale has the same number in every wave.
    is_lone : ndarray of shape (n_sums,)
        The sums of one column that is in no scale, such as a covariate.
    answer_counts : ndarray of shape (n_sums,)
    """

    scales: IntArray
    waves: IntArray
    is_lone: BoolArray
    answer_counts: FloatArray

    @cached_property
    def is_fixed(self) -> BoolArray:
        """The lone sums whose effects are left alone. The structure is that of what they leave."""
        is_in_one_wave = np.bincount(self.scales)[self.scales] == 1
        is_fixed = self.is_lone & is_in_one_wave
        is_fixed &= self.answer_counts >= 2 * is_fixed.sum()
        if self.answer_counts.min() <= is_fixed.sum() + 2:  # They would fit that sum perfectly.
            is_fixed[:] = False
        return is_fixed

    @property
    def n_factors(self) -> int:
        """As many as the sum with the fewest answers can support."""
        return max(int(self.answer_counts.min() // PEOPLE_PER_SUM), 1)

    def centre(self, covariance: FloatArray) -> FloatArray:
        """Return the nearest matrix with this structure."""
        free = np.flatnonzero(~self.is_fixed)
        if len(free) < 2:
            return covariance
        residual = among(given_fixed(covariance, self.is_fixed), free)
        _, scales = np.unique(self.scales[free], return_inverse=True)
        _, waves = np.unique(self.waves[free], return_inverse=True)
        among_scales, among_waves = _separate(_to_correlation(residual), scales, waves)
        among_scales = _with_few_factors(among_scales, self.n_factors)
        correlation = among(among_scales, scales) * among(among_waves, waves)
        centre = covariance.copy()
        centre[..., free[:, None], free] += (
            _with_likeliest_variances(correlation, residual) - residual
        )
        return centre


SumPrior = PooledPrior | SeparablePrior


def _to_correlation(covariance: FloatArray) -> FloatArray:
    sds = _sds(covariance)
    return covariance / sds[..., None] / sds[..., None, :]


def _sds(covariance: FloatArray) -> FloatArray:
    return np.sqrt(np.maximum(diagonal(covariance), 1e-9))


def within_waves(waves: IntArray) -> FloatArray:
    """Return weights for a mean over pairs: those across waves count only if there is no other."""
    return np.where(waves[:, None] == waves, 1.0, 1e-8)


def totals_by_label(matrix: FloatArray, labels: IntArray) -> FloatArray:
    """Add up the rows that share a label, and then the columns."""
    members = np.eye(labels.max() + 1)[labels]
    return members.T @ matrix @ members


def fixed_slopes(covariance: FloatArray, is_fixed: BoolArray) -> FloatArray:
    """Return the slopes of all columns on the fixed ones."""
    fixed = np.flatnonzero(is_fixed)
    among_fixed = raise_eigenvalues(among(covariance, fixed), 1e-9)
    return np.linalg.solve(among_fixed, covariance.take(fixed, axis=-2))


def given_fixed(covariance: FloatArray, is_fixed: BoolArray) -> FloatArray:
    """Return the covariances that the fixed columns leave."""
    if not is_fixed.any():
        return covariance
    with_fixed = covariance.compress(is_fixed, axis=-1)
    return covariance - with_fixed @ fixed_slopes(covariance, is_fixed)


def _separate(
    correlation: FloatArray, scales: IntArray, waves: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the scales' and the waves' correlations, by alternating least squares."""
    weights = within_waves(waves)
    among_scales = _ratios_by_label(weights * correlation, weights, scales)
    scale_part = among(among_scales, scales)
    among_waves = _ratios_by_label(scale_part * correlation, scale_part**2, waves)
    wave_part = among(among_waves, waves)
    among_scales = _ratios_by_label(wave_part * correlation, wave_part**2, scales)
    return among_scales, among_waves


def _ratios_by_label(
    numerators: FloatArray, denominators: FloatArray, labels: IntArray
) -> FloatArray:
    """Return the ratio of the two totals for each two labels, as a correlation matrix."""
    ratios = totals_by_label(numerators, labels) / (totals_by_label(denominators, labels) + _TINY)
    diagonal(ratios)[:] = 1.0
    return _to_correlation(raise_eigenvalues(ratios, _MIN_EIGENVALUE))


def _with_few_factors(correlation: FloatArray, n_factors: int) -> FloatArray:
    """Replace the smaller eigenvalues by their mean (Tipping & Bishop, 1999)."""
    if n_factors >= correlation.shape[-1] - 1:
        return correlation
    values, vectors = np.linalg.eigh(correlation)
    values[..., :-n_factors] = values[..., :-n_factors].mean(axis=-1, keepdims=True)
    return _to_correlation((vectors * values[..., None, :]) @ transposed(vectors))


def _with_likeliest_variances(correlation: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return the matrix with these correlations under which the sample is likeliest.

    With the sample's variances as they stand, a step of EM would be no maximisation, and the
    variance of an incomplete sum could grow without end. Newton's method finds the ratios of the
    sample's standard deviations to the likeliest ones.
    """
    products = np.linalg.inv(correlation) * _to_correlation(covariance)
    identity = np.eye(products.shape[-1])
    ratios = np.ones((*products.shape[:-1], 1))
    for _ in range(_NEWTON_STEPS):
        gradient = products @ ratios - 1 / ratios
        hessian = products + identity / (ratios * ratios)
        np.linalg.cholesky(hessian)  # This raises if the sums have no distribution.
        step = np.linalg.solve(hessian, gradient)
        # The ratios stay positive.
        damping = np.maximum(1.0, 2 * (step / ratios).max(axis=-2, keepdims=True))
        ratios = ratios - step / damping
    sds = _sds(covariance)[..., None] / ratios
    return correlation * sds * transposed(sds)
