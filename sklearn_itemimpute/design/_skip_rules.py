"""Skip rules: a follow-up item applies only after certain answers to its filter question.

The observed answers settle most cells (``read_skip_rules``). A missing filter question is imputed
so that it agrees with its follow-ups (``FilterQuestion``), and the follow-ups that its imputed
answer skips are then left blank (``apply_skip_rules``).
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, Table, listing, warn
from sklearn_itemimpute.codebook import Alternative, Layout
from sklearn_itemimpute.table import Answers, Cells, Coding, ScoreMatrix, find_values, read_answers

# The marks of ``follow_up_evidence``.
# A not-applicable code shows that the filter question skipped the item.
SHOWS_SKIP = 1
# The item says nothing about that question, since another alternative may have held.
SAYS_NOTHING = 2

RowsByPosition = dict[int, BoolArray]


class SkipRule(NamedTuple):
    """A filter question that is an item, its keyed scores on both sides, and a follow-up item."""

    question: int
    qualifying: FloatArray
    others: FloatArray
    follow_up: int


class _Conflict(NamedTuple):
    """What is odd about a follow-up, in which rows, and the rest of a warning."""

    what: str
    rows: BoolArray
    why: str


def read_skip_rules(
    table: Table, layout: Layout, *, checked: bool
) -> tuple[RowsByPosition, dict[int, list[BoolArray]]]:
    """Return the rows in which the observed answers skip each follow-up, by its position.

    Also return, for each of its alternatives, the rows in which that may hold. If ``checked``, warn
    of answers that contradict a rule.
    """
    follow_ups = [follow_up for follow_up, _ in layout.skip_rules]
    columns = {rules.position: rules for rules in [*layout.filters, *follow_ups]}
    _, answers_in_order = read_answers(table, list(columns.values()))
    answers = dict(zip(columns, answers_in_order, strict=True))

    skipped: RowsByPosition = {}
    possible: dict[int, list[BoolArray]] = {}
    conflicts: list[tuple[Hashable, _Conflict]] = []
    for follow_up, alternatives in layout.skip_rules:
        position = follow_up.position
        given = answers[position]
        possible[position] = [
            _may_hold(alternative, answers, skipped, len(given.values))
            for alternative in alternatives
        ]
        if not alternatives:  # It applies only where it is answered.
            skipped[position] = np.isnan(given.values)
            continue
        skipped[position] = ~np.any(possible[position], axis=0)
        if checked:
            for conflict in _conflicts(alternatives, given, answers, skipped[position]):
                conflicts.append((follow_up.name, conflict))
    _warn_of_conflicts(conflicts)
    return skipped, possible


def _may_hold(
    alternative: Alternative, answers: dict[int, Answers], skipped: RowsByPosition, n_rows: int
) -> BoolArray:
    """Return the rows in which no answer rules out any of an alternative's conditions."""
    rows = np.ones(n_rows, dtype=bool)
    for question, condition in alternative:
        given = answers[question.position]
        may_meet = find_values(given, condition)
        if question.is_item:  # Its imputed answer may meet the condition.
            may_meet = may_meet | given.missing
        may_meet = may_meet & ~skipped.get(question.position, np.False_)
        if condition.admits_blank:
            may_meet |= np.isnan(given.values)
        rows &= may_meet
    return rows


def _conflicts(
    alternatives: Sequence[Alternative],
    follow_up: Answers,
    answers: dict[int, Answers],
    skipped: BoolArray,
) -> Iterator[_Conflict]:
    """Yield the ways in which a follow-up's cells are at odds with its rule."""
    tests = list(chain.from_iterable(alternatives))
    has_empty_filter = np.zeros_like(skipped)
    for question, condition in tests:
        if question.is_item or condition.admits_blank:
            continue
        is_empty = answers[question.position].missing & skipped
        has_empty_filter |= is_empty
        stays_blank = follow_up.missing & is_empty
        asks_for_any = condition.tests == {"not": []}  # Then an empty cell is the very reason.
        if stays_blank.any() and not asks_for_any:
            why = (
                f"where its filter question {question.name!r} is empty. To impute both, add the "
                "filter question to items=."
            )
            yield _Conflict("stays blank", stays_blank, why)

    is_answered = ~np.isnan(follow_up.values) & skipped & ~has_empty_filter
    if is_answered.any():
        names = listing(dict.fromkeys(question.name for question, _ in tests))
        question, condition = tests[0]
        used = listing(answers[question.position].used_labels())
        why = (
            f"where its filter question {names} says that it does not apply. Those answers are "
            f"kept. Check them, and that applies_if= has the right answers: it has {condition} for "
            f"{question.name!r}, which holds {used}."
        )
        yield _Conflict("is answered", is_answered, why)


def _warn_of_conflicts(conflicts: Sequence[tuple[Hashable, _Conflict]]) -> None:
    """Warn once for all the follow-ups that have the same conflict."""
    names: dict[tuple[str, str], list[Hashable]] = {}
    rows: dict[tuple[str, str], BoolArray] = {}
    for name, conflict in conflicts:
        kind = (conflict.what, conflict.why)
        names.setdefault(kind, []).append(name)
        rows[kind] = conflict.rows | rows.get(kind, np.False_)
    for kind in names:
        what, why = kind
        warn(f"Item {listing(names[kind])} {what} in {rows[kind].sum()} row(s) {why}")


def follow_up_evidence(
    table: Table,
    layout: Layout,
    data: ScoreMatrix,
    skipped: RowsByPosition,
    possible: dict[int, list[BoolArray]],
) -> IntArray | None:
    """Mark the cells that say more about a missing filter question than usual, or less."""
    item_at = {rules.position: item for item, rules in enumerate(layout.items)}
    unusual_rules = [
        (follow_up, alternatives)
        for follow_up, alternatives in layout.skip_rules
        if follow_up.not_applicable or len(alternatives) > 1
    ]
    if not unusual_rules:
        return None
    evidence = np.zeros(data.missing.shape, dtype=np.int8, order="F")
    for follow_up, alternatives in unusual_rules:
        item = item_at[follow_up.position]
        # For each alternative, how many of its filter questions each row lacks.
        missing_counts = []
        for alternative in alternatives:
            questions = [item_at[question.position] for question, _ in _imputable(alternative)]
            missing_counts.append(data.missing[:, questions].sum(axis=1))

        _, (answers,) = read_answers(table, [follow_up])
        is_coded = np.isnan(answers.values) & ~answers.missing & ~skipped[follow_up.position]
        evidence[is_coded & (sum(missing_counts) == 1), item] = SHOWS_SKIP

        n_possible = sum(possible[follow_up.position])
        for n_missing, may_hold in zip(missing_counts, possible[follow_up.position], strict=True):
            another_may_hold = n_possible - may_hold.astype(int) > 0
            evidence[(n_missing > 0) & another_may_hold, item] = SAYS_NOTHING
    return evidence


def _imputable(alternative: Alternative) -> Alternative:
    """Return the tests that an imputed answer can fail."""
    return [
        (question, condition)
        for question, condition in alternative
        if question.is_item and not condition.admits_blank
    ]


def find_skip_rules(layout: Layout, items: Sequence[Coding]) -> list[SkipRule]:
    """Return the rules whose filter questions can be imputed, in the order of asking."""
    item_at = {coding.rules.position: number for number, coding in enumerate(items)}
    rules = []
    for follow_up, alternatives in layout.skip_rules:
        if follow_up.position not in item_at:
            raise ValueError(
                f"Column {follow_up.name!r} is in applies_if= but is not an item. Add it to items=."
            )
        for alternative in alternatives:
            for question, condition in _imputable(alternative):
                item = item_at[question.position]
                qualifying, others = items[item].split_scores(condition)
                rules.append(SkipRule(item, qualifying, others, item_at[follow_up.position]))
    return rules


def qualify(scores: FloatArray, qualifying: FloatArray, others: FloatArray) -> BoolArray:
    """Return which scores lie nearer to a qualifying one than to any other. NaN does not."""
    if not len(qualifying):
        return np.zeros(scores.shape, dtype=bool)
    if not len(others):
        return ~np.isnan(scores)
    levels = np.union1d(qualifying, others)
    midpoints = (levels[1:] + levels[:-1]) / 2
    nearest = np.searchsorted(midpoints, scores)
    return np.isin(levels, qualifying)[nearest] & ~np.isnan(scores)


def apply_skip_rules(
    layout: Layout,
    items: Sequence[Coding],
    data: ScoreMatrix,
    cells: list[Cells],
    completed: FloatArray,
) -> list[Cells]:
    """Blank the imputed answers that an imputed filter question skips, in ``completed`` too."""
    assert data.study is not None
    cells = list(cells)
    item_at = {coding.rules.position: number for number, coding in enumerate(items)}
    skipped: dict[int, BoolArray] = {}
    for follow_up, alternatives in layout.skip_rules:
        holding = [rows.copy() for rows in data.study.possible[follow_up.position]]
        for holds, alternative in zip(holding, alternatives, strict=True):
            for question, condition in _imputable(alternative):
                item = item_at[question.position]
                imputed_rows = cells[item].rows
                imputed = completed[imputed_rows, item]
                qualifying, others = items[item].split_scores(condition)
                holds[imputed_rows] &= qualify(imputed, qualifying, others)
                holds &= ~skipped.get(item, np.False_)
                cells[item] = _with_real_answers(cells[item], items[item], imputed)
        if any(_imputable(alternative) for alternative in alternatives):
            skipped[item_at[follow_up.position]] = ~np.any(holding, axis=0)

    for item, is_skipped in skipped.items():
        imputed_rows = cells[item].rows
        blank = is_skipped[imputed_rows]
        cells[item] = replace(cells[item], blank=blank)
        completed[imputed_rows[blank], item] = np.nan
    return cells


def _with_real_answers(cells: Cells, coding: Coding, imputed: FloatArray) -> Cells:
    """Give a filter question real answers. With an order, its draws are averaged by the mode."""
    values = coding.answers(imputed, between_levels=False)
    order = coding.labels or coding.variable.levels.tolist()
    return replace(cells, values=values, order=order)
