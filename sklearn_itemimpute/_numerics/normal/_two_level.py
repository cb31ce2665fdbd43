"""A normal model of people in clusters, whose effects are further columns.

A cluster moves a few scores, such as the scales' sums, and each column follows those as it does
between people. The effects are standard normal, and unrelated to the columns that belong to the
cluster. Given them, people are independent, so whatever works for a sample works here too.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, solve_triangular

from sklearn_itemimpute._numerics.normal._e_step import Moments
from sklearn_itemimpute._numerics.normal._effects import (
    ClusterEffects,
    RowEffects,
    draw_normal,
    evidence,
)
from sklearn_itemimpute._numerics.normal._em import burn_in
from sklearn_itemimpute._numerics.normal._model import NormalModel
from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._numerics.normal._shrunken_fit import ShrunkenFit
from sklearn_itemimpute._numerics.normal._sum_priors import given_fixed
from sklearn_itemimpute._numerics.normal._sums import Sums
from sklearn_itemimpute._numerics.normal._wishart_fit import WishartFit
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray

# Stochastic EM averages this many steps after its burn-in: for the estimate, and for a draw.
_ESTIMATE_STEPS = 10
_DRAW_STEPS = 4
# Both ends keep the model invertible.
MIN_ICC, MAX_ICC = 0.001, 0.98

# What stochastic EM averages over its steps, by name: the completed rows' "mean" and "covariance",
# and what describes the effects. For clusters that is "icc".
Statistics = dict[str, FloatArray]


class TwoLevelFit:
    """Stochastic EM for the two-level model, starting from a fit that ignores the clusters.

    Attributes
    ----------
    rows, clusters : ndarray
        The sample, and each row's position among the clusters' ``numbers``.
    is_fixed : ndarray of shape (n_columns,)
        The columns that the effects are unrelated to, such as those of the cluster.
    scores : ndarray of shape (n_columns, n_effects)
        The weights of the scores that the clusters move.
    """

    def __init__(
        self,
        single: ShrunkenFit | WishartFit,
        sums: Sums,
        rows: FloatArray,
        clusters: IntArray,
        is_fixed: BoolArray,
        row_weights: FloatArray,
    ) -> None:
        self.single = single
        self.rows = rows
        self.is_fixed = is_fixed
        self.numbers, self.clusters = np.unique(clusters, return_inverse=True)
        self.sizes = np.bincount(self.clusters)
        self.burn_in = burn_in(single.sample, single.em.rate)
        # A cluster counts by the mean of its rows' sample weights.
        self.weights = np.bincount(self.clusters, row_weights) / self.sizes

        rng = np.random.default_rng(0)
        completed = single.normal.draw(rows, rng)
        self.scores = self._choose_scores(sums, completed)
        equal_weights = np.ones(len(self.sizes))
        start = self._statistics(completed, equal_weights)
        self.statistics, _ = self._iterate(
            start, equal_weights, _ESTIMATE_STEPS, _ESTIMATE_STEPS, rng
        )

    def point(self, rng: np.random.Generator | None = None) -> NormalModel:
        """Return the model for point imputations. With ``rng``, the clusters' effects are drawn."""
        effects = self._effects(self.statistics, self.single.inflation, rng)
        return NormalModel(effects.normal, effects=effects)

    def draw(self, n_steps: int, rngs: Sequence[np.random.Generator]) -> Iterator[NormalModel]:
        """Yield the model of each generator's imputation."""
        return (self._refit(n_steps, rng) for rng in rngs)

    def _refit(self, n_steps: int, rng: np.random.Generator) -> NormalModel:
        """Fit it again under one set of Bayesian-bootstrap weights, for whole clusters."""
        weights = rng.standard_exponential(len(self.sizes))
        n_burn_in = max(self.burn_in, n_steps - _DRAW_STEPS)
        statistics, trace = self._iterate(self.statistics, weights, n_burn_in, _DRAW_STEPS, rng)
        effects = self._effects(statistics, self.single.inflation, rng)
        return NormalModel(effects.normal, trace, effects)

    def without(self, rows: FloatArray) -> Normal:
        """Return, nearly, the estimate had the sample lacked these rows, which have effects."""
        assert isinstance(self.single, ShrunkenFit)
        normal = self.single.without(np.ascontiguousarray(rows[:, : len(self.scores)]))
        return self._extend(normal, self._icc(self.statistics))

    def _iterate(
        self,
        statistics: Statistics,
        weights: FloatArray,
        n_burn_in: int,
        n_averaged: int,
        rng: np.random.Generator,
    ) -> tuple[Statistics, FloatArray]:
        """Return the mean of the last steps' statistics, and every step's means and variances."""
        trace = []
        totals = {name: np.zeros(value.shape) for name, value in statistics.items()}
        for step in range(n_burn_in + n_averaged):
            statistics = self._step(statistics, weights, rng)
            trace.append([statistics["mean"], statistics["covariance"].diagonal().copy()])
            if step >= n_burn_in:
                for name, value in statistics.items():
                    totals[name] += value
        averages = {name: total / n_averaged for name, total in totals.items()}
        return averages, np.array(trace)

    def _step(
        self, statistics: Statistics, weights: FloatArray, rng: np.random.Generator
    ) -> Statistics:
        """Draw the effects, then the missing values, and describe the completed rows."""
        normal = self._normal(statistics)
        effects = self._cluster_effects(normal, rng)
        completed = self._complete(normal, effects[self.clusters], rng)
        return self._statistics(completed, weights)

    def _cluster_effects(self, normal: Normal, rng: np.random.Generator | None) -> FloatArray:
        noise = None
        if rng is not None:
            noise = rng.standard_normal((len(self.sizes), self.scores.shape[1]))
        precisions, weighted_means = evidence(normal, self.rows, self.clusters)
        return draw_normal(precisions, weighted_means, noise)

    def _complete(
        self, normal: Normal, effects: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """Draw the rows' missing values, given their effects."""
        completed = normal.draw(np.hstack([self.rows, effects]), rng)
        return completed[:, : self.rows.shape[1]]

    def _moments(self, completed: FloatArray, weights: FloatArray) -> tuple[Moments, FloatArray]:
        """Return the weighted moments, and each row's weight. Those sum to 1."""
        cluster_weights = weights * self.weights
        row_weights = (cluster_weights / (cluster_weights @ self.sizes))[self.clusters]
        mean = row_weights @ completed
        centred = np.sqrt(row_weights)[:, None] * (completed - mean)
        return Moments(mean, centred.T @ centred), row_weights

    def _statistics(self, completed: FloatArray, weights: FloatArray) -> Statistics:
        """Return the moments, and the scores' intraclass correlations by analysis of variance."""
        moments, row_weights = self._moments(completed, weights)
        sizes = self.sizes
        scores = completed @ self.scores
        deviations = scores - cluster_means(scores, self.clusters)[self.clusters]
        # Each cluster's mean takes one degree of freedom.
        within_df_share = 1 - row_weights @ (1 / sizes)[self.clusters]
        within = (deviations.T * row_weights) @ deviations / within_df_share
        total = self.scores.T @ given_fixed(moments.covariance, self.is_fixed) @ self.scores
        whiten = matrix_power(total, -0.5)
        within_shares, axes = np.linalg.eigh(whiten @ within @ whiten)

        # The clusters' means lose a degree of freedom to each fixed column, twice if resampled.
        lost_df = 1 + self.is_fixed.sum()
        if np.ptp(weights) > 0:
            lost_df *= 2
        n_effective_clusters = sizes.sum() ** 2 / (sizes @ sizes)
        lost_share = min(lost_df / n_effective_clusters, 0.5)
        variance_of_means = (1 - within_shares + within_shares / sizes.mean()).clip(0)
        between = 1 - within_shares + variance_of_means * lost_share / (1 - lost_share)
        icc = between / (between + within_shares).clip(1e-9)
        icc = icc.clip(MIN_ICC, MAX_ICC)
        return {
            "mean": moments.mean,
            "covariance": moments.covariance,
            "icc": (axes * icc) @ axes.T,
        }

    def _icc(self, statistics: Statistics) -> FloatArray:
        """Return the effects' part of the covariances of the scores, once those are whitened."""
        return statistics["icc"]

    def _normal(self, statistics: Statistics, inflation: float = 1.0) -> Normal:
        """Take the M-step: return the model of the columns and the effects."""
        moments = Moments(statistics["mean"], statistics["covariance"])
        normal = self.single.maximise(moments).scaled(inflation)
        return self._extend(normal, self._icc(statistics))

    def _effects(
        self, statistics: Statistics, inflation: float, rng: np.random.Generator | None
    ) -> RowEffects:
        """Draw or estimate the effects of the sample's clusters."""
        normal = self._normal(statistics, inflation)
        values = self._cluster_effects(normal, rng)
        # If a cluster lacks a fixed column, its effect would stand in for the value that it is yet
        # to be given. So that effect is not kept.
        lacks_fixed = np.isnan(self.rows[:, self.is_fixed]).any(axis=1)
        is_kept = np.bincount(self.clusters, lacks_fixed) == 0
        return ClusterEffects(normal, self.numbers[is_kept], values[is_kept])

    def _extend(self, normal: Normal, icc: FloatArray) -> Normal:
        """Add the effects' columns to a model of the others."""
        with_scores = given_fixed(normal.covariance, self.is_fixed) @ self.scores
        whiten = matrix_power(self.scores.T @ with_scores, -0.5)
        loadings = with_scores @ whiten @ matrix_power(icc, 0.5)
        covariance = np.block([[normal.covariance, loadings], [loadings.T, np.eye(len(icc))]])
        mean = np.append(normal.mean, np.zeros(len(icc)))
        return Normal.from_moments(mean, covariance)

    def _choose_scores(self, sums: Sums, completed: FloatArray) -> FloatArray:
        """Return the candidates that differ most between clusters, as many as those can support."""
        scores, between, df = self._candidate_scores(sums, completed)
        _, axes = np.linalg.eigh(between)
        n_effects = max(df // 2, 1)
        return scores @ axes[:, -n_effects:]

    def _candidate_scores(
        self, sums: Sums, completed: FloatArray
    ) -> tuple[FloatArray, FloatArray, int]:
        """Return the weights of the sums, then of any other score that the clusters clearly move.

        They are uncorrelated. Also return their mean squares between clusters, and the degrees of
        freedom of those.
        """
        normal = self.single.normal
        varying = np.flatnonzero(~self.is_fixed)
        residual_covariance = given_fixed(normal.covariance, self.is_fixed)[varying][:, varying]
        cholesky = np.linalg.cholesky(residual_covariance)

        # The clusters' means, less what the fixed columns explain.
        means = cluster_means(completed, self.clusters) - normal.mean
        means *= np.sqrt(self.sizes)[:, None]
        fixed_means = means[:, self.is_fixed]
        means = means[:, varying]
        slopes = np.linalg.lstsq(fixed_means, means, rcond=None)[0]
        means -= fixed_means @ slopes

        # From here on the columns are whitened, so that a score is a direction.
        means = solve_triangular(cholesky, means.T, lower=True).T
        df = max(len(self.sizes) - 1 - int(self.is_fixed.sum()), 1)
        between = means.T @ means / df
        sum_weights = sums.matrix[varying]
        sum_weights = sum_weights[:, sum_weights.any(axis=0)]
        sum_directions, _ = np.linalg.qr(cholesky.T @ sum_weights)
        other_directions = null_space(sum_directions.T)
        mean_squares, axes = np.linalg.eigh(other_directions.T @ between @ other_directions)
        noise_limit = (1 + np.sqrt(len(mean_squares) / df)) ** 2
        clear_directions = other_directions @ axes[:, mean_squares > noise_limit]
        directions = np.hstack([sum_directions, clear_directions])

        scores = np.zeros((len(self.is_fixed), directions.shape[1]))
        scores[varying] = solve_triangular(cholesky.T, directions)
        return scores, directions.T @ between @ directions, df


def cluster_means(values: FloatArray, clusters: IntArray) -> FloatArray:
    """Return each cluster's mean row."""
    inverse_sizes = 1 / np.bincount(clusters)[clusters]
    # A matrix of clusters x rows, with one entry in each column.
    averaging = sparse.csc_array((inverse_sizes, clusters, np.arange(len(clusters) + 1)))
    return averaging @ values


def matrix_power(matrix: FloatArray, exponent: float) -> FloatArray:
    """Return a symmetric power of a covariance matrix."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * values.clip(1e-9) ** exponent) @ axes.T
