"""Find the columns that hold no answers, such as IDs, dates and free text."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table, listing, warn
from sklearn_itemimpute.codebook import Codebook, ColumnRules, resolve_layout
from sklearn_itemimpute.table._coding import is_blank, read_answers
from sklearn_itemimpute.table._columns import cell_values, get_column, pick_rows
from sklearn_itemimpute.table._dtypes import number_columns
from sklearn_itemimpute.table._learning import learn_coding
from sklearn_itemimpute.table._reading import UnusableColumnError, column_names

# Nearly every column of answers repeats a value in so many rows, which ends the search for IDs.
_FIRST_ROWS = 32
# If so many ties are expected, a measurement has none with a probability of e**-10, or 1 in 22,000.
_EXPECTED_TIES = 10
_LIKE_AN_ID = "has a different whole number in every row, like an ID"


def with_usable_items(codebook: Codebook, table: Table) -> tuple[Codebook, dict[Hashable, str]]:
    """Return a codebook whose items can be modelled, and the reason for each column left out.

    Only a column that is an item by default is left out. If the codebook names or describes
    one that cannot be modelled, that is an error.
    """
    if codebook.items is not None or codebook.scales:
        return codebook, {}
    layout = resolve_layout(codebook, column_names(table))
    in_rules = {rules.position for rules in layout.filters}
    in_rules.update(follow_up.position for follow_up, _ in layout.skip_rules)
    in_formulas = {name for formula in layout.analyses for name in formula.names}
    candidates = [
        rules
        for rules in layout.items
        if not (_is_described(rules) or rules.position in in_rules or rules.name in in_formulas)
    ]
    reasons = _reasons(table, candidates)
    if len(reasons) == len(layout.items):
        # With nothing else to impute, whole numbers that all differ must be meant as answers.
        reasons = {name: reason for name, reason in reasons.items() if reason != _LIKE_AN_ID}
    if len(reasons) == len(layout.items):
        problems = [f"{name!r} {reason}" for name, reason in list(reasons.items())[:5]]
        raise ValueError(
            f"No column can be imputed: {'; '.join(problems)}. Pass a table with numbers or "
            "categories. If a text column holds categories, list it in Codebook(nominal=...)."
        )
    return without_items(codebook, column_names(table), reasons), reasons


def without_items(
    codebook: Codebook, names: Sequence[Hashable], left_out: Collection[Hashable]
) -> Codebook:
    """Return a codebook in which these columns are no items."""
    if not left_out:
        return codebook
    items = [rules.name for rules in resolve_layout(codebook, names).items]
    return replace(codebook, items=[name for name in items if name not in left_out])


def warn_of_passed_through(table: Table, reasons: dict[Hashable, str]) -> None:
    """Name the columns that keep their missing values, and the numbers that are taken for IDs."""
    if not reasons:
        return
    identifiers = [name for name, reason in reasons.items() if reason == _LIKE_AN_ID]
    incomplete = []
    for position, name in enumerate(column_names(table)):
        if name in reasons:
            values, is_null = cell_values(get_column(table, position))
            if is_null.any() or any(map(is_blank, values)):
                incomplete.append(name)
    if incomplete:
        problems = [f"{name!r} {reasons[name]}" for name in incomplete[:5]]
        warn(
            f"Column {listing(incomplete)} passes through with its missing values: "
            f"{'; '.join(problems)}. To impute it, convert it to numbers or list it in "
            "Codebook(nominal=...). Otherwise choose the items with Codebook(items=...)."
        )
    if identifiers:
        warn(
            f"Column {listing(identifiers)} {_LIKE_AN_ID}, so it passes through and is not "
            "imputed. Choose the items with Codebook(items=...), or list it in continuous= if it "
            "is a measurement."
        )


def _is_described(rules: ColumnRules) -> bool:
    has_own_categories = bool(rules.categories) and not rules.categories_are_shared
    return has_own_categories or bool(
        rules.nominal or rules.continuous or rules.reverse or rules.bounds
    )


def _reasons(table: Table, candidates: Sequence[ColumnRules]) -> dict[Hashable, str]:
    """Return why each column that cannot be modelled cannot, in the table's order."""
    is_number = number_columns(table)
    identifiers = _identifiers(table, [rules for rules in candidates if is_number[rules.position]])
    reasons = {}
    for rules in candidates:
        if rules.position in identifiers:
            reasons[rules.name] = _LIKE_AN_ID
        elif not is_number[rules.position]:
            try:
                _, (answers,) = read_answers(table, [rules])
                learn_coding(answers, replace(rules, categories=None))
            except UnusableColumnError as error:
                reasons[rules.name] = error.reason
            except ValueError:
                continue  # The column can be mended, and its reader will say how.
    return reasons


def _identifiers(table: Table, columns: Sequence[ColumnRules]) -> set[int]:
    """Return the positions of the columns of numbers that surely are IDs."""
    first_rows, _ = read_answers(pick_rows(table, np.arange(min(len(table), _FIRST_ROWS))), columns)
    all_differ = np.all(np.diff(np.sort(first_rows, axis=0), axis=0) > 0, axis=0)
    positions = set()
    for index in np.flatnonzero(all_differ).tolist():
        _, (answers,) = read_answers(table, [columns[index]])
        if _is_identifier(answers.values):
            positions.add(columns[index].position)
    return positions


def _is_identifier(values: FloatArray) -> bool:
    """Say whether whole numbers all differ, although measurements in their range would tie.

    Ties are rarest if the values spread evenly. Then each pair ties once in so many values.
    """
    if np.any(np.floor(values) != values):  # Also if one is missing.
        return False
    n_pairs = len(values) * (len(values) - 1) / 2
    expected_ties = n_pairs / (np.ptp(values) + 1)
    return expected_ties >= _EXPECTED_TIES and len(np.unique(values)) == len(values)
