"""EM for a normal model, accelerated by Anderson's extrapolation from its last few steps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._numerics.normal._sample import IncompleteSample, Moments
from sklearn_itemimpute._utils import FloatArray

# A chain is long enough once it lacks only this part of the posterior variance.
_VARIANCE_LACKING = 0.02
_MAX_AUGMENTATION_STEPS = 100
_HISTORY_LENGTH = 5
# Extrapolation can get stuck where plain EM does not, so the two take turns of this many steps.
_STRETCH = 25
# After so small a change, further steps are of no use, however many were asked for.
_NEGLIGIBLE_CHANGE = 1e-6
# A draw's EM stops about this many standard errors from its limit. Stopping much sooner makes the
# draws too alike, and pooled standard errors too small.
_DRAW_TOLERANCE = 0.1
# EM is slower than this only along directions of which the data say almost nothing.
_SLOWEST_RATE = 0.8
_MAX_DRAW_STEPS = 100
# An extrapolation overshot if the next change is this many times as long as the shortest so far.
_OVERSHOOT = 3


class EMResult(NamedTuple):
    """Where EM stopped.

    ``rate`` is the largest part of an error that a step was seen to keep. ``trace`` has each step's
    means and variances, and ``changes`` each column's largest change in the last step.
    """

    moments: Moments
    rate: float
    trace: FloatArray
    changes: FloatArray

    def not_converged(self, tol: float | FloatArray) -> list[int]:
        """Return the columns that were changing most, if that was by more than ``tol``."""
        threshold = np.maximum(tol, self.changes.max() / 2)
        return np.flatnonzero(self.changes > threshold).tolist()


def run_em(
    sample: IncompleteSample,
    maximise: Callable[[Moments], Normal],
    start: Moments,
    max_steps: int,
    tol: float,
    min_steps: int = 1,
) -> EMResult:
    """Iterate until no completed moment changes by more than ``tol``, and for ``min_steps``.

    ``maximise`` is the M-step. It raises LinAlgError for moments that have no model.
    """
    size = len(start.mean)
    state = _as_vector(start)
    # The last few steps' results, and how each differed from the state that it started from.
    results: list[FloatArray] = []
    changes: list[FloatArray] = []
    trace: list[list[FloatArray]] = []
    shortest_change = np.inf
    rate = 0.0

    for step in range(1, max_steps + 1):
        try:
            normal = maximise(_as_moments(state, size))
        except np.linalg.LinAlgError:
            if len(results) < 2:
                raise
            # The extrapolated moments have no model, so go back to the last plain result.
            state = results[-1]
            results = []
            changes = []
            normal = maximise(_as_moments(state, size))
        moments = sample.expected_moments(normal)
        trace.append([moments.mean, moments.covariance.diagonal().copy()])
        result = _as_vector(moments)
        change = result - state

        small_enough = tol if step >= min_steps else min(tol, _NEGLIGIBLE_CHANGE)
        if np.abs(change).max(initial=0.0) <= small_enough:
            break
        length = _length(change)
        if len(results) > 1 and length > _OVERSHOOT * shortest_change:
            state = results[-1]
            results = []
            changes = []
            shortest_change = np.inf
            continue

        if results:
            since_last_state = _length(state - results[-1] + changes[-1])
            error_removed = _length(change - changes[-1]) / (since_last_state + 1e-300)
            rate = max(rate, 1 - error_removed)
        shortest_change = min(shortest_change, length)
        results = [*results[-_HISTORY_LENGTH:], result]
        changes = [*changes[-_HISTORY_LENGTH:], change]
        is_turn_of_plain_em = (step // _STRETCH) % 2 == 1
        if len(results) == 1 or is_turn_of_plain_em:
            state = result
        else:
            state = _extrapolate(np.array(results), np.array(changes))

    column_changes = np.abs(change).reshape(size + 1, size).max(axis=0)
    return EMResult(moments, rate, np.array(trace), column_changes)


def _as_vector(moments: Moments) -> FloatArray:
    return np.concatenate([moments.mean, moments.covariance], axis=None)


def _as_moments(vector: FloatArray, size: int) -> Moments:
    return Moments(vector[:size], vector[size:].reshape(size, size))


def _length(vector: FloatArray) -> float:
    return math.sqrt(vector @ vector)


def _extrapolate(results: FloatArray, changes: FloatArray) -> FloatArray:
    """Return the weighted mean of the results whose weighted mean change is shortest."""
    products = changes @ changes.T
    products.flat[:: len(products) + 1] *= 1 + 1e-10  # A ridge on the diagonal.
    _, _, weights, _ = dgesv(products, np.ones(len(products)))
    return (weights / weights.sum()) @ results


def bootstrap_em(
    sample: IncompleteSample,
    maximise: Callable[[Moments], Normal],
    estimate: EMResult,
    min_steps: int,
    rng: np.random.Generator,
) -> EMResult:
    """Run EM again from the estimate, under one set of Bayesian-bootstrap weights.

    This is the bootstrap EM of Honaker and King (2010), with Rubin's (1981) weights.
    """
    # A step removes 1 - rate of the error, so the limit is further off than the last change.
    rate = min(estimate.rate, _SLOWEST_RATE)
    tol = _DRAW_TOLERANCE * sample.n_rows**-0.5 * (1 - rate)
    max_steps = _MAX_DRAW_STEPS + min_steps
    return run_em(sample.reweighted(rng), maximise, estimate.moments, max_steps, tol, min_steps)


def not_converged_columns(sample: IncompleteSample, em: EMResult) -> list[int]:
    """Return the columns whose moments were still changing by enough to matter."""
    # The standard errors of a rare answer's moments are far above those of a normal column's.
    std_errors = np.sqrt((sample.fourth_moments / 3).clip(1) / sample.n_rows)
    return em.not_converged(_DRAW_TOLERANCE * std_errors)


def burn_in(sample: IncompleteSample, em_rate: float) -> int:
    """Return the number of steps that data augmentation needs, starting from the estimate.

    It converges at EM's rate, which is the largest fraction of missing information. A short run of
    EM can miss a slow direction, so the rarest pair of columns sets a floor.
    """
    counts = sample.pair_counts
    rarest_share = counts[counts > 0].min(initial=sample.n_rows) / sample.n_rows
    rate = np.clip(max(em_rate, 1 - rarest_share**2), 0.01, 0.999)
    n_steps = math.ceil(math.log(_VARIANCE_LACKING) / math.log(rate**2))
    return min(n_steps, _MAX_AUGMENTATION_STEPS)
