"""The distribution of a row's missing values given its other cells, from a precision matrix.

With ``L @ L.T`` the missing values' block of the precision matrix and ``x`` their deviations from
the mean, the entries of ``L.T @ x + offset`` are independent and standard normal. So the last
missing value can be drawn with all the others integrated out, then the one before it, and so on.
"""

import math

from sklearn_itemimpute._numerics._compiling import helper
from sklearn_itemimpute._utils import FloatArray, IntArray


@helper
def factorise(
    matrix: FloatArray, missing: IntArray, count: int, factorised: IntArray, cholesky: FloatArray
) -> int:
    """Put the Cholesky factor of the missing block in ``cholesky``; return how many rows it reused.

    ``factorised`` lists the missing values that ``cholesky`` stands for, then -1. A row of the
    factor depends only on the missing values up to it, so people with the same first missing values
    share that work.
    """
    kept = 0
    while kept < count and factorised[kept] == missing[kept]:
        kept += 1
    for i in range(kept, count):
        for j in range(i + 1):
            total = matrix[missing[i], missing[j]]
            for k in range(j):
                total -= cholesky[i, k] * cholesky[j, k]
            cholesky[i, j] = total / cholesky[j, j] if j < i else math.sqrt(max(total, 1e-300))
        factorised[i], factorised[i + 1] = missing[i], -1
    return kept


@helper
def find_offsets(
    precision: FloatArray,
    deviations: FloatArray,
    missing: IntArray,
    count: int,
    cholesky: FloatArray,
    offsets: FloatArray,
) -> None:
    """Work out the contribution of the known cells. ``deviations`` must be 0 in the others."""
    for i in range(count):
        total, line = 0.0, missing[i]
        for column in range(len(deviations)):
            total += precision[line, column] * deviations[column]
        for k in range(i):
            total -= cholesky[i, k] * offsets[k]
        offsets[i] = total / cholesky[i, i]


@helper
def condition_on(cholesky: FloatArray, offsets: FloatArray, i: int, deviation: float) -> None:
    """Make the missing values before missing value ``i`` conditional on its value."""
    for k in range(i):
        offsets[k] += cholesky[i, k] * deviation


@helper
def invert(cholesky: FloatArray, start: int, count: int, inverse: FloatArray) -> None:
    """Invert the factor from row ``start`` on. The inverse's square is the covariance matrix."""
    for i in range(start, count):
        for j in range(i + 1):
            inverse[i, j] = 0.0
        for k in range(i):
            ratio = cholesky[i, k] / cholesky[i, i]
            for j in range(k + 1):
                inverse[i, j] -= ratio * inverse[k, j]
        inverse[i, i] = 1 / cholesky[i, i]
