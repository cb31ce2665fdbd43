"""Find the column that an analysis is about."""

from collections.abc import Hashable

import numpy as np

from sklearn_itemimpute._utils import warn
from sklearn_itemimpute.codebook import ColumnFinder, resolve_layout
from sklearn_itemimpute.design import blank_codes, describe_codes
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.table import cell_values, column_names, get_column


def find_column(imputations: Imputations, column: Hashable, function: str) -> Hashable:
    """Return a column's name, and warn if it has missing values that were never imputed."""
    table = imputations[0]
    book = imputations.codebook
    names = column_names(table)
    (position,) = ColumnFinder(names, f"{function}'s ").positions("argument", [column])
    is_item = any(rules.position == position for rules in resolve_layout(book, names).items)
    # A total or an added score counts as imputed wherever one of its items was.
    if is_item or np.asarray(get_column(imputations.filled, position)).any():
        return names[position]
    without_missing_codes = blank_codes(table, book, ["missing"])
    _, is_empty = cell_values(get_column(without_missing_codes, position))
    n_empty = is_empty.sum()
    if n_empty:
        warn(
            f"Column {names[position]!r} is empty in {n_empty} row(s), which {function} leaves "
            "out. If those are missing answers, make it an item."
            + describe_codes(table, [names[position]], book)
        )
    return names[position]
