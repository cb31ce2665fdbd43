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
        n_slopes = N_FEATURES
        precision = np.repeat(
            [_SLOPE_PRECISION, _INTERCEPT_PRECISION], [n_slopes, len(proportions)]
        )
        return cls(np.concatenate([_usual_slopes(), np.log(proportions)]), np.diag(precision))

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
        best, highest, step = self, -np.inf, np.zeros(len(self.mean))
        if guess is not None:
            step[: len(guess)] = guess - self.mean[: len(guess)]
        for _ in range(_MAX_EVALUATIONS):
            trial = best.mean + step
            value, gradient, information = derivatives(features, chosen, weights, trial)
            penalty = self.precision @ (trial - self.mean)
            value -= float(penalty @ (trial - self.mean)) / 2
            if value < highest:
                step /= 2
                continue
            best, highest = Logit(trial, self.precision + information), value
            step = dposv(best.precision, gradient - penalty)[1]
            # A step no longer than the estimate's own error is the last, and goes unchecked.
            if step @ (gradient - penalty) < len(step) / 2:
                return Logit(trial + step, best.precision)
            step /= max(1.0, np.abs(step).max() / _MAX_STEP)
        return best


def derivatives(
    features: FloatArray, chosen: IntArray, weights: FloatArray, parameters: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """Return the log likelihood, its gradient and the information matrix."""
    (n_cases, n_categories, n_slopes), size = features.shape, len(parameters)
    gradient, information = np.zeros(size), np.zeros((size, size))
    probabilities, scores = (
        np.empty((n_cases, n_categories)),
        np.empty((n_cases * n_categories, n_slopes)),
    )
    value = logit_derivatives(
        features, chosen, weights, parameters, gradient, information, probabilities, scores
    )
    information[:n_slopes, :n_slopes] = scores.T @ scores
    information[:n_slopes, n_slopes:] = information[n_slopes:, :n_slopes].T
    information[n_slopes:, n_slopes:] -= probabilities.T @ probabilities
    return value, gradient, information


def pool_slopes(logits: Sequence[Logit]) -> list[Logit]:
    """Replace the slopes' weak prior by the distribution of slopes over these logits.

    That distribution is normal, and is found by EM.
    """
    usual = _usual_slopes()
    slopes, identity = slice(len(usual)), np.eye(len(usual))
    precisions = np.linalg.inv([np.linalg.inv(each.precision)[slopes, slopes] for each in logits])
    weighted_means = np.matmul(precisions, np.array([each.mean[slopes, None] for each in logits]))[
        ..., 0
    ]
    information, weighted_means = (
        precisions - _SLOPE_PRECISION * identity,
        weighted_means - _SLOPE_PRECISION * usual,
    )
    centre, precision = usual, _SLOPE_PRECISION * identity
    for _ in range(_POOLING_ITERATIONS):
        covariances = np.linalg.inv(information + precision)
        means = np.matmul(covariances, (weighted_means + precision @ centre)[..., None])[..., 0]
        centre = means.mean(axis=0)
        scatter = (means - centre).T @ (means - centre) + covariances.sum(axis=0)
        precision = np.linalg.inv((scatter + _LEAST_SLOPE_VARIANCE * identity) / (len(logits) + 1))
    shared = []
    for each in logits:
        total, penalty = each.precision.copy(), each.precision @ each.mean
        total[slopes, slopes] += precision - _SLOPE_PRECISION * identity
        penalty[slopes] += precision @ centre - _SLOPE_PRECISION * usual
        shared.append(Logit(dposv(total, penalty)[1], total))
    return shared


def _usual_slopes() -> FloatArray:
    return np.eye(N_FEATURES)[0]
