"""Conditional logits that learn a batch of cases at a time, and pool their slopes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.imputers.joint._kernels import N_FEATURES, logit_derivatives

_INTERCEPT_PRECISION = 0.25
_SLOPE_PRECISION = 4.0
_MAX_EVALUATIONS = 30
_MAX_STEP = 3.0
_POOLING_ITERATIONS = 6
_LEAST_SLOPE_VARIANCE = 0.025


@dataclass(frozen=True)
class Logit:
    """A normal distribution of the parameters: the slopes, then an intercept per category."""

    mean: FloatArray
    precision: FloatArray

    @classmethod
    def prior(cls, proportions: FloatArray) -> "Logit":
        """Return a weak belief that the first feature is the log likelihood ratio."""
        mean = np.concatenate([_usual_slopes(), np.log(proportions)])
        precisions = np.full(len(mean), _INTERCEPT_PRECISION)
        precisions[:N_FEATURES] = _SLOPE_PRECISION
        return cls(mean, np.diag(precisions))

    def learn(
        self,
        features: FloatArray,
        chosen: IntArray,
        weights: FloatArray,
        guess: FloatArray | None = None,
    ) -> "Logit":
        """Add cases x categories x features, by Newton's method, halving any step that fails.

        A ``guess`` of the slopes only saves steps.
        """
        best = self
        best_log_posterior = -np.inf
        step = np.zeros(len(self.mean))
        if guess is not None:
            step[: len(guess)] = guess - self.mean[: len(guess)]
        for _ in range(_MAX_EVALUATIONS):
            trial = best.mean + step
            log_likelihood, gradient, information = derivatives(features, chosen, weights, trial)
            from_prior = trial - self.mean
            prior_pull = self.precision @ from_prior
            log_posterior = log_likelihood - float(prior_pull @ from_prior) / 2
            if log_posterior < best_log_posterior:
                step /= 2
                continue
            best = Logit(trial, self.precision + information)
            best_log_posterior = log_posterior
            gradient = gradient - prior_pull
            _, step, _ = dposv(best.precision, gradient)
            # A step no longer than the estimate's own error is the last, and goes unchecked.
            if step @ gradient < len(step) / 2:
                return Logit(trial + step, best.precision)
            step /= max(1.0, np.abs(step).max() / _MAX_STEP)
        return best


def derivatives(
    features: FloatArray, chosen: IntArray, weights: FloatArray, parameters: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """Return the log likelihood, its gradient and the information matrix."""
    n_cases, n_categories, n_slopes = features.shape
    size = len(parameters)
    gradient = np.zeros(size)
    information = np.zeros((size, size))
    probabilities = np.empty((n_cases, n_categories))
    scores = np.empty((n_cases * n_categories, n_slopes))
    log_likelihood = logit_derivatives(
        features, chosen, weights, parameters, gradient, information, probabilities, scores
    )
    information[:n_slopes, :n_slopes] = scores.T @ scores
    information[:n_slopes, n_slopes:] = information[n_slopes:, :n_slopes].T
    information[n_slopes:, n_slopes:] -= probabilities.T @ probabilities
    return log_likelihood, gradient, information


def pool_slopes(logits: Sequence[Logit]) -> list[Logit]:
    """Replace the slopes' weak prior by the distribution of slopes over these logits.

    That distribution is normal, and is found by EM.
    """
    slopes = slice(N_FEATURES)
    weak_precision = _SLOPE_PRECISION * np.eye(N_FEATURES)
    weak_weighted_mean = _SLOPE_PRECISION * _usual_slopes()

    # What each logit's cases say of its slopes: its posterior, less the weak prior.
    covariances = [np.linalg.inv(logit.precision)[slopes, slopes] for logit in logits]
    precisions = np.linalg.inv(covariances)
    means = np.array([logit.mean[slopes] for logit in logits])
    weighted_means = _multiply_each(precisions, means) - weak_weighted_mean
    centre, precision = _distribution_of_slopes(precisions - weak_precision, weighted_means)

    pooled = []
    for logit in logits:
        new_precision = logit.precision.copy()
        new_precision[slopes, slopes] += precision - weak_precision
        weighted_mean = logit.precision @ logit.mean
        weighted_mean[slopes] += precision @ centre - weak_weighted_mean
        _, new_mean, _ = dposv(new_precision, weighted_mean)
        pooled.append(Logit(new_mean, new_precision))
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


def _usual_slopes() -> FloatArray:
    """Return the slopes under which the logit is the normal model: 1, and then zeros."""
    return np.eye(N_FEATURES)[0]
