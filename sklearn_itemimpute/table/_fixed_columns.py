"""After a fit with a target, make any batch of rows look like the table that was fitted.

The next step of a Pipeline was fitted on that table's dtypes and labels, and may not take NaN.
"""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import Table, is_number, listing, warn
from sklearn_itemimpute.codebook import Layout, is_code
from sklearn_itemimpute.table._coding import Coding, read_answers
from sklearn_itemimpute.table._columns import Column, cell_values, get_column, pick_rows, set_column
from sklearn_itemimpute.table._dtypes import (
    can_hold,
    cast_columns,
    column_dtypes,
    float_dtype,
    is_same_dtype,
    library_of,
    loose_column,
    nullable,
    number_columns,
)
from sklearn_itemimpute.table._encoder import TableEncoder
from sklearn_itemimpute.table._reading import column_names
from sklearn_itemimpute.table._writing import Cells, dtype_holding

# A warning names at most this many columns.
_MAX_NAMED = 12


@dataclass(frozen=True, eq=False)
class _FixedItem:
    """An item's coding, its dtype in ``fit``, and the dtype that it comes out in."""

    coding: Coding
    dtype_in: Any
    dtype_out: Any

    def is_stored_as_in_fit(self, dtype: Any, *, holds_numbers: bool) -> bool:
        """Say whether imputed values can be written into a column of this dtype."""
        if self.coding.labels is None:
            return holds_numbers
        return is_same_dtype(dtype, self.dtype_in)

    def may_hold_unknown_answers(self) -> bool:
        """Say whether a column must be searched, although it is stored as in ``fit``."""
        coding = self.coding
        if coding.labels is None:
            return coding.declared
        holds_anything = is_same_dtype(self.dtype_in, np.dtype(object))
        return coding.declared or coding.is_borrowed or holds_anything

    def read_answer(self, cell: Any) -> Any:
        """Return an answer as ``fit`` spelled it, or None if it cannot be read.

        A new label without an order needs no reading. It stays, if the column can hold it.
        """
        coding = self.coding
        answer = coding.known_answer(cell)
        if answer is not None or coding.declared or coding.variable.kind != "nominal":
            return answer
        assert coding.labels is not None
        is_like_the_others = is_number(cell) == is_number(coding.labels[0])
        return cell if is_like_the_others and can_hold(self.dtype_out, cell) else None


@dataclass(frozen=True, eq=False)
class FixedColumns:
    """The items as ``fit`` saw them, and by position the ``dtypes`` that come out.

    Those belong to one ``library``, and are not forced on a table of another. ``blanks`` has a null
    of each other column that holds no numbers, for a batch in which that column is empty.
    """

    items: Sequence[_FixedItem]
    dtypes: Mapping[int, Any]
    blanks: Mapping[int, Column]
    library: str

    @classmethod
    def learn(cls, table: Table, encoder: TableEncoder) -> "FixedColumns":
        """Choose dtypes that hold every answer and every imputed value."""
        dtypes_in = column_dtypes(table)
        is_number_column = number_columns(table)
        items = []
        dtypes_out = {}
        for coding in encoder.items:
            position = coding.rules.position
            dtype = dtypes_in[position]
            if library_of(table) == "numpy":
                dtypes_out[position] = _array_dtype(dtype, encoder.items)
            elif _comes_out_as_numbers(coding, holds_numbers=is_number_column[position]):
                dtypes_out[position] = float_dtype(table, dtype)
            else:
                dtypes_out[position] = _dtype_for_labels(table, coding, encoder.layout)
            items.append(_FixedItem(coding, dtype, dtypes_out[position]))
        blanks = {}
        if library_of(table) != "numpy":
            for total, _, _ in encoder.layout.derived:
                dtypes_out[total.position] = float_dtype(table, dtypes_in[total.position])
            for position, holds_numbers in enumerate(is_number_column):
                if position not in dtypes_out and not holds_numbers:
                    blanks[position] = _first_null(get_column(table, position))
            blanks = {position: blank for position, blank in blanks.items() if len(blank)}
        return cls(items, dtypes_out, blanks, library_of(table))

    def read(self, table: Table) -> Table:
        """Return new rows with their answers spelled as in ``fit``, and nulls for unknown ones."""
        dtypes = column_dtypes(table)
        is_number_column = number_columns(table)
        is_as_in_fit = {}
        doubtful = []
        for item in self.items:
            position = item.coding.rules.position
            holds_numbers = is_number_column[position]
            is_as_in_fit[position] = item.is_stored_as_in_fit(
                dtypes[position], holds_numbers=holds_numbers
            )
            if not is_as_in_fit[position] or item.may_hold_unknown_answers():
                doubtful.append(item)

        _, all_answers = read_answers(table, [item.coding.rules for item in doubtful])
        unknown = {}
        for item, answers in zip(doubtful, all_answers, strict=True):
            rules = item.coding.rules
            readings = {cell: item.read_answer(cell) for cell in answers.used_labels()}
            unknown[rules.name] = [cell for cell, answer in readings.items() if answer is None]
            is_respelled = any(answer != cell for cell, answer in readings.items())
            if is_respelled or not is_as_in_fit[rules.position]:
                table = _with_readings(table, item.coding, readings)
        _warn_of_unknown({name: cells for name, cells in unknown.items() if cells})
        return self._with_blanks(self._with_floats(table))

    def cast(self, completed: Table) -> Table:
        """Return a completed table in the dtypes that were fixed."""
        if library_of(completed) != self.library:
            return completed
        if self.library != "numpy":
            return cast_columns(completed, self.dtypes)
        dtype = self.items[0].dtype_out
        with suppress(TypeError, ValueError):  # A column that is no item may have got text.
            return completed.astype(dtype, copy=False)
        return completed

    def _with_blanks(self, table: Table) -> Table:
        """Give an empty column the nulls of ``fit``: an encoder tells None from NaN."""
        if library_of(table) != self.library:
            return table
        for position, blank in self.blanks.items():
            _, is_null = cell_values(get_column(table, position))
            if is_null.all():
                column = pick_rows(blank, np.zeros(len(table), dtype=np.intp))
                table = set_column(table, column_names(table)[position], column)
        return table

    def _with_floats(self, table: Table) -> Table:
        """Widen a frame's integers now, rather than once in each of m completed tables."""
        if library_of(table) != self.library or self.library == "numpy":
            return table
        is_number_column = number_columns(table)
        floats = {}
        for item in self.items:
            position = item.coding.rules.position
            if item.coding.labels is None and is_number_column[position]:
                floats[position] = item.dtype_out
        return cast_columns(table, floats)


def _first_null(column: Column) -> Column:
    """Return a column of one null, or of no rows if it has none."""
    _, is_null = cell_values(column)
    return pick_rows(column, np.flatnonzero(is_null)[:1])


def _array_dtype(dtype: np.dtype, items: Sequence[Coding]) -> np.dtype:
    """Return the one dtype of all of an array's columns."""
    has_text = any(
        not coding.gives_scores and not all(map(is_number, coding.labels or ())) for coding in items
    )
    if has_text or dtype.kind not in "biuf":
        return np.dtype(object)
    return dtype if dtype.kind == "f" else np.dtype(float)


def _comes_out_as_numbers(coding: Coding, *, holds_numbers: bool) -> bool:
    if coding.labels is not None:
        return coding.gives_scores
    has_text_codes = not all(map(is_number, coding.rules.not_applicable))
    return holds_numbers or not has_text_codes


def _dtype_for_labels(table: Table, coding: Coding, layout: Layout) -> Any:
    """Return the column's dtype, widened for each label and for the blanks that a rule leaves."""
    rules = coding.rules
    answers = coding.answers(coding.variable.levels, between_levels=False)
    cells = Cells(rules.position, np.arange(len(answers)), answers, coding.labels or ())
    dtype = dtype_holding(table, cells)
    is_follow_up = any(item.position == rules.position for item, _ in layout.skip_rules)
    loses_codes = not all(can_hold(dtype, code) for code in rules.not_applicable)
    if layout.min_answered or is_follow_up or loses_codes:
        return nullable(table, dtype)
    return dtype


def _with_readings(table: Table, coding: Coding, readings: Mapping[Any, Any]) -> Table:
    """Replace an item's answers by their readings. Of its other cells, not-applicable ones stay."""
    rules = coding.rules
    values, _ = cell_values(get_column(table, rules.position))
    cells = values.tolist()
    replacements = {cell: cell for cell in set(cells) if is_code(cell, rules.not_applicable)}
    replacements.update(readings)
    column = loose_column(table, [replacements.get(cell) for cell in cells])
    return set_column(table, column_names(table)[rules.position], column)


def _warn_of_unknown(unknown: Mapping[Hashable, list[Any]]) -> None:
    if not unknown:
        return
    parts = [f"{name!r} holds {listing(cells, 4)}" for name, cells in unknown.items()]
    if len(parts) > _MAX_NAMED:
        parts[_MAX_NAMED:] = [f"and {len(parts) - _MAX_NAMED} more columns"]
    warn(
        f"Some answers are not among those that fit saw, so they are imputed as if they were "
        f"missing: {'; '.join(parts)}. Spell them as in fit. If they are new answers, list all "
        "answers in Codebook(categories=...) and fit again."
    )
