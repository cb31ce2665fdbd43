"""One pass of iterative MCA over an indicator matrix that is never built.

``codes`` holds each variable's category, numbered across variables, or -1 if missing. Variable
``v`` has the categories from ``starts[v]``. ``memberships`` holds those of all missing cells, row
by row.
"""

import numpy as np

from sklearn_itemimpute._numerics import helper, kernel
from sklearn_itemimpute._utils import FloatArray, IntArray


@helper
def _read_cells(
    codes: IntArray,
    starts: IntArray,
    memberships: FloatArray,
    used: int,
    cells: IntArray,
    values: FloatArray,
) -> tuple[int, int]:
    """List a row's non-zero cells, the fuzzy ones first. Return their number, and the total."""
    count = 0
    for variable in range(len(codes)):
        if codes[variable] < 0:
            for category in range(starts[variable], starts[variable + 1]):
                cells[count], values[count] = category, memberships[used + count]
                count += 1
    n_fuzzy = count
    for code in codes:
        cells[count], values[count] = max(code, 0), 1.0
        count += code >= 0
    return n_fuzzy, count


@helper
def _multiply(
    cells: IntArray, values: FloatArray, count: int, matrix: FloatArray, out: FloatArray
) -> None:
    for column in range(len(out)):
        out[column] = 0.0
    for i in range(count):
        cell, value = cells[i], values[i]
        for column in range(len(out)):
            out[column] += value * matrix[cell, column]


@kernel
def refill_and_probe(
    codes: IntArray,
    starts: IntArray,
    weights: FloatArray,
    memberships: FloatArray,
    to_axes: FloatArray,
    from_axes: FloatArray,
    probe: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Replace the memberships by ``row @ to_axes @ from_axes.T``, unless there are no axes.

    Return the weighted cross-product of the new rows times ``probe``; and per category the
    weighted sums of the cells, of their squares, and of their absolute changes.
    """
    product, sums = np.zeros(probe.shape), np.zeros((3, len(probe)))
    cells, values = np.empty(len(probe) + 1, np.uint16), np.empty(len(probe) + 1)
    coordinates, probed, used = np.empty(to_axes.shape[1]), np.empty(probe.shape[1]), 0
    for row in range(len(codes)):
        n_fuzzy, count = _read_cells(codes[row], starts, memberships, used, cells, values)
        if n_fuzzy and len(coordinates):
            _multiply(cells, values, count, to_axes, coordinates)
            for i in range(n_fuzzy):
                fitted = 0.0
                for axis in range(len(coordinates)):
                    fitted += coordinates[axis] * from_axes[cells[i], axis]
                sums[2, cells[i]] += weights[row] * abs(fitted - values[i])
                memberships[used + i] = values[i] = fitted
        used += n_fuzzy
        _multiply(cells, values, count, probe, probed)
        for i in range(count):
            cell, weighted = cells[i], weights[row] * values[i]
            sums[0, cell] += weighted
            sums[1, cell] += weighted * values[i]
            for column in range(len(probed)):
                product[cell, column] += weighted * probed[column]
    return product, sums
