"""A conditional logit: an intercept per category, and a slope per feature of the categories."""

import math

from sklearn_itemimpute._numerics import LaneArray, Number, helper, in_any_lane, kernel, where
from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.imputers.joint._kernels._arrays import N_FEATURES, TrainingCases

# The floor keeps denormal numbers, which are slow, out of the sums.
_MIN_LOGIT = -30.0
_TILT_STEPS = 20
_TILT_TOLERANCE = 0.001


@helper
def softmax(logits: LaneArray, count: int) -> None:
    """Turn the first so many logits into probabilities, in place."""
    highest = -math.inf
    for code in range(count):
        highest = max(highest, logits[code])
    total = 0.0
    for code in range(count):
        logits[code] = math.exp(max(logits[code] - highest, _MIN_LOGIT))
        total += logits[code]
    scale = 1 / total
    for code in range(count):
        logits[code] *= scale


@helper
def tilt(
    probabilities: LaneArray,
    values: FloatArray,
    start: int,
    stop: int,
    mean: Number,
    strength: float,
) -> None:
    """Multiply the probabilities by ``exp(t * value)``, moving their mean towards ``mean``.

    The values are ``values[start:stop]``, in rising or falling order.
    """
    span = abs(values[stop - 1] - values[start])
    target = mean
    for step in range(_TILT_STEPS):
        total = 0.0
        current_mean = 0.0
        mean_square = 0.0
        for code in range(stop - start):
            total += probabilities[code]
            current_mean += probabilities[code] * values[start + code]
            mean_square += probabilities[code] * values[start + code] * values[start + code]
        scale = 1 / total
        current_mean *= scale
        if step == 0:
            target = current_mean + strength * (mean - current_mean)
        gap = target - current_mean
        is_moving = abs(gap) >= _TILT_TOLERANCE
        if not in_any_lane(is_moving) or step == _TILT_STEPS - 1:
            break
        # Newton's step, kept so short that no odds change by more than a factor of e**3.
        variance = mean_square * scale - current_mean * current_mean
        t = gap / max(variance, abs(gap) * (span / 3))
        for code in range(stop - start):
            tilted = probabilities[code] * scale * math.exp(t * values[start + code])
            # A lane that has arrived stays exactly as it is, however long the others take.
            probabilities[code] = where(is_moving, tilted, probabilities[code])
    for code in range(stop - start):
        probabilities[code] *= scale


@kernel
def logit_derivatives(
    cases: TrainingCases,
    terms: IntArray,
    parameters: FloatArray,
    fitted: LaneArray,
    centred: LaneArray,
    likelihoods: LaneArray,
    gradients: LaneArray,
    informations: LaneArray,
) -> None:
    """Note each case's likelihood. Add up the gradient and the information of each term's logit.

    These terms have equally many categories. Their parameters are the slopes, then the intercepts.
    An information matrix is one row of ``informations``, and gets only its lower triangle, without
    the intercepts' diagonal. ``fitted`` and ``centred`` are working space.
    """
    size = parameters.shape[1]
    n_categories = size - N_FEATURES
    for number in range(len(terms)):
        gradient = gradients[number]
        information = informations[number]
        row = cases.first_row[terms[number]]
        first_register = cases.first_register[terms[number]]
        for register in range(first_register, cases.first_register[terms[number] + 1]):
            for code in range(n_categories):
                logit = parameters[number, N_FEATURES + code]
                for feature in range(N_FEATURES):
                    logit += parameters[number, feature] * cases.features[row + code, feature]
                fitted[code] = logit
            softmax(fitted, n_categories)
            for feature in range(N_FEATURES):
                mean = 0.0
                for code in range(n_categories):
                    mean += fitted[code] * cases.features[row + code, feature]
                for code in range(n_categories):
                    centred[code, feature] = cases.features[row + code, feature] - mean
            row += n_categories

            likelihood = 0.0
            for code in range(n_categories):
                is_chosen = cases.chosen[register] == code
                likelihood += is_chosen * fitted[code]
                chosen_weight = cases.weights[register] * is_chosen
                mass = cases.weights[register] * fitted[code]
                intercept = N_FEATURES + code
                gradient[intercept] += chosen_weight - mass
                for other in range(code):
                    information[intercept * size + N_FEATURES + other] -= mass * fitted[other]
                for feature in range(N_FEATURES):
                    gradient[feature] += chosen_weight * centred[code, feature]
                    score = mass * centred[code, feature]
                    information[intercept * size + feature] += score
                    for other in range(feature + 1):
                        information[feature * size + other] += score * centred[code, other]
            likelihoods[register] = likelihood
