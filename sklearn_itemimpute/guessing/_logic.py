"""Turn a definition's conditions into skip rules on an export's columns."""

import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, is_number
from sklearn_itemimpute.codebook import Condition, is_ticked
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._matching import Question
from sklearn_itemimpute.guessing.definitions import Expression, as_code, plain_text

MAX_ALTERNATIVES = 200
_MAX_STEPS = 20_000

# Columns as they were read, with the tests that must all hold. A rule is a list of these.
Alternative = dict[Column, dict[str, Any]]

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "=", "!=": "!="}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}
_LIMITS = {"<": "below", "<=": "max", ">": "above", ">=": "min"}
_NOT_TICKED = {0, "0", "", "unchecked", "false", "no"}
_BLANK_ONLY = {"in": [], "blank": True}


class NotUnderstoodError(Exception):
    """Says why a condition cannot become a skip rule."""


class Translator:
    """Rewrites conditions as alternatives, each of which is a test per column."""

    def __init__(self, questions: Mapping[str, Question]) -> None:
        self.questions, self.n_steps = questions, 0

    def rule(self, conditions: Sequence[Expression]) -> list[Alternative]:
        """Return the alternatives under which all the conditions hold."""
        self.n_steps = 0
        try:
            return self._translate(Expression("and", tuple(conditions)), True)
        except RecursionError:
            raise NotUnderstoodError("it is nested too deeply") from None

    def _translate(self, expression: Expression, holds: bool) -> list[Alternative]:
        name, operands = expression
        self.n_steps += 1
        if self.n_steps > _MAX_STEPS:
            raise NotUnderstoodError("it is too long")
        if name == "unknown":
            raise NotUnderstoodError(operands[0])
        if name in ("and", "or", "true", "false"):
            parts = [self._translate(each, holds) for each in operands]
            if (name in ("and", "true")) == holds:
                return reduce(_both, parts, [{}])
            return _simplified([each for part in parts for each in part])
        if name == "not" and len(operands) == 1:
            return self._translate(operands[0], not holds)
        if name in ("selected", *_MIRRORED) and len(operands) == 2:
            if operands[0].operator == "value" and name in _MIRRORED:
                name, operands = _MIRRORED[name], operands[::-1]
            if operands[1].operator == "value":
                return self._comparison(name, operands[0], operands[1].operands[0], holds)
        raise NotUnderstoodError(f"it uses {name[:30]!r} other than between a field and a value")

    def _comparison(
        self, name: str, left: Expression, value: str, holds: bool
    ) -> list[Alternative]:
        if left.operator == "selected" and name in ("=", "!=") and value in ("0", "1"):
            return self._translate(left, holds == ((name == "=") == (value == "1")))
        if left.operator != "field":
            raise NotUnderstoodError(f"it compares the result of {left.operator[:30]!r}")
        question = self.questions.get(left.operands[0])
        if not question or not (question.cells or question.boxes):
            raise NotUnderstoodError(
                f"it depends on {left.operands[0]!r}, which is not in the file"
            )
        if question.field.kind == "ticks":
            return [_tick_box(question, name, value, holds)]
        assert question.cells is not None
        name, code = name.replace("selected", "="), as_code(value)
        # An empty field equals only the empty text, and is neither above nor below anything.
        blank = (
            {"blank": True}
            if (name in ("=", "!=") and (name == "=") == (value == "")) == holds
            else {}
        )
        name = name if holds else _OPPOSITE[name]
        if name in _LIMITS and not is_number(code):
            raise NotUnderstoodError(f"it compares {question.field.name!r} with the text {value!r}")
        if question.field.choices:
            passing = [
                y for x, y in question.answers.items() if _compare(name, as_code(x.key), code)
            ]
            return [{question.cells: {"in": passing, **blank}}]
        if name in _LIMITS:
            return [{question.cells: {_LIMITS[name]: code, **blank}}]
        same = [x for x in question.cells.answers if as_code(x) == code] or [value] * bool(value)
        return [{question.cells: {"in" if name == "=" else "not": same, **blank}}]


def _compare(name: str, one: Any, other: Any) -> bool:
    if name in _COMPARISONS:
        return is_number(one) and _COMPARISONS[name](one, other)
    return (one == other) == (name == "=")


def _tick_box(question: Question, name: str, value: str, holds: bool) -> Alternative:
    blank = {} if holds else {"blank": True}
    if name in ("=", "!=") and value == "" and question.cells:
        return {question.cells: _BLANK_ONLY if holds == (name == "=") else {"not": []}}
    if name not in ("selected", "=", "!=") or not (choice := question.choice(value)):
        raise NotUnderstoodError(f"{question.field.name!r} has no tick box {value!r}")
    if name == "selected" and (box := question.boxes.get(choice.key)):
        ticked = [
            x for x in box.answers if x not in _NOT_TICKED and plain_text(x) not in _NOT_TICKED
        ]
        chosen = ticked if holds else [x for x in box.answers if x not in ticked]
        return {box: {"in": chosen, **(blank if not box.answered.all() else {})}}
    if not question.cells:
        raise NotUnderstoodError(f"the box {value!r} of {question.field.name!r} is not in the file")
    option = question.answers[choice]
    if name != "selected":  # The cell lists this box alone.
        is_same = holds == (name == "=")
        return {question.cells: {"in": [option]} if is_same else {"not": [option], "blank": True}}
    if any(x != option and is_ticked(option, x) for x in question.answers.values()):
        raise NotUnderstoodError(f"the label {option!r} is part of another. Export the codes")
    return {question.cells: {"ticked" if holds else "not_ticked": [option], **blank}}


def _both(first: list[Alternative], second: list[Alternative]) -> list[Alternative]:
    return _simplified(
        [
            {
                x: _joined(one[x], other[x]) if x in one and x in other else y
                for x, y in (one | other).items()
            }
            for one, other in product(first, second)
        ]
    )


def _joined(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """Return the tests that an answer passes if it passes both."""
    tests = {key: value for key, value in (one | other).items() if key != "blank"}
    for key in one.keys() & other.keys() - {"blank"}:
        if key in _LIMITS.values():
            tests[key] = (max if key in ("min", "above") else min)(one[key], other[key])
        elif key == "in":
            tests[key] = [x for x in one[key] if x in other[key]]
        else:
            tests[key] = list(dict.fromkeys([*one[key], *other[key]]))
    return tests | ({"blank": True} if "blank" in one and "blank" in other else {})


def _simplified(alternatives: list[Alternative]) -> list[Alternative]:
    """Drop those that cannot hold, and join those that differ only in one list of answers."""
    kept: list[Alternative] = []
    for new in (x for x in alternatives if {"in": []} not in x.values()):
        for number, old in enumerate(kept):
            differ = [x for x in new if old.keys() != new.keys() or old[x] != new[x]]
            if old.keys() != new.keys() or len(differ) > 1:
                continue
            if all({*old[x], *new[x]} <= {"in", "blank"} for x in differ):
                answers = {x: list(dict.fromkeys(old[x]["in"] + new[x]["in"])) for x in differ}
                kept[number] = old | {x: old[x] | new[x] | {"in": answers[x]} for x in differ}
                break
        else:
            kept.append(new)
        if len(kept) > MAX_ALTERNATIVES:
            raise NotUnderstoodError(f"it has over {MAX_ALTERNATIVES} alternatives")
    return kept


def rows_passing(column: Column, tests: Mapping[str, Any]) -> BoolArray:
    """Return the rows whose cell passes the tests."""
    condition = Condition(tests)
    return np.array([*map(condition.admits, column.answers), condition.admits_blank])[column.codes]
