"""A normal model with a row per occasion, for diaries and visits at irregular times.

It is the two-level model with the person as the cluster. A row's effects are the person's stable
effects plus a state, which moves the sums and follows a first-order vector autoregression.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs
from scipy.special import ndtri

from sklearn_itemimpute._numerics.normal._effects import Noise, PlainNoise, draw_normal, evidence
from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._numerics.normal._shrunken_fit import ShrunkenFit
from sklearn_itemimpute._numerics.normal._sum_priors import fixed_slopes
from sklearn_itemimpute._numerics.normal._sums import Sums
from sklearn_itemimpute._numerics.normal._two_level import (
    MAX_ICC,
    MIN_ICC,
    Statistics,
    TwoLevelFit,
    cluster_means,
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
    order, position : ndarray of shape (n_rows,)
        The rows in that order, and each row's position in it. The other attributes are in it too.
    people : ndarray of shape (n_rows,)
        Numbered from 0. ``starts`` has each one's first position.
    gaps : ndarray of shape (n_rows,)
        The steps since the person's last row; 0 for the first.
    """

    def __init__(self, people: IntArray, times: FloatArray) -> None:
        self.order = np.lexsort((times, people))
        self.position = np.argsort(self.order)
        _, self.starts, self.people = np.unique(
            people[self.order], return_index=True, return_inverse=True
        )
        elapsed = np.diff(times[self.order], prepend=0.0)
        self.gaps = np.rint(elapsed).clip(1, 2**30).astype(np.intp)
        self.gaps[self.starts] = 0

    def pairs(self, lag: int) -> tuple[IntArray, IntArray]:
        """Return the later and the earlier row of a person's pairs that are so many steps apart."""
        # The clock jumps by more than the lag between two people, so no pair spans them.
        clock = np.cumsum(np.where(self.gaps > 0, self.gaps, lag + 1))
        earlier = np.searchsorted(clock, clock - lag)
        later = np.flatnonzero(clock[earlier] == clock - lag)
        return self.order[later], self.order[earlier[later]]


@dataclass(frozen=True)
class Dynamics:
    """A model whose effects are ``person_loadings @ u + state_loadings @ a``.

    The person's u and the state a are standard normal. From one step to the next, the state is
    multiplied by ``transition`` and gets new noise.
    """

    normal: Normal
    person_loadings: FloatArray
    state_loadings: FloatArray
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
        precisions, weighted_means = evidence(self.normal, rows, timeline.position)
        on_person = self.person_loadings
        on_state = self.state_loadings
        starts = timeline.starts

        # Forwards through time: for the states' links to the person, and in the last column for
        # their weighted means.
        factor, _ = dpbtrf(self._band(on_state.T @ precisions @ on_state, timeline.gaps), lower=1)
        right_sides = np.concatenate(
            [on_state.T @ precisions @ on_person, (weighted_means @ on_state)[..., None]], axis=2
        )
        forward, _ = dtbtrs(factor, right_sides.reshape(factor.shape[1], -1), uplo="L")
        forward = forward.reshape(right_sides.shape)
        forward_links = forward[..., :-1]
        forward_means = forward[..., -1]

        # The persons' effects, with the states integrated out.
        explained = np.add.reduceat(forward_links.swapaxes(1, 2) @ forward, starts)
        person_precisions = on_person.T @ np.add.reduceat(precisions, starts) @ on_person
        person_precisions -= explained[..., :-1]
        person_weighted_means = np.add.reduceat(weighted_means, starts) @ on_person
        person_weighted_means -= explained[..., -1]
        person_noise = None
        if noise is not None:
            first_rows = timeline.order[starts]
            person_noise = ndtri(noise.per_cluster(on_person.shape[1])[first_rows])
        stable = draw_normal(person_precisions, person_weighted_means, person_noise)
        stable = stable[timeline.people]

        # Backwards through time: the states, given the persons' effects.
        target = forward_means - (forward_links @ stable[..., None])[..., 0]
        if noise is not None:
            target = target + ndtri(noise.per_row(on_state.shape[1])[timeline.order])
        states, _ = dtbtrs(factor, target.reshape(-1, 1), uplo="L", trans="T")
        states = states.reshape(target.shape)
        return (stable @ on_person.T)[timeline.position], (states @ on_state.T)[timeline.position]

    def _band(self, from_answers: FloatArray, gaps: IntArray) -> FloatArray:
        """Return the precision matrix of all states, in LAPACK's storage for a lower band."""
        size = len(self.transition)
        distinct_gaps, gap_index = np.unique(gaps, return_inverse=True)
        # A gap of 0 marks a person's first row, to which nothing carries over.
        transitions = np.zeros((len(distinct_gaps), size, size))
        for index, gap in enumerate(distinct_gaps):
            if gap > 0:
                transitions[index] = np.linalg.matrix_power(self.transition, gap)
        transposed = transitions.swapaxes(1, 2)
        innovation_precisions = np.linalg.inv(np.eye(size) - transitions @ transposed)
        next_gap_index = np.append(gap_index[1:], 0)

        # A row's panel has its block on the diagonal, the block below that, and zeros.
        panels = np.zeros((len(gaps), 3 * size, size))
        panels[:, :size] = from_answers + innovation_precisions[gap_index]
        panels[:, :size] += (transposed @ innovation_precisions @ transitions)[next_gap_index]
        panels[:, size : 2 * size] = -(innovation_precisions @ transitions)[next_gap_index]
        # LAPACK stores each column from its diagonal element down.
        columns = np.arange(size)[:, None]
        band = panels[:, columns + np.arange(2 * size), columns]
        return band.reshape(-1, 2 * size).T


class _StateModel(NamedTuple):
    """The whitened scores' loadings on person and state, and the state's transition."""

    person_loadings: FloatArray
    state_loadings: FloatArray
    transition: FloatArray


class StationaryFit(TwoLevelFit):
    """Stochastic EM for the stationary model.

    Its statistics include the scores' covariances "between" people and "within" them, and the sums'
    autocovariances within people, "lag_1" and "lag_2".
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
        self.timeline = Timeline(people, times)
        self.n_states = len(set(sums.of_column[~is_fixed]))
        self.pairs = {lag: self.timeline.pairs(lag) for lag in (1, 2)}
        super().__init__(single, sums, rows, people, is_fixed, row_weights)

    def _choose_scores(self, sums: Sums, completed: FloatArray) -> FloatArray:
        scores, _, _ = self._candidate_scores(sums, completed)
        return scores

    def _statistics(self, completed: FloatArray, weights: FloatArray) -> Statistics:
        return self._describe(completed, None, weights)

    def _step(
        self, statistics: Statistics, weights: FloatArray, rng: np.random.Generator
    ) -> Statistics:
        dynamics = self._effects(statistics, 1.0, rng)
        stable, state = dynamics.find(self.rows, self.timeline, PlainNoise(rng, len(self.rows)))
        completed = self._complete(dynamics.normal, stable + state, rng)
        n_columns = self.rows.shape[1]
        to_scores = dynamics.normal.covariance[n_columns:, :n_columns] @ self.scores
        return self._describe(completed, stable @ to_scores, weights)

    def _describe(
        self, completed: FloatArray, stable: FloatArray | None, weights: FloatArray
    ) -> Statistics:
        """Return the statistics, given the persons' effects on the scores, or else their means."""
        moments, row_weights = self._moments(completed, weights)
        is_fixed = self.is_fixed
        centred = completed - moments.mean
        scores = centred @ self.scores
        scores -= centred[:, is_fixed] @ (fixed_slopes(moments.covariance, is_fixed) @ self.scores)
        if stable is None:
            stable = cluster_means(scores, self.clusters)[self.clusters]

        # The fixed columns have taken their part of the scores, and so of the persons' effects.
        design = np.column_stack([np.ones(len(scores)), centred[:, is_fixed]])
        weighted = design.T * row_weights
        slopes = np.linalg.lstsq(weighted @ design, weighted @ stable, rcond=None)[0]
        stable = stable - design @ slopes
        within = scores - stable

        statistics = {
            "mean": moments.mean,
            "covariance": moments.covariance,
            "between": (stable.T * row_weights) @ stable,
            "within": (within.T * row_weights) @ within,
        }
        sums = within[:, : self.n_states]
        for lag, (later, earlier) in self.pairs.items():
            products = (sums[later].T * row_weights[later]) @ sums[earlier]
            statistics[f"lag_{lag}"] = products / max(row_weights[later].sum(), 1e-12)
        return statistics

    def _split(self, statistics: Statistics) -> _StateModel:
        """Split the scores' variance into that of the person, of the state and of noise.

        Noise weakens every autocorrelation alike, so the step from lag 1 to lag 2 shows how much
        of the variance is the state's.
        """
        ridge = MIN_ICC * np.eye(len(statistics["between"]))
        between = statistics["between"] + ridge
        within = statistics["within"] + ridge
        whiten_sums = matrix_power(within[: self.n_states, : self.n_states], -0.5)
        lag_1 = whiten_sums @ statistics["lag_1"] @ whiten_sums
        lag_2 = whiten_sums @ statistics["lag_2"] @ whiten_sums

        # Least squares on lag_1 @ lag_1 = state_part * lag_2.
        squared = lag_1 @ lag_1
        state_part = np.sum(squared**2) / max(np.sum(squared * lag_2), 1e-12)
        left, singular_values, right = np.linalg.svd(lag_1)
        least_part = max(singular_values[0] / _MAX_AUTOCORRELATION, _MIN_STATE_PART)
        state_part = min(max(state_part, least_part), _MAX_STATE_PART)
        autocorrelations = (singular_values / state_part).clip(max=_MAX_AUTOCORRELATION)

        whiten_scores = matrix_power(between + within, -0.5)
        state_loadings = np.sqrt(state_part) * within[:, : self.n_states] @ whiten_sums
        return _StateModel(
            person_loadings=whiten_scores @ matrix_power(between, 0.5),
            state_loadings=whiten_scores @ state_loadings,
            transition=(left * autocorrelations) @ right,
        )

    def _icc(self, statistics: Statistics) -> FloatArray:
        model = self._split(statistics)
        loadings = np.hstack([model.person_loadings, model.state_loadings])
        values, axes = np.linalg.eigh(loadings @ loadings.T)
        return (axes * values.clip(max=MAX_ICC)) @ axes.T

    def _effects(
        self, statistics: Statistics, inflation: float, rng: np.random.Generator | None
    ) -> Dynamics:
        model = self._split(statistics)
        on_person = model.person_loadings
        on_state = model.state_loadings
        standardise = matrix_power(on_person @ on_person.T + on_state @ on_state.T, -0.5)
        return Dynamics(
            normal=self._normal(statistics, inflation),
            person_loadings=standardise @ on_person,
            state_loadings=standardise @ on_state,
            transition=model.transition,
        )
