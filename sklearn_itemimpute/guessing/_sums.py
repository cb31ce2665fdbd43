"""The scales, and their reversed items, that a definition's sums and means state."""

import re
from collections.abc import Mapping

import numpy as np

from sklearn_itemimpute._utils import FloatArray, is_number
from sklearn_itemimpute.design import TOTAL_ROUNDING
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._computed import keyed_scores
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._matching import Question
from sklearn_itemimpute.guessing._structure import correlate, scores_of
from sklearn_itemimpute.guessing.definitions import Expression, as_code

# A calculation may name other calculations, up to so many in all.
_MOST_NESTED = 200
_TOTAL_WORD = re.compile(r"^(total|sum|mean|score)_|_?(total|sum|mean|score|avg)$", re.IGNORECASE)
# These functions change a sum only by rounding, or where an item is blank.
_TRANSPARENT = ("number", "int", "round", "coalesce")


def stated_scales(draft: Draft, questions: Mapping[str, Question]) -> None:
    """Make a scale of the items that a calculated field adds up with equal weights."""
    for question in questions.values():
        if question.field.calculation is None:
            continue
        try:
            weights = _weights(question.field.calculation, questions, [])
        except (ValueError, ZeroDivisionError, RecursionError):
            continue
        if (signs := _signs(weights, questions, draft)) and _agree(signs):
            _add_scale(draft, question, signs)


def _weights(
    expression: Expression, questions: Mapping[str, Question], opened: list[str]
) -> dict[str, float]:
    """Return a linear expression's weight for each field, and its constant under ""."""
    name, operands = expression
    if name == "value":
        return {"": float(operands[0])}
    if name == "field":
        known = questions.get(operands[0])
        if not (known and known.field.calculation):
            return {operands[0]: 1.0}
        opened.append(operands[0])
        if len(opened) > _MOST_NESTED:
            raise ValueError("It names too many other calculations.")
        return _weights(known.field.calculation, questions, opened)
    if name not in (*_TRANSPARENT, "+", "sum", "mean", "negative", "*", "/") or not operands:
        raise ValueError("It is not linear.")
    parts = [
        _weights(x, questions, opened) for x in operands[: 1 if name in _TRANSPARENT else None]
    ]
    factor = {"mean": 1 / len(parts), "negative": -1.0}.get(name, 1.0)
    if name in ("*", "/"):
        parts = parts[::-1] if name == "*" and parts[0].keys() == {""} else parts
        if (constant := parts.pop()).keys() != {""}:
            raise ValueError("It is not linear.")
        factor = constant[""] if name == "*" else 1 / constant[""]
    names = dict.fromkeys(x for part in parts for x in part)
    return {x: factor * sum(part.get(x, 0.0) for part in parts) for x in names}


def _signs(
    weights: Mapping[str, float], questions: Mapping[str, Question], draft: Draft
) -> dict[Question, bool]:
    """Return whether each item is reversed, or nothing unless these are a scale's items."""
    items = {questions.get(name): weight for name, weight in weights.items() if name}
    signs = {x: y < 0 for x, y in items.items() if x and x.column and x.column.order}
    sizes = np.abs(list(items.values()))
    if len(signs) < max(len(items), 2) or not np.allclose(sizes, sizes[0]) or not sizes[0]:
        return {}
    offset = 0.0
    for question, is_reversed in signs.items():
        assert question.column is not None
        codes = [
            as_code(x.code)
            for x, y in question.answers.items()
            if y in (question.column.order or ())
        ]
        was_reversed = question.column.name in draft.fields.get("reverse", ())
        is_at_odds = question.column in draft.in_scales and was_reversed != is_reversed
        if is_at_odds or question.column not in draft.open or not all(map(is_number, codes)):
            return {}
        offset += (min(codes) + max(codes)) * is_reversed
    # A difference of two answers has a minus sign too, but not the constant that reverses one.
    is_reversal = not any(signs.values()) or weights.get("", 0.0) >= max(
        offset * sizes[0] - 1e-6, 1e-6
    )
    return (
        signs if is_reversal and any(len(x.column.answers) > 1 for x in signs if x.column) else {}
    )


def _agree(signs: Mapping[Question, bool]) -> bool:
    """Say whether the items go together. A sum of unrelated counts is no scale."""
    keying = np.where(list(signs.values()), -1, 1)
    correlation = correlate(scores_of([x.column for x in signs if x.column]))[0]
    return bool(keying @ correlation @ keying > len(signs))


def _add_scale(draft: Draft, total: Question, signs: Mapping[Question, bool]) -> None:
    items = sorted((x.column for x in signs if x.column), key=lambda column: column.position)
    name = next((x for x, members in draft.scales.items() if members == items), None)
    if name is None:
        name = draft.add_scale(_TOTAL_WORD.sub("", total.field.name) or total.field.name, items)
        reason = f"the formula of {total.field.name!r}"
        draft.decide(items, f"Scale {name}", reason, known=True)
        listed = draft.fields.setdefault("reverse", [])
        reverse = [x.column for x, is_reversed in signs.items() if is_reversed and x.column]
        listed += [column.name for column in reverse if column.name not in listed]
        draft.decide(reverse, "Reversed", reason, known=True)
    column = total.column
    if (
        column in draft.open
        and column
        and (statistic := _statistic(column, keyed_scores(draft, items)))
    ):
        draft.set("derived", column, {statistic: name})
        draft.close([column], f"The {statistic} of {name}", "its formula", known=True)


def _statistic(total: Column, keyed: FloatArray) -> str | None:
    """Return what the column is of these scores, if it has a value only where they all have."""
    if not total.is_numeric:
        return None
    values = scores_of([total])[:, 0]
    for statistic in ("sum", "mean"):
        gaps = np.abs(getattr(keyed, statistic)(axis=1) - values)
        if np.all(gaps[~np.isnan(values)] <= TOTAL_ROUNDING):
            return statistic
    return None
