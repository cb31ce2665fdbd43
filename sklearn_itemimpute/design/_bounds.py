"""Keep any method's values within the codebook's bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    Fill,
    FloatArray,
    Table,
    key_of,
    keyed_uniforms,
    warn,
)
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES, ColumnRules
from sklearn_itemimpute.table import ScoreMatrix, Variable, nearest_choice, read_answers

# Where the model hardly ever draws within the bounds, this part of the range next to one is used.
_LAST_RESORT = 0.1
# A value this near to a whole number still rounds to it.
_UNDER_HALF = 0.499


def warn_of_answers_out_of_bounds(table: Table, columns: Sequence[ColumnRules]) -> None:
    """Name the columns that have answers beyond their bounds."""
    bounded = [rules for rules in columns if rules.bounds]
    _, all_answers = read_answers(table, bounded)
    for rules, answers in zip(bounded, all_answers, strict=True):
        assert rules.bounds is not None
        low, high = rules.bounds
        beyond = answers.values[(answers.values < low) | (answers.values > high)]
        if len(beyond) and answers.labels is None:
            warn(
                f"{rules} has {len(beyond)} answer(s) beyond its bounds of {low:g} and "
                f"{high:g}, such as {beyond[0]:g}. They are kept and used. Correct them, list "
                "them in missing=, or widen bounds=."
            )


@dataclass(frozen=True, eq=False)
class Bounds:
    """The items with their bounds. A value beyond one is redrawn, so that none pile up there."""

    items: tuple[Variable, ...]
    fill: Fill

    def relax(self, data: ScoreMatrix) -> ScoreMatrix:
        """Present bounded whole numbers as continuous, or the method would clip them itself."""
        items = []
        for item in self.items:
            if self._is_relaxed(item):
                items.append(replace(item, kind="continuous", levels=item.levels[[0, -1]]))
            else:
                items.append(item)
        if tuple(items) == data.items:
            return data
        return replace(data, items=tuple(items))

    def rejects(self, scores: FloatArray) -> BoolArray:
        """Return the cells that are out of bounds."""
        beyond = np.zeros(scores.shape, dtype=bool)
        for index, item in enumerate(self.items):
            if item.bounds:
                low, high = self._interval(item)
                beyond[:, index] = (scores[:, index] < low) | (scores[:, index] > high)
        return beyond

    def allows(self, item: Variable) -> FloatArray:
        """Return 1 for each of an item's levels that is within its bounds, and else 0."""
        low, high = item.bounds or (-np.inf, np.inf)
        is_inside = (item.levels >= low) & (item.levels <= high)
        return is_inside.astype(float)

    def enforce(self, scores: FloatArray, data: ScoreMatrix, seed: int) -> None:
        """Move the imputed values that are still out of bounds to valid answers within them."""
        for index, (item, rows) in enumerate(zip(self.items, data.missing_rows, strict=True)):
            if item.bounds:
                assert data.keys is not None
                uniforms = keyed_uniforms(data.keys[rows], key_of(seed, "bounds", index))
                scores[rows, index] = self._move_inside(item, scores[rows, index], uniforms)

    def _is_relaxed(self, item: Variable) -> bool:
        """Say whether it is a bounded count, which is drawn as if it were continuous."""
        if self.fill != "draw" or item.bounds is None:
            return False
        if item.kind == "whole":
            return True
        return item.has_unit_steps and item.has_mean and len(item.levels) > MAX_LIKERT_CATEGORIES

    def _interval(self, item: Variable) -> tuple[float, float]:
        """Return the ends of the values that will be answers within the bounds."""
        assert item.bounds is not None
        low, high = item.bounds
        if not self._is_relaxed(item):
            return low, high
        low = np.ceil(max(low, item.low))
        high = np.floor(min(high, item.high))
        return low - _UNDER_HALF, high + _UNDER_HALF

    def _move_inside(self, item: Variable, values: FloatArray, uniforms: FloatArray) -> FloatArray:
        low, high = self._interval(item)
        if self.fill == "mean" and item.has_mean:
            return values.clip(low, high)
        if self.fill == "draw" and (item.kind == "continuous" or self._is_relaxed(item)):
            inward = _LAST_RESORT * min(high - low, item.high - item.low) * uniforms
            values = np.select([values < low, values > high], [low + inward, high - inward], values)
            return item.nearest_answer(values)
        inside = item.levels[(item.levels >= low) & (item.levels <= high)]
        if item.is_categorical and len(inside):
            return nearest_choice(values, inside)
        if item.kind == "continuous":
            return values.clip(low, high)
        return values.clip(np.ceil(low), np.floor(high))
