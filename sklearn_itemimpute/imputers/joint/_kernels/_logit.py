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
    highest = -math.inf
    for code in range(count):
        highest = max(highest, logits[code])
    total = 0.0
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
    span = abs(coding[stop - 1, 0] - coding[start, 0])
    target = math.nan
    for step in range(_TILT_STEPS):
        current_mean = 0.0
        mean_square = 0.0
        for code in range(stop - start):
            current_mean += probabilities[code] * coding[start + code, 0]
            mean_square += probabilities[code] * coding[start + code, 0] ** 2
        if step == 0:
            target = current_mean + strength * (mean - current_mean)
        gap = target - current_mean
        if abs(gap) < _TILT_TOLERANCE:
            return
        # Newton's step, kept so short that no odds change by more than a factor of e**3.
        variance = mean_square - current_mean**2
        t = gap / max(variance, abs(gap) * span / 3)
        total = 0.0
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

    The parameters are the slopes, then the intercepts. Only the intercepts' rows of the information
    are added up here. The caller subtracts ``probabilities.T @ probabilities`` from the intercepts'
    block, and takes ``scores.T @ scores`` as the slopes' block.
    """
    n_cases, n_categories, _ = features.shape
    fitted = np.empty(n_categories)  # One case's logits, and then its probabilities.
    mean = np.empty(N_FEATURES)
    log_likelihood = 0.0
    for case in range(n_cases):
        for code in range(n_categories):
            logit = parameters[N_FEATURES + code]
            for feature in range(N_FEATURES):
                logit += parameters[feature] * features[case, code, feature]
            fitted[code] = logit
        softmax(fitted, n_categories)
        weight = weights[case]
        root_weight = math.sqrt(weight)
        log_likelihood += weight * math.log(fitted[chosen[case]])

        gradient[N_FEATURES + chosen[case]] += weight
        for feature in range(N_FEATURES):
            mean[feature] = 0.0
        for code in range(n_categories):
            for feature in range(N_FEATURES):
                mean[feature] += fitted[code] * features[case, code, feature]
        for feature in range(N_FEATURES):
            gradient[feature] += weight * (features[case, chosen[case], feature] - mean[feature])

        for code in range(n_categories):
            intercept = N_FEATURES + code
            mass = weight * fitted[code]
            root_mass = math.sqrt(mass)
            probabilities[case, code] = root_weight * fitted[code]
            gradient[intercept] -= mass
            information[intercept, intercept] += mass
            for feature in range(N_FEATURES):
                centred = features[case, code, feature] - mean[feature]
                scores[case * n_categories + code, feature] = root_mass * centred
                information[intercept, feature] += mass * centred
    return log_likelihood
