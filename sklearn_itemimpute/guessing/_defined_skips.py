"""Check a definition's conditions against the answers, and write them as skip rules."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from sklearn_itemimpute.codebook import ANSWERED, Condition
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._findings import Kind
from sklearn_itemimpute.guessing._logic import (
    BLANK_ONLY,
    FILLED_IN,
    Alternative,
    NotUnderstoodError,
    Tests,
    rows_passing,
)

_LONGEST_PRINTED_RULE = 120
_WORDS_OF_TESTS = {
    "in": "{}",
    "not": "not {}",
    "min": "at least {}",
    "max": "at most {}",
    "above": "above {}",
    "below": "below {}",
    "ticked": "ticked at {}",
    "not_ticked": "not ticked at {}",
}


def without_certainties(rule: list[Alternative]) -> list[Alternative]:
    """Drop the tests that every row passes, such as one of consent."""
    simpler = []
    for alternative in rule:
        remaining = {
            column: tests
            for column, tests in alternative.items()
            if not rows_passing(column, tests).all()
        }
        if not remaining:  # This alternative always holds, and so does the rule.
            return [{}]
        simpler.append(remaining)
    return simpler


def filters_of(rule: list[Alternative]) -> list[Hashable]:
    """Return the names of the columns that a rule tests."""
    names = []
    for alternative in rule:
        names += [column.name for column in alternative]
    return names


def require_consistent(rule: list[Alternative], column: Column) -> None:
    """Refuse a rule by which some people who answered were not asked."""
    was_shown = np.zeros_like(column.answered)
    for alternative in rule:
        passing = [rows_passing(question, tests) for question, tests in alternative.items()]
        was_shown |= np.all(passing, axis=0)
    n_contradictions = np.sum(column.answered & ~was_shown)
    if n_contradictions:
        raise NotUnderstoodError(f"{n_contradictions} answer(s) contradict it")


def require_no_cycle(
    rule: list[Alternative], column: Column, filters: Mapping[Hashable, list[Hashable]]
) -> None:
    """Refuse a rule that leads back to its own column through the ``filters`` of other columns."""
    reached = set()
    to_visit = filters_of(rule)
    while to_visit:
        name = to_visit.pop()
        if name not in reached:
            reached.add(name)
            to_visit += filters.get(name, [])
    if column.name in reached:
        raise NotUnderstoodError("it depends on the field itself")


def require_no_total(rule: list[Alternative], draft: Draft) -> None:
    """Refuse a rule that tests the sum or the mean of a scale."""
    for name in filters_of(rule):
        if name in draft.entries("derived"):
            raise NotUnderstoodError(f"it depends on the total {name!r}")


def require_codes_like_blanks(rule: list[Alternative], draft: Draft) -> None:
    """Refuse a rule that tells a code such as "Don't know" from a blank, or from another code.

    To ``applies_if``, they are all blanks.
    """
    for alternative in rule:
        for column, tests in alternative.items():
            has_no_answer = ~column.answered | column.rows_with(draft.codes_of(column))
            passes = rows_passing(column, tests)[has_no_answer]
            if passes.any() and not passes.all():
                raise NotUnderstoodError(f"it tells a code of {column.name!r} from a blank")


def keep_blanks(draft: Draft, column: Column, error: NotUnderstoodError) -> None:
    """Let a column whose rule is in doubt apply only to those who answered it."""
    draft.set_entry("applies_if", column, ANSWERED)
    column.skipped |= ~column.answered
    reason = f"their skip logic is not used, as {error}"
    advice = "To impute them, list them in items and write their skip rule in applies_if."
    draft.decide([column], Kind.BLANKS_STAY_BLANK, reason, advice)


def set_rule(draft: Draft, column: Column, rule: list[Alternative], reason: str) -> None:
    """Write a column's rule in ``applies_if``, and mark the rows that it skips."""
    open_columns = {other.name: other for other in draft.open}
    may_apply = np.zeros(draft.n_rows, dtype=bool)
    entries = []
    for alternative in rule:
        may_pass_all = np.ones(draft.n_rows, dtype=bool)
        entry = {}
        for question, tests in alternative.items():
            entry[question.name] = _as_entry(question, tests, draft)
            may_pass = rows_passing(question, tests)
            if question.name in open_columns:  # A missing answer may pass once it is imputed.
                may_pass |= open_columns[question.name].missing
            may_pass_all &= may_pass
        entries.append(entry)
        may_apply |= may_pass_all
    column.skipped |= ~may_apply & ~column.answered

    if not entries:
        draft.set_entry("applies_if", column, ANSWERED)
    elif len(entries) == 1:
        draft.set_entry("applies_if", column, entries[0])
    else:
        draft.set_entry("applies_if", column, entries)
    draft.decide([column], Kind.ASKED_ONLY_IF, reason, known=True, condition=_in_words(entries))


def _as_entry(column: Column, tests: Tests, draft: Draft) -> list[Any] | Tests:
    """Return the tests for ``applies_if``, to which a code such as "Don't know" is a blank."""
    condition = Condition(tests)
    codes = draft.codes_of(column)
    entry = dict(tests)
    if any(condition.admits(code) for code in codes if code in column.answers):
        entry["blank"] = True
    answers = [answer for answer in tests.get("in", ()) if answer not in codes]
    if answers:
        entry["in"] = answers
    if entry == BLANK_ONLY:
        return {"blank": True}
    return Condition(entry).as_field()


def _in_words(entries: list[dict[Hashable, Any]]) -> str:
    alternatives = []
    for entry in entries:
        clauses = [f"{name!r} is {_tests_in_words(tests)}" for name, tests in entry.items()]
        alternatives.append(" and ".join(clauses))
    text = ", or ".join(alternatives)
    if not text or len(text) > _LONGEST_PRINTED_RULE:
        return "their rule in applies_if holds"
    return text


def _tests_in_words(tests: list[Any] | Tests) -> str:
    if tests == FILLED_IN:
        return "filled in"
    if isinstance(tests, list):
        return str(tests)
    phrases = [words.format(tests[key]) for key, words in _WORDS_OF_TESTS.items() if key in tests]
    text = " and ".join(phrases)
    if tests.get("blank"):
        return f"{text} or blank" if text else "blank"
    return text
