"""Totals, and other columns that are computed from the items."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    IntArray,
    Table,
    is_number,
    suggestion,
    warn,
)
from sklearn_itemimpute.codebook import ColumnRules, Layout
from sklearn_itemimpute.design._scale_scores import Scoring
from sklearn_itemimpute.table import (
    Cells,
    Coding,
    ScoreMatrix,
    cell_values,
    get_column,
    read_answers,
)

# A stored mean may have been rounded to one decimal.
TOTAL_ROUNDING = 0.051


@dataclass(frozen=True)
class Total:
    """A column, and how it follows from the keyed scores of some items."""

    rules: ColumnRules
    scoring: Scoring
    items: IntArray
    is_whole: bool

    def find_missing(self, table: Table, data: ScoreMatrix) -> BoolArray:
        """Return the rows without a value, and warn of values that will differ from their items."""
        _, (column,) = read_answers(table, [self.rules])
        if column.labels is not None:
            raise ValueError(
                f"Column {self.rules.name!r} is in derived= but does not hold numbers. Convert it."
            )
        differs = np.abs(column.values - self._compute(data.scores)) > TOTAL_ROUNDING
        differs |= ~np.isnan(column.values) & data.missing[:, self.items].any(axis=1)
        if differs.any():
            warn(
                f"In {differs.sum()} row(s), {self.rules.name!r} has a value that is not the "
                f"{self.scoring.statistic} of its items, or some of those are missing. It is "
                "kept, and so may differ from the completed items. Check reverse=, or empty those "
                "cells."
            )
        return column.missing & ~self.is_right(table, data)

    def is_right(self, table: Table, data: ScoreMatrix) -> BoolArray:
        """Return the rows whose cell is the total of their items, even if it looks like a code."""
        values, is_null = cell_values(get_column(table, self.rules.position))
        if values.dtype.kind not in "iuf":
            values = np.array([cell if is_number(cell) else np.nan for cell in values], dtype=float)
        is_near = np.abs(values - self._compute(data.scores)) <= TOTAL_ROUNDING
        return is_near & ~is_null & ~data.missing[:, self.items].any(axis=1)

    def cells(self, completed: FloatArray, rows: IntArray, *, means: bool) -> Cells:
        """Return the values for these rows. One that does not exist is left blank."""
        values = self._compute(completed[rows])
        dtype = np.int64 if self.is_whole and not means else float
        blank = np.isnan(values)
        return Cells(self.rules.position, rows, np.nan_to_num(values).astype(dtype), blank=blank)

    def _compute(self, scores: FloatArray) -> FloatArray:
        return self.scoring.score(scores[:, self.items])


def find_totals(layout: Layout, items: list[Coding]) -> list[Total]:
    """Match each derived column to its scale."""
    totals = []
    for rules, statistic, scale in layout.derived:
        if scale not in layout.scales:
            raise ValueError(
                f"derived= makes {rules.name!r} the {statistic} of {scale!r}, which is not in "
                f"scales=. {suggestion(scale, layout.scales)}"
            )
        parts = [items[item] for item in layout.scales[scale]]
        if rules.name == scale and _has_rules_that_its_items_lack(rules, parts):
            warn(
                f"{scale!r} names both a scale and its total, so its categories and codes in the "
                "codebook are the total's, not the items'. If you meant the items, rename one."
            )
        if any(part.variable.kind == "nominal" for part in parts):
            raise ValueError(
                f"derived= makes {rules.name!r} the {statistic} of {scale!r}, which has labels "
                "with no order. List them in order in categories=."
            )
        scoring = Scoring(statistic, layout.min_answered, from_codebook=True)
        totals.append(Total(rules, scoring, layout.scales[scale], _is_whole(scoring, parts)))
    return totals


def _has_rules_that_its_items_lack(total: ColumnRules, parts: Sequence[Coding]) -> bool:
    for field in ("categories", "missing", "not_applicable"):
        if getattr(total, field) and not any(getattr(part.rules, field) for part in parts):
            return True
    return False


def _is_whole(scoring: Scoring, parts: Sequence[Coding]) -> bool:
    """Say whether a total of these items is always a whole number."""
    if scoring.statistic != "sum":
        return False
    for part in parts:
        if part.variable.kind == "continuous" or np.any(part.variable.levels % 1):
            return False
        may_not_apply = part.rules.not_applicable or part.variable.is_routed
        if may_not_apply and scoring.prorates:
            return False
    return True
