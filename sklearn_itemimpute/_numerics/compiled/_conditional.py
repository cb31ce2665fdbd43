"""The distribution of a row's missing values given its other cells, from a precision matrix.

With ``L @ L.T`` the missing values' block of the precision matrix and ``x`` their deviations from
the mean, the entries of ``L.T @ x + offset`` are independent and standard normal. So the last
missing value can be drawn with all the others integrated out, then the one before it, and so on.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._numerics.compiled._compiling import helper
from sklearn_itemimpute._numerics.compiled._lanes import LaneArray, Lanes, Number
from sklearn_itemimpute._utils import FloatArray, IntArray

# Rounding can take a pivot of a nearly singular matrix below 0.
_SMALLEST_PIVOT = 1e-30

_Four = tuple[int, int, int, int]


class Conditional(NamedTuple):
    """A normal model in each lane, and working space for one row's missing values.

    Attributes
    ----------
    deviations : ndarray of shape (n_columns,)
        The known values' deviations from the mean; 0 for the missing ones.
    columns : ndarray of shape (n_columns + 1,)
        The list of missing columns. The arrays below are in its order.
    factorised : ndarray of shape (n_columns + 1,)
        The list that ``cholesky`` stands for, then -1.
    sds : ndarray of shape (n_columns,)
        Given the known values and those listed later: the inverse of the factor's diagonal.
    covariance : ndarray of shape (n_columns, n_columns)
        Given the known values alone, after ``find_covariance``.
    """

    mean: LaneArray
    precision: LaneArray
    deviations: LaneArray
    columns: IntArray
    factorised: IntArray
    cholesky: LaneArray
    sds: LaneArray
    offsets: LaneArray
    covariance: LaneArray

    @classmethod
    def under(
        cls,
        lanes: Lanes,
        means: FloatArray | Sequence[FloatArray],
        precisions: FloatArray | Sequence[FloatArray],
    ) -> "Conditional":
        """Return empty working space for some models, at most one per lane."""
        size = len(means[0])
        width = size | 1  # Rows whose length is a power of 2 would compete for the same cache.
        return cls(
            mean=lanes.pack(means),
            precision=lanes.pack(precisions),
            deviations=lanes.zeros(size),
            columns=np.zeros(size + 1, np.intp),
            factorised=np.full(size + 1, -1, np.intp),
            cholesky=lanes.zeros(size, width),
            sds=lanes.zeros(size),
            offsets=lanes.zeros(size),
            covariance=lanes.zeros(size, width),
        )


@helper
def _dot(a: FloatArray, b: FloatArray, start: int, stop: int) -> Number:
    """Multiply a stretch of two vectors."""
    total = 0.0
    for k in range(start, stop):
        total += a[k] * b[k]
    return total


@helper
def _next_four(first: int, stop: int) -> _Four:
    """Return four rows from ``first``. Past the end, the last one is repeated."""
    return first, min(first + 1, stop - 1), min(first + 2, stop - 1), min(first + 3, stop - 1)


@helper
def _four_dots(
    matrix: FloatArray, rows: _Four, vector: FloatArray, start: int, stop: int
) -> tuple[Number, Number, Number, Number]:
    """Multiply a stretch of four rows by a vector. One sum alone would wait for each addition."""
    sum_0 = sum_1 = sum_2 = sum_3 = 0.0
    for k in range(start, stop):
        sum_0 += matrix[rows[0], k] * vector[k]
        sum_1 += matrix[rows[1], k] * vector[k]
        sum_2 += matrix[rows[2], k] * vector[k]
        sum_3 += matrix[rows[3], k] * vector[k]
    return sum_0, sum_1, sum_2, sum_3


@helper
def _factorise(missing: Conditional, count: int) -> bool:
    """Find the Cholesky factor of the missing block. Say whether it differs from the last row's.

    A row of the factor depends only on the missing values up to it, so people with the same first
    missing values share that work.
    """
    columns = missing.columns
    cholesky = missing.cholesky
    kept = 0
    while kept < count and missing.factorised[kept] == columns[kept]:
        kept += 1
    is_new = kept < count or missing.factorised[count] != -1
    for j in range(count if kept < count else 0):
        precision = missing.precision[columns[j]]
        if j >= kept:
            pivot = precision[columns[j]] - _dot(cholesky[j], cholesky[j], 0, j)
            cholesky[j, j] = math.sqrt(max(pivot, _SMALLEST_PIVOT))
            missing.sds[j] = 1 / cholesky[j, j]
            missing.factorised[j] = columns[j]
        for first in range(max(j + 1, kept), count, 4):
            rows = _next_four(first, count)
            dots = _four_dots(cholesky, rows, cholesky[j], 0, j)
            for n in range(4):
                cholesky[rows[n], j] = (precision[columns[rows[n]]] - dots[n]) * missing.sds[j]
    missing.factorised[count] = -1
    return is_new


@helper
def condition(missing: Conditional, count: int) -> bool:
    """Condition the listed columns on the others. Say whether the list differs from the last."""
    is_new = _factorise(missing, count)
    columns = missing.columns
    deviations = missing.deviations
    offsets = missing.offsets
    for i in range(count):
        deviations[columns[i]] = 0.0
    for first in range(0, count, 4):
        rows = _next_four(first, count)
        listed = columns[rows[0]], columns[rows[1]], columns[rows[2]], columns[rows[3]]
        dots = _four_dots(missing.precision, listed, deviations, 0, len(deviations))
        for n in range(4):
            offsets[rows[n]] = dots[n]
    for i in range(count):
        offsets[i] = (offsets[i] - _dot(missing.cholesky[i], offsets, 0, i)) * missing.sds[i]
    return is_new


@helper
def expectation(missing: Conditional, i: int) -> Number:
    """Return the mean of listed column ``i``, given the known values and those listed after it."""
    return missing.mean[missing.columns[i]] - missing.offsets[i] * missing.sds[i]


@helper
def put(missing: Conditional, i: int, value: Number) -> None:
    """Make the missing values before missing value ``i`` conditional on this value of it."""
    deviation = value - missing.mean[missing.columns[i]]
    for k in range(i):
        missing.offsets[k] += missing.cholesky[i, k] * deviation


@helper
def find_covariance(missing: Conditional, count: int) -> None:
    """Invert the missing block from its factor, by the recurrence of Takahashi et al. (1973)."""
    cholesky = missing.cholesky
    covariance = missing.covariance
    for i in range(count - 1, -1, -1):
        # The factor's column is copied above the diagonal, where it is contiguous.
        for j in range(i + 1, count):
            cholesky[i, j] = cholesky[j, i]
        for first in range(i + 1, count, 4):
            rows = _next_four(first, count)
            dots = _four_dots(covariance, rows, cholesky[i], i + 1, count)
            for n in range(4):
                covariance[i, rows[n]] = -dots[n] * missing.sds[i]
                covariance[rows[n], i] = covariance[i, rows[n]]
        explained = _dot(cholesky[i], covariance[i], i + 1, count)
        covariance[i, i] = (missing.sds[i] - explained) * missing.sds[i]
