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
_SLOWEST_RATE, _MAX_DRAW_STEPS = 0.8, 100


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
        return np.flatnonzero(self.changes > np.maximum(tol, self.changes.max() / 2)).tolist()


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
    size, rate, shortest = len(start.mean), 0.0, np.inf
    state = np.concatenate(start, axis=None)
    results: list[FloatArray] = []
    changes: list[FloatArray] = []
    trace: list[list[FloatArray]] = []

    def moments_of(vector: FloatArray) -> Moments:
        return Moments(vector[:size], vector[size:].reshape(size, size))

    while len(trace) < max_steps:
        try:
            normal = maximise(moments_of(state))
        except np.linalg.LinAlgError:
            if len(results) < 2:
                raise
            state, results, changes = results[-1], [], []
            normal = maximise(moments_of(state))
        moments = sample.expected_moments(normal)
        result = np.concatenate(moments, axis=None)
        change, enough = (
            result - state,
            tol if len(trace) + 1 >= min_steps else min(tol, _NEGLIGIBLE_CHANGE),
        )
        trace.append([moments.mean, moments.covariance.diagonal().copy()])
        if np.abs(change).max(initial=0.0) <= enough:
            break
        length = _length(change)
        if len(results) > 1 and length > 3 * shortest:  # The leap overshot.
            state, results, changes, shortest = results[-1], [], [], np.inf
            continue
        if results:
            moved = _length(state - results[-1] + changes[-1])
            rate = max(rate, 1 - _length(change - changes[-1]) / (moved + 1e-300))
        shortest = min(shortest, length)
        results = [*results[-_HISTORY_LENGTH:], result]
        changes = [*changes[-_HISTORY_LENGTH:], change]
        is_plain = len(results) == 1 or len(trace) // _STRETCH % 2
        state = result if is_plain else _extrapolate(np.array(results), np.array(changes))
    by_column = np.abs(change).reshape(size + 1, size).max(axis=0)
    return EMResult(moments, rate, np.array(trace), by_column)


def _length(vector: FloatArray) -> float:
    return math.sqrt(vector @ vector)


def _extrapolate(results: FloatArray, changes: FloatArray) -> FloatArray:
    """Return the weighted mean of the results whose weighted mean change is shortest."""
    products = changes @ changes.T
    products.flat[:: len(products) + 1] *= 1 + 1e-10
    weights = dgesv(products, np.ones(len(products)))[2]
    return weights / weights.sum() @ results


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
    tol = _DRAW_TOLERANCE * sample.n_rows**-0.5 * (1 - min(estimate.rate, _SLOWEST_RATE))
    most = _MAX_DRAW_STEPS + min_steps
    return run_em(sample.reweighted(rng), maximise, estimate.moments, most, tol, min_steps)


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
    return min(math.ceil(math.log(_VARIANCE_LACKING) / math.log(rate**2)), _MAX_AUGMENTATION_STEPS)
