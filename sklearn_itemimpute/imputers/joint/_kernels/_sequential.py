"""Take each person's missing values in turn: to learn from them, to draw or to predict them.

The list of a person's terms is ``extremity.columns``. Each kernel goes through it from the end, and
``first`` follows in the list of columns, from their number down to the present term's first.

In the last two kernels, ``cells`` has the number of each wanted term of each person.
"""

from sklearn_itemimpute._numerics import (
    N_LANES,
    Conditional,
    LaneArray,
    Number,
    expectation,
    find_covariance,
    helper,
    kernel,
    put,
)
from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.imputers.joint._kernels._arrays import (
    N_FEATURES,
    CodedRows,
    LogitArrays,
    Person,
    TermArrays,
)
from sklearn_itemimpute.imputers.joint._kernels._features import describe
from sklearn_itemimpute.imputers.joint._kernels._logit import softmax, tilt
from sklearn_itemimpute.imputers.joint._kernels._person import put_category, start_person

# Tilting begins when this part of the sum's other terms is missing,
_SOME_SUPPORT_LOST = 0.3
# and is complete at this part.
_MOST_SUPPORT_LOST = 0.6


@kernel
def reveal_answers(
    terms: TermArrays,
    marginal_distances: LaneArray,
    people: CodedRows,
    person: Person,
    joint: Conditional,
    extremity: Conditional,
    first_row: IntArray,
    n_cases: IntArray,
    features: FloatArray,
) -> None:
    """Hide the wanted answers and reveal them in turn, noting each one's features beforehand.

    ``first_row`` and ``features`` are those of ``TrainingCases``, with a row's lanes written out.
    ``n_cases`` counts each term's cases.
    """
    for row in range(len(people.rows)):
        n_unwanted, n_terms, first, _ = start_person(terms, people, row, person, joint, extremity)
        for i in range(n_terms - 1, n_unwanted - 1, -1):
            term = extremity.columns[i]
            first -= terms.first_column[term + 1] - terms.first_column[term]
            n_categories = terms.first_category[term + 1] - terms.first_category[term]
            if n_categories == 0:
                person.is_known[term] = True
                put(joint, first, person.values[term])
                continue
            variances = joint.sds[first] * joint.sds[first], extremity.sds[i] * extremity.sds[i]
            describe(terms, marginal_distances, i, first, variances, person, joint, extremity)
            register, lane = divmod(n_cases[term], N_LANES)
            n_cases[term] += 1
            for code in range(n_categories):
                written = features[first_row[term] + register * n_categories + code]
                for feature in range(N_FEATURES):
                    written[feature * N_LANES + lane] = person.features[code, feature]
            put_category(terms, people.codes[row, term], i, first, person, joint, extremity)


@kernel
def draw_answers(
    terms: TermArrays,
    logits: LogitArrays,
    people: CodedRows,
    cells: IntArray,
    person: Person,
    joint: Conditional,
    extremity: Conditional,
    values: LaneArray,
) -> None:
    """Replace each cell's random number in ``values`` by a drawn category or continuous value.

    That number is uniform for the one, and normal for the other.
    """
    for row in range(len(people.rows)):
        n_unwanted, n_terms, first, _ = start_person(terms, people, row, person, joint, extremity)
        for i in range(n_terms - 1, n_unwanted - 1, -1):
            term = extremity.columns[i]
            cell = cells[row, term]
            first -= terms.first_column[term + 1] - terms.first_column[term]
            n_categories = terms.first_category[term + 1] - terms.first_category[term]
            if n_categories == 0:
                values[cell] = expectation(joint, first) + values[cell] * joint.sds[first]
                put(joint, first, values[cell])
                person.is_known[term] = True
                person.values[term] = values[cell]
                continue
            variances = joint.sds[first] * joint.sds[first], extremity.sds[i] * extremity.sds[i]
            shortfall = _find_probabilities(
                terms, logits, i, first, n_terms, variances, person, joint, extremity
            )
            # The shortfall counts twice: once for the later missing values to keep their means,
            # and once to make up for this one.
            for k in range(first):
                joint.offsets[k] += joint.cholesky[first, k] * shortfall * 2.0
            # The first category whose cumulative probability is above the uniform number.
            code = 0.0
            remainder = values[cell]
            for lower in range(n_categories - 1):
                remainder -= person.probabilities[lower]
                code += remainder >= 0.0
            put_category(terms, code, i, first, person, joint, extremity)
            values[cell] = code


@kernel
def predict_answers(
    terms: TermArrays,
    logits: LogitArrays,
    people: CodedRows,
    cells: IntArray,
    person: Person,
    joint: Conditional,
    extremity: Conditional,
    summaries: FloatArray,
    probabilities: FloatArray,
) -> None:
    """Note two ``summaries`` of each cell, given the person's answers alone. It takes one lane.

    They are the likeliest category and the expected score, or a continuous term's mean and
    variance. ``probabilities``, unless it has no rows, gets each person's of all categories.
    """
    for row in range(len(people.rows)):
        n_unwanted, n_terms, first, is_new = start_person(
            terms, people, row, person, joint, extremity
        )
        if is_new:
            find_covariance(joint, first)
            find_covariance(extremity, n_terms)
        for i in range(n_terms - 1, n_unwanted - 1, -1):
            term = extremity.columns[i]
            cell = cells[row, term]
            width = terms.first_column[term + 1] - terms.first_column[term]
            first -= width
            start = terms.first_category[term]
            if start == terms.first_category[term + 1]:
                summaries[0, cell] = expectation(joint, first)
                summaries[1, cell] = joint.covariance[first, first]
            else:
                variances = joint.covariance[first, first], extremity.covariance[i, i]
                _find_probabilities(
                    terms, logits, i, first, n_terms, variances, person, joint, extremity
                )
                likeliest = 0
                for code in range(terms.first_category[term + 1] - start):
                    summaries[1, cell] += person.probabilities[code] * terms.scores[start + code]
                    if person.probabilities[code] > person.probabilities[likeliest]:
                        likeliest = code
                    if len(probabilities):
                        probabilities[row, start + code] = person.probabilities[code]
                summaries[0, cell] = likeliest
            # Its mean leaves the other missing values' means as they are given the answers.
            for column in range(first + width - 1, first - 1, -1):
                put(joint, column, expectation(joint, column))
            put(extremity, i, expectation(extremity, i))


@helper
def _find_probabilities(
    terms: TermArrays,
    logits: LogitArrays,
    i: int,
    first: int,
    n_terms: int,
    variances: tuple[Number, Number],
    person: Person,
    joint: Conditional,
    extremity: Conditional,
) -> Number:
    """Fill ``person.probabilities`` for the ``i``-th listed term, whose columns begin at ``first``.

    Return how far they fall short of a mean that lies beyond the scale's end.
    """
    term = extremity.columns[i]
    start = terms.first_category[term]
    stop = terms.first_category[term + 1]
    describe(terms, logits.marginal_distances, i, first, variances, person, joint, extremity)
    for code in range(stop - start):
        logit = logits.intercepts[start + code]
        for feature in range(N_FEATURES):
            logit += logits.slopes[term, feature] * person.features[code, feature]
        person.probabilities[code] = logit
    softmax(person.probabilities, stop - start)

    # The logit is the more accurate, but its small errors add up where the terms that inform this
    # one are missing too. There the normal model's mean is preferred, with a strength up to 1.
    lost_support = 0.0
    for other in range(n_terms):
        lost_support += terms.support[term, extremity.columns[other]]
    strength = (lost_support - _SOME_SUPPORT_LOST) / (_MOST_SUPPORT_LOST - _SOME_SUPPORT_LOST)
    is_label = terms.first_column[term + 1] - terms.first_column[term] > 1
    if strength <= 0 or is_label:
        return 0.0
    strength = min(strength, 1.0)
    values = terms.coding[0]
    mean = expectation(joint, first)
    lowest = min(values[start], values[stop - 1])
    highest = max(values[start], values[stop - 1])
    reachable = min(max(mean, lowest), highest)
    tilt(person.probabilities, values, start, stop, reachable, strength)
    return strength * (mean - reachable)
