"""Totals, and other columns that are computed from the items."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    IntArray,
    Table,
    evenly_spaced_rows,
    listing,
    suggestion,
    warn,
)
from sklearn_itemimpute.codebook import ColumnRules, Layout
from sklearn_itemimpute.design._scale_scores import Scoring
from sklearn_itemimpute.table import Cells, Coding, ScoreMatrix, read_answers

# A stored mean may have been rounded to one decimal.
TOTAL_ROUNDING = 0.051
# These limit the time of the search for a total among the items.
_ROWS_SEARCHED, _MAX_CANDIDATES, _MAX_PARTS = 1000, 40, 60
# An exact fit shows nothing unless there are this many more rows than items.
_SPARE_ROWS = 5
# A copy in other units may have been rounded. No two different questions correlate this highly.
_COPY_CORRELATION, _FEWEST_ROWS_OF_A_COPY, _ROWS_FOR_COPIES = 0.999, 20, 300
# A sum of two items has twice their range, so an item this much wider than most may be a total.
_WIDER = 1.5


@dataclass(frozen=True)
class Total:
    """A column, and how it follows from the keyed scores of some items."""

    rules: ColumnRules
    scoring: Scoring
    items: IntArray
    is_whole: bool

    def find_missing(self, table: Table, data: ScoreMatrix) -> BoolArray:
        """Return the rows without a value, and warn of values that will differ from their items."""
        column = read_answers(table, [self.rules])[1][0]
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
        return column.missing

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
    found = []
    for rules, statistic, scale in layout.derived:
        if scale not in layout.scales:
            raise ValueError(
                f"derived= makes {rules.name!r} the {statistic} of {scale!r}, which is not in "
                f"scales=. {suggestion(scale, layout.scales)}"
            )
        if rules.name == scale and any(
            getattr(rules, field)
            and not any(getattr(items[x].rules, field) for x in layout.scales[scale])
            for field in ("categories", "missing", "not_applicable")
        ):
            warn(
                f"{scale!r} names both a scale and its total, so its categories and codes in the "
                "codebook are the total's, not the items'. If you meant the items, rename one."
            )
        variables = [items[item].variable for item in layout.scales[scale]]
        if any(each.kind == "nominal" for each in variables):
            raise ValueError(
                f"derived= makes {rules.name!r} the {statistic} of {scale!r}, which has labels "
                "with no order. List them in order in categories=."
            )
        whole = all(x.kind != "continuous" and not np.any(x.levels % 1) for x in variables)
        scoring = Scoring(statistic, layout.min_answered, from_codebook=True)
        may_not_apply = any(
            items[item].rules.not_applicable or items[item].variable.is_routed
            for item in layout.scales[scale]
        )
        is_whole = whole and statistic == "sum" and not (scoring.prorates and may_not_apply)
        found.append(Total(rules, scoring, layout.scales[scale], is_whole))
    return found


def find_parts(total: FloatArray, items: FloatArray) -> IntArray:
    """Return the items of which the column is a sum or a mean, perhaps reverse-scored, or none."""
    none, known = np.empty(0, dtype=np.intp), ~np.isnan(total)
    total, items = total[known], items[known]
    # A total is usually empty wherever one of its items is, so those items are the most complete.
    missing = np.isnan(items)
    order = np.argsort(missing.sum(axis=0), kind="stable")
    n_complete = np.count_nonzero(~np.logical_or.accumulate(missing[:, order], axis=1), axis=0)
    chosen = order[n_complete > np.arange(len(order)) + 1 + _SPARE_ROWS]
    rows = ~missing[:, chosen].any(axis=1)
    if len(chosen) < 2 or np.ptp(total[rows]) <= 10 * TOTAL_ROUNDING:
        return none
    design, outcome = (x - x.mean(axis=0) for x in (items[np.ix_(rows, chosen)], total[rows]))
    slopes = np.linalg.lstsq(design, outcome, rcond=None)[0]
    is_part = np.abs(slopes) > np.abs(slopes).max() / 2
    sums = design @ (np.sign(slopes) * is_part)
    fits = (
        np.ptp(outcome - sums / count) <= 2 * TOTAL_ROUNDING for count in (1, max(is_part.sum(), 1))
    )
    return np.sort(chosen[is_part]) if 1 < is_part.sum() <= _MAX_PARTS and any(fits) else none


def warn_of_totals(scores: FloatArray, items: Sequence[Coding]) -> None:
    """Name the items that are totals of other items."""
    spans = np.array([coding.variable.high - coding.variable.low for coding in items])
    kinds = np.array([coding.variable.kind for coding in items])
    is_candidate = ((kinds == "continuous") | (spans >= _WIDER * np.median(spans))) & (
        kinds != "nominal"
    )
    parts = np.flatnonzero(~is_candidate & (kinds != "nominal"))
    if is_candidate.sum() > _MAX_CANDIDATES:
        return
    sample = scores[evenly_spaced_rows(len(scores), _ROWS_SEARCHED)]
    for item in np.flatnonzero(is_candidate).tolist():
        if len(found := parts[find_parts(sample[:, item], sample[:, parts])]):
            warn(
                f"Item {items[item].rules.name!r} is the total of "
                f"{listing(items[x].rules.name for x in found)}. As an item it is imputed apart "
                "from them, and inflates a reliability that it is part of. List it in derived= "
                "instead."
            )


def warn_of_copies(data: ScoreMatrix) -> None:
    """Name the items that are another item in other units, where both are to be imputed."""
    ordered = np.flatnonzero([item.kind != "nominal" for item in data.items])
    sample = data.scores[evenly_spaced_rows(len(data), _ROWS_FOR_COPIES)][:, ordered]
    known = 1.0 * ~np.isnan(sample)
    values = np.nan_to_num(sample - np.fmin.reduce(sample))
    # Over the rows that have both of a pair.
    counts, totals = (known.T @ known).clip(1), values.T @ known
    squares = (values**2).T @ known - totals**2 / counts
    products = values.T @ values - totals * totals.T / counts
    is_line = (products**2 >= _COPY_CORRELATION**2 * squares * squares.T) & (squares > 1e-9)
    for pair in np.argwhere(np.triu(is_line & is_line.T & (counts >= _FEWEST_ROWS_OF_A_COPY), 1)):
        both = sample[:, pair][known[:, pair].all(axis=1)]
        is_rescaled = len(np.unique(both[:, 0])) > 2 and np.any(both[:, 0] != both[:, 1])
        if is_rescaled and data.missing[:, ordered[pair]].all(axis=1).any():
            one, other = (data.items[item].name for item in ordered[pair])
            warn(
                f"Item {other!r} is {one!r} in other units, and their imputed values will "
                "disagree. Impute only one, with Codebook(items=...), and compute the other "
                "afterwards with Imputations.assign."
            )
