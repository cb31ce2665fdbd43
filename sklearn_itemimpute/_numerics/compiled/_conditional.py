"""The distribution of a row's missing values given its other cells, from a precision matrix.

With ``L @ L.T`` the missing values' block of the precision matrix and ``x`` their deviations from
the mean, the entries of ``L.T @ x + offset`` are independent and standard normal. So the last
missing value can be drawn with all the others integrated out, then the one before it, and so on.
"""

import math

import numpy as np

from sklearn_itemimpute._numerics.compiled._compiling import helper
from sklearn_itemimpute._utils import FloatArray, IntArray

_Four = tuple[int, int, int, int]


@helper
def _next_four(first: int, stop: int) -> _Four:
    """Return four rows from ``first``. Past the end, the last one is repeated."""
    return first, min(first + 1, stop - 1), min(first + 2, stop - 1), min(first + 3, stop - 1)


@helper
def _four_products(
    matrix: FloatArray, rows: _Four, vector: FloatArray, start: int, stop: int
) -> tuple[float, float, float, float]:
    """Multiply a stretch of four rows by a vector. One row at a time would take twice as long."""
    sum_0 = sum_1 = sum_2 = sum_3 = 0.0
    for k in range(np.uint64(start), np.uint64(stop)):  # A signed index would not vectorise.
        sum_0 += matrix[rows[0], k] * vector[k]
        sum_1 += matrix[rows[1], k] * vector[k]
        sum_2 += matrix[rows[2], k] * vector[k]
        sum_3 += matrix[rows[3], k] * vector[k]
    return sum_0, sum_1, sum_2, sum_3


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
    if kept == count:
        return kept
    for j in range(count):
        for first in range(max(j, kept), count, 4):
            rows = _next_four(first, count)
            products = _four_products(cholesky, rows, cholesky[j], 0, j)
            for n in range(4):
                cholesky[rows[n], j] = matrix[missing[j], missing[rows[n]]] - products[n]
        if j >= kept:
            cholesky[j, j] = math.sqrt(max(cholesky[j, j], 1e-300))
            factorised[j] = missing[j]
            factorised[j + 1] = -1
        scale = 1 / cholesky[j, j]
        for i in range(max(j + 1, kept), count):
            cholesky[i, j] *= scale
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
    for first in range(0, count, 4):
        rows = _next_four(first, count)
        precision_rows = missing[rows[0]], missing[rows[1]], missing[rows[2]], missing[rows[3]]
        known = _four_products(precision, precision_rows, deviations, 0, len(deviations))
        earlier = _four_products(cholesky, rows, offsets, 0, first)
        for i in range(first, rows[3] + 1):
            total = known[i - first] - earlier[i - first]
            for k in range(first, i):
                total -= cholesky[i, k] * offsets[k]
            offsets[i] = total / cholesky[i, i]


@helper
def condition_on(cholesky: FloatArray, offsets: FloatArray, i: int, deviation: float) -> None:
    """Make the missing values before missing value ``i`` conditional on its value."""
    for k in range(i):
        offsets[k] += cholesky[i, k] * deviation


@helper
def invert(cholesky: FloatArray, start: int, count: int, inverse: FloatArray) -> None:
    """Put the factor's inverse, transposed, in ``inverse``, from column ``start`` on.

    It must be 0 below its diagonal. The products of its rows are the covariances.
    """
    for i in range(start, count):
        scale = 1 / cholesky[i, i]
        inverse[i, i] = scale
        for first in range(0, i, 4):
            rows = _next_four(first, i)
            products = _four_products(inverse, rows, cholesky[i], first, i)
            for n in range(4):
                inverse[rows[n], i] = -scale * products[n]


@helper
def square(inverse: FloatArray, count: int, covariance: FloatArray) -> None:
    """Put the lower half of the missing values' covariance matrix in ``covariance``."""
    for i in range(count):
        for first in range(0, i + 1, 4):
            rows = _next_four(first, i + 1)
            products = _four_products(inverse, rows, inverse[i], i, count)
            for n in range(4):
                covariance[i, rows[n]] = products[n]
