"""Cox's proportional hazards model, for the imputer and for the pooled fits."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.formula._cases import Cases, sum_by_person
from sklearn_itemimpute.formula._newton import (
    WEAK_PRIOR_PRECISION,
    largest_change,
    n_newton_steps,
    newton_step,
)


class CoxDerivatives(NamedTuple):
    """The derivatives of the log partial likelihood at some slopes, and the baseline hazard.

    Attributes
    ----------
    times, hazard : ndarray of shape (n_times,)
        The distinct times, and the cumulative baseline hazard at each.
    gradient : ndarray of shape (n_slopes,)
    information : ndarray of shape (n_slopes, n_slopes)
    scores : callable
        Returns each row's weighted part of the gradient (Lin & Wei, 1989).
    """

    times: FloatArray
    hazard: FloatArray
    gradient: FloatArray
    information: FloatArray
    scores: Callable[[], FloatArray]


class CoxFit(NamedTuple):
    """The slopes at which Newton's method stopped, and the likelihood's derivatives there."""

    slopes: FloatArray
    derivatives: CoxDerivatives
    is_converged: bool


@dataclass(frozen=True)
class Cox:
    """A proportional hazards model.

    ``hazard`` is the cumulative baseline hazard: first 0, then its value from each of ``times`` on.
    """

    slopes: FloatArray = field(default_factory=lambda: np.zeros(0))
    times: FloatArray = field(default_factory=lambda: np.zeros(0))
    hazard: FloatArray = field(default_factory=lambda: np.zeros(1))

    def refit(self, cases: Cases, rng: np.random.Generator | None) -> Self:
        """Fit by Newton's method; for a draw, under Bayesian-bootstrap weights."""
        fit = fit_cox(
            cases.design,
            cases.outcome,
            cases.event,
            cases.fitting_weights(rng),
            start=self.slopes if len(self.slopes) else None,
            prior_precision=WEAK_PRIOR_PRECISION,
            step_size=largest_change,
            max_steps=n_newton_steps(rng),
        )
        return type(self)(fit.slopes, fit.derivatives.times, np.append(0, fit.derivatives.hazard))

    def log_likelihood(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return that of each person, less what depends on the times alone."""
        log_risk = cases.design @ self.slopes
        # A time is never imputed, so any completion in which the row is known has it.
        time = np.take_along_axis(cases.outcome, cases.known.argmax(axis=0)[None], axis=0)
        hazard = self.hazard[np.searchsorted(self.times, time, side="right")]
        by_row = cases.event * log_risk - hazard * np.exp(log_risk)
        return sum_by_person(cases.known * by_row, starts)


def fit_cox(
    design: FloatArray,
    time: FloatArray,
    event: FloatArray,
    weights: FloatArray,
    *,
    start: FloatArray | None = None,
    prior_precision: float,
    step_size: Callable[[FloatArray], float],
    max_steps: int,
    is_negligible: Callable[[FloatArray], bool] | None = None,
) -> CoxFit:
    """Fit a Cox model to centred columns, by Newton's method.

    Parameters
    ----------
    start : ndarray or None
        The first slopes. By default they are 0.
    prior_precision : float
        That of a normal prior around 0 on each slope. With 0 the fit is maximum likelihood.
    step_size : callable
        Measures a step. One that is over 1 may overshoot, and is shortened to 1.
    max_steps : int
    is_negligible : callable or None
        Says of a step that the fit has converged. Without it, all ``max_steps`` are taken.
    """
    slopes = np.zeros(design.shape[1]) if start is None else start
    times, time_of_row = np.unique(time, return_inverse=True)
    derivatives_at = partial(_derivatives, design, times, time_of_row, event, weights)
    derivatives = derivatives_at(slopes)
    for _ in range(max_steps):
        step = newton_step(slopes, derivatives.gradient, derivatives.information, prior_precision)
        if is_negligible is not None and is_negligible(step):
            return CoxFit(slopes, derivatives, is_converged=True)
        slopes = slopes + step / max(1.0, step_size(step))
        derivatives = derivatives_at(slopes)
    return CoxFit(slopes, derivatives, is_converged=False)


def _derivatives(
    design: FloatArray,
    times: FloatArray,
    time_of_row: IntArray,
    event: FloatArray,
    weights: FloatArray,
    slopes: FloatArray,
) -> CoxDerivatives:
    """Compare each event with those who are still at risk. Ties follow Breslow (1974)."""
    risk = weights * np.exp(design @ slopes)
    weighted_event = weights * event

    # The risk set of a time is everyone with that time or a later one, so sum from the end.
    sums_by_time = np.array([np.bincount(time_of_row, row) for row in [risk, *design.T * risk]])
    sums_at_risk = sums_by_time[:, ::-1].cumsum(axis=1)[:, ::-1]
    total_risk = np.maximum(sums_at_risk[0], 1e-300)
    means_at_risk = (sums_at_risk[1:] / total_risk).T

    n_events = np.bincount(time_of_row, weighted_event)
    hazard_steps = n_events / total_risk
    hazard = hazard_steps.cumsum()
    expected_events = risk * hazard[time_of_row]
    information = (design.T * expected_events) @ design
    information -= (means_at_risk.T * n_events) @ means_at_risk

    def scores() -> FloatArray:
        # A row counts at its own event, and against each event for which it was at risk.
        cumulative_means = (hazard_steps[:, None] * means_at_risk).cumsum(axis=0)
        by_row = weighted_event[:, None] * (design - means_at_risk[time_of_row])
        by_row -= expected_events[:, None] * design
        return by_row + risk[:, None] * cumulative_means[time_of_row]

    return CoxDerivatives(
        times=times,
        hazard=hazard,
        gradient=(weighted_event - expected_events) @ design,
        information=information,
        scores=scores,
    )
