"""The people who answered too little to be used or imputed."""

import numpy as np

from sklearn_itemimpute._utils import BoolArray, Table
from sklearn_itemimpute.codebook import Layout
from sklearn_itemimpute.table import Keys, read_answers


def too_few_answers(
    table: Table, layout: Layout, skipped: dict[int, BoolArray]
) -> tuple[BoolArray, BoolArray]:
    """Return the rows of the people who fall short of ``min_answered``, and which are incomplete.

    ``skipped`` holds, by a column's position, the rows that it does not apply to.
    """
    n_rows = table.shape[0]
    if not layout.min_answered:
        return np.zeros(n_rows, dtype=bool), np.zeros(n_rows, dtype=bool)
    n_answered = np.zeros(n_rows)
    n_missing = np.zeros(n_rows)
    _, columns = read_answers(table, layout.items)
    for rules, column in zip(layout.items, columns, strict=True):
        n_answered += ~np.isnan(column.values)
        n_missing += column.missing & ~skipped.get(rules.position, np.False_)
    is_incomplete = n_missing > 0

    if "person" in layout.design:
        people = Keys.read(table, layout.design["person"], "person").codes
        # An empty row counts no more than one that is not there.
        n_missing[n_answered == 0] = 0
        n_answered = np.bincount(people, n_answered)[people]
        n_missing = np.bincount(people, n_missing)[people]
    if isinstance(layout.min_answered, float):
        n_needed = layout.min_answered * (n_answered + n_missing) - 1e-9
    else:
        n_needed = np.full(n_rows, layout.min_answered)
    left_out = n_answered < np.maximum(n_needed, 1)
    return left_out, left_out & is_incomplete
