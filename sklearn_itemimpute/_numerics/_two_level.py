"""A normal model of people in clusters, whose effects are further columns.

A cluster moves a few scores, one per scale, and each column follows those as it does between
people. The effects are standard normal, and unrelated to the columns that belong to the cluster.
Given them, people are independent, so whatever works for a sample works here too.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, solve_triangular

from sklearn_itemimpute._numerics._em import burn_in
from sklearn_itemimpute._numerics._factors import Factors
from sklearn_itemimpute._numerics._normal import Normal, add_evidence, pattern_order
from sklearn_itemimpute._numerics._sample import Moments
from sklearn_itemimpute._numerics._shrinkage import raise_eigenvalues
from sklearn_itemimpute._numerics._shrunken_fit import ShrunkenFit
from sklearn_itemimpute._numerics._wishart_fit import WishartFit
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray

_WARM_UP_STEPS, _AVERAGED_STEPS = 10, 10
_MIN_ICC, _MAX_ICC = 0.001, 0.98


@dataclass(frozen=True)
class ClusterEffects:
    """A model, and the effects of the clusters with these ``numbers``, which are in order."""

    normal: Normal
    numbers: IntArray
    values: FloatArray

    def for_people(
        self,
        clusters: IntArray,
        read_rows: Callable[[IntArray], FloatArray],
        rng: np.random.Generator | None,
    ) -> FloatArray:
        """Return each person's. Any other cluster is judged from its people's rows."""
        effects = np.empty((len(clusters), self.values.shape[1]))
        is_known = np.isin(clusters, self.numbers)
        effects[is_known] = self.values[np.searchsorted(self.numbers, clusters[is_known])]
        if len(others := np.flatnonzero(~is_known)):
            new = np.unique(clusters[others], return_inverse=True)[1]
            effects[others] = find_effects(self.normal, read_rows(others), new, rng)[new]
        return effects


def find_effects(
    normal: Normal, rows: FloatArray, clusters: IntArray, rng: np.random.Generator | None
) -> FloatArray:
    """Return a draw of each cluster's effects, or without ``rng`` their mean.

    The rows lack the effects' columns, and their missing values are integrated out.
    """
    n_effects = len(normal.mean) - rows.shape[1]
    rows = np.hstack([rows, np.full((len(rows), n_effects), np.nan)])
    weighted_means = np.zeros((clusters.max() + 1, n_effects))
    precisions = np.tile(np.eye(n_effects), (len(weighted_means), 1, 1))
    add_evidence(rows, normal.mean, normal.precision, clusters, weighted_means, precisions)
    if rng is not None:
        weighted_means += (
            np.linalg.cholesky(precisions) @ rng.standard_normal((*weighted_means.shape, 1))
        )[..., 0]
    return np.linalg.solve(precisions, weighted_means[..., None])[..., 0]


@dataclass(frozen=True)
class TwoLevelFit:
    """A fit that ignores the clusters, and what it takes to heed them.

    Attributes
    ----------
    rows, clusters : ndarray
        The sample, and each row's place among the clusters' ``numbers``.
    is_shared : ndarray of shape (n_columns,)
        The columns that never vary within a cluster.
    weights : ndarray of shape (n_columns, n_effects)
        Those of the scores that the clusters move.
    icc : ndarray of shape (n_effects, n_effects)
        The estimate of the scores' intraclass correlations, and of those across scores.
    """

    single: ShrunkenFit | WishartFit
    rows: FloatArray
    clusters: IntArray
    numbers: IntArray
    is_shared: BoolArray
    weights: FloatArray
    icc: FloatArray

    @classmethod
    def estimate(
        cls, single: ShrunkenFit | WishartFit, rows: FloatArray, clusters: IntArray
    ) -> "TwoLevelFit | None":
        """Fit it, unless the sample has no differences within clusters, or none between."""
        order = pattern_order(np.isnan(rows))
        order = order[~np.all(np.isnan(rows[order]), axis=1)]
        rows, (numbers, clusters) = rows[order], np.unique(clusters[order], return_inverse=True)
        highest = np.full((len(numbers), rows.shape[1]), np.nan)
        np.fmax.at(highest, clusters, rows)
        is_shared = np.count_nonzero(rows < highest[clusters], axis=0) == 0
        if len(numbers) < 2 or is_shared.all():
            return None
        rng = np.random.default_rng(0)
        completed = single.normal.draw(rows, rng)
        weights = _choose_scores(single.normal, completed, clusters, is_shared)
        fit = cls(single, rows, clusters, numbers, is_shared, weights, np.empty(0))
        normal, icc = fit._maximise(completed, None)
        history = []
        for _ in range(_WARM_UP_STEPS + _AVERAGED_STEPS):
            normal, icc = fit._step(normal, rng, resample=False)
            history.append(icc)
        return replace(fit, icc=np.mean(history[_WARM_UP_STEPS:], axis=0))

    @property
    def normal(self) -> Normal:
        """The estimate."""
        return self._extend(self.single.normal, self.icc)

    def without(self, rows: FloatArray) -> Normal:
        """Return, nearly, the estimate had the sample lacked these rows, which have effects."""
        assert isinstance(self.single, ShrunkenFit)
        plain = np.ascontiguousarray(rows[:, : len(self.weights)])
        return self._extend(self.single.without(plain), self.icc)

    def posterior(self, n_draws: int, rng: np.random.Generator) -> Iterator[Normal]:
        """Yield a chain of draws, with the Bayesian bootstrap over whole clusters."""
        normal = self.normal
        between = math.ceil(burn_in(self.single.sample, self.single.em.rate) / n_draws)
        for _ in range(n_draws):
            for _ in range(between):
                normal, _ = self._step(normal, rng, resample=True)
            yield normal

    def effects(self, normal: Normal, rng: np.random.Generator | None) -> ClusterEffects:
        """Draw or estimate the effects of the sample's clusters."""
        values = find_effects(normal, self.rows, self.clusters, rng)
        # Such a cluster's effect would stand in for the value that it is yet to be given.
        lacks = np.bincount(self.clusters, np.isnan(self.rows[:, self.is_shared]).any(axis=1)) > 0
        return ClusterEffects(normal, self.numbers[~lacks], values[~lacks])

    def _step(
        self, normal: Normal, rng: np.random.Generator, *, resample: bool
    ) -> tuple[Normal, FloatArray]:
        effects = find_effects(normal, self.rows, self.clusters, rng)
        completed = normal.draw(np.hstack([self.rows, effects[self.clusters]]), rng)
        weights = rng.standard_exponential(len(effects)) if resample else None
        return self._maximise(completed[:, : len(self.weights)], weights)

    def _maximise(
        self, completed: FloatArray, resampled: FloatArray | None
    ) -> tuple[Normal, FloatArray]:
        """Return the model of completed rows, perhaps with a weight per cluster, and its ICCs."""
        sizes = np.bincount(self.clusters)
        weights = np.ones(len(sizes)) if resampled is None else resampled
        cholesky = np.sqrt(weights / (weights @ sizes))[self.clusters, None]
        mean = cholesky[:, 0] ** 2 @ completed
        centred = cholesky * (completed - mean)
        covariance = centred.T @ centred
        scores = completed @ self.weights
        within = cholesky * (scores - _cluster_means(scores, self.clusters)[self.clusters])
        within = within.T @ within * (weights @ sizes) / (weights @ (sizes - 1))
        total = self.weights.T @ _given_shared(covariance, self.is_shared) @ self.weights
        whiten = _power(total, -0.5)
        values, axes = np.linalg.eigh(whiten @ within @ whiten)
        # The clusters' means lose a degree of freedom to each shared column, twice if resampled.
        lost = min((1 + self.is_shared.sum()) * (1 if resampled is None else 2) / len(sizes), 0.5)
        between = 1 - values + (1 - values + values / sizes.mean()).clip(0) * lost / (1 - lost)
        of_axes = (between / (between + values).clip(1e-9)).clip(_MIN_ICC, _MAX_ICC)
        icc = (axes * of_axes) @ axes.T
        return self._extend(self.single.maximise(Moments(mean, covariance)), icc), icc

    def _extend(self, normal: Normal, icc: FloatArray) -> Normal:
        """Add the effects' columns to a model of the others."""
        with_scores = _given_shared(normal.covariance, self.is_shared) @ self.weights
        loadings = with_scores @ _power(self.weights.T @ with_scores, -0.5) @ _power(icc, 0.5)
        covariance = np.block([[normal.covariance, loadings], [loadings.T, np.eye(len(icc))]])
        return Normal.from_moments(np.append(normal.mean, np.zeros(len(icc))), covariance)


def _choose_scores(
    normal: Normal, completed: FloatArray, clusters: IntArray, is_shared: BoolArray
) -> FloatArray:
    """Return the weights of the scales' scores, and of any other that the clusters clearly move."""
    sizes, varying = np.bincount(clusters), np.flatnonzero(~is_shared)
    covariance = _given_shared(normal.covariance, is_shared)[np.ix_(varying, varying)]
    sd, cholesky = np.sqrt(covariance.diagonal())[:, None], np.linalg.cholesky(covariance)
    # From here on the columns are whitened, so that a score is a direction.
    means = np.sqrt(sizes)[:, None] * (_cluster_means(completed, clusters) - normal.mean)
    shared = means[:, is_shared]
    means = means[:, varying] - shared @ np.linalg.lstsq(shared, means[:, varying], rcond=None)[0]
    means = solve_triangular(cholesky, means.T, lower=True).T
    df = max(len(sizes) - 1 - is_shared.sum(), 1)
    between, directions = means.T @ means / df, np.eye(len(varying))
    if min(len(varying), len(completed)) > max(3, df / 5):
        scales = Factors.find(covariance / sd / sd.T, len(completed)).scales
        directions = np.linalg.qr(cholesky.T @ (scales[:, scales.any(axis=0)] / sd))[0]
        others = null_space(directions.T)
        values, axes = np.linalg.eigh(others.T @ between @ others)
        clear = values > (1 + np.sqrt(len(values) / df)) ** 2
        directions = np.hstack([directions, others @ axes[:, clear]])
    strongest = np.linalg.eigh(directions.T @ between @ directions)[1][:, -max(df // 2, 1) :]
    weights = np.zeros((len(is_shared), strongest.shape[1]))
    weights[varying] = solve_triangular(cholesky.T, directions @ strongest)
    return weights


def _cluster_means(values: FloatArray, clusters: IntArray) -> FloatArray:
    inverse_size = 1 / np.bincount(clusters)[clusters]
    return sparse.csc_array((inverse_size, clusters, np.arange(len(clusters) + 1))) @ values


def _given_shared(covariance: FloatArray, is_shared: BoolArray) -> FloatArray:
    """Return the covariances that the shared columns leave."""
    if not is_shared.any():
        return covariance
    cross = covariance[is_shared]
    among = raise_eigenvalues(cross[:, is_shared], 1e-9)
    return covariance - cross.T @ np.linalg.solve(among, cross)


def _power(matrix: FloatArray, exponent: float) -> FloatArray:
    values, axes = np.linalg.eigh(matrix)
    return (axes * values.clip(1e-9) ** exponent) @ axes.T
