"""The logistic regression."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.special import expit

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.formula._cases import Cases, sum_by_person
from sklearn_itemimpute.formula._newton import (
    WEAK_PRIOR_PRECISION,
    largest_change,
    n_newton_steps,
    newton_step,
)


@dataclass(frozen=True)
class Logistic:
    """A logistic regression."""

    slopes: FloatArray = field(default_factory=lambda: np.zeros(0))

    def refit(self, cases: Cases, rng: np.random.Generator | None) -> Self:
        """Fit by Newton's method; for a draw, under Bayesian-bootstrap weights."""
        design = cases.design
        weights = cases.fitting_weights(rng)
        slopes = self.slopes if len(self.slopes) else np.zeros(design.shape[1])
        for _ in range(n_newton_steps(rng)):
            probabilities = expit(design @ slopes)
            gradient = (weights * (cases.outcome - probabilities)) @ design
            information = (design.T * (weights * probabilities * (1 - probabilities))) @ design
            step = newton_step(slopes, gradient, information, WEAK_PRIOR_PRECISION)
            # A long step may overshoot, so no slope moves by more than 1.
            slopes = slopes + step / max(1.0, largest_change(step))
        return type(self)(slopes)

    def log_likelihood(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return that of each person, whose rows begin at ``starts``."""
        logits = cases.design @ self.slopes
        by_row = cases.outcome * logits - cases.known * np.logaddexp(0, logits)
        return sum_by_person(by_row, starts)
