"""The features of each category of a missing value, from what is known of the person so far."""

import math

from sklearn_itemimpute._numerics import helper
from sklearn_itemimpute.imputers.joint._kernels._arrays import (
    N_FEATURES,
    Conditional,
    Person,
    TermArrays,
)
from sklearn_itemimpute.imputers.joint._kernels._person import expectation

DENSITY, EXTREMITY, SAME_ANSWER, MIRRORED_ANSWER = range(4)
PARTNER, PARTNER_GAP, PARTNER_SAME, NEIGHBOUR_GAP, NEIGHBOUR_SAME = range(4, N_FEATURES)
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
    term, features = extremity.columns[i], person.features
    start, width = (
        terms.first_category[term],
        terms.first_column[term + 1] - terms.first_column[term],
    )
    n_categories, highest = terms.first_category[term + 1] - start, -math.inf
    mean, expected_extremity = expectation(joint, first), expectation(extremity, i)
    for code in range(n_categories):
        category = start + code
        value, distance = terms.coding[category, 0], terms.extremity[category]
        if width == 1:
            mahalanobis = (value - mean) ** 2 / joint.variances[first]
        else:
            mahalanobis = _distance_of_label(terms, category, width, first, joint)
        features[code, DENSITY] = (terms.marginal_distance[category] - mahalanobis) / 2
        highest = max(highest, features[code, DENSITY])
        mahalanobis = (distance - expected_extremity) ** 2 / extremity.variances[i]
        features[code, EXTREMITY] = (distance**2 - mahalanobis) / 2
        shared = terms.answer_slot[category] > 0
        features[code, SAME_ANSWER] = (
            shared * terms.log_counts[person.answer_counts[terms.answer_slot[category]]]
        )
        features[code, MIRRORED_ANSWER] = (
            shared * terms.log_counts[person.answer_counts[terms.mirror_slot[category]]]
        )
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
    start, features = terms.first_category[term], person.features
    n_categories = terms.first_category[term + 1] - start
    for code in range(n_categories):
        for feature in range(PARTNER, NEIGHBOUR_SAME + 1):
            features[code, feature] = 0.0
    for rank in range(terms.neighbours.shape[1]):
        other, nearness = terms.neighbours[term, rank], terms.nearness[term, rank]
        if nearness == 0 or math.isnan(person.values[other]):
            continue
        answer, answer_slot = (
            math.copysign(1.0, nearness) * person.values[other],
            person.answer_slots[other],
        )
        for code in range(n_categories):
            value = terms.coding[start + code, 0]
            same_slot = (
                terms.answer_slot[start + code] if nearness > 0 else terms.mirror_slot[start + code]
            )
            gap, same = abs(value - answer), (answer_slot > 0) & (answer_slot == same_slot)
            if rank == 0:
                features[code, PARTNER] = value * answer
                features[code, PARTNER_GAP], features[code, PARTNER_SAME] = -gap, same
            else:
                features[code, NEIGHBOUR_GAP] -= abs(nearness) * gap
                features[code, NEIGHBOUR_SAME] += abs(nearness) * same
