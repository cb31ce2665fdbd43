"""A user's table to a score matrix, and back."""

from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.table._coding import Answers, Coding, find_values, is_blank, read_answers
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
from sklearn_itemimpute.table._fixed_columns import FixedColumns
from sklearn_itemimpute.table._keying import CLEAR_EVIDENCE, keying_and_tie, warn_of_reversed_items
from sklearn_itemimpute.table._keys import Keys, complete_column, distinct_values
from sklearn_itemimpute.table._matrix import ScoreMatrix, item_names
from sklearn_itemimpute.table._passing import (
    warn_of_passed_through,
    with_usable_items,
    without_items,
)
from sklearn_itemimpute.table._pinning import pin_keying, pin_ranges
from sklearn_itemimpute.table._reading import as_table, column_names, is_frame, read_columns
from sklearn_itemimpute.table._study import Design, Study
from sklearn_itemimpute.table._suspects import looks_like_code
from sklearn_itemimpute.table._transformer import (
    INDICATOR_PREFIX,
    TableTransformer,
    check_rows,
    fixed_columns_of,
    for_partition,
    read_rows,
    validate_table,
    with_fixed_columns,
)
from sklearn_itemimpute.table._variable import Variable, nearest_choice, to_user_keying
from sklearn_itemimpute.table._writing import (
    Cells,
    append_columns,
    blank_cells,
    prepend_columns,
    write_cells,
)
