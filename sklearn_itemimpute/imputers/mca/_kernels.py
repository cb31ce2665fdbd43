"""Move between an indicator matrix's codes and some of its rows in full.

``codes`` holds each variable's category, numbered across variables, or -1 if missing. Variable
``v`` has the categories from ``starts[v]``. ``memberships`` holds those of all missing cells, row
by row, from the first of these rows on.
"""

from sklearn_itemimpute._numerics import kernel
from sklearn_itemimpute._utils import FloatArray, IntArray


@kernel
def expand(codes: IntArray, starts: IntArray, memberships: FloatArray, rows: FloatArray) -> None:
    """Write the rows of the fuzzy indicator matrix, over zeros."""
    used = 0
    for row in range(len(codes)):
        for variable in range(codes.shape[1]):
            if codes[row, variable] >= 0:
                rows[row, codes[row, variable]] = 1.0
                continue
            for category in range(starts[variable], starts[variable + 1]):
                rows[row, category] = memberships[used]
                used += 1


@kernel
def refill(
    codes: IntArray,
    starts: IntArray,
    weights: FloatArray,
    fitted: FloatArray,
    memberships: FloatArray,
    rows: FloatArray,
    totals: FloatArray,
    squares: FloatArray,
    changes: FloatArray,
) -> int:
    """Give the missing cells their ``fitted`` values, and return how many memberships they have.

    By category, add the weighted cells to ``totals``, their weighted squares to ``squares``, and
    their weighted absolute changes to ``changes``.
    """
    used = 0
    for row in range(len(codes)):
        weight = weights[row]
        for variable in range(codes.shape[1]):
            code = codes[row, variable]
            if code >= 0:
                totals[code] += weight
                squares[code] += weight
                continue
            for category in range(starts[variable], starts[variable + 1]):
                value = fitted[row, category]
                totals[category] += weight * value
                squares[category] += weight * value * value
                changes[category] += weight * abs(value - memberships[used])
                memberships[used] = value
                rows[row, category] = value
                used += 1
    return used
