"""Find the column that an analysis is about."""

from collections.abc import Hashable

import numpy as np

from sklearn_itemimpute._utils import warn
from sklearn_itemimpute.codebook import ColumnFinder, resolve_layout
from sklearn_itemimpute.design import blank_codes
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.table import cell_values, column_names, get_column


def find_column(imputations: Imputations, column: Hashable, function: str) -> Hashable:
    """Return a column's name, and warn if it has missing values that were never imputed."""
    table, book = imputations[0], imputations.codebook
    names = column_names(table)
    (position,) = ColumnFinder(names, f"{function}'s ").positions("argument", [column])
    items = [rules.position for rules in resolve_layout(book, names).items]
    is_imputed = position in items or np.asarray(get_column(imputations.filled, position)).any()
    n_empty = cell_values(get_column(blank_codes(table, book, ["missing"]), position))[1].sum()
    if n_empty and not is_imputed:
        warn(
            f"Column {names[position]!r} is empty in {n_empty} row(s), which {function} leaves "
            "out. If those are missing answers, make it an item."
        )
    return names[position]
