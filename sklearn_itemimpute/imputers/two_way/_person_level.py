"""Models in which a score follows from the item and one summary of the person, plus noise."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from sklearn_itemimpute._utils import CACHED_CELLS_PER_ROW, BoolArray, Fill, FloatArray, row_blocks
from sklearn_itemimpute.engine import RowGenerator, from_normal
from sklearn_itemimpute.imputers.two_way._kernels import (
    add_to_people,
    sum_answers,
    sum_squared_residuals,
)
from sklearn_itemimpute.imputers.two_way._scalewise import Scale
from sklearn_itemimpute.table import ScoreMatrix

Residuals: TypeAlias = Literal["left-out", "printed"]
RESIDUALS = ("left-out", "printed")


def person_totals(
    scores: FloatArray, weight: ArrayLike = 1.0, offset: ArrayLike = 0.0, divisor: ArrayLike = 1.0
) -> tuple[FloatArray, FloatArray]:
    """Sum ``weight * score + offset``, and ``divisor``, over each person's answers.

    By default those are their total score and their number of answers.
    """
    per_item = np.empty((scores.shape[1], 3))
    per_item.T[0], per_item.T[1], per_item.T[2] = weight, offset, divisor
    totals, divisors = np.zeros((2, len(scores)))
    for rows in row_blocks(len(scores), CACHED_CELLS_PER_ROW):
        sums = totals[rows], divisors[rows]
        for column, coefficients in zip(scores[rows].T, per_item.tolist(), strict=True):
            add_to_people(column, *coefficients, *sums)
    return totals, divisors


def item_means(data: ScoreMatrix) -> FloatArray:
    """Return each item's mean, or the middle of its range if nobody answered it."""
    totals = np.array([sum_answers(column) for column in data.scores.T])
    middles = [(item.low + item.high) / 2 for item in data.items]
    return np.where(data.answer_counts > 0, totals / data.answer_counts.clip(1), middles)


class PersonLevelModel:
    """The expected score is ``item_mean + item_slope * (person_level - overall_level)``.

    A person's level is ``sum(weight * score + offset) / sum(divisor)`` over the items that they
    answered, and the overall level is that ratio over everyone's answers. The error is normal.
    """

    def __init__(
        self,
        data: ScoreMatrix,
        scale: Scale,
        residuals: Residuals,
        *,
        item_slope: FloatArray,
        offset: FloatArray,
        divisor: FloatArray,
    ) -> None:
        self.item_slope, self.weight = item_slope, scale.weights
        self.offset, self.divisor = offset, divisor
        self.item_mean = item_means(data)
        totals, divisors = person_totals(data.scores, self.weight, offset, divisor)
        self.overall_level = totals.sum() / (divisors.sum() or np.inf)
        left_out = residuals == "left-out"
        error = self._error_variance(data, scale.imputes, totals, divisors, left_out)
        self.error_sd = float(np.sqrt(error))

        # Observed levels include error variance. It is taken out, since a draw adds error again.
        levels = totals[divisors > 0] / divisors[divisors > 0]
        n_answers = max(data.answer_counts.sum() / max(len(levels), 1), 1.001)
        # Left-out residuals overstate the error variance, and the printed ones understate it.
        true_error = error * (1 - 1 / max(n_answers, 2) if left_out else 1 / (1 - 1 / n_answers))
        surplus = true_error / n_answers + (error - true_error) / len(data.items)
        surplus /= np.mean(item_slope**2).clip(1e-12)
        self.level_sd = float(np.sqrt(max(levels.var() - surplus, 0))) if len(levels) else 0.0

    def _error_variance(
        self,
        data: ScoreMatrix,
        items: BoolArray,
        totals: FloatArray,
        divisors: FloatArray,
        left_out: bool,
    ) -> float:
        """Return the mean squared residual, from means that may leave the cell itself out."""
        # Without a score x, a mean is linear in x: the pair of its intercept and its slope.
        item_terms = left_out * np.array([self.weight, self.offset, self.divisor])
        weight, offset, divisor = item_terms
        n_others = data.answer_counts - left_out
        item_mean = np.array([self.item_mean * data.answer_counts, 0 * weight - left_out])
        item_mean /= n_others.clip(1)
        overall = np.array([totals.sum() - offset, -weight]) / (divisors.sum() - divisor).clip(
            1e-12
        )
        lines = np.array([*(item_mean - self.item_slope * overall), self.item_slope])
        squares, count = np.zeros(2) + sum(
            np.array(
                sum_squared_residuals(
                    data.scores[:, item],
                    totals,
                    divisors,
                    tuple(item_terms[:, item]),
                    tuple(lines[:, item]),
                )
            )
            for item in np.flatnonzero(items & (n_others > 0))
        )
        return squares / max(count - 1, 1)

    def expected(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Return the expected scores of the missing cells, item by item."""
        totals, divisors = person_totals(block.scores, self.weight, self.offset, self.divisor)
        known = divisors > 0
        person_effect = (totals / np.where(known, divisors, np.inf) - self.overall_level) * known
        if fill == "draw" and not known.all():
            # Someone with no answers is a random member of the population, not its average.
            person_effect[~known] = self.level_sd * ndtri(rng.per_row()[~known])
        return [
            mean + slope * person_effect[rows]
            for mean, slope, rows in zip(
                self.item_mean, self.item_slope, block.missing_rows, strict=True
            )
        ]

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Fill the missing cells with the expected score plus normal error."""
        return [
            from_normal(item, expected, self.error_sd, fill, rng)
            for item, expected in zip(block.items, self.expected(block, fill, rng), strict=True)
        ]
