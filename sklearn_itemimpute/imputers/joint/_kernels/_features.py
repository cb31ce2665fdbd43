"""The features of each category of a missing value, from what is known of the person so far."""

import math

from sklearn_itemimpute._numerics import helper
from sklearn_itemimpute.imputers.joint._kernels._arrays import Conditional, Person, TermArrays
from sklearn_itemimpute.imputers.joint._kernels._person import expectation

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


@helper
def describe(
    terms: TermArrays,
    i: int,
    first: int,
    person: Person,
    joint: Conditional,
    extremity: Conditional,
) -> None:
    """Fill ``person.features`` for the ``i``-th listed term, whose columns begin at ``first``."""
    term = extremity.columns[i]
    features = person.features
    start = terms.first_category[term]
    width = terms.first_column[term + 1] - terms.first_column[term]
    n_categories = terms.first_category[term + 1] - start
    mean = expectation(joint, first)
    expected_extremity = expectation(extremity, i)
    highest = -math.inf
    for code in range(n_categories):
        category = start + code
        value = terms.coding[category, 0]
        distance = terms.extremity[category]
        if width == 1:
            mahalanobis = (value - mean) ** 2 / joint.variances[first]
        else:
            mahalanobis = _distance_of_label(terms, category, width, first, joint)
        features[code, DENSITY] = (terms.marginal_distance[category] - mahalanobis) / 2
        highest = max(highest, features[code, DENSITY])

        mahalanobis = (distance - expected_extremity) ** 2 / extremity.variances[i]
        features[code, EXTREMITY] = (distance**2 - mahalanobis) / 2

        if terms.answer_slot[category] > 0:
            n_same = person.answer_counts[terms.answer_slot[category]]
            n_mirrored = person.answer_counts[terms.mirror_slot[category]]
        else:  # No other item has this answer.
            n_same = n_mirrored = 0
        features[code, SAME_ANSWER] = terms.log_counts[n_same]
        features[code, MIRRORED_ANSWER] = terms.log_counts[n_mirrored]
    for code in range(n_categories):
        features[code, DENSITY] = max(features[code, DENSITY] - highest, _MIN_LOG_RATIO)
    _compare_with_neighbours(terms, term, person)


@helper
def _distance_of_label(
    terms: TermArrays, category: int, width: int, first: int, joint: Conditional
) -> float:
    """Return the squared Mahalanobis distance of a label's contrasts, given what is known."""
    total = 0.0
    for column in range(width):
        residual = joint.offsets[first + column]
        for later in range(column, width):
            deviation = terms.coding[category, later] - joint.mean[joint.columns[first + later]]
            residual += joint.cholesky[first + later, first + column] * deviation
        total += residual**2
    return total


@helper
def _compare_with_neighbours(terms: TermArrays, term: int, person: Person) -> None:
    """Say how near each category is to the answers on the most similar terms, keyed to agree."""
    features = person.features
    start = terms.first_category[term]
    n_categories = terms.first_category[term + 1] - start
    for code in range(n_categories):
        for feature in range(PARTNER, NEIGHBOUR_SAME + 1):
            features[code, feature] = 0.0
    for rank in range(terms.neighbours.shape[1]):
        other = terms.neighbours[term, rank]
        nearness = terms.nearness[term, rank]
        if nearness == 0 or math.isnan(person.values[other]):
            continue
        answer = math.copysign(1.0, nearness) * person.values[other]
        answer_slot = person.answer_slots[other]
        for code in range(n_categories):
            value = terms.coding[start + code, 0]
            if nearness > 0:
                agreeing_slot = terms.answer_slot[start + code]
            else:
                agreeing_slot = terms.mirror_slot[start + code]
            gap = abs(value - answer)
            is_same = (answer_slot > 0) & (answer_slot == agreeing_slot)
            if rank == 0:
                features[code, PARTNER] = value * answer
                features[code, PARTNER_GAP] = -gap
                features[code, PARTNER_SAME] = is_same
            else:
                features[code, NEIGHBOUR_GAP] -= abs(nearness) * gap
                features[code, NEIGHBOUR_SAME] += abs(nearness) * is_same
