"""A multivariate normal distribution, and what it says of a row's missing values."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from sklearn_itemimpute._numerics.compiled import (
    condition_on,
    factorise,
    find_offsets,
    helper,
    invert,
    kernel,
    square,
)
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray

# A kernel takes this in place of None, for an array that is not wanted.
NO_ROWS: FloatArray = np.empty((0, 0))


@dataclass(frozen=True)
class Normal:
    """A mean, with the covariance matrix and its inverse. Rows have NaN in their missing values."""

    mean: FloatArray
    covariance: FloatArray
    precision: FloatArray

    @classmethod
    def from_moments(cls, mean: FloatArray, covariance: FloatArray) -> "Normal":
        """Invert the covariance matrix, or raise LinAlgError if it is singular."""
        cholesky, failed = dpotrf(covariance, lower=1)
        if failed or cholesky.diagonal().min(initial=1.0) < 1e-7:
            raise np.linalg.LinAlgError("The covariance matrix is singular.")
        if len(cholesky):
            inverse_cholesky, _ = dtrtri(cholesky, lower=1)
        else:  # LAPACK refuses an empty matrix.
            inverse_cholesky = cholesky
        precision = np.ascontiguousarray(inverse_cholesky.T @ inverse_cholesky)
        return cls(mean, covariance, precision)

    def scaled(self, factor: float) -> "Normal":
        """Multiply all covariances by a factor, which changes no regression slope."""
        return Normal(self.mean, self.covariance * factor, self.precision / factor)

    def draw(self, rows: FloatArray, noise: FloatArray | np.random.Generator) -> FloatArray:
        """Complete each row by a joint draw. ``noise`` has, or makes, a normal value per NaN."""
        completed = np.empty(rows.shape)
        if isinstance(noise, np.random.Generator):
            noise = noise.standard_normal(np.count_nonzero(np.isnan(rows)))
        draw_rows(rows, self.mean, self.precision, noise, completed)
        return completed + self.mean

    def expect(self, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the rows completed with conditional means, and each cell's variance."""
        weights = np.ones(len(rows))
        deviations = np.zeros(rows.shape)
        variances = np.zeros(rows.shape)
        unexplained = np.zeros(self.precision.shape)
        expect_rows(rows, weights, self.mean, self.precision, deviations, unexplained, variances)
        return deviations + self.mean, variances

    def expected_scatter(self, rows: FloatArray) -> FloatArray:
        """Return the expected sums of products of the rows' deviations from the mean."""
        weights = np.ones(len(rows))
        deviations = np.empty(rows.shape)
        unexplained = np.zeros(self.precision.shape)
        expect_rows(rows, weights, self.mean, self.precision, deviations, unexplained, NO_ROWS)
        upper_triangle = np.tril(unexplained, -1).T
        return deviations.T @ deviations + unexplained + upper_triangle


def pattern_order(missing: BoolArray) -> IntArray:
    """Return an order of the rows in which neighbours have the same pattern, as far as possible.

    The kernels then reuse one row's Cholesky factor for the next.
    """
    if missing.shape[1] == 0:
        return np.arange(len(missing))
    keys = np.packbits(missing, axis=1).T
    return np.lexsort(keys[::-1])  # It sorts by its last key first.


@helper
def _read_row(row: FloatArray, mean: FloatArray, deviations: FloatArray, missing: IntArray) -> int:
    """Note the deviations, with 0 for a NaN. List the missing columns, and return their number."""
    count = 0
    for column in range(len(row)):
        is_missing = math.isnan(row[column])
        deviations[column] = 0.0 if is_missing else row[column] - mean[column]
        # Every column is written, and only a missing one is kept. That needs no branch.
        missing[count] = column
        count += is_missing
    return count


@kernel
def draw_rows(
    rows: FloatArray, mean: FloatArray, precision: FloatArray, noise: FloatArray, out: FloatArray
) -> None:
    """Put the rows' deviations from the mean in ``out``, with a joint draw for each row's NaNs.

    ``noise`` has a standard normal value per NaN.
    """
    size = len(mean)
    missing = np.empty(size + 1, np.uint16)
    factorised = np.full(size + 1, -1)
    cholesky = np.empty((size, size))
    offsets = np.empty(size)
    n_drawn = 0
    for person in range(len(rows)):
        count = _read_row(rows[person], mean, out[person], missing)
        factorise(precision, missing, count, factorised, cholesky)
        find_offsets(precision, out[person], missing, count, cholesky, offsets)
        for i in range(count - 1, -1, -1):
            deviation = (noise[n_drawn + i] - offsets[i]) / cholesky[i, i]
            out[person, missing[i]] = deviation
            condition_on(cholesky, offsets, i, deviation)
        n_drawn += count


@kernel
def expect_rows(
    rows: FloatArray,
    weights: FloatArray,
    mean: FloatArray,
    precision: FloatArray,
    out: FloatArray,
    unexplained: FloatArray,
    variances: FloatArray,
) -> None:
    """Put the rows' deviations in ``out``, with conditional means for the NaNs.

    Each is multiplied by the square root of its weight. The missing values' covariances, times the
    weight, are added to the lower triangle of ``unexplained``. Their variances are put in
    ``variances``, unless that has no rows.
    """
    size = len(mean)
    missing = np.empty(size + 1, np.uint16)
    factorised = np.full(size + 1, -1)
    cholesky = np.empty((size, size))
    offsets = np.empty(size)
    inverse = np.zeros((size, size))
    covariance = np.empty((size, size))
    last_count = -1
    for person in range(len(rows)):
        count = _read_row(rows[person], mean, out[person], missing)
        kept = factorise(precision, missing, count, factorised, cholesky)
        if kept < count or count != last_count:  # The pattern differs from the last row's.
            invert(cholesky, kept, count, inverse)
            square(inverse, count, covariance)
        last_count = count
        find_offsets(precision, out[person], missing, count, cholesky, offsets)
        for i in range(count - 1, -1, -1):
            out[person, missing[i]] = -offsets[i] / cholesky[i, i]
            condition_on(cholesky, offsets, i, out[person, missing[i]])
            for j in range(i + 1):
                unexplained[missing[i], missing[j]] += weights[person] * covariance[i, j]
            if len(variances):
                variances[person, missing[i]] = covariance[i, i]
        root_weight = math.sqrt(weights[person])
        for column in range(size):
            out[person, column] *= root_weight


@kernel
def add_evidence(
    rows: FloatArray,
    mean: FloatArray,
    precision: FloatArray,
    clusters: IntArray,
    weighted_means: FloatArray,
    precisions: FloatArray,
) -> None:
    """Add to each row's cluster what the row says of the effects: the last columns, all NaN.

    That is their precision and their precision times their mean, less the standard normal prior's.
    """
    size = len(mean)
    n_effects = weighted_means.shape[1]
    missing = np.empty(size + 1, np.uint16)
    factorised = np.full(size + 1, -1)
    cholesky = np.empty((size, size))
    offsets = np.empty(size)
    deviations = np.empty(size)
    for person in range(len(rows)):
        count = _read_row(rows[person], mean, deviations, missing)
        factorise(precision, missing, count, factorised, cholesky)
        find_offsets(precision, deviations, missing, count, cholesky, offsets)
        cluster = clusters[person]
        first = count - n_effects
        for i in range(n_effects):
            precisions[cluster, i, i] -= 1
            for k in range(first, first + i + 1):
                weighted_means[cluster, i] -= cholesky[first + i, k] * offsets[k]
                for j in range(k - first, n_effects):
                    precisions[cluster, i, j] += cholesky[first + i, k] * cholesky[first + j, k]
