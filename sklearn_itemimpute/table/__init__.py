"""A user's table to a score matrix, and back."""

from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.table._coding import (
    Answers,
    Coding,
    find_values,
    is_blank,
    is_code,
    read_answers,
)
from sklearn_itemimpute.table._columns import (
    Column,
    as_column,
    cell_values,
    cells_differ,
    get_column,
    is_expression,
    pick_rows,
    replace_rows,
    set_column,
    stack_columns,
    stack_tables,
    table_like,
)
from sklearn_itemimpute.table._encoder import TableEncoder
from sklearn_itemimpute.table._keying import CLEAR_EVIDENCE, keying_and_tie, warn_of_reversed_items
from sklearn_itemimpute.table._keys import Keys, complete_column, distinct_values
from sklearn_itemimpute.table._matrix import ScoreMatrix, item_names
from sklearn_itemimpute.table._pinning import pin_keying, pin_ranges
from sklearn_itemimpute.table._reading import (
    as_table,
    column_names,
    is_frame,
    read_columns,
    validate_table,
)
from sklearn_itemimpute.table._suspects import looks_like_code
from sklearn_itemimpute.table._variable import Variable, nearest_choice, to_user_keying
from sklearn_itemimpute.table._writing import Cells, blank_cells, prepend_columns, write_cells

__all__ = [
    "CLEAR_EVIDENCE",
    "Answers",
    "Cells",
    "Codebook",
    "Coding",
    "Column",
    "Keys",
    "ScoreMatrix",
    "TableEncoder",
    "Variable",
    "as_column",
    "as_table",
    "blank_cells",
    "cell_values",
    "cells_differ",
    "column_names",
    "complete_column",
    "distinct_values",
    "find_values",
    "get_column",
    "is_blank",
    "is_code",
    "is_expression",
    "is_frame",
    "item_names",
    "keying_and_tie",
    "looks_like_code",
    "nearest_choice",
    "pick_rows",
    "pin_keying",
    "pin_ranges",
    "prepend_columns",
    "read_answers",
    "read_columns",
    "replace_rows",
    "set_column",
    "stack_columns",
    "stack_tables",
    "table_like",
    "to_user_keying",
    "validate_table",
    "warn_of_reversed_items",
    "write_cells",
]
