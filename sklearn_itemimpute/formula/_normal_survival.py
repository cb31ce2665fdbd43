"""What an imputer implies of a survival time, in place of a Cox model."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.special import ndtr

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.formula._cases import TINY, Cases, sum_by_person
from sklearn_itemimpute.formula._linear import weighted_slopes

# The normal scores at which the times' quantiles are kept. Others are interpolated.
_NORMAL_KNOTS = np.linspace(-3, 3, 61)


@dataclass(frozen=True)
class NormalSurvival:
    """How a normal imputer relates a time and an event to their predictors: by straight lines.

    That is no Cox model under any slopes. It is a multivariate normal regression, whose outcomes
    are the events, the time, and the time's normal score. The time is there twice because the
    imputer may hold it either way: as it is or, if it is a skewed item, as its normal score. With
    both, the regression need not know which.

    ``precision`` is that of the residuals, and ``quantiles`` are those of the times.
    """

    slopes: FloatArray = field(default_factory=lambda: np.zeros(0))
    precision: FloatArray = field(default_factory=lambda: np.zeros(0))
    quantiles: FloatArray = field(default_factory=lambda: np.zeros(0))

    def refit(self, cases: Cases, rng: np.random.Generator | None) -> Self:
        """Fit by least squares."""
        weights = cases.fitting_weights(rng)
        quantiles = np.quantile(cases.outcome[cases.known > 0], ndtr(_NORMAL_KNOTS))
        design = _with_intercept(cases)
        outcomes = _outcomes(cases, quantiles)
        slopes = weighted_slopes(design, outcomes, weights)
        residuals = outcomes - design @ slopes
        covariance = (residuals.T * weights) @ residuals / weights.sum()
        precision = np.linalg.pinv(covariance, TINY, hermitian=True)
        return type(self)(slopes, precision, quantiles)

    def log_likelihood(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return that of each person, whose rows begin at ``starts``, up to a constant."""
        residuals = _outcomes(cases, self.quantiles) - _with_intercept(cases) @ self.slopes
        squares = np.sum(residuals @ self.precision * residuals, axis=-1)
        return sum_by_person(cases.known * squares, starts) / -2


def _with_intercept(cases: Cases) -> FloatArray:
    """Return the design with the intercept that a Cox model lacks."""
    return np.concatenate([cases.design, cases.known[..., None]], axis=-1)


def _outcomes(cases: Cases, quantiles: FloatArray) -> FloatArray:
    """Return the events, the time and its normal score; nothing if a later model has this time."""
    n_events = cases.events_at_time.shape[-1]
    if n_events == 0:
        # Without outcomes the log likelihood is 0, so this model adds nothing to the denominator.
        return np.empty((*cases.outcome.shape, 0))
    scaled_time = cases.outcome / max(np.ptp(quantiles), TINY)
    normal_score = np.interp(cases.outcome, quantiles, _NORMAL_KNOTS)
    times = np.stack([scaled_time, normal_score], axis=-1)
    return np.concatenate([cases.events_at_time, times], axis=-1)
