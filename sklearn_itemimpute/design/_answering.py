"""What the cells of any column mean: which are answers, their order, and numbers or labels.

Formulas, differences, proportions and ``by=`` all read their columns here.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    IntArray,
    Table,
    captured_warnings,
    is_number,
    listing,
    plain_number,
)
from sklearn_itemimpute.codebook import Codebook, ColumnRules, Layout, is_code, resolve_layout
from sklearn_itemimpute.design._encoder import StudyEncoder
from sklearn_itemimpute.design._min_answered import too_few_answers
from sklearn_itemimpute.design._skip_rules import read_skip_rules
from sklearn_itemimpute.design._totals import find_totals
from sklearn_itemimpute.table import (
    blank_cells,
    cell_values,
    column_names,
    distinct_values,
    get_column,
    is_blank,
)

Answer: TypeAlias = Any
# The codebook's fields whose codes are no answers.
_KINDS_OF_CODES = ("missing", "not_applicable")


@dataclass(frozen=True)
class ColumnMeaning:
    """What the codebook and the dtype say of a column's answers.

    Attributes
    ----------
    rules : ColumnRules or None
        None if the codebook says nothing of the column.
    dtype_categories : list
        The categories of a categorical dtype. The codebook's ``categories`` overrule them.
    dtype_is_ordered : bool
        Whether someone chose the order of those. pandas otherwise sorts them.
    """

    rules: ColumnRules | None
    dtype_categories: Sequence[Answer] = ()
    dtype_is_ordered: bool = False

    @classmethod
    def from_table(cls, table: Table, name: Hashable, layout: Layout) -> "ColumnMeaning":
        """Look up a column's rules and its dtype."""
        position = column_names(table).index(name)
        rules = layout.described.get(position)
        dtype = get_column(table, position).dtype
        categories = getattr(dtype, "categories", ())
        if hasattr(categories, "to_list"):
            return cls(rules, categories.to_list(), getattr(dtype, "ordered", True))
        return cls(rules)

    @property
    def order(self) -> list[Answer]:
        """The codebook's ``categories``, or else those of the dtype, or else nothing."""
        if self.rules and self.rules.categories:
            return list(self.rules.categories)
        return list(self.dtype_categories)

    @property
    def stated_order(self) -> list[Answer]:
        """The same, without the categories of an unordered dtype."""
        is_stated = self.dtype_is_ordered or (self.rules and self.rules.categories)
        return self.order if is_stated else []

    @property
    def is_nominal(self) -> bool:
        """Whether the codebook says that the answers have no order."""
        return self.rules is not None and self.rules.nominal

    def are_labels(self, answers: Sequence[Answer]) -> bool:
        """Say whether a model takes these answers as categories, and not as numbers.

        Text, True and False are always labels. Numbers are labels if the column is nominal, or if
        its dtype is categorical and the codebook does not list them in ``categories``.
        """
        if self.is_nominal:
            return True
        if any(isinstance(answer, bool) or not is_number(answer) for answer in answers):
            return True
        if self.rules and self.rules.categories:
            return False
        return len(self.dtype_categories) > 0


class ColumnAnswers(NamedTuple):
    """A column's distinct ``answers``, and each row's position among them, or -1 if it has none."""

    answers: list[Answer]
    codes: IntArray

    @property
    def text(self) -> list[Answer]:
        """The answers that are no numbers."""
        return [answer for answer in self.answers if not is_number(answer)]

    def numbers(self) -> FloatArray:
        """Return each row's answer as a number, or NaN."""
        return self._by_row(self.answers)

    def positions_among(self, labels: Sequence[Answer]) -> FloatArray:
        """Return the position of each row's answer among the labels, or NaN."""
        position_of = {label: position for position, label in enumerate(labels)}
        return self._by_row([position_of.get(answer, np.nan) for answer in self.answers])

    def _by_row(self, value_per_answer: Sequence[float]) -> FloatArray:
        values = np.full(len(self.codes), np.nan)
        is_answered = self.codes >= 0
        values[is_answered] = np.array(value_per_answer, dtype=float)[self.codes[is_answered]]
        return values


def read_column(table: Table, name: Hashable, book: Codebook) -> ColumnAnswers:
    """Return a column's answers in order. A code, a null or blank text is no answer.

    The order is that of ``categories`` or of a categorical. Other answers follow, sorted.
    """
    names = column_names(table)
    layout = resolve_layout(book, names)
    meaning = ColumnMeaning.from_table(table, name, layout)
    values, is_null = cell_values(get_column(table, names.index(name)))
    is_unanswered = is_null | _holds_code(table, names.index(name), book, layout, _KINDS_OF_CODES)
    if meaning.rules and meaning.rules.is_item and layout.min_answered:
        skipped, _ = read_skip_rules(table, layout, checked=False)
        _, was_not_imputed = too_few_answers(table, layout, skipped)
        is_unanswered |= was_not_imputed

    answers, positions = distinct_values(values[~is_unanswered])
    answers = [plain_number(answer) if isinstance(answer, float) else answer for answer in answers]
    declared_rank = {answer: rank for rank, answer in enumerate(meaning.order)}
    ranks = [declared_rank.get(answer, len(declared_rank)) for answer in answers]
    order = np.argsort(ranks, kind="stable")
    codes = np.full(len(values), -1)
    codes[~is_unanswered] = np.argsort(order)[positions]
    return ColumnAnswers([answers[position] for position in order], codes)


def declared_order(table: Table, name: Hashable, book: Codebook) -> list[Answer]:
    """Return a column's ``categories``, or else a categorical's own, or else nothing."""
    layout = resolve_layout(book, column_names(table))
    return ColumnMeaning.from_table(table, name, layout).order


def blank_codes(table: Table, book: Codebook, kinds: Sequence[str] = _KINDS_OF_CODES) -> Table:
    """Return the table with nulls where a column of the codebook holds one of these codes."""
    layout = resolve_layout(book, column_names(table))
    coded_rows = {}
    for position, rules in layout.described.items():
        if rules.missing or rules.not_applicable or not rules.is_item:
            coded_rows[position] = np.flatnonzero(_holds_code(table, position, book, layout, kinds))
    if not any(len(rows) for rows in coded_rows.values()):
        return table
    return blank_cells(table, coded_rows)


def describe_codes(table: Table, names: Sequence[Hashable], book: Codebook) -> str:
    """Return a sentence on the codes that these columns hold, to follow one on their blanks."""
    columns = column_names(table)
    layout = resolve_layout(book, columns)
    codes = []
    for position in map(columns.index, names):
        values, _ = cell_values(get_column(table, position))
        distinct, _ = distinct_values(
            values[_holds_code(table, position, book, layout, ["missing"])]
        )
        codes += [plain_number(code) if is_number(code) else code for code in distinct]
    codes = [code for code in dict.fromkeys(codes) if not is_blank(code)]
    if not codes:
        return ""
    return (
        f" The code {listing(codes)} counts as empty; if it is a value, give missing= per column."
    )


def _holds_code(
    table: Table, position: int, book: Codebook, layout: Layout, kinds: Sequence[str]
) -> BoolArray:
    """Return a column's cells with a code of these kinds, or with blank text."""
    rules = layout.described.get(position)
    values, is_null = cell_values(get_column(table, position))
    codes: list[Answer] = []
    for kind in kinds:
        codes.extend(getattr(rules, kind, ()))
    holds_code = np.zeros(len(values), dtype=bool)
    if values.dtype.kind in "OU":
        cells = values[~is_null].tolist()
        # A cell such as a list is no code, and cannot be looked up.
        labels = [cell if isinstance(cell, Hashable) else None for cell in cells]
        is_no_answer = {cell: is_code(cell, codes) or is_blank(cell, rules) for cell in set(labels)}
        holds_code[~is_null] = [is_no_answer[cell] for cell in labels]
    elif codes:
        distinct, positions = distinct_values(values[~is_null])
        is_coded = np.array([is_code(cell, codes) for cell in distinct], dtype=bool)
        holds_code[~is_null] = is_coded[positions]

    totals = [rules.position for rules, _, _ in layout.derived]
    if position in totals and holds_code.any():
        with captured_warnings(quietly=True):
            encoder, data = StudyEncoder.learn(table, book, for_analysis=True)
            total = find_totals(layout, encoder.items)[totals.index(position)]
        holds_code &= ~total.is_right(table, data)
    return holds_code
