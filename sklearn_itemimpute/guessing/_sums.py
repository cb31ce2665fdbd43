"""The scales, and their reversed items, that a definition's sums and means state."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import is_number
from sklearn_itemimpute.guessing._column import Column, in_file_order
from sklearn_itemimpute.guessing._computed import keyed_scores, matching_statistic
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._findings import Kind
from sklearn_itemimpute.guessing._matching import Question
from sklearn_itemimpute.guessing._structure import correlate, scores_of
from sklearn_itemimpute.guessing.definitions import Expression, as_code

# A calculation may name other calculations, up to so many in all.
_MOST_NESTED = 200
_ROUNDING = 1e-6
_TOTAL_WORD = re.compile(r"^(total|sum|mean|score)_|_?(total|sum|mean|score|avg)$", re.IGNORECASE)
# These functions change a sum only by rounding, or where an item is blank.
_TRANSPARENT = ("number", "int", "round", "coalesce")
_LINEAR = ("+", "sum", "mean", "negative", "*", "/")

# A linear expression: each field's weight by its name, and the constant under _CONSTANT.
Weights = dict[str, float]
_CONSTANT = ""


def stated_scales(draft: Draft, questions: Mapping[str, Question]) -> None:
    """Make a scale of the items that a calculated field adds up with equal weights."""
    for question in questions.values():
        if question.field.calculation is None:
            continue
        try:
            weights = _weights(question.field.calculation, questions, expanded=[])
        except (ValueError, ZeroDivisionError, RecursionError):
            continue
        is_reversed = _keying(weights, questions, draft)
        if is_reversed and _items_agree(is_reversed):
            _add_scale(draft, question, is_reversed)


def _weights(
    expression: Expression, questions: Mapping[str, Question], expanded: list[str]
) -> Weights:
    """Return a linear expression's weights. ``expanded`` collects the calculations it names."""
    operator, operands = expression
    if operator == "value":
        return {_CONSTANT: float(expression.text)}
    if operator == "field":
        question = questions.get(expression.text)
        if question is None or question.field.calculation is None:
            return {expression.text: 1.0}
        expanded.append(expression.text)
        if len(expanded) > _MOST_NESTED:
            raise ValueError("It names too many other calculations.")
        return _weights(question.field.calculation, questions, expanded)
    if operator not in (*_TRANSPARENT, *_LINEAR) or not operands:
        raise ValueError("It is not linear.")
    if operator in _TRANSPARENT:
        return _weights(operands[0], questions, expanded)

    terms = [_weights(operand, questions, expanded) for operand in operands]
    if operator == "*":
        left, right = terms
        if left.keys() == {_CONSTANT}:
            return _scaled_sum([right], _constant_of(left))
        return _scaled_sum([left], _constant_of(right))
    if operator == "/":
        numerator, denominator = terms
        return _scaled_sum([numerator], 1 / _constant_of(denominator))
    if operator == "mean":
        return _scaled_sum(terms, 1 / len(terms))
    if operator == "negative":
        return _scaled_sum(terms, -1.0)
    return _scaled_sum(terms, 1.0)


def _constant_of(weights: Weights) -> float:
    if weights.keys() != {_CONSTANT}:
        raise ValueError("It is not linear.")
    return weights[_CONSTANT]


def _scaled_sum(terms: list[Weights], factor: float) -> Weights:
    """Add up linear expressions, and multiply the result by a factor."""
    addends = defaultdict(list)
    for term in terms:
        for name, weight in term.items():
            addends[name].append(weight)
    return {name: factor * sum(weights) for name, weights in addends.items()}


def _keying(
    weights: Weights, questions: Mapping[str, Question], draft: Draft
) -> dict[Column, bool]:
    """Return whether each item is reversed, or nothing unless these are a scale's items."""
    item_weights = {name: weight for name, weight in weights.items() if name != _CONSTANT}
    sizes = np.abs(list(item_weights.values()))
    if len(sizes) < 2 or sizes[0] == 0 or not np.allclose(sizes, sizes[0]):
        return {}

    is_reversed = {}
    reversing_constant = 0.0
    for name, weight in item_weights.items():
        question = questions.get(name)
        if question is None or question.column is None:
            return {}
        column = question.column
        codes = _codes_of_ratings(question, column)
        if column not in draft.open or not column.order or not all(map(is_number, codes)):
            return {}
        is_reversed[column] = weight < 0
        if column in draft.in_scales and draft.is_reversed(column) != is_reversed[column]:
            return {}
        if is_reversed[column]:
            reversing_constant += min(codes) + max(codes)

    # A difference of two answers has a minus sign too, but not the constant that reverses one.
    least_constant = max(reversing_constant * sizes[0] - _ROUNDING, _ROUNDING)
    has_constant = weights.get(_CONSTANT, 0.0) >= least_constant
    if any(is_reversed.values()) and not has_constant:
        return {}
    if all(len(column.answers) < 2 for column in is_reversed):
        return {}
    return is_reversed


def _codes_of_ratings(question: Question, column: Column) -> list[Any]:
    """Return the codes of the choices that are in the column's order, and so are answers."""
    order = column.order or []
    return [as_code(choice.code) for choice, answer in question.answers.items() if answer in order]


def _items_agree(is_reversed: Mapping[Column, bool]) -> bool:
    """Say whether the items go together. A sum of unrelated counts is no scale."""
    items = list(is_reversed)
    signs = np.where(list(is_reversed.values()), -1, 1)
    correlation, _ = correlate(scores_of(items))
    # The sum of so many independent standardised items has their number as its variance.
    variance_of_sum = signs @ correlation @ signs
    return bool(variance_of_sum > len(items))


def _add_scale(draft: Draft, total: Question, is_reversed: Mapping[Column, bool]) -> None:
    """Add the scale unless another formula has stated it, and declare its total."""
    items = in_file_order(is_reversed)
    scale = next((name for name, members in draft.scales.items() if members == items), None)
    if scale is None:
        name = _TOTAL_WORD.sub("", total.field.name) or total.field.name
        scale = draft.add_scale(name, items)
        reason = f"the formula of {total.field.name!r}"
        draft.decide(items, Kind.SCALE, reason, known=True, scale=scale)
        reverse = [column for column in is_reversed if is_reversed[column]]
        new_names = [column.name for column in reverse if not draft.is_reversed(column)]
        draft.fields.setdefault("reverse", []).extend(new_names)
        draft.decide(reverse, Kind.REVERSED, reason, known=True)

    column = total.column
    if column and column in draft.open and column.is_numeric:
        values = scores_of([column])[:, 0]
        statistic = matching_statistic(values, keyed_scores(draft, items))
        if statistic:
            draft.add_total(column, statistic, scale, "its formula")
