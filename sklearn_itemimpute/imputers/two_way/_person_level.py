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
    n_people, n_items = scores.shape
    item_weights = np.full(n_items, weight, dtype=float).tolist()
    item_offsets = np.full(n_items, offset, dtype=float).tolist()
    item_divisors = np.full(n_items, divisor, dtype=float).tolist()
    totals = np.zeros(n_people)
    divisors = np.zeros(n_people)
    for rows in row_blocks(n_people, CACHED_CELLS_PER_ROW):
        block_totals = totals[rows]
        block_divisors = divisors[rows]
        for item, column in enumerate(scores[rows].T):
            add_to_people(
                np.ascontiguousarray(column),
                item_weights[item],
                item_offsets[item],
                item_divisors[item],
                block_totals,
                block_divisors,
            )
    return totals, divisors


def item_means(data: ScoreMatrix) -> FloatArray:
    """Return each item's mean, or the middle of its range if nobody answered it."""
    totals = np.array([sum_answers(np.ascontiguousarray(column)) for column in data.scores.T])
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
        self.item_mean = item_means(data)
        self.item_slope = item_slope
        self.weight = scale.weights
        self.offset = offset
        self.divisor = divisor
        totals, divisors = person_totals(data.scores, self.weight, offset, divisor)
        self.overall_level = totals.sum() / divisors.sum() if divisors.sum() else 0.0
        left_out = residuals == "left-out"
        error_variance = self._error_variance(data, scale.imputes, totals, divisors, left_out)
        self.error_sd = float(np.sqrt(error_variance))
        has_answers = divisors > 0
        levels = totals[has_answers] / divisors[has_answers]
        self.level_sd = self._level_sd(data, levels, error_variance, left_out)

    def _error_variance(
        self,
        data: ScoreMatrix,
        is_imputed: BoolArray,
        totals: FloatArray,
        divisors: FloatArray,
        left_out: bool,
    ) -> float:
        """Return the mean squared residual, from means that may leave the cell itself out.

        Without the cell, the item's mean and the overall level are linear in the cell's score.
        So is the expected score: intercept + score_slope * score + item_slope * person_level.
        """
        # What a cell takes out of the sums with it.
        if left_out:
            n_removed = 1
            weight = self.weight
            offset = self.offset
            divisor = self.divisor
        else:
            n_removed = 0
            weight = offset = divisor = np.zeros(len(data.items))

        n_remaining = data.answer_counts - n_removed
        item_mean_intercept = self.item_mean * data.answer_counts / n_remaining.clip(1)
        item_mean_slope = -n_removed / n_remaining.clip(1)
        remaining_divisor = (divisors.sum() - divisor).clip(1e-12)
        overall_intercept = (totals.sum() - offset) / remaining_divisor
        overall_slope = -weight / remaining_divisor
        intercept = item_mean_intercept - self.item_slope * overall_intercept
        score_slope = item_mean_slope - self.item_slope * overall_slope

        squares = 0.0
        count = 0.0
        for item in np.flatnonzero(is_imputed & (n_remaining > 0)):
            removed = (float(weight[item]), float(offset[item]), float(divisor[item]))
            coefficients = (intercept[item], score_slope[item], float(self.item_slope[item]))
            item_squares, item_count = sum_squared_residuals(
                np.ascontiguousarray(data.scores[:, item]), totals, divisors, removed, coefficients
            )
            squares += item_squares
            count += item_count
        return squares / max(count - 1, 1)

    def _level_sd(
        self, data: ScoreMatrix, levels: FloatArray, error_variance: float, left_out: bool
    ) -> float:
        """Return the standard deviation from which to draw the level of someone with no answers.

        Observed levels include error variance. It is taken out, since a draw adds error again.
        """
        if not len(levels):
            return 0.0
        answers_per_person = max(data.answer_counts.sum() / len(levels), 1.001)
        # Left-out residuals overstate the error variance, and the printed ones understate it.
        if left_out:
            correction = 1 - 1 / max(answers_per_person, 2)
        else:
            correction = 1 / (1 - 1 / answers_per_person)
        true_error_variance = error_variance * correction
        in_observed_levels = true_error_variance / answers_per_person
        excess_in_draws = (error_variance - true_error_variance) / len(data.items)
        mean_squared_slope = np.mean(self.item_slope**2).clip(1e-12)
        surplus = (in_observed_levels + excess_in_draws) / mean_squared_slope
        return float(np.sqrt(max(levels.var() - surplus, 0)))

    def expected(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Return the expected scores of the missing cells, item by item."""
        totals, divisors = person_totals(block.scores, self.weight, self.offset, self.divisor)
        has_answers = divisors > 0
        person_effect = totals / np.where(has_answers, divisors, np.inf) - self.overall_level
        if fill == "draw" and not has_answers.all():
            # Someone with no answers is a random member of the population, not its average.
            person_effect[~has_answers] = self.level_sd * ndtri(rng.per_row()[~has_answers])
        else:
            person_effect[~has_answers] = 0.0
        items = zip(self.item_mean, self.item_slope, block.missing_rows, strict=True)
        return [mean + slope * person_effect[rows] for mean, slope, rows in items]

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Fill the missing cells with the expected score plus normal error."""
        return [
            from_normal(item, expected, self.error_sd, fill, rng)
            for item, expected in zip(block.items, self.expected(block, fill, rng), strict=True)
        ]
