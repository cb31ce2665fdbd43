"""A normal model of people in clusters, whose effects are further columns.

A cluster moves a few scores, such as the scales' sums, and each column follows those as it does
between people. The effects are standard normal, and unrelated to the columns that belong to the
cluster. Given them, people are independent, so whatever works for a sample works here too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, solve_triangular
from scipy.special import ndtri

from sklearn_itemimpute._numerics.normal._em import burn_in
from sklearn_itemimpute._numerics.normal._normal import Normal, NormalModel, add_evidence
from sklearn_itemimpute._numerics.normal._sample import Moments
from sklearn_itemimpute._numerics.normal._shrunken_fit import ShrunkenFit
from sklearn_itemimpute._numerics.normal._sum_priors import given_fixed
from sklearn_itemimpute._numerics.normal._sums import Sums
from sklearn_itemimpute._numerics.normal._wishart_fit import WishartFit
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray

# Stochastic EM averages this many steps after its burn-in: for the estimate, and for a draw.
_ESTIMATE_STEPS, _DRAW_STEPS = 10, 4
# Both ends keep the model invertible.
MIN_ICC, MAX_ICC = 0.001, 0.98

# The completed rows' mean and covariance matrix, then what describes the effects.
Statistics = tuple[FloatArray, ...]


class Noise(Protocol):
    """A source of uniform numbers for some rows."""

    def per_row(self, width: int) -> FloatArray:
        """Return so many for each row."""

    def per_cluster(self, width: int) -> FloatArray:
        """Return so many for each row, of which only a cluster's first row's need be used."""


@dataclass(frozen=True)
class PlainNoise:
    """That source, where the order of the rows may matter."""

    rng: np.random.Generator
    n_rows: int

    def per_row(self, width: int) -> FloatArray:
        """Return so many uniform numbers for each row."""
        return self.rng.uniform(np.finfo(float).tiny, 1, (self.n_rows, width))

    per_cluster = per_row


@dataclass(frozen=True)
class ClusterEffects:
    """A model, and the effects of the clusters with these ``numbers``, which are in order."""

    normal: Normal
    numbers: IntArray
    values: FloatArray

    def for_rows(
        self,
        clusters: IntArray,
        times: FloatArray | None,
        read_rows: Callable[[IntArray], FloatArray],
        noise: Noise | None,
    ) -> FloatArray:
        """Return each row's effects. Any other cluster is judged from its people's rows."""
        effects = np.empty((len(clusters), self.values.shape[1]))
        is_known = np.isin(clusters, self.numbers)
        effects[is_known] = self.values[np.searchsorted(self.numbers, clusters[is_known])]
        if len(others := np.flatnonzero(~is_known)):
            _, first, new = np.unique(clusters[others], return_index=True, return_inverse=True)
            normals = noise and ndtri(noise.per_cluster(effects.shape[1])[others[first]])
            found = draw_normal(*evidence(self.normal, read_rows(others), new), normals)
            effects[others] = found[new]
        return effects


def evidence(normal: Normal, rows: FloatArray, units: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return what each unit's rows say of its effects: a precision, and that times a mean.

    The rows lack the effects' columns, and their missing values are integrated out.
    """
    n_effects = len(normal.mean) - rows.shape[1]
    rows = np.hstack([rows, np.full((len(rows), n_effects), np.nan)])
    weighted_means = np.zeros((units.max() + 1, n_effects))
    precisions = np.zeros((len(weighted_means), n_effects, n_effects))
    add_evidence(rows, normal.mean, normal.precision, units, weighted_means, precisions)
    return precisions, weighted_means


def draw_normal(precisions: FloatArray, weighted_means: FloatArray, noise: Any) -> FloatArray:
    """Combine evidence with a standard normal prior, and return a draw.

    ``noise`` holds standard normal values, like the means. Without it, return the means.
    """
    precisions, target = precisions + np.eye(precisions.shape[1]), weighted_means[..., None]
    if noise is not None:
        target = target + np.linalg.cholesky(precisions) @ noise[..., None]
    return np.linalg.solve(precisions, target)[..., 0]


class TwoLevelFit:
    """Stochastic EM for the two-level model, starting from a fit that ignores the clusters.

    Attributes
    ----------
    rows, clusters : ndarray
        The sample, and each row's place among the clusters' ``numbers``.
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
        self.single, self.rows, self.is_fixed = single, rows, is_fixed
        self.numbers, self.clusters = np.unique(clusters, return_inverse=True)
        self.sizes, rng = np.bincount(self.clusters), np.random.default_rng(0)
        self.burn_in = burn_in(single.sample, single.em.rate)
        # A cluster counts by the mean of its rows' sample weights.
        self.weights = np.bincount(self.clusters, row_weights) / self.sizes
        equal, completed = np.ones(len(self.sizes)), single.normal.draw(rows, rng)
        self.scores = self._choose_scores(sums, completed)
        start = self._first_statistics(completed, equal)
        self.statistics = self._iterate(start, equal, _ESTIMATE_STEPS, _ESTIMATE_STEPS, rng)[0]

    def point(self, rng: np.random.Generator | None = None) -> NormalModel:
        """Return the model for point imputations. With ``rng``, the clusters' effects are drawn."""
        effects = self._effects(self.statistics, self.single.inflation, rng)
        return NormalModel(effects.normal, effects=effects)

    def draw(self, n_steps: int, rng: np.random.Generator) -> NormalModel:
        """Fit it again under one set of Bayesian-bootstrap weights, for whole clusters."""
        weights = rng.standard_exponential(len(self.sizes))
        n_first = max(self.burn_in, n_steps - _DRAW_STEPS)
        statistics, trace = self._iterate(self.statistics, weights, n_first, _DRAW_STEPS, rng)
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
        n_first: int,
        n_averaged: int,
        rng: np.random.Generator,
    ) -> tuple[Statistics, FloatArray]:
        """Return the mean of the last steps' statistics, and every step's means and variances."""
        trace, totals = [], [np.zeros(each.shape) for each in statistics]
        for step in range(n_first + n_averaged):
            statistics = self._step(statistics, weights, rng)
            trace.append([statistics[0], statistics[1].diagonal().copy()])
            for total, each in zip(totals, statistics, strict=True):
                total += each * (step >= n_first)
        return tuple(total / n_averaged for total in totals), np.array(trace)

    def _step(
        self, statistics: Statistics, weights: FloatArray, rng: np.random.Generator
    ) -> Statistics:
        """Draw the effects, then the missing values, and describe the completed rows."""
        normal = self._normal(statistics)
        effects = self._cluster_effects(normal, rng)
        return self._first_statistics(self._complete(normal, effects[self.clusters], rng), weights)

    def _cluster_effects(self, normal: Normal, rng: np.random.Generator | None) -> FloatArray:
        noise = rng and rng.standard_normal((len(self.sizes), self.scores.shape[1]))
        return draw_normal(*evidence(normal, self.rows, self.clusters), noise)

    def _complete(
        self, normal: Normal, effects: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        return normal.draw(np.hstack([self.rows, effects]), rng)[:, : len(self.scores)]

    def _moments(self, completed: FloatArray, weights: FloatArray) -> tuple[Moments, FloatArray]:
        """Return the weighted moments, and each row's weight. Those sum to 1."""
        weights = weights * self.weights
        of_rows = (weights / (weights @ self.sizes))[self.clusters]
        mean = of_rows @ completed
        centred = np.sqrt(of_rows)[:, None] * (completed - mean)
        return Moments(mean, centred.T @ centred), of_rows

    def _first_statistics(self, completed: FloatArray, weights: FloatArray) -> Statistics:
        """Return the moments, and the scores' intraclass correlations by analysis of variance."""
        moments, of_rows = self._moments(completed, weights)
        sizes, scores = self.sizes, completed @ self.scores
        within = scores - cluster_means(scores, self.clusters)[self.clusters]
        within = (within.T * of_rows) @ within / (1 - of_rows @ (1 / sizes)[self.clusters])
        total = self.scores.T @ given_fixed(moments.covariance, self.is_fixed) @ self.scores
        whiten = matrix_power(total, -0.5)
        values, axes = np.linalg.eigh(whiten @ within @ whiten)
        # The clusters' means lose a degree of freedom to each fixed column, twice if resampled.
        n_effective = sizes.sum() ** 2 / (sizes @ sizes)
        lost = min((1 + self.is_fixed.sum()) * (1 + (np.ptp(weights) > 0)) / n_effective, 0.5)
        between = 1 - values + (1 - values + values / sizes.mean()).clip(0) * lost / (1 - lost)
        icc = (between / (between + values).clip(1e-9)).clip(MIN_ICC, MAX_ICC)
        return *moments, (axes * icc) @ axes.T

    def _icc(self, statistics: Statistics) -> FloatArray:
        """Return the effects' part of the covariances of the scores, once those are whitened."""
        return statistics[2]

    def _normal(self, statistics: Statistics, inflation: float = 1.0) -> Normal:
        normal = self.single.maximise(Moments(*statistics[:2])).scaled(inflation)
        return self._extend(normal, self._icc(statistics))

    def _effects(
        self, statistics: Statistics, inflation: float, rng: np.random.Generator | None
    ) -> Any:
        """Draw or estimate the effects of the sample's clusters."""
        normal = self._normal(statistics, inflation)
        values = self._cluster_effects(normal, rng)
        # Such a cluster's effect would stand in for the value that it is yet to be given.
        lacks = np.bincount(self.clusters, np.isnan(self.rows[:, self.is_fixed]).any(axis=1)) > 0
        return ClusterEffects(normal, self.numbers[~lacks], values[~lacks])

    def _extend(self, normal: Normal, icc: FloatArray) -> Normal:
        """Add the effects' columns to a model of the others."""
        with_scores = given_fixed(normal.covariance, self.is_fixed) @ self.scores
        whiten = matrix_power(self.scores.T @ with_scores, -0.5)
        loadings = with_scores @ whiten @ matrix_power(icc, 0.5)
        covariance = np.block([[normal.covariance, loadings], [loadings.T, np.eye(len(icc))]])
        return Normal.from_moments(np.append(normal.mean, np.zeros(len(icc))), covariance)

    def _choose_scores(self, sums: Sums, completed: FloatArray) -> FloatArray:
        """Return the candidates that differ most between clusters, as many as those can support."""
        scores, between, df = self._candidate_scores(sums, completed)
        return scores @ np.linalg.eigh(between)[1][:, -max(df // 2, 1) :]

    def _candidate_scores(
        self, sums: Sums, completed: FloatArray
    ) -> tuple[FloatArray, FloatArray, int]:
        """Return the weights of the sums, then of any other score that the clusters clearly move.

        They are uncorrelated. Also return their mean squares between clusters, and the degrees of
        freedom of those.
        """
        normal, is_fixed, varying = (
            self.single.normal,
            self.is_fixed,
            np.flatnonzero(~self.is_fixed),
        )
        cholesky = np.linalg.cholesky(given_fixed(normal.covariance, is_fixed)[varying][:, varying])
        means = cluster_means(completed, self.clusters) - normal.mean
        means *= np.sqrt(self.sizes)[:, None]
        fixed, means = means[:, is_fixed], means[:, varying]
        means -= fixed @ np.linalg.lstsq(fixed, means, rcond=None)[0]
        # From here on the columns are whitened, so that a score is a direction.
        means = solve_triangular(cholesky, means.T, lower=True).T
        df = max(len(self.sizes) - 1 - int(is_fixed.sum()), 1)
        between, of_sums = means.T @ means / df, sums.matrix[varying]
        directions = np.linalg.qr(cholesky.T @ of_sums[:, of_sums.any(axis=0)])[0]
        others = null_space(directions.T)
        values, axes = np.linalg.eigh(others.T @ between @ others)
        is_clear = values > (1 + np.sqrt(len(values) / df)) ** 2
        directions = np.hstack([directions, others @ axes[:, is_clear]])
        scores = np.zeros((len(is_fixed), directions.shape[1]))
        scores[varying] = solve_triangular(cholesky.T, directions)
        return scores, directions.T @ between @ directions, df


def cluster_means(values: FloatArray, clusters: IntArray) -> FloatArray:
    """Return each cluster's mean row."""
    inverse_size = 1 / np.bincount(clusters)[clusters]
    return sparse.csc_array((inverse_size, clusters, np.arange(len(clusters) + 1))) @ values


def matrix_power(matrix: FloatArray, exponent: float) -> FloatArray:
    """Return a symmetric power of a covariance matrix."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * values.clip(1e-9) ** exponent) @ axes.T
