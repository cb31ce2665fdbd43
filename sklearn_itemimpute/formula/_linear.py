"""The linear regression."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.formula._cases import TINY, Cases, add_to_diagonal, sum_by_person


@dataclass(frozen=True)
class Linear:
    """A regression with normal errors of this ``variance``."""

    slopes: FloatArray = field(default_factory=lambda: np.zeros(0))
    variance: float = 1.0

    def refit(self, cases: Cases, rng: np.random.Generator | None) -> Self:
        """Fit by least squares; for a draw, under Bayesian-bootstrap weights."""
        weights = cases.fitting_weights(rng)
        slopes = weighted_slopes(cases.design, cases.outcome, weights)
        residuals = cases.outcome - cases.design @ slopes
        sum_of_squares = weights @ residuals**2
        # The slopes use up their degrees of freedom twice if the rows are resampled.
        df_lost = len(slopes) if rng is None else 2 * len(slopes)
        df = max(weights.sum() - df_lost, 1.0)
        return type(self)(slopes, sum_of_squares / df + TINY)

    def log_likelihood(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return that of each person, whose rows begin at ``starts``, up to a constant."""
        squares = self.residuals(cases, starts) ** 2 / self.variance
        deviances = squares + cases.known * np.log(self.variance)
        return sum_by_person(deviances, starts) / -2

    def residuals(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return the outcome less its prediction. Only a mixed model needs ``starts``."""
        return cases.outcome - cases.design @ self.slopes


def weighted_slopes(design: FloatArray, outcomes: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the weighted least squares slopes of one outcome, or of a column for each."""
    weighted = design.T * weights
    return np.linalg.solve(add_to_diagonal(weighted @ design, TINY), weighted @ outcomes)
