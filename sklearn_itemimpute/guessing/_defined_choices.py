"""Read a defined question's choices: which are missing codes, and how the others are ordered."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import is_number, listing
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._findings import KIND_OF_CODES, Kind
from sklearn_itemimpute.guessing._labels import field_of_code
from sklearn_itemimpute.guessing._matching import Question
from sklearn_itemimpute.guessing._not_answers import MAX_LABELS
from sklearn_itemimpute.guessing._wordings import in_order
from sklearn_itemimpute.guessing.definitions import Choice, as_code
from sklearn_itemimpute.table import looks_like_code

# A longer list that several questions share is more often one of things than of degrees.
_MOST_WORDED_STEPS = 7
_MAY_BE_AN_ANSWER = re.compile("declin|refus|no (answer|response)|missing", re.IGNORECASE)


class UseOfChoices(NamedTuple):
    """Whether several questions have these choices, and a formula adds them or tests for one."""

    are_shared: bool
    are_summed: bool
    are_matched: bool


def read_choices(draft: Draft, question: Question, source: str, use: UseOfChoices) -> None:
    """Give a question's column its missing codes, its categories, and any order.

    ``source`` names the definition.
    """
    column = question.column
    assert column is not None
    choices = _without_codes(draft, question, column, source)
    if not 1 < len(choices) <= MAX_LABELS:
        draft.leave_alone([column], f"not 2 to {MAX_LABELS} choices", known=True)
        return
    codes = [as_code(choice.code) for choice in choices]
    are_numbers = all(map(is_number, codes))
    # Codes that fall, or that a formula adds up, say which end is the high one.
    if are_numbers and (use.are_summed or codes == sorted(codes, reverse=True)):
        choices.sort(key=lambda choice: as_code(choice.code))
        codes.sort()
    answers = [question.answers[choice] for choice in choices]
    labels = [choice.label_in(language=0) for choice in choices]
    order = list(dict.fromkeys(answers))
    draft.set_entry("categories", column, order)

    field = question.field
    order_is_stated = field.is_ordered or (use.are_summed and are_numbers) or len(order) == 2
    order_is_worded = in_order(labels) in (labels, labels[::-1]) or _labels_only_ends(choices)
    most_steps = MAX_LIKERT_CATEGORIES if are_numbers else _MOST_WORDED_STEPS
    order_is_likely = field.is_matrix_row or (use.are_shared and len(order) <= most_steps)
    if not (order_is_stated or order_is_worded) and (use.are_matched or not order_is_likely):
        draft.nominal.append(column.name)
        if order_is_likely:
            reason = "a formula only compares them, as with the right answers of a quiz"
            advice = "If they are ratings, take them out of nominal, and list them in scales."
            draft.decide([column], Kind.NOMINAL, reason, advice)
        else:
            draft.decide([column], Kind.ORDER_NOT_STATED, f"{source} gives them no order")
        return

    column.order = order
    column.value_labels = dict(zip(answers, labels, strict=True))
    if len(order) <= 2:
        return
    if are_numbers:
        _flag_scores(draft, column, codes, use.are_summed)
    reason = f"from low to high, as in {source}"
    advice = ""
    if not (order_is_stated or order_is_worded):
        advice = "If they have no order, list them in nominal."
    listed = listing(labels, 7)
    draft.decide([column], Kind.ORDERED, reason, advice, known=order_is_stated, labels=listed)


def _labels_only_ends(choices: list[Choice]) -> bool:
    """Say whether most inner choices have only a number, and those count up, as on a rating."""
    labels = [as_code(choice.label_in(language=0)) for choice in choices]
    offsets = [label - position for position, label in enumerate(labels) if is_number(label)]
    inner = labels[1:-1]
    n_bare = sum(is_number(label) or label == "" for label in inner)
    return n_bare > len(inner) / 2 and len(set(offsets)) <= 1


def _without_codes(draft: Draft, question: Question, column: Column, source: str) -> list[Choice]:
    """Declare the choices that are no answers, and return the others."""
    choices = list(question.answers)
    codes = [as_code(choice.code) for choice in choices]
    numbers = {code for code in codes if is_number(code)}
    fields = _fields_by_wording(choices, numbers)

    kept = []
    # By the codebook's field, and by whether the definition states it.
    no_answers: dict[tuple[str, bool], list[Any]] = defaultdict(list)
    for choice, code, field in zip(choices, codes, fields, strict=True):
        answer = question.answers[choice]
        if field or choice.is_excluded:
            no_answers[field or "missing", True].append(answer)
        elif _stands_apart(code, numbers):
            no_answers["missing", False].append(answer)
        else:
            kept.append(choice)

    for (field, is_stated), values in no_answers.items():
        occurs = column.rows_with(values).any()
        draft.add_codes(field, column, values)
        if not occurs:
            continue
        if is_stated:
            reason = f"its label in {source}"
            advice = ""
        else:
            reason = "apart from the other codes"
            advice = "If it is an answer, take it out of missing."
        kind = KIND_OF_CODES[field]
        draft.decide([column], kind, reason, advice, known=is_stated, codes=listing(values))
    return kept


def _fields_by_wording(choices: list[Choice], numbers: set[float]) -> list[str | None]:
    """Return "missing" or "not_applicable" for each choice that says so, and None for an answer."""
    worded = [_field_of_choice(choice) for choice in choices]
    fields = list(worded)
    for index, choice in enumerate(choices):
        code = as_code(choice.code)
        may_be_an_answer = choice.labels and _MAY_BE_AN_ANSWER.match(choice.labels[0])
        if not (may_be_an_answer and code in numbers):
            continue
        # Between other answers, "Declined" is one of them, such as a reason for leaving.
        is_between_codes = code - 1 in numbers and code + 1 in numbers
        is_between_answers = None in worded[:index] and None in worded[index:]
        if is_between_codes and is_between_answers:
            fields[index] = None
    return fields


def _field_of_choice(choice: Choice) -> str | None:
    texts = list(choice.labels)
    if "_" in choice.code:  # Such as dont_know.
        texts.append(choice.code.replace("_", " "))
    for text in texts:
        field = field_of_code(text)
        if field:
            return field
    return None


def _stands_apart(code: Any, numbers: set[float]) -> bool:
    """Say whether a code is one such as 99, with no neighbour, while other codes count up."""
    # Qualtrics numbers its answers as they are added, so a lone 9 may well be one.
    if code not in numbers or 0 <= code < 10:
        return False
    if code - 1 in numbers or code + 1 in numbers:
        return False
    return looks_like_code(code) and any(number + 1 in numbers for number in numbers)


def _flag_scores(draft: Draft, column: Column, codes: list[float], is_summed: bool) -> None:
    """Flag an item whose scores may not be those that the questionnaire means."""
    order = column.order or []
    if all(map(is_number, order)) and column.is_in_order:
        has_unequal_steps = np.ptp(np.diff(order)) > 0
        if has_unequal_steps and not is_summed:
            reason = f"though their codes are {order}"
            advice = "If the steps are equal, recode them, or export the labels."
            draft.decide([column], Kind.SCORED_AS_CODED, reason, advice)
    elif codes == sorted(codes) and codes != list(range(1, len(codes) + 1)):
        reason = f"though their codes are {codes}"
        advice = "Their means are on that range. For the questionnaire's own, export the codes."
        draft.decide([column], Kind.SCORED_FROM_ONE, reason, advice, highest=len(order))
