"""Conditional logits that learn a batch of cases at a time, and pool their slopes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._numerics import ALL_LANES, N_LANES
from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.imputers.joint._kernels import N_FEATURES, TrainingCases, logit_derivatives

_INTERCEPT_PRECISION = 0.25
_SLOPE_PRECISION = 4.0
_MAX_EVALUATIONS = 30
_MAX_STEP = 3.0
_POOLING_ITERATIONS = 6
_LEAST_SLOPE_VARIANCE = 0.025


@dataclass(frozen=True)
class Logits:
    """The logits of some ``terms`` with equally many categories, along each array's first axis.

    Each has a normal distribution of its parameters: the slopes, then an intercept per category.
    """

    terms: IntArray
    means: FloatArray
    precisions: FloatArray

    @classmethod
    def prior(cls, terms: IntArray, proportions: FloatArray) -> "Logits":
        """Return a weak belief that the first feature is the log likelihood ratio."""
        means = np.hstack([np.tile(_usual_slopes(), (len(terms), 1)), np.log(proportions)])
        precisions = np.full(means.shape[1], _INTERCEPT_PRECISION)
        precisions[:N_FEATURES] = _SLOPE_PRECISION
        return cls(terms, means, np.tile(np.diag(precisions), (len(terms), 1, 1)))

    @property
    def n_categories(self) -> int:
        """That of each of the terms."""
        return self.means.shape[1] - N_FEATURES

    def learn(self, cases: TrainingCases) -> "Logits":
        """Add the terms' cases, by Newton's method, halving any step that fails."""
        means = self.means.copy()
        precisions = self.precisions.copy()
        log_posteriors = np.full(len(means), -np.inf)
        steps = np.zeros(means.shape)
        running = np.arange(len(means))
        for _ in range(_MAX_EVALUATIONS):
            trials = means[running] + steps[running]
            log_likelihoods, gradients, informations = derivatives(
                cases, self.terms[running], trials
            )
            from_prior = trials - self.means[running]
            prior_pulls = _multiply_each(self.precisions[running], from_prior)
            reached = log_likelihoods - np.sum(prior_pulls * from_prior, axis=1) / 2
            is_better = reached >= log_posteriors[running]
            steps[running[~is_better]] /= 2

            better = running[is_better]
            means[better] = trials[is_better]
            precisions[better] = self.precisions[better] + informations[is_better]
            log_posteriors[better] = reached[is_better]
            gradients = (gradients - prior_pulls)[is_better]
            newton = _solve_each(precisions[better], gradients)
            steps[better] = newton / np.abs(newton / _MAX_STEP).max(axis=1, keepdims=True).clip(1)
            # A step no longer than the estimate's own error is the last, and goes unchecked.
            is_last = np.sum(newton * gradients, axis=1) < means.shape[1] / 2
            means[better[is_last]] += newton[is_last]
            running = np.concatenate([running[~is_better], better[~is_last]])
            if not len(running):
                break
        return Logits(self.terms, means, precisions)


def derivatives(
    cases: TrainingCases, terms: IntArray, parameters: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return each term's log likelihood, its gradient and the information matrix."""
    size = parameters.shape[1]
    n_categories = size - N_FEATURES
    likelihoods = ALL_LANES.zeros(len(cases.weights))
    lane_gradients = ALL_LANES.zeros(len(terms), size)
    lane_informations = ALL_LANES.zeros(len(terms), size * size)
    logit_derivatives(
        cases,
        terms,
        parameters,
        ALL_LANES.zeros(n_categories),
        ALL_LANES.zeros(n_categories, N_FEATURES),
        likelihoods,
        lane_gradients,
        lane_informations,
    )
    all_lanes = np.ones(N_LANES)
    # Other terms' cases keep a likelihood of 0.
    logs = np.log(np.maximum(np.asarray(likelihoods), np.finfo(np.float32).tiny))
    running_totals = np.append(0.0, np.cumsum(np.asarray(cases.weights) * logs @ all_lanes))
    log_likelihoods = np.diff(running_totals[cases.first_register])[terms]

    gradients = np.asarray(lane_gradients) @ all_lanes
    lower = (np.asarray(lane_informations) @ all_lanes).reshape(len(terms), size, size)
    # Moving all intercepts together changes nothing. Rounding must not say otherwise.
    intercepts = np.arange(N_FEATURES, size)
    for by_intercept in (gradients[:, N_FEATURES:], lower[:, N_FEATURES:, :N_FEATURES]):
        by_intercept -= by_intercept.mean(axis=1, keepdims=True)
    informations = lower + lower.swapaxes(1, 2) * (1 - np.eye(size))
    informations[:, intercepts, intercepts] = -informations[:, N_FEATURES:, N_FEATURES:].sum(axis=2)
    return log_likelihoods, gradients, informations


def pool_slopes(by_size: Sequence[Logits]) -> list[Logits]:
    """Replace the slopes' weak prior by the distribution of slopes over all these logits.

    That distribution is normal, and is found by EM.
    """
    slopes = slice(N_FEATURES)
    weak_precision = _SLOPE_PRECISION * np.eye(N_FEATURES)
    weak_weighted_mean = _SLOPE_PRECISION * _usual_slopes()

    # What each logit's cases say of its slopes: its posterior, less the weak prior.
    covariances = [np.linalg.inv(logits.precisions)[:, slopes, slopes] for logits in by_size]
    precisions = np.linalg.inv(np.concatenate(covariances))
    means = np.concatenate([logits.means[:, slopes] for logits in by_size])
    weighted_means = _multiply_each(precisions, means) - weak_weighted_mean
    centre, precision = _distribution_of_slopes(precisions - weak_precision, weighted_means)

    pooled = []
    for logits in by_size:
        precisions = logits.precisions.copy()
        precisions[:, slopes, slopes] += precision - weak_precision
        weighted_means = _multiply_each(logits.precisions, logits.means)
        weighted_means[:, slopes] += precision @ centre - weak_weighted_mean
        pooled.append(Logits(logits.terms, _solve_each(precisions, weighted_means), precisions))
    return pooled


def _distribution_of_slopes(
    informations: FloatArray, weighted_means: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return its mean and precision, from each logit's information, and that times its estimate."""
    identity = np.eye(N_FEATURES)
    centre = _usual_slopes()
    precision = _SLOPE_PRECISION * identity
    for _ in range(_POOLING_ITERATIONS):
        # The E-step: each logit's posterior.
        covariances = np.linalg.inv(informations + precision)
        means = _multiply_each(covariances, weighted_means + precision @ centre)
        # The M-step, with one more logit's worth of variance so that the slopes stay apart.
        centre = means.mean(axis=0)
        scatter = (means - centre).T @ (means - centre) + covariances.sum(axis=0)
        covariance = (scatter + _LEAST_SLOPE_VARIANCE * identity) / (len(means) + 1)
        precision = np.linalg.inv(covariance)
    return centre, precision


def _multiply_each(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    return (matrices @ vectors[..., None])[..., 0]


def _solve_each(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def _usual_slopes() -> FloatArray:
    """Return the slopes under which the logit is the normal model: 1, and then zeros."""
    return np.eye(N_FEATURES)[0]
