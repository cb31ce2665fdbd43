"""A multivariate normal distribution, and what it says of a row's missing values."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from sklearn_itemimpute._numerics.compiled import ONE_LANE, Conditional
from sklearn_itemimpute._numerics.normal._kernels import draw_rows, expect_rows
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, pack_columns

# A kernel takes this in place of None, for an array that is not wanted.
NO_ROWS: FloatArray = np.empty((0, 0))
# A column with a smaller standard deviation, given the earlier ones, follows from them.
_SMALLEST_SD = 1e-7


@dataclass(frozen=True)
class Normal:
    """A mean, with the covariance matrix and its inverse. Rows have NaN in their missing values.

    In EM the three have a leading axis, with a model for each set of weights.
    """

    mean: FloatArray
    covariance: FloatArray
    precision: FloatArray

    @classmethod
    def from_moments(cls, mean: FloatArray, covariance: FloatArray) -> "Normal":
        """Invert the covariance matrix, or raise LinAlgError if it is singular."""
        inverse_cholesky = np.empty(covariance.shape)
        if covariance.size:  # LAPACK refuses an empty matrix.
            stack_shape = (-1, *covariance.shape[-2:])
            inverses = inverse_cholesky.reshape(stack_shape)
            for number, matrix in enumerate(covariance.reshape(stack_shape)):
                inverses[number] = _inverse_cholesky(matrix)
            if inverses.diagonal(axis1=1, axis2=2).max() > 1 / _SMALLEST_SD:
                raise np.linalg.LinAlgError("The covariance matrix is singular.")
        return cls(mean, covariance, inverse_cholesky @ inverse_cholesky.swapaxes(-1, -2))

    def __getitem__(self, model: int | None) -> "Normal":
        return Normal(self.mean[model], self.covariance[model], self.precision[model])

    def scaled(self, factor: float) -> "Normal":
        """Multiply all covariances by a factor, which changes no regression slope."""
        return Normal(self.mean, self.covariance * factor, self.precision / factor)

    def conditional(self) -> Conditional:
        """Return what a kernel needs of it."""
        return Conditional.under(ONE_LANE, [self.mean], [self.precision])

    def draw(self, rows: FloatArray, noise: FloatArray | np.random.Generator) -> FloatArray:
        """Complete each row by a joint draw. ``noise`` has, or makes, a normal value per NaN."""
        completed = rows.copy(order="C")
        if isinstance(noise, np.random.Generator):
            noise = noise.standard_normal(np.count_nonzero(np.isnan(rows)))
        draw_rows(completed, self.conditional(), noise)
        return completed

    def expect(self, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the rows completed with conditional means, and each cell's variance."""
        completed = rows.copy(order="C")
        variances = np.zeros(rows.shape)
        expect_rows(completed, self.conditional(), variances)
        return completed, variances


def _inverse_cholesky(covariance: FloatArray) -> FloatArray:
    """Return the inverse of the upper factor. NumPy's own would take several times as long."""
    cholesky, failed = dpotrf(covariance.T, lower=1)
    if failed:
        raise np.linalg.LinAlgError("The covariance matrix is singular.")
    inverse, _ = dtrtri(cholesky, lower=1, overwrite_c=1)
    return inverse.T


def pattern_order(missing: BoolArray, then_by: IntArray | None = None) -> IntArray:
    """Return an order of the rows in which neighbours have the same pattern, as far as possible.

    The kernels then reuse one row's Cholesky factor for the next. Rows with fewer missing values
    come first, so that the processor can also foresee how long each loop is.
    """
    n_missing = missing.sum(axis=1, dtype=np.uint16)
    keys = [n_missing, *pack_columns(missing)]
    if then_by is not None:
        keys.append(then_by)
    return np.lexsort(keys[::-1])  # It sorts by its last key first.
