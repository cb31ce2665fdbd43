"""Keep track of one person while their missing values are imputed, the last listed first."""

import math

from sklearn_itemimpute._numerics import condition_on, factorise, find_offsets, helper
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.imputers.joint._kernels._arrays import Conditional, Person, TermArrays


@helper
def list_missing(
    terms: TermArrays,
    codes: IntArray,
    wanted: BoolArray,
    order: IntArray,
    joint: Conditional,
    extremity: Conditional,
) -> tuple[int, int, int]:
    """List the unknown terms that are not wanted, and so are integrated out, then the wanted ones.

    Return where the wanted terms begin, and the numbers of terms and of columns listed.
    """
    # Every term is written, and only one that belongs is kept. That needs no branch.
    n_terms = 0
    for term in range(len(codes)):
        extremity.columns[n_terms] = term
        n_terms += (codes[term] < 0) & ~wanted[term]
    n_unwanted = n_terms
    for term in order:
        extremity.columns[n_terms] = term
        n_terms += wanted[term]
    n_columns = 0
    for term in extremity.columns[:n_terms]:
        for column in range(terms.first_column[term], terms.first_column[term + 1]):
            joint.columns[n_columns] = column
            n_columns += 1
    return n_unwanted, n_terms, n_columns


@helper
def read_person(
    terms: TermArrays,
    row: FloatArray,
    codes: IntArray,
    wanted: BoolArray,
    person: Person,
    joint: Conditional,
    extremity: Conditional,
) -> None:
    """Take in the answers, except those in wanted terms."""
    for slot in range(len(person.answer_counts)):
        person.answer_counts[slot] = 0
    for column in range(len(row)):
        joint.deviations[column] = row[column] - joint.mean[column]
    for term in range(len(codes)):
        person.values[term] = math.nan
        person.answer_slots[term] = 0
        extremity.deviations[term] = 0.0
        if codes[term] >= 0 and not wanted[term]:
            person.values[term] = row[terms.first_column[term]]
            category = terms.first_category[term] + codes[term]
            if category < terms.first_category[term + 1]:  # A continuous term has no category.
                person.answer_slots[term] = terms.answer_slot[category]
                person.answer_counts[terms.answer_slot[category]] += 1
                extremity.deviations[term] = terms.extremity[category]


@helper
def condition(missing: Conditional, count: int) -> int:
    """Condition the listed columns on the others; return how much of the factor was reused."""
    for i in range(count):
        missing.deviations[missing.columns[i]] = 0.0
    kept = factorise(
        missing.precision, missing.columns, count, missing.factorised, missing.cholesky
    )
    find_offsets(
        missing.precision,
        missing.deviations,
        missing.columns,
        count,
        missing.cholesky,
        missing.offsets,
    )
    for i in range(count):
        missing.variances[i] = 1 / missing.cholesky[i, i] ** 2
    return kept


@helper
def expectation(missing: Conditional, i: int) -> float:
    """Return the mean of listed column ``i``, given the answers and those listed after it."""
    return missing.mean[missing.columns[i]] - missing.offsets[i] / missing.cholesky[i, i]


@helper
def put(missing: Conditional, i: int, value: float) -> None:
    """Give missing value ``i`` a value."""
    deviation = value - missing.mean[missing.columns[i]]
    condition_on(missing.cholesky, missing.offsets, i, deviation)


@helper
def put_category(
    terms: TermArrays,
    code: int,
    i: int,
    first: int,
    person: Person,
    joint: Conditional,
    extremity: Conditional,
) -> None:
    """Give the ``i``-th listed term, whose columns are listed from ``first``, a category."""
    term = extremity.columns[i]
    category = terms.first_category[term] + code
    for column in range(terms.first_column[term + 1] - terms.first_column[term]):
        put(joint, first + column, terms.coding[category, column])
    put(extremity, i, terms.extremity[category])
    person.values[term] = terms.coding[category, 0]
    person.answer_slots[term] = terms.answer_slot[category]
    person.answer_counts[terms.answer_slot[category]] += 1
