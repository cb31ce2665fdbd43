"""A conditional logit: an intercept per category, and a slope per feature of the categories."""

import math

import numpy as np

from sklearn_itemimpute._numerics import helper, kernel
from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.imputers.joint._kernels._arrays import N_FEATURES

# The floor keeps denormal numbers, which are slow, out of the sums.
_MIN_LOGIT = -30.0
_TILT_STEPS = 20
_TILT_TOLERANCE = 0.001


@helper
def softmax(logits: FloatArray, count: int) -> None:
    """Turn the first so many logits into probabilities, in place."""
    highest, total = -math.inf, 0.0
    for code in range(count):
        highest = max(highest, logits[code])
    for code in range(count):
        logits[code] = math.exp(max(logits[code] - highest, _MIN_LOGIT))
        total += logits[code]
    for code in range(count):
        logits[code] /= total


@helper
def tilt(
    probabilities: FloatArray,
    coding: FloatArray,
    start: int,
    stop: int,
    mean: float,
    strength: float,
) -> None:
    """Multiply the probabilities by ``exp(t * value)``, moving their mean towards ``mean``.

    The values are ``coding[start:stop, 0]``, in rising or falling order.
    """
    span, target = abs(coding[stop - 1, 0] - coding[start, 0]), math.nan
    for step in range(_TILT_STEPS):
        first = second = total = 0.0
        for code in range(stop - start):
            first += probabilities[code] * coding[start + code, 0]
            second += probabilities[code] * coding[start + code, 0] ** 2
        if step == 0:
            target = first + strength * (mean - first)
        if abs(target - first) < _TILT_TOLERANCE:
            return
        # Newton's step, kept so short that no odds change by more than a factor of e**3.
        t = (target - first) / max(second - first**2, abs(target - first) * span / 3)
        for code in range(stop - start):
            probabilities[code] *= math.exp(t * coding[start + code, 0])
            total += probabilities[code]
        for code in range(stop - start):
            probabilities[code] /= total


@kernel
def logit_derivatives(
    features: FloatArray,
    chosen: IntArray,
    weights: FloatArray,
    parameters: FloatArray,
    gradient: FloatArray,
    information: FloatArray,
    probabilities: FloatArray,
    scores: FloatArray,
) -> float:
    """Return the weighted log likelihood of cases x categories x features; add up its gradient.

    The parameters are the slopes, then the intercepts. Of the information, the intercepts' rows
    are added up but for ``-probabilities.T @ probabilities``; the slopes' block is ``scores.T @
    scores``.
    """
    n_cases, n_categories, _ = features.shape
    logits, mean, log_likelihood = np.empty(n_categories), np.empty(N_FEATURES), 0.0
    for case in range(n_cases):
        for code in range(n_categories):
            logit = parameters[N_FEATURES + code]
            for feature in range(N_FEATURES):
                logit += parameters[feature] * features[case, code, feature]
            logits[code] = logit
        softmax(logits, n_categories)
        weight, root_weight = weights[case], math.sqrt(weights[case])
        log_likelihood += weight * math.log(logits[chosen[case]])
        gradient[N_FEATURES + chosen[case]] += weight
        for feature in range(N_FEATURES):
            mean[feature] = 0.0
        for code in range(n_categories):
            for feature in range(N_FEATURES):
                mean[feature] += logits[code] * features[case, code, feature]
        for feature in range(N_FEATURES):
            gradient[feature] += weight * (features[case, chosen[case], feature] - mean[feature])
        for code in range(n_categories):
            mass, intercept = weight * logits[code], N_FEATURES + code
            probabilities[case, code], scale = root_weight * logits[code], math.sqrt(mass)
            gradient[intercept] -= mass
            information[intercept, intercept] += mass
            for feature in range(N_FEATURES):
                centred = features[case, code, feature] - mean[feature]
                scores[case * n_categories + code, feature] = scale * centred
                information[intercept, feature] += mass * centred
    return log_likelihood
