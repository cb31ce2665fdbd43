"""Keep track of one person while their missing values are imputed, the last listed first.

``joint`` is the normal model of the columns. In the model of ``extremity``, a column is a term.
"""

from sklearn_itemimpute._numerics import Conditional, Number, condition, helper, look_up, put
from sklearn_itemimpute.imputers.joint._kernels._arrays import CodedRows, Person, TermArrays


@helper
def start_person(
    terms: TermArrays,
    people: CodedRows,
    row: int,
    person: Person,
    joint: Conditional,
    extremity: Conditional,
) -> tuple[int, int, int, bool]:
    """Take in the answers outside the wanted terms, and condition all other terms on them.

    First the terms that are not wanted are listed, and so integrated out. Return where the wanted
    ones begin, the numbers of terms and of columns listed, and whether the list is a new one.
    """
    values = people.rows[row]
    codes = people.codes[row]
    wanted = people.wanted[row]
    for column in range(len(values)):
        joint.deviations[column] = values[column] - joint.mean[column]
    for slot in range(len(person.answer_counts)):
        person.answer_counts[slot] = 0.0

    n_terms = 0
    for term in range(len(codes)):
        person.is_known[term] = (codes[term] >= 0) & ~wanted[term]
        person.values[term] = values[terms.first_column[term]]
        # A term that is unknown or continuous gets the spare category, which says nothing.
        category = terms.first_category[term] + codes[term]
        has_category = person.is_known[term] & (category < terms.first_category[term + 1])
        category = category if has_category else len(terms.scores) - 1
        person.answer_slots[term] = terms.answer_slot[category]
        person.answer_counts[terms.answer_slot[category]] += 1.0
        extremity.deviations[term] = terms.extremity[category]
        # Every term is written, and only one that belongs is kept. That needs no branch.
        extremity.columns[n_terms] = term
        n_terms += (codes[term] < 0) & ~wanted[term]
    person.log_answer_counts[0] = 0.0
    for slot in range(1, len(person.answer_counts)):
        person.log_answer_counts[slot] = look_up(terms.log_counts, person.answer_counts[slot])

    n_unwanted = n_terms
    order = people.orders[people.order_of_row[row]]
    for position in range(len(order)):
        extremity.columns[n_terms] = order[position]
        n_terms += wanted[order[position]]
    n_columns = 0
    for i in range(n_terms):
        term = extremity.columns[i]
        for column in range(terms.first_column[term], terms.first_column[term + 1]):
            joint.columns[n_columns] = column
            n_columns += 1
    condition(extremity, n_terms)
    return n_unwanted, n_terms, n_columns, condition(joint, n_columns)


@helper
def put_category(
    terms: TermArrays,
    code: Number,
    i: int,
    first: int,
    person: Person,
    joint: Conditional,
    extremity: Conditional,
) -> None:
    """Give the ``i``-th listed term, whose columns are listed from ``first``, a category."""
    term = extremity.columns[i]
    start = terms.first_category[term]
    category = start + code
    for column in range(terms.first_column[term + 1] - terms.first_column[term]):
        put(joint, first + column, look_up(terms.coding[column], category))
    put(extremity, i, look_up(terms.extremity, category))
    person.is_known[term] = True
    person.values[term] = look_up(terms.coding[0], category)
    person.answer_slots[term] = look_up(terms.answer_slot, category)
    if terms.answer_slot[start] > 0:
        for other in range(start, terms.first_category[term + 1]):
            slot = terms.answer_slot[other]
            person.answer_counts[slot] += category == other
            person.log_answer_counts[slot] = look_up(terms.log_counts, person.answer_counts[slot])
