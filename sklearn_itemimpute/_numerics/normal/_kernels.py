"""The loops over the rows of a normal model. Rows have NaN in their missing values."""

import math

from sklearn_itemimpute._numerics.compiled import (
    Conditional,
    LaneArray,
    condition,
    expectation,
    find_covariance,
    helper,
    kernel,
    put,
)
from sklearn_itemimpute._utils import FloatArray, IntArray


@helper
def _read_row(row: FloatArray, missing: Conditional) -> int:
    """Note the deviations from the mean. List the missing columns, and return their number."""
    count = 0
    for column in range(len(row)):
        missing.deviations[column] = row[column] - missing.mean[column]
        # Every column is written, and only a missing one is kept. That needs no branch.
        missing.columns[count] = column
        count += math.isnan(row[column])
    return count


@kernel
def add_expected_products(
    rows: FloatArray,
    weights: LaneArray,
    missing: Conditional,
    halved: LaneArray,
    sums: LaneArray,
    products: LaneArray,
) -> None:
    """Add up the part of the E-step that depends on the model: whatever has a missing value.

    ``sums`` gets the weighted expected values. ``products`` plus its transpose gets their weighted
    expected products, with the known values and with each other. ``halved`` is working space.
    """
    columns = missing.columns
    for person in range(len(rows)):
        weight = weights[person]
        count = _read_row(rows[person], missing)
        if condition(missing, count):
            find_covariance(missing, count)
        # The transpose doubles a product of two missing values, so one of them is halved.
        for column in range(len(halved)):
            halved[column] = rows[person, column]
        for i in range(count - 1, -1, -1):
            value = expectation(missing, i)
            put(missing, i, value)
            halved[columns[i]] = value * 0.5
        for i in range(count):
            weighted = weight * halved[columns[i]] * 2.0
            sums[columns[i]] += weighted
            totals = products[columns[i]]
            for column in range(len(halved)):
                totals[column] += weighted * halved[column]
            for j in range(i):
                totals[columns[j]] += weight * missing.covariance[i, j]
            totals[columns[i]] += weight * missing.covariance[i, i] * 0.5


@kernel
def draw_rows(rows: FloatArray, missing: Conditional, noise: FloatArray) -> None:
    """Replace each row's NaNs by a joint draw. ``noise`` has a standard normal value per NaN."""
    n_drawn = 0
    for person in range(len(rows)):
        count = _read_row(rows[person], missing)
        condition(missing, count)
        for i in range(count - 1, -1, -1):
            value = expectation(missing, i) + noise[n_drawn + i] * missing.sds[i]
            put(missing, i, value)
            rows[person, missing.columns[i]] = value
        n_drawn += count


@kernel
def expect_rows(rows: FloatArray, missing: Conditional, variances: FloatArray) -> None:
    """Replace the NaNs by their conditional means, and note their ``variances``."""
    for person in range(len(rows)):
        count = _read_row(rows[person], missing)
        if condition(missing, count):
            find_covariance(missing, count)
        for i in range(count - 1, -1, -1):
            value = expectation(missing, i)
            put(missing, i, value)
            rows[person, missing.columns[i]] = value
            variances[person, missing.columns[i]] = missing.covariance[i, i]


@kernel
def add_evidence(
    rows: FloatArray,
    missing: Conditional,
    clusters: IntArray,
    weighted_means: FloatArray,
    precisions: FloatArray,
) -> None:
    """Add to each row's cluster what the row says of the effects: the last columns, all NaN.

    That is their precision and their precision times their mean, less the standard normal prior's.
    A cluster's precision matrix is one row of ``precisions``.
    """
    n_effects = weighted_means.shape[1]
    cholesky = missing.cholesky
    for person in range(len(rows)):
        count = _read_row(rows[person], missing)
        condition(missing, count)
        cluster = clusters[person]
        first = count - n_effects
        for i in range(n_effects):
            precisions[cluster, i * n_effects + i] -= 1
            for k in range(first, first + i + 1):
                weighted_means[cluster, i] -= cholesky[first + i, k] * missing.offsets[k]
                for j in range(k - first, n_effects):
                    product = cholesky[first + i, k] * cholesky[first + j, k]
                    precisions[cluster, i * n_effects + j] += product
