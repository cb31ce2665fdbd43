"""The people who answered too little to be used or imputed."""

import numpy as np

from sklearn_itemimpute._utils import BoolArray, Table
from sklearn_itemimpute.codebook import Layout
from sklearn_itemimpute.table import Keys, read_answers


def too_few_answers(
    table: Table, layout: Layout, skipped: dict[int, BoolArray]
) -> tuple[BoolArray, BoolArray]:
    """Return the rows of the people who fall short of ``min_answered``, and the incomplete ones.

    ``skipped`` holds, by a column's position, the rows that it does not apply to.
    """
    needed, n_rows = layout.min_answered, table.shape[0]
    if not needed:
        return np.zeros(n_rows, dtype=bool), np.zeros(n_rows, dtype=bool)
    answered, unanswered = np.zeros((2, n_rows))
    for rules, column in zip(layout.items, read_answers(table, layout.items)[1], strict=True):
        answered += ~np.isnan(column.values)
        unanswered += column.missing & ~skipped.get(rules.position, np.False_)
    is_incomplete = unanswered > 0
    if "person" in layout.design:
        people = Keys.read(table, layout.design["person"], "person").codes
        # An empty row counts no more than one that is not there.
        unanswered *= answered > 0
        answered, unanswered = (np.bincount(people, x)[people] for x in (answered, unanswered))
    least = needed * (answered + unanswered) - 1e-9 if isinstance(needed, float) else needed
    left_out = answered < np.maximum(least, 1)
    return left_out, left_out & is_incomplete
