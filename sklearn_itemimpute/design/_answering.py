"""Any column of a completed table, as an analysis sees it."""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np

from sklearn_itemimpute._utils import BoolArray, IntArray, Table, plain_number
from sklearn_itemimpute.codebook import Codebook, ColumnRules, is_code, resolve_layout
from sklearn_itemimpute.design._min_answered import too_few_answers
from sklearn_itemimpute.design._skip_rules import read_skip_rules
from sklearn_itemimpute.table import (
    blank_cells,
    cell_values,
    column_names,
    distinct_values,
    get_column,
    is_blank,
)

Answer: TypeAlias = Any
_KINDS = ("missing", "not_applicable")


def read_column(table: Table, name: Hashable, book: Codebook) -> tuple[list[Answer], IntArray]:
    """Return a column's answers in order, and each row's place among them; -1 for a code or null.

    The order is that of ``categories`` or of a categorical. Else it is sorted.
    """
    names = column_names(table)
    position = names.index(name)
    layout = resolve_layout(book, names)
    rules = layout.described.get(position)
    values, null = cell_values(get_column(table, position))
    null = null | _holds(values, null, rules, _KINDS)
    if rules and rules.is_item and layout.min_answered:
        null |= too_few_answers(table, layout, read_skip_rules(table, layout, checked=False)[0])[1]
    answers, places = distinct_values(values[~null])
    answers = [plain_number(each) if isinstance(each, float) else each for each in answers]
    rank = {answer: place for place, answer in enumerate(declared_order(table, name, book))}
    order = np.argsort([rank.get(each, len(rank)) for each in answers], kind="stable")
    codes = np.full(len(values), -1)
    codes[~null] = np.argsort(order)[places]
    return [answers[place] for place in order], codes


def declared_order(table: Table, name: Hashable, book: Codebook) -> list[Answer]:
    """Return a column's ``categories``, or else a categorical's own, or else nothing."""
    names = column_names(table)
    rules = resolve_layout(book, names).described.get(names.index(name))
    if rules and rules.categories:
        return list(rules.categories)
    categories = getattr(get_column(table, names.index(name)).dtype, "categories", ())
    return categories.to_list() if hasattr(categories, "to_list") else []


def blank_codes(table: Table, book: Codebook, kinds: Sequence[str] = _KINDS) -> Table:
    """Return the table with nulls where a column of the codebook holds one of these codes."""
    rows = {
        position: np.flatnonzero(_holds(*cell_values(get_column(table, position)), rules, kinds))
        for position, rules in resolve_layout(book, column_names(table)).described.items()
        if rules.missing or rules.not_applicable or not rules.is_item
    }
    return blank_cells(table, rows) if any(map(len, rows.values())) else table


def _holds(
    values: np.ndarray, null: BoolArray, rules: ColumnRules | None, kinds: Sequence[str]
) -> BoolArray:
    """Return the cells with a code of these kinds, or with blank text."""
    codes = [code for kind in kinds for code in getattr(rules, kind, ())]
    found = np.zeros(len(values), dtype=bool)
    if codes or values.dtype.kind in "OU":
        distinct, places = distinct_values(values[~null])
        is_gone = [is_code(each, codes) or is_blank(each, rules) for each in distinct]
        found[~null] = np.array(is_gone, dtype=bool)[places]
    return found
