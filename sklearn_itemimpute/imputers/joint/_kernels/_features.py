"""The features of each category of a missing value, from what is known of the person so far."""

import math

from sklearn_itemimpute._numerics import Conditional, LaneArray, Number, expectation, helper
from sklearn_itemimpute.imputers.joint._kernels._arrays import Person, TermArrays

# The features, as step 6 of the methods page defines them. The partner is the most similar term.
DENSITY = 0
EXTREMITY = 1
SAME_ANSWER = 2
MIRRORED_ANSWER = 3
PARTNER = 4
PARTNER_GAP = 5
PARTNER_SAME = 6
NEIGHBOUR_GAP = 7
NEIGHBOUR_SAME = 8
_MIN_LOG_RATIO = -30.0
# In standard deviations. An outlier further off would let a small slope of either sign outweigh the
# normal model, whose feature is bounded.
_FURTHEST_NEIGHBOUR = 10.0


@helper
def describe(
    terms: TermArrays,
    marginal_distances: LaneArray,
    i: int,
    first: int,
    variances: tuple[Number, Number],
    person: Person,
    joint: Conditional,
    extremity: Conditional,
) -> None:
    """Fill ``person.features`` for the ``i``-th listed term, whose columns begin at ``first``.

    ``variances`` are those of its first column, and of its extremity.
    """
    term = extremity.columns[i]
    features = person.features
    start = terms.first_category[term]
    width = terms.first_column[term + 1] - terms.first_column[term]
    n_categories = terms.first_category[term + 1] - start
    mean = expectation(joint, first)
    expected_extremity = expectation(extremity, i)
    precision = 1 / variances[0]
    extremity_precision = 1 / variances[1]
    highest = -math.inf
    for code in range(n_categories):
        category = start + code
        if width == 1:
            # The mean's own square is the same for all categories, and might swamp the rest.
            value = terms.coding[0, category]
            mahalanobis = value * (value - mean * 2.0) * precision
        else:
            mahalanobis = _distance_of_label(terms, category, width, first, joint)
        features[code, DENSITY] = (marginal_distances[category] - mahalanobis) * 0.5
        highest = max(highest, features[code, DENSITY])

        distance = terms.extremity[category]
        deviation = distance - expected_extremity
        mahalanobis = deviation * deviation * extremity_precision
        features[code, EXTREMITY] = (distance * distance - mahalanobis) * 0.5
        features[code, SAME_ANSWER] = person.log_answer_counts[terms.answer_slot[category]]
        features[code, MIRRORED_ANSWER] = person.log_answer_counts[terms.mirror_slot[category]]
        for feature in range(PARTNER, NEIGHBOUR_SAME + 1):
            features[code, feature] = 0.0
    for code in range(n_categories):
        features[code, DENSITY] = max(features[code, DENSITY] - highest, _MIN_LOG_RATIO)

    # How near each category is to the answers on the most similar terms, keyed to agree.
    for rank in range(terms.neighbours.shape[1]):
        other = terms.neighbours[term, rank]
        nearness = terms.nearness[term, rank]
        if nearness == 0 or not person.is_known[other]:
            continue
        answer = min(max(person.values[other], -_FURTHEST_NEIGHBOUR), _FURTHEST_NEIGHBOUR)
        answer *= math.copysign(1.0, nearness)
        agreeing_slots = terms.answer_slot if nearness > 0 else terms.mirror_slot
        # Slot 0 agrees with nothing.
        answer_slot = max(person.answer_slots[other], 0.5)
        for code in range(n_categories):
            value = terms.coding[0, start + code]
            gap = abs(value - answer)
            is_same = answer_slot == agreeing_slots[start + code]
            if rank == 0:
                features[code, PARTNER] = value * answer
                features[code, PARTNER_GAP] = -gap
                features[code, PARTNER_SAME] = is_same
            else:
                features[code, NEIGHBOUR_GAP] -= abs(nearness) * gap
                features[code, NEIGHBOUR_SAME] += abs(nearness) * is_same


@helper
def _distance_of_label(
    terms: TermArrays, category: int, width: int, first: int, joint: Conditional
) -> Number:
    """Return the squared Mahalanobis distance of a label's contrasts, given what is known."""
    total = 0.0
    for column in range(width):
        residual = joint.offsets[first + column]
        for later in range(column, width):
            deviation = terms.coding[later, category] - joint.mean[joint.columns[first + later]]
            residual += joint.cholesky[first + later, first + column] * deviation
        total += residual * residual
    return total
