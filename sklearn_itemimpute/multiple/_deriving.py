"""Subgroups and new columns, worked out in each completed table."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, listing, warn
from sklearn_itemimpute.codebook import Codebook, resolve_layout
from sklearn_itemimpute.design import Scoring
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.psychometrics import (
    learn_scales,
    require_complete,
    warn_of_uncertain_reversal,
)
from sklearn_itemimpute.table import (
    Column,
    as_column,
    cell_values,
    get_column,
    is_expression,
    is_frame,
    pick_rows,
)


def rows_that_meet(store: Store, condition: Any, source: str) -> list[BoolArray]:
    """Return, for each imputation, a mask of all rows. ``source`` is for messages."""
    masks = []
    for is_kept, values in zip(store.kept, _evaluate(store, condition, source), strict=True):
        mask = is_kept.copy()
        mask[is_kept] = _as_mask(values, source)
        masks.append(mask)
    return masks


def filter_rows(store: Store, condition: Any) -> Store:
    """Mask the rows that fail the condition."""
    kept: list[BoolArray] = []
    for number, mask in enumerate(rows_that_meet(store, condition, "filter's condition")):
        if not mask.any():
            raise ValueError(f"No row meets the condition in imputation {number + 1}. Widen it.")
        if kept and np.array_equal(mask, kept[-1]):
            mask = kept[-1]  # Equal masks share their memory.
        kept.append(mask)
    return replace(store, kept=kept)


def assign_columns(store: Store, columns: Mapping[str, Any]) -> Store:
    """Add the columns in turn, so that a later one can use an earlier one."""
    for name, given in columns.items():
        key = _key_for(store, name)
        # A recoded item stays imputed where it was, even if all its draws now agree.
        depends = np.zeros(len(store.table), dtype=bool)
        if key in store.names:
            position = store.names.index(key)
            missing_rows = store.missing_rows()
            if position in missing_rows:
                depends[missing_rows[position]] = True
        values = _evaluate(store, given, f"Column {name!r}")
        store = store.add(key, values, depends)
    return store


def warn_of_copied_codes(store: Store, codebook: Codebook, n_earlier: int) -> None:
    """Warn of a new column that holds an earlier column's code wherever that column does."""
    if not (codebook.missing or codebook.not_applicable):
        return
    table = store.completed(0)
    layout = resolve_layout(codebook, store.names[:n_earlier])
    totals = [rules for rules, _, _ in layout.derived]
    sources = [rules for rules in layout.described.values() if rules not in totals]
    for position in range(n_earlier, len(store.names)):
        values, is_null = cell_values(get_column(table, position))
        for rules in sources:
            source, is_empty = cell_values(get_column(table, rules.position))
            for code in [*rules.missing, *rules.not_applicable]:
                rows = np.flatnonzero(~is_empty)[source[~is_empty] == code]
                if len(rows) and not is_null[rows].any() and np.all(values[rows] == code):
                    warn(
                        f"The new column {store.names[position]!r} holds {code!r} wherever "
                        f"{rules.name!r} has that code, and there it counts as a value. If it is a "
                        "copy, empty those cells in your function."
                    )
                    return


def add_scores(store: Store, codebook: Codebook, scoring: Scoring) -> Store:
    """Add each scale's score. It counts as imputed wherever one of its items was."""
    encoder, _ = learn_scales(store.reference(), codebook, "with_scores")
    warn_of_uncertain_reversal(encoder)
    taken = [str(name) for name in encoder.scales if str(name) in store.names]
    if taken:
        raise ValueError(
            f"Scale {listing(taken)} has the name of a column. Rename the scale, with "
            "with_codebook, or use the column that is there."
        )
    # Rows that a filter dropped are scored too, since a lag or a baseline may reach them.
    kept = store.kept
    if all(added.is_computed.all() for added in store.added.values()):
        store = store.unfiltered()
    scores: dict[Any, list[Column]] = {name: [] for name in encoder.scales}
    for number in range(len(store)):
        table = store.completed(number)
        data = encoder.encode(table)
        if codebook.min_answered is None:
            require_complete(data, "with_scores", "Put only items that were imputed in a scale.")
        for name, items in encoder.scales.items():
            score = as_column(table, scoring.score(data.scores[:, items]), name)
            if hasattr(score, "fill_nan"):  # In polars, only a null is an empty cell.
                score = score.fill_nan(None)
            scores[name].append(score)
    is_missing = store.is_missing()
    for name, items in encoder.scales.items():
        positions = [encoder.items[item].rules.position for item in items]
        has_imputed_item = np.any(is_missing[:, positions], axis=1)
        store = store.add(
            _key_for(store, str(name)), scores[name], has_imputed_item, scoring.statistic
        )
    return replace(store, kept=kept)


def _key_for(store: Store, name: str) -> Hashable:
    """Return a new column's name; an array has none, so there it is the next position."""
    return name if is_frame(store.table) else len(store.names)


def _evaluate(store: Store, given: Any, source: str) -> list[Column]:
    """Return each imputation's column, from a function of its table or from fixed values."""
    if callable(given) or is_expression(given):
        columns = []
        for number in range(len(store)):
            table = store.completed(number)
            values = given(table) if callable(given) else given
            columns.append(as_column(table, values, source))
        return columns
    # Fixed values have one entry per row of the original, which has the visible rows.
    fixed = as_column(store.original(), given, source)
    visible = store.visible
    return [pick_rows(fixed, np.flatnonzero(is_kept[visible])) for is_kept in store.kept]


def _as_mask(column: Column, source: str) -> BoolArray:
    values, null = cell_values(column)
    if null.any():
        raise ValueError(
            f"{source} is neither true nor false in {null.sum()} rows, where a column "
            "that it uses is empty. Say what becomes of them, as with fillna(False)."
        )
    if values.dtype != bool and not all(isinstance(value, bool | np.bool_) for value in values):
        raise TypeError(
            f"{source} must be true or false in each row; got {values.tolist()[0]!r}. "
            "Write a comparison, such as lambda table: table['arm'] == 1."
        )
    return values.astype(bool)
