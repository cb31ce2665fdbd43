"""Turn a definition's conditions into skip rules on an export's columns."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import chain, product
from typing import Any

from sklearn_itemimpute._utils import BoolArray, is_number
from sklearn_itemimpute.codebook import Condition, is_ticked
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._matching import Question
from sklearn_itemimpute.guessing.definitions import Choice, Expression, as_code, plain_text

MAX_ALTERNATIVES = 200
_MAX_STEPS = 20_000

# The tests that one column's cell must pass, spelt as in a codebook's applies_if.
Tests = dict[str, Any]
# Columns as they were read, with the tests that must all hold. A rule is a list of these, of which
# one must hold. So the rule [{}] always holds, and the rule [] never does.
Alternative = dict[Column, Tests]

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "=", "!=": "!="}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}
_LIMITS = {"<": "below", "<=": "max", ">": "above", ">=": "min"}
_NOT_TICKED = {0, "0", "", "unchecked", "false", "no"}
BLANK_ONLY: Tests = {"in": [], "blank": True}
FILLED_IN: Tests = {"not": []}
_IMPOSSIBLE: Tests = {"in": []}


class NotUnderstoodError(Exception):
    """Says why a condition cannot become a skip rule."""


class Translator:
    """Rewrites conditions as alternatives, each of which is a test per column."""

    def __init__(self, questions: Mapping[str, Question]) -> None:
        self.questions = questions
        self.n_steps = 0

    def rule(self, conditions: Sequence[Expression]) -> list[Alternative]:
        """Return the alternatives under which all the conditions hold."""
        self.n_steps = 0
        try:
            return self._translate(Expression.all_of(conditions), holds=True)
        except RecursionError:
            raise NotUnderstoodError("it is nested too deeply") from None

    def _translate(self, expression: Expression, holds: bool) -> list[Alternative]:
        """Return the alternatives under which an expression holds, or under which it fails."""
        name, operands = expression
        self.n_steps += 1
        if self.n_steps > _MAX_STEPS:
            raise NotUnderstoodError("it is too long")
        if name == "unknown":
            raise NotUnderstoodError(expression.text)
        if name in ("and", "or", "true", "false"):
            parts = [self._translate(operand, holds) for operand in operands]
            # true() is an "and" of nothing, and false() an "or" of nothing. Negating an "or" makes
            # it an "and" of the negated parts, and the other way round (De Morgan's laws).
            needing_all = ("and", "true") if holds else ("or", "false")
            if name in needing_all:
                return reduce(_both, parts, [{}])
            return _simplified(chain.from_iterable(parts))
        if name == "not" and len(operands) == 1:
            return self._translate(operands[0], not holds)
        if name in ("selected", *_MIRRORED) and len(operands) == 2:
            left, right = operands
            if left.operator == "value" and name in _MIRRORED:
                name = _MIRRORED[name]
                left, right = right, left
            if right.operator == "value":
                return self._comparison(name, left, right.text, holds)
        raise NotUnderstoodError(f"it uses {name[:30]!r} other than between a field and a value")

    def _comparison(
        self, name: str, left: Expression, value: str, holds: bool
    ) -> list[Alternative]:
        if left.operator == "selected" and name in ("=", "!=") and value in ("0", "1"):
            # REDCap compares a tick box with 1 or 0.
            says_ticked = (name, value) in (("=", "1"), ("!=", "0"))
            return self._translate(left, holds if says_ticked else not holds)
        if left.operator != "field":
            raise NotUnderstoodError(f"it compares the result of {left.operator[:30]!r}")
        question = self.questions.get(left.text)
        if not question or not (question.as_read or question.boxes):
            raise NotUnderstoodError(f"it depends on {left.text!r}, which is not in the file")
        if question.field.kind == "ticks":
            return [_test_of_tick_box(question, name, value, holds)]
        if name == "selected":
            name = "="
        return [_test_of_answer(question, name, value, holds)]


def _test_of_answer(question: Question, name: str, value: str, holds: bool) -> Alternative:
    """Translate the comparison of a single answer with a value."""
    column = question.as_read
    assert column is not None
    # An empty field equals only the empty text, and is neither above nor below anything.
    holds_if_blank = (name == "=" and value == "") or (name == "!=" and value != "")
    if not holds:
        name = _OPPOSITE[name]
    code = as_code(value)
    if name in _LIMITS and not is_number(code):
        raise NotUnderstoodError(f"it compares {question.field.name!r} with the text {value!r}")

    tests: Tests
    if question.field.choices:
        passing = [
            answer
            for choice, answer in question.answers.items()
            if _compare(name, as_code(choice.key), code)
        ]
        tests = {"in": passing}
    elif name in _LIMITS:
        tests = {_LIMITS[name]: code}
    else:
        equal = [answer for answer in column.answers if as_code(answer) == code]
        if value and not equal:
            equal = [value]
        tests = {"in": equal} if name == "=" else {"not": equal}
    if holds_if_blank == holds:
        tests["blank"] = True
    return {column: tests}


def _compare(name: str, left: float | str, right: float | str) -> bool:
    if name == "=":
        return left == right
    if name == "!=":
        return left != right
    return is_number(left) and _COMPARISONS[name](left, right)


def _test_of_tick_box(question: Question, name: str, value: str, holds: bool) -> Alternative:
    """Translate a test of a "tick all that apply", in one column or in a column per box."""
    column = question.as_read
    is_equality = name in ("=", "!=")
    must_equal = holds if name == "=" else not holds
    if is_equality and value == "" and column:
        return {column: BLANK_ONLY if must_equal else FILLED_IN}

    choice = question.choice(value)
    if choice is None or not (is_equality or name == "selected"):
        raise NotUnderstoodError(f"{question.field.name!r} has no tick box {value!r}")
    if name == "selected" and choice.key in question.boxes:
        box = question.boxes[choice.key]
        return {box: _tests_of_box_column(box, choice, must_be_ticked=holds)}
    if not column:
        raise NotUnderstoodError(f"the box {value!r} of {question.field.name!r} is not in the file")

    option = question.answers[choice]
    if is_equality:  # The cell lists this box alone.
        if must_equal:
            return {column: {"in": [option]}}
        return {column: {"not": [option], "blank": True}}
    if any(other != option and is_ticked(option, other) for other in question.answers.values()):
        raise NotUnderstoodError(f"the label {option!r} is part of another. Export the codes")
    if holds:
        return {column: {"ticked": [option]}}
    return {column: {"not_ticked": [option], "blank": True}}


def _tests_of_box_column(box: Column, choice: Choice, must_be_ticked: bool) -> Tests:
    not_ticked = [
        answer
        for answer in box.answers
        if answer in _NOT_TICKED or plain_text(answer) in _NOT_TICKED
    ]
    if len(not_ticked) == len(box.answers):  # An export of labels has "No" in a ticked box "No".
        labels = [plain_text(label) for label in choice.labels]
        not_ticked = [
            answer for answer in not_ticked if is_number(answer) or plain_text(answer) not in labels
        ]
    if must_be_ticked:
        return {"in": [answer for answer in box.answers if answer not in not_ticked]}
    if box.answered.all():
        return {"in": not_ticked}
    return {"in": not_ticked, "blank": True}


def _both(first: list[Alternative], second: list[Alternative]) -> list[Alternative]:
    """Return the rule that holds where both rules do."""
    alternatives = []
    for one, other in product(first, second):
        combined = one | other
        for column in one.keys() & other.keys():
            combined[column] = _both_tests(one[column], other[column])
        alternatives.append(combined)
    return _simplified(alternatives)


def _both_tests(one: Tests, other: Tests) -> Tests:
    """Return the tests that an answer passes if it passes both."""
    tests = one | other
    tests.pop("blank", None)
    for key in one.keys() & other.keys():
        if key in ("min", "above"):
            tests[key] = max(one[key], other[key])
        elif key in ("max", "below"):
            tests[key] = min(one[key], other[key])
        elif key == "in":
            tests[key] = [answer for answer in one[key] if answer in other[key]]
        elif key == "blank":
            tests[key] = True
        else:
            tests[key] = _union(one[key], other[key])
    return tests


def _union(first: list[Any], second: list[Any]) -> list[Any]:
    return list(dict.fromkeys(first + second))


def _simplified(alternatives: Iterable[Alternative]) -> list[Alternative]:
    """Drop those that cannot hold, and join those that differ only in one list of answers."""
    kept: list[Alternative] = []
    for new in alternatives:
        if _IMPOSSIBLE in new.values():
            continue
        for index, old in enumerate(kept):
            joined = _either(old, new)
            if joined is not None:
                kept[index] = joined
                break
        else:
            kept.append(new)
        if len(kept) > MAX_ALTERNATIVES:
            raise NotUnderstoodError(f"it has over {MAX_ALTERNATIVES} alternatives")
    return kept


def _either(one: Alternative, other: Alternative) -> Alternative | None:
    """Join two alternatives that differ in at most one list of answers, or return None."""
    if one.keys() != other.keys():
        return None
    differing = [column for column in other if one[column] != other[column]]
    if not differing:
        return one
    if len(differing) > 1:
        return None
    (column,) = differing
    tests = one[column] | other[column]
    if not tests.keys() <= {"in", "blank"}:
        return None
    tests["in"] = _union(one[column]["in"], other[column]["in"])
    return one | {column: tests}


def rows_passing(column: Column, tests: Tests) -> BoolArray:
    """Return the rows whose cell passes the tests."""
    condition = Condition(tests)
    passes = [condition.admits(answer) for answer in column.answers]
    return column.per_row(passes, if_blank=condition.admits_blank, dtype=bool)
