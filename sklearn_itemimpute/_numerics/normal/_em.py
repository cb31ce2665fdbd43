"""EM for a normal model: its estimate, and the same under several sets of weights at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._numerics.compiled import Lanes
from sklearn_itemimpute._numerics.normal._anderson import History
from sklearn_itemimpute._numerics.normal._e_step import Moments, WeightedRows
from sklearn_itemimpute._numerics.normal._model import NormalModel
from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._numerics.normal._sample import IncompleteSample
from sklearn_itemimpute._utils import BoolArray, FloatArray

# A chain is long enough once it lacks only this part of the posterior variance.
_VARIANCE_LACKING = 0.02
_MAX_AUGMENTATION_STEPS = 100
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

# The M-step, for moments with or without a leading axis. It raises LinAlgError for moments that
# have no model.
Maximise = Callable[[Moments], Normal]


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
    sample: IncompleteSample, maximise: Maximise, start: Moments, max_steps: int, tol: float
) -> EMResult:
    """Iterate until no completed moment changes by more than ``tol``."""
    (result,) = _iterate(sample.weighted_rows, maximise, start, max_steps, tol, min_steps=1)
    return result


def bootstrap_em(
    sample: IncompleteSample,
    maximise: Maximise,
    estimate: EMResult,
    min_steps: int,
    rngs: Sequence[np.random.Generator],
    lanes: Lanes,
    inflation: float,
) -> Iterator[NormalModel]:
    """Run EM again from the estimate, under each generator's Bayesian-bootstrap weights.

    This is the bootstrap EM of Honaker and King (2010), with Rubin's (1981) weights. The
    covariances are then multiplied by the ``inflation``.
    """
    # A step removes 1 - rate of the error, so the limit is further off than the last change.
    rate = min(estimate.rate, _SLOWEST_RATE)
    tol = _DRAW_TOLERANCE * sample.n_rows**-0.5 * (1 - rate)
    max_steps = _MAX_DRAW_STEPS + min_steps
    # EM keeps some dozens of matrices for each set of weights.
    for batch in lanes.batches(len(rngs), sample.n_rows + 16 * sample.size**2):
        rows = sample.resampled(lanes, rngs[batch])
        results = _iterate(rows, maximise, estimate.moments, max_steps, tol, min_steps)
        yield from _models(sample, maximise, results, inflation)
        del rows, results  # The next batch needs their memory.


def _models(
    sample: IncompleteSample, maximise: Maximise, results: Sequence[EMResult], inflation: float
) -> Iterator[NormalModel]:
    means = np.array([em.moments.mean for em in results])
    covariances = np.array([em.moments.covariance for em in results])
    normals = maximise(Moments(means, covariances))
    for number, em in enumerate(results):
        normal = normals[number].scaled(inflation)
        yield NormalModel(normal, em.trace, not_converged=not_converged_columns(sample, em))


def _iterate(
    rows: WeightedRows,
    maximise: Maximise,
    start: Moments,
    max_steps: int,
    tol: float,
    min_steps: int,
) -> list[EMResult]:
    """Run EM under each set of weights. One that has converged drops out, and so stays as it is."""
    size = len(start.mean)
    running = np.arange(len(rows))
    states = np.tile(_as_vectors(start), (len(rows), 1))
    history = History(len(rows), rows.lanes.dtype)
    traces: list[list[FloatArray]] = [[] for _ in running]
    finished: dict[int, EMResult] = {}

    for step in range(1, max_steps + 1):
        if step == 1:
            normals = _repeated(maximise(start), len(rows))
        else:
            states, normals = _m_step(maximise, states, history, size)
        results = _as_vectors(rows.expected_moments(normals))
        del normals  # These are large, so none is kept longer than it is needed.
        changes = np.subtract(results, states, out=states)
        moments = _as_moments(results, size)
        variances = moments.covariance.diagonal(axis1=1, axis2=2)
        for number, entry in zip(running, np.stack([moments.mean, variances], 1), strict=True):
            traces[number].append(entry)

        column_changes = np.abs(changes).reshape(len(rows), size + 1, size).max(axis=1)
        small_enough = tol if step >= min_steps else min(tol, _NEGLIGIBLE_CHANGE)
        stops = (column_changes.max(axis=1, initial=0.0) <= small_enough) | (step == max_steps)
        for position in np.flatnonzero(stops):
            finished[running[position]] = EMResult(
                moments=Moments(moments.mean[position], moments.covariance[position]),
                rate=history.rates[position],
                trace=np.array(traces[running[position]]),
                changes=column_changes[position],
            )
        if stops.all():
            break
        if stops.any():
            goes_on = np.flatnonzero(~stops)
            running = running[goes_on]
            rows = rows.take(goes_on)
            history.keep(goes_on)
            results = results[goes_on]
            changes = changes[goes_on]

        is_turn_of_plain_em = (step // _STRETCH) % 2 == 1
        states = history.next_states(results, changes, extrapolates=not is_turn_of_plain_em)
        del results, changes, moments, variances
    return [finished[number] for number in range(len(finished))]


def _m_step(
    maximise: Maximise, states: FloatArray, history: History, size: int
) -> tuple[FloatArray, Normal]:
    """Return the states and their models. An extrapolation that has no model is taken back."""
    try:
        return states, maximise(_as_moments(states, size))
    except np.linalg.LinAlgError:
        states = history.go_back(states, _has_no_model(maximise, states, size))
        return states, maximise(_as_moments(states, size))


def _has_no_model(maximise: Maximise, states: FloatArray, size: int) -> BoolArray:
    fails = np.zeros(len(states), dtype=bool)
    for number in range(len(states)):
        try:
            maximise(_as_moments(states[[number]], size))
        except np.linalg.LinAlgError:
            fails[number] = True
    return fails


def _repeated(normal: Normal, count: int) -> Normal:
    arrays = (normal.mean, normal.covariance, normal.precision)
    return Normal(*(np.broadcast_to(array, (count, *array.shape)) for array in arrays))


def _as_vectors(moments: Moments) -> FloatArray:
    covariances = moments.covariance.reshape(*moments.mean.shape[:-1], -1)
    return np.concatenate([moments.mean, covariances], axis=-1)


def _as_moments(vectors: FloatArray, size: int) -> Moments:
    return Moments(vectors[:, :size], vectors[:, size:].reshape(len(vectors), size, size))


def not_converged_columns(sample: IncompleteSample, em: EMResult) -> list[int]:
    """Return the columns whose moments were still changing by enough to matter."""
    if em.changes.max() <= _DRAW_TOLERANCE * sample.n_rows**-0.5:
        return []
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
