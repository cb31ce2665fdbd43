"""Rules for the blanks that are skipped by design, and so are not missing answers."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_itemimpute._utils import BoolArray, listing
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES, Condition
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft, filter_questions
from sklearn_itemimpute.guessing._findings import Kind

# These mark planned missingness: questions that were left out at random, to be imputed.
_PLANNED_WORDS = {"form", "booklet", "version", "ballot", "split"}
_CONDITION = re.compile(
    r"\W*if (yes|no|so|not|any|other|you (have|are|do|did|answered))", re.IGNORECASE
)
_FEWEST_SKIPPED = 4
_SIGNIFICANCE = 0.01  # Divided among the candidate filter questions (Bonferroni).
_MANY = 0.25
_BLANK = ""


class _FoundRule(NamedTuple):
    """A filter question, and the answers to it after which an item is asked."""

    question: Column
    answers: tuple[str | int, ...]


def never_started(draft: Draft) -> None:
    """Leave blank the people who answered no item."""
    if "min_answered" in draft.fields:
        return
    stays_blank = _absent(draft)
    if "person" in draft.design:
        # A person who answered in another wave did start.
        people = draft.design["person"].codes
        stays_blank = ~np.isin(people, people[~stays_blank])
    rows = np.flatnonzero(stays_blank)
    if len(rows) and any(column.missing[rows].any() for column in draft.open):
        draft.fields["min_answered"] = 1
        reason = "those people answered no item"
        advice = "Every result leaves them out. To impute them, as in a trial, delete min_answered."
        draft.decide_on_rows(len(rows), Kind.ROWS_STAY_BLANK, reason, advice)
        for column in draft.open:
            column.skipped[rows] |= ~column.answered[rows]


def rules_of_waves(draft: Draft) -> None:
    """Find the waves in which an item without a skip rule is always blank."""
    _add_skip_rules(draft, questions=[])


def skip_rules(draft: Draft) -> None:
    """Find a filter question, or the wave, after some of whose answers an item is always blank."""
    boxes = [_with_blank_as_answer(box) for box in draft.tick_boxes]
    _add_skip_rules(draft, questions=draft.unscaled + boxes)


def _with_blank_as_answer(box: Column) -> Column:
    """Return a tick box in which a blank says that it was not ticked."""
    if box.answered.all():
        return box
    codes = np.where(box.answered, box.codes, len(box.answers))
    return replace(box, answers=[*box.answers, _BLANK], codes=codes)


def _add_skip_rules(draft: Draft, questions: list[Column]) -> None:
    """Explain the blanks of the items without a rule by one of these questions, or by the wave."""
    if "wave" in draft.design:
        questions = [*questions, draft.design["wave"]]
    filters = [column for column in questions if _can_be_a_filter(column)]
    present = ~_absent(draft)
    follow_ups = [
        column
        for column in _without_rule(draft, draft.open)
        if np.sum(column.missing & present) >= _FEWEST_SKIPPED
    ]
    if not (filters and follow_ups):
        return
    for (question, answers), items in _best_rules(draft, filters, follow_ups, present).items():
        not_asked = ~question.rows_with(answers) & ~question.missing
        given = [answer for answer in answers if answer != _BLANK]
        tests = Condition({"in": given, "blank": True}).as_field() if _BLANK in answers else given
        for item in items:
            draft.set_entry("applies_if", item, {question.name: tests})
            item.skipped |= not_asked & ~item.answered
        condition = f"{question.name!r} is {listing(answers)}"
        draft.decide(items, Kind.ASKED_ONLY_IF, "always blank otherwise", condition=condition)


def _can_be_a_filter(column: Column) -> bool:
    if not 1 < len(column.answers) <= MAX_LIKERT_CATEGORIES or column.words & _PLANNED_WORDS:
        return False
    return all(isinstance(answer, str | int) for answer in column.answers)


def _without_rule(draft: Draft, columns: list[Column]) -> list[Column]:
    rules = draft.entries("applies_if")
    return [column for column in columns if column.name not in rules]


def _best_rules(
    draft: Draft, filters: list[Column], follow_ups: list[Column], present: BoolArray
) -> dict[_FoundRule, list[Column]]:
    """Give each follow-up the significant rule that explains most of its blanks, if it has one."""
    # These have a row for each answer of each filter, and a column for each follow-up.
    gave_answer = _answer_indicators(draft, filters, present)
    answered_after = gave_answer @ _indicators([item.answered for item in follow_ups]).T
    blank_after = gave_answer @ _indicators([item.missing for item in follow_ups]).T
    leads_to_skip = answered_after == 0

    # These add up each filter's rows.
    n_answers = np.array([len(question.answers) for question in filters])
    stops = np.cumsum(n_answers)
    starts = stops - n_answers
    n_answered = np.add.reduceat(answered_after, starts)
    n_blank = np.add.reduceat(blank_after, starts)
    n_skipped = np.add.reduceat(blank_after * leads_to_skip, starts)

    # The probability that so many would be blank, at the follow-up's own rate.
    blank_rate = n_blank / (n_blank + n_answered).clip(1)
    log_p = n_skipped * np.log(blank_rate.clip(1e-9, 1))
    is_significant = log_p < np.log(_SIGNIFICANCE / len(filters))
    is_mostly_answered_if_asked = n_answered > n_blank - n_skipped
    is_rule = (n_skipped >= _FEWEST_SKIPPED) & is_mostly_answered_if_asked & is_significant

    items_of = defaultdict(list)
    for index, follow_up in enumerate(follow_ups):
        # A filter question comes before its follow-up, but the wave may be anywhere in the file.
        eligible = [
            number
            for number in np.flatnonzero(is_rule[:, index])
            if filters[number].position < follow_up.position
            or filters[number] is draft.design.get("wave")
        ]
        if not eligible:
            continue
        # Of filters that explain equally many blanks, the last in the file is taken.
        best = max(
            eligible, key=lambda number: (n_skipped[number, index], filters[number].position)
        )
        question = filters[best]
        is_asked = ~leads_to_skip[starts[best] : stops[best], index]
        answers = sorted(compress(question.answers, is_asked), key=str)
        items_of[_FoundRule(question, tuple(answers))].append(follow_up)
    return items_of


def _answer_indicators(
    draft: Draft, filters: list[Column], present: BoolArray
) -> NDArray[np.float32]:
    """Return, for each answer of each filter, which of the people who are present gave it."""
    indicators = []
    for question in filters:
        counted = present
        if question is draft.design.get("wave"):
            # In a wave without any of the scales, nobody is absent.
            in_empty_wave = ~np.isin(question.codes, question.codes[present])
            counted = present | in_empty_wave
        for code in range(len(question.answers)):
            indicators.append((question.codes == code) & counted)
    return _indicators(indicators)


def _indicators(masks: list[BoolArray]) -> NDArray[np.float32]:
    """Return masks as the rows of a matrix of 0 and 1, whose products are counts."""
    return np.array(masks, dtype=np.float32)


def unexplained_blanks(draft: Draft) -> None:
    """Leave alone a lone question that most people lack, and flag a scale that many lack."""
    present = ~_absent(draft)
    filters = filter_questions(draft.entries("applies_if"))
    mostly_blank = [
        column
        for column in draft.unscaled
        if np.sum(column.missing & present) > column.answered.sum() and column.name not in filters
    ]
    draft.leave_alone(
        mostly_blank,
        "mostly blank, and so perhaps not asked of everyone",
        "To impute them, add them to items, with any skip rule in applies_if.",
    )
    conditional = [
        column
        for column in _without_rule(draft, draft.unscaled)
        if _is_worded_as_conditional(column) and column.missing.any() and column.name not in filters
    ]
    draft.leave_alone(
        conditional,
        "worded as if not asked of everyone",
        "To impute them, add them to items, with their skip rule in applies_if.",
    )
    many_blanks(draft)


def _is_worded_as_conditional(column: Column) -> bool:
    return any(_CONDITION.match(str(text)) for text in (column.name, column.label))


def many_blanks(draft: Draft) -> None:
    """Flag the columns and scales that many people lack."""
    present = ~_absent(draft)
    draft.decide(
        [column for column in draft.unscaled if _proportion_blank([column], present) > _MANY],
        Kind.MANY_LACK_COLUMN,
        "no skip rule explains those blanks",
        "If they were not meant for everyone, take them out of items.",
        known=draft.is_defined,
    )
    for scale, items in draft.scales.items():
        proportion = _proportion_blank(items, present)
        if proportion > _MANY:
            draft.decide(
                items,
                Kind.MANY_LACK_SCALE,
                "no skip rule explains it",
                "If they were never meant to answer it, add the rule to applies_if.",
                scale=scale,
                proportion=proportion,
            )


def _proportion_blank(columns: list[Column], present: BoolArray) -> float:
    """Return the proportion who lack all these columns, of the people to whom they apply."""
    asked = present & ~np.any([column.skipped for column in columns], axis=0)
    lacking = asked & np.all([column.missing for column in columns], axis=0)
    return float(lacking.sum() / max(asked.sum(), 1))


def _absent(draft: Draft) -> BoolArray:
    """Return the rows without an answer in any column that can be an item."""
    incomplete = [column for column in draft.unscaled if not column.answered.all()]
    items = draft.in_scales + incomplete
    if not items:
        return np.zeros(draft.n_rows, dtype=bool)
    return ~np.any([column.answered for column in items], axis=0)
