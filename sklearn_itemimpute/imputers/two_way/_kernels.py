"""Sums over the answers of one item, for the methods that must be fast on millions of rows."""

import math

from sklearn_itemimpute._numerics import kernel
from sklearn_itemimpute._utils import FloatArray


@kernel
def add_to_people(
    scores: FloatArray,
    weight: float,
    offset: float,
    divisor: float,
    totals: FloatArray,
    divisors: FloatArray,
) -> None:
    """For those who answered, add ``weight * score + offset`` and ``divisor`` to their sums."""
    for person in range(len(scores)):
        answered = not math.isnan(scores[person])
        totals[person] += weight * scores[person] + offset if answered else 0.0
        divisors[person] += divisor if answered else 0.0


@kernel
def sum_answers(scores: FloatArray) -> float:
    """Sum the scores that are there."""
    total = 0.0
    for person in range(len(scores)):
        total += 0.0 if math.isnan(scores[person]) else scores[person]
    return total


@kernel
def sum_squared_residuals(
    scores: FloatArray,
    totals: FloatArray,
    divisors: FloatArray,
    removed: tuple[float, float, float],
    coefficients: tuple[float, float, float],
) -> tuple[float, float]:
    """Return the sum of ``(score - (a + b * score + c * level))²``, and its number of terms.

    The ``coefficients`` are a, b and c. A level is a person's total over their divisor, after
    taking out what :func:`add_to_people` put in with the weight, offset and divisor in ``removed``.
    Those with nothing left have no residual.
    """
    weight, offset, divisor = removed
    intercept, score_slope, level_slope = coefficients
    squares = 0.0
    count = 0.0
    for person in range(len(scores)):
        score = scores[person]
        remaining_divisor = divisors[person] - divisor
        has_residual = not math.isnan(score) and remaining_divisor > 1e-9 * divisor
        level = (totals[person] - weight * score - offset) / remaining_divisor
        residual = score - (intercept + score_slope * score + level_slope * level)
        squares += residual * residual if has_residual else 0.0
        count += has_residual
    return squares, count
