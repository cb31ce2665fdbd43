"""Take each person's missing values in turn: to learn from them, to draw or to predict them.

``rows`` holds the normal model's columns, and ``codes`` each term's category, 0 for a known
continuous term or -1 for an unknown term. ``wanted`` marks the terms to take, in the reverse of
``order``.
"""

import numpy as np

from sklearn_itemimpute._numerics import condition_on, helper, invert, kernel
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.imputers.joint._kernels._arrays import (
    N_FEATURES,
    Conditional,
    Person,
    TermArrays,
)
from sklearn_itemimpute.imputers.joint._kernels._features import describe
from sklearn_itemimpute.imputers.joint._kernels._logit import softmax, tilt
from sklearn_itemimpute.imputers.joint._kernels._person import (
    condition,
    expectation,
    list_missing,
    put,
    put_category,
    read_person,
)

# Tilting begins when this part of the sum's other terms is missing,
_SOME_SUPPORT_LOST = 0.3
# and is complete at this part.
_MOST_SUPPORT_LOST = 0.6


@kernel
def reveal_answers(
    terms: TermArrays,
    rows: FloatArray,
    codes: IntArray,
    wanted: BoolArray,
    orders: IntArray,
    person: Person,
    joint: Conditional,
    extremity: Conditional,
    next_row: IntArray,
    features: FloatArray,
) -> None:
    """Hide the wanted answers and reveal them in turn, noting each one's features beforehand.

    A term's features go to the rows of ``features`` from ``next_row``, one row per category.
    """
    for row in range(len(rows)):
        read_person(terms, rows[row], codes[row], wanted[row], person, joint, extremity)
        order = orders[row % len(orders)]
        n_unwanted, n_terms, n_columns = list_missing(
            terms, codes[row], wanted[row], order, joint, extremity
        )
        condition(joint, n_columns)
        condition(extremity, n_terms)
        first = n_columns  # Where the term's columns begin in the list.
        for i in range(n_terms - 1, n_unwanted - 1, -1):
            term = extremity.columns[i]
            first -= terms.first_column[term + 1] - terms.first_column[term]
            n_categories = terms.first_category[term + 1] - terms.first_category[term]
            if n_categories == 0:
                person.values[term] = rows[row, terms.first_column[term]]
                put(joint, first, person.values[term])
                continue
            describe(terms, i, first, person, joint, extremity)
            for code in range(n_categories):
                for feature in range(N_FEATURES):
                    features[next_row[term] + code, feature] = person.features[code, feature]
            next_row[term] += n_categories
            put_category(terms, int(codes[row, term]), i, first, person, joint, extremity)


@kernel
def impute_rows(
    terms: TermArrays,
    rows: FloatArray,
    codes: IntArray,
    wanted: BoolArray,
    order: IntArray,
    person: Person,
    joint: Conditional,
    extremity: Conditional,
    slopes: FloatArray,
    intercepts: FloatArray,
    noise: FloatArray,
    out: FloatArray,
    probabilities: FloatArray,
) -> None:
    """Impute the wanted terms. ``noise`` is uniform, or normal for a continuous term, or empty.

    ``out[0]`` gets the drawn category or value. Without noise it gets the likeliest category or
    the continuous term's mean, and ``out[1]`` the expected score or the continuous term's variance.
    ``probabilities``, unless it has no rows, gets those of all categories.
    """
    draws = len(noise) > 0
    size = 0 if draws else len(joint.mean)
    joint_inverse = np.zeros((size, size))
    extremity_inverse = np.zeros((size, size))
    for row in range(len(rows)):
        read_person(terms, rows[row], codes[row], wanted[row], person, joint, extremity)
        n_unwanted, n_terms, n_columns = list_missing(
            terms, codes[row], wanted[row], order, joint, extremity
        )
        n_columns_reused = condition(joint, n_columns)
        n_terms_reused = condition(extremity, n_terms)
        if not draws:
            _marginalise(joint, n_columns_reused, n_columns, joint_inverse)
            _marginalise(extremity, n_terms_reused, n_terms, extremity_inverse)

        first = n_columns  # Where the term's columns begin in the list.
        for i in range(n_terms - 1, n_unwanted - 1, -1):
            term = extremity.columns[i]
            width = terms.first_column[term + 1] - terms.first_column[term]
            first -= width
            has_categories = terms.first_category[term + 1] > terms.first_category[term]
            if has_categories:
                describe(terms, i, first, person, joint, extremity)
                _find_probabilities(terms, term, slopes, intercepts, person)
            if has_categories and width == 1:
                strength = _tilt_strength(terms, term, extremity.columns, n_terms)
                shortfall = _tilt_term(terms, term, expectation(joint, first), strength, person)
                if draws:
                    # The shortfall counts twice: once for the later missing values to keep their
                    # means, and once to make up for this one.
                    condition_on(joint.cholesky, joint.offsets, first, 2 * shortfall)
            if len(probabilities):
                for category in range(terms.first_category[term], terms.first_category[term + 1]):
                    code = category - terms.first_category[term]
                    probabilities[row, category] = person.probabilities[code]

            if not draws:
                out[0, row, term], out[1, row, term] = _summarise(terms, term, first, person, joint)
                # Its mean leaves the other missing values' means as they are given the answers.
                for column in range(first + width - 1, first - 1, -1):
                    put(joint, column, expectation(joint, column))
                put(extremity, i, expectation(extremity, i))
            elif has_categories:
                code = _pick(terms, term, person.probabilities, noise[row, term])
                put_category(terms, code, i, first, person, joint, extremity)
                out[0, row, term] = code
            else:
                value = expectation(joint, first) + noise[row, term] / joint.cholesky[first, first]
                put(joint, first, value)
                person.values[term] = value
                out[0, row, term] = value


@helper
def _find_probabilities(
    terms: TermArrays, term: int, slopes: FloatArray, intercepts: FloatArray, person: Person
) -> None:
    start, stop = terms.first_category[term], terms.first_category[term + 1]
    for code in range(stop - start):
        logit = intercepts[start + code]
        for feature in range(N_FEATURES):
            logit += slopes[term, feature] * person.features[code, feature]
        person.probabilities[code] = logit
    softmax(person.probabilities, stop - start)


@helper
def _tilt_strength(terms: TermArrays, term: int, missing: IntArray, n_missing: int) -> float:
    """Say how far to prefer the normal model's mean to the logit's, from 0 to 1.

    The logit is the more accurate, but its small errors add up where the terms that inform this
    one are missing too.
    """
    lost_support = 0.0
    for i in range(n_missing):
        lost_support += terms.support[term, missing[i]]
    strength = (lost_support - _SOME_SUPPORT_LOST) / (_MOST_SUPPORT_LOST - _SOME_SUPPORT_LOST)
    return min(max(strength, 0.0), 1.0)


@helper
def _tilt_term(terms: TermArrays, term: int, mean: float, strength: float, person: Person) -> float:
    """Tilt the probabilities. Return how far they fall short of a mean beyond the scale's end."""
    if strength == 0:
        return 0.0
    start, stop = terms.first_category[term], terms.first_category[term + 1]
    ends = terms.coding[start, 0], terms.coding[stop - 1, 0]
    reachable = min(max(mean, min(ends)), max(ends))
    tilt(person.probabilities, terms.coding, start, stop, reachable, strength)
    return strength * (mean - reachable)


@helper
def _pick(terms: TermArrays, term: int, probabilities: FloatArray, uniform: float) -> int:
    """Return the first category whose cumulative probability is above the uniform number."""
    last = terms.first_category[term + 1] - terms.first_category[term] - 1
    remainder = uniform
    for code in range(last):
        remainder -= probabilities[code]
        if remainder < 0:
            return code
    return last


@helper
def _marginalise(missing: Conditional, reused: int, count: int, inverse: FloatArray) -> None:
    """Give each missing value its variance given the answers alone."""
    invert(missing.cholesky, reused, count, inverse)
    for i in range(count):
        missing.variances[i] = 0.0
        for j in range(i, count):
            missing.variances[i] += inverse[i, j] ** 2


@helper
def _summarise(
    terms: TermArrays, term: int, first: int, person: Person, joint: Conditional
) -> tuple[float, float]:
    """Return the likeliest category and the expected score, or else the mean and the variance."""
    start = terms.first_category[term]
    if start == terms.first_category[term + 1]:
        return expectation(joint, first), joint.variances[first]
    likeliest = 0
    expected = 0.0
    for code in range(terms.first_category[term + 1] - start):
        expected += person.probabilities[code] * terms.scores[start + code]
        if person.probabilities[code] > person.probabilities[likeliest]:
            likeliest = code
    return float(likeliest), expected
