"""A normal model with a row per occasion, for diaries and visits at irregular times.

It is the two-level model with the person as the cluster. A row's effects are the person's stable
effects plus a state, which moves the sums and follows a first-order vector autoregression.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs
from scipy.special import ndtri

from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._numerics.normal._shrunken_fit import ShrunkenFit
from sklearn_itemimpute._numerics.normal._sum_priors import fixed_slopes
from sklearn_itemimpute._numerics.normal._sums import Sums
from sklearn_itemimpute._numerics.normal._two_level import (
    MAX_ICC,
    MIN_ICC,
    Noise,
    PlainNoise,
    Statistics,
    TwoLevelFit,
    cluster_means,
    draw_normal,
    evidence,
    matrix_power,
)
from sklearn_itemimpute._numerics.normal._wishart_fit import WishartFit
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray

# The state's part of the variance within a person. The rest is noise, which keeps it invertible.
_MIN_STATE_PART, _MAX_STATE_PART = 0.05, 0.95
# Below 1, so that the process is stationary.
_MAX_AUTOCORRELATION = 0.98


class Timeline:
    """The rows in the order of person and time, and the whole steps between them.

    Attributes
    ----------
    place : ndarray of shape (n_rows,)
        Each row's place in that order. The other attributes are in that order.
    people : ndarray of shape (n_rows,)
        Numbered from 0. ``starts`` has each one's first place.
    gaps : ndarray of shape (n_rows,)
        The steps since the person's last row; 0 for the first.
    """

    def __init__(self, people: IntArray, times: FloatArray) -> None:
        self.order = np.lexsort((times, people))
        self.place = np.argsort(self.order)
        _, self.starts, self.people = np.unique(
            people[self.order], return_index=True, return_inverse=True
        )
        self.gaps = np.rint(np.diff(times[self.order], prepend=0.0)).clip(1, 2**30).astype(np.intp)
        self.gaps[self.starts] = 0

    def pairs(self, lag: int) -> tuple[IntArray, IntArray]:
        """Return the later and the earlier row of a person's pairs that are so many steps apart."""
        clock = np.cumsum(np.where(self.gaps > 0, self.gaps, lag + 1))
        earlier = np.searchsorted(clock, clock - lag)
        later = np.flatnonzero(clock[earlier] == clock - lag)
        return self.order[later], self.order[earlier[later]]


@dataclass(frozen=True)
class Dynamics:
    """A model whose effects are ``of_person @ u + of_state @ a``, with u and a standard normal.

    From one step to the next, the state a is multiplied by ``transition`` and gets new noise.
    """

    normal: Normal
    of_person: FloatArray
    of_state: FloatArray
    transition: FloatArray

    def for_rows(
        self,
        clusters: IntArray,
        times: FloatArray | None,
        read_rows: Callable[[IntArray], FloatArray],
        noise: Noise | None,
    ) -> FloatArray:
        """Return each row's effects, from all of the person's rows in this call."""
        assert times is not None
        rows = read_rows(np.arange(len(clusters)))
        stable, state = self.find(rows, Timeline(clusters, times), noise)
        return stable + state

    def find(
        self, rows: FloatArray, timeline: Timeline, noise: Noise | None
    ) -> tuple[FloatArray, FloatArray]:
        """Draw, or without ``noise`` estimate, the two parts of each row's effects.

        The states' precision matrix is banded, so its Cholesky factor runs forwards through time,
        and a solve backwards (Rue, 2001). The persons' effects come first, from what that leaves.
        """
        precisions, weighted_means = evidence(self.normal, rows, timeline.place)
        person, state = self.of_person, self.of_state
        factor = dpbtrf(self._band(state.T @ precisions @ state, timeline.gaps), lower=1)[0]
        linked = np.concatenate(
            [state.T @ precisions @ person, (weighted_means @ state)[..., None]], axis=2
        )
        forward = dtbtrs(factor, linked.reshape(factor.shape[1], -1), uplo="L")[0]
        forward = forward.reshape(linked.shape)
        explained = np.add.reduceat(forward[..., :-1].swapaxes(1, 2) @ forward, timeline.starts)
        stable = draw_normal(
            person.T @ np.add.reduceat(precisions, timeline.starts) @ person - explained[..., :-1],
            np.add.reduceat(weighted_means, timeline.starts) @ person - explained[..., -1],
            noise and ndtri(noise.per_cluster(person.shape[1])[timeline.order[timeline.starts]]),
        )[timeline.people]
        target = forward[..., -1] - (forward[..., :-1] @ stable[..., None])[..., 0]
        if noise is not None:
            target = target + ndtri(noise.per_row(state.shape[1])[timeline.order])
        states = dtbtrs(factor, target.reshape(-1, 1), uplo="L", trans="T")[0]
        states = states.reshape(target.shape)
        return (stable @ person.T)[timeline.place], (states @ state.T)[timeline.place]

    def _band(self, from_answers: FloatArray, gaps: IntArray) -> FloatArray:
        """Return the precision matrix of all states, in LAPACK's storage for a lower band."""
        size, (distinct, kind) = len(self.transition), np.unique(gaps, return_inverse=True)
        kept = np.array([np.linalg.matrix_power(self.transition, x) * (x > 0) for x in distinct])
        of_noise = np.linalg.inv(np.eye(size) - kept @ kept.swapaxes(1, 2))
        following = np.append(kind[1:], 0)
        panels = np.zeros((len(gaps), 3 * size, size))
        panels[:, :size] = from_answers + of_noise[kind]
        panels[:, :size] += (kept.swapaxes(1, 2) @ of_noise @ kept)[following]
        panels[:, size : 2 * size] = -(of_noise @ kept)[following]
        columns = np.arange(size)[:, None]
        return panels[:, columns + np.arange(2 * size), columns].reshape(-1, 2 * size).T


class StationaryFit(TwoLevelFit):
    """Stochastic EM for the stationary model.

    Its statistics end with the scores' covariances between people and within them, and the sums'
    autocovariances within people at lags 1 and 2.
    """

    def __init__(
        self,
        single: ShrunkenFit | WishartFit,
        sums: Sums,
        rows: FloatArray,
        people: IntArray,
        is_fixed: BoolArray,
        row_weights: FloatArray,
        times: FloatArray,
    ) -> None:
        self.timeline, self.n_states = Timeline(people, times), len(set(sums.of_column[~is_fixed]))
        self.pairs = [self.timeline.pairs(lag) for lag in (1, 2)]
        super().__init__(single, sums, rows, people, is_fixed, row_weights)

    def _choose_scores(self, sums: Sums, completed: FloatArray) -> FloatArray:
        return self._candidate_scores(sums, completed)[0]

    def _first_statistics(self, completed: FloatArray, weights: FloatArray) -> Statistics:
        return self._describe(completed, None, weights)

    def _step(
        self, statistics: Statistics, weights: FloatArray, rng: np.random.Generator
    ) -> Statistics:
        dynamics, size = self._effects(statistics, 1.0, rng), len(self.scores)
        stable, state = dynamics.find(self.rows, self.timeline, PlainNoise(rng, len(self.rows)))
        completed = self._complete(dynamics.normal, stable + state, rng)
        to_scores = dynamics.normal.covariance[size:, :size] @ self.scores
        return self._describe(completed, stable @ to_scores, weights)

    def _describe(
        self, completed: FloatArray, stable: FloatArray | None, weights: FloatArray
    ) -> Statistics:
        """Return the statistics, given the persons' effects on the scores, or else their means."""
        moments, of_rows = self._moments(completed, weights)
        centred, fixed = completed - moments.mean, self.is_fixed
        scores = centred @ self.scores
        scores -= centred[:, fixed] @ (fixed_slopes(moments.covariance, fixed) @ self.scores)
        if stable is None:
            stable = cluster_means(scores, self.clusters)[self.clusters]
        # The fixed columns have taken their part of the scores, and so of the persons' effects.
        design = np.column_stack([np.ones(len(scores)), centred[:, fixed]])
        weighted = design.T * of_rows
        slopes = np.linalg.lstsq(weighted @ design, weighted @ stable, rcond=None)[0]
        stable = stable - design @ slopes
        within = scores - stable
        sums = within[:, : self.n_states]
        lagged = (
            (sums[later].T * of_rows[later]) @ sums[earlier] / max(of_rows[later].sum(), 1e-12)
            for later, earlier in self.pairs
        )
        return *moments, (stable.T * of_rows) @ stable, (within.T * of_rows) @ within, *lagged

    def _split(self, statistics: Statistics) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the whitened scores' loadings on person and state, and the state's transition.

        Noise weakens every autocorrelation alike, so the step from lag 1 to lag 2 shows how much
        of the variance is the state's.
        """
        between, within, *lagged = statistics[2:]
        between = between + MIN_ICC * np.eye(len(between))
        within = within + MIN_ICC * np.eye(len(within))
        whiten = matrix_power(within[: self.n_states, : self.n_states], -0.5)
        first, second = (whiten @ each @ whiten for each in lagged)
        twice = first @ first
        part = np.sum(twice**2) / max(np.sum(twice * second), 1e-12)
        left, strengths, right = np.linalg.svd(first)
        least = max(strengths[0] / _MAX_AUTOCORRELATION, _MIN_STATE_PART)
        part = min(max(part, least), _MAX_STATE_PART)
        transition = left * (strengths / part).clip(max=_MAX_AUTOCORRELATION) @ right
        total = matrix_power(between + within, -0.5)
        of_state = np.sqrt(part) * within[:, : self.n_states] @ whiten
        return total @ matrix_power(between, 0.5), total @ of_state, transition

    def _icc(self, statistics: Statistics) -> FloatArray:
        loadings = np.hstack(self._split(statistics)[:2])
        values, axes = np.linalg.eigh(loadings @ loadings.T)
        return (axes * values.clip(max=MAX_ICC)) @ axes.T

    def _effects(
        self, statistics: Statistics, inflation: float, rng: np.random.Generator | None
    ) -> Dynamics:
        of_person, of_state, transition = self._split(statistics)
        standardise = matrix_power(of_person @ of_person.T + of_state @ of_state.T, -0.5)
        normal = self._normal(statistics, inflation)
        return Dynamics(normal, standardise @ of_person, standardise @ of_state, transition)
