"""Work out a column's coding from the codebook and the answers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import IntArray, is_number, listing
from sklearn_itemimpute.codebook import MAX_CATEGORIES, ColumnRules
from sklearn_itemimpute.table._coding import Answers, Coding
from sklearn_itemimpute.table._keys import numbers_then_text
from sklearn_itemimpute.table._reading import UnusableColumnError
from sklearn_itemimpute.table._variable import Variable

# Up to so many texts are taken for labels, unless no two of at least ``_FEWEST_IDS`` are equal.
_FEW_LABELS = 20
_FEWEST_IDS = 8


def learn_coding(answers: Answers, rules: ColumnRules) -> Coding | None:
    """Return the column's coding, or None if there is nothing to learn it from."""
    labels = answers.labels
    typed = labels is not None and labels.typed
    if rules.categories and not _shared_list_does_not_apply(answers, rules):
        return replace(_from_list(rules.categories, rules, typed), declared=True)
    if labels is None and not rules.nominal:
        return _from_numbers(answers, rules)
    used = answers.used_labels()
    if rules.continuous:
        if not all(map(is_number, used)):
            raise ValueError(f"{rules} is listed in continuous= but holds text. Convert it first.")
        return _spanning(used, rules) if used else None
    if labels is not None and labels.ordered:
        codes = [*rules.missing, *rules.not_applicable]
        in_order = [label for label in labels.values if label in used or label not in codes]
        _check_label_count(len(in_order), rules)
        return _from_list(in_order, rules, typed) if in_order else None
    if not used:
        return None
    if not rules.nominal:
        _check_is_nominal(used, answers, rules, typed)
    _check_label_count(len(used), rules)
    # Sorted only so that the coding does not depend on the order of the rows.
    used.sort(key=numbers_then_text)
    return _from_list(used, replace(rules, nominal=True), typed)


def borrow_coding(rules: ColumnRules, others: Sequence[Coding]) -> Coding:
    """Give an item that nobody answered the coding that is commonest among other items."""
    numeric = [other.variable for other in others if other.labels is None]
    label_counts = Counter(tuple(other.labels) for other in others if other.labels is not None)
    if label_counts:
        commonest_labels, count = label_counts.most_common(1)[0]
        if count > len(numeric):
            labels = list(commonest_labels)
            variable = next(other.variable for other in others if other.labels == labels)
            return Coding(rules, replace(variable, name=rules.name), labels)
    ranges = [(variable.low, variable.high) for variable in numeric]
    commonest_range, _ = Counter(ranges).most_common(1)[0]
    if rules.continuous:
        return _spanning(commonest_range, rules)
    variable = numeric[ranges.index(commonest_range)]
    return Coding(rules, replace(variable, name=rules.name))


def _shared_list_does_not_apply(answers: Answers, rules: ColumnRules) -> bool:
    """Say whether the one list for all items was plainly not meant for this nominal item."""
    if not (rules.nominal and rules.categories_are_shared):
        return False
    used = answers.used_labels()
    return bool(used) and set(used).isdisjoint(rules.categories or ())


def _from_list(categories: Sequence[Any], rules: ColumnRules, typed: bool) -> Coding:
    labels = list(categories)
    if rules.nominal:
        levels = np.arange(len(labels), dtype=float)
        return Coding(rules, Variable(rules.name, "nominal", levels, has_mean=False), labels)
    are_scores = all(map(is_number, labels)) and sorted(labels) == labels
    levels = np.array(labels, dtype=float) if are_scores else np.arange(1.0, len(labels) + 1)
    has_mean = are_scores and not typed and not isinstance(labels[0], bool)
    variable = Variable(rules.name, "ordinal", levels, has_mean)
    return Coding(rules, variable, None if has_mean else labels)


def _from_numbers(answers: Answers, rules: ColumnRules) -> Coding | None:
    values = answers.values
    low, high = answers.extremes
    if np.isnan(low):
        return None
    # Beyond 2**53, a float cannot hold every whole number.
    if rules.continuous or np.any(np.floor(values) < values) or max(-low, high) > 2**53:
        return _spanning([low, high], rules)
    if high - low >= MAX_CATEGORIES:
        return Coding(rules, Variable(rules.name, "whole", np.array([low, high])))
    levels = np.arange(low, high + 1)
    return Coding(
        rules, Variable(rules.name, "ordinal", levels[~np.isin(levels, rules.numeric_codes)])
    )


def _spanning(numbers: Sequence[Any], rules: ColumnRules) -> Coding:
    levels = np.array([min(numbers), max(numbers)], dtype=float)
    return Coding(rules, Variable(rules.name, "continuous", levels))


def _check_label_count(count: int, rules: ColumnRules) -> None:
    if count > MAX_CATEGORIES:
        reason = f"has {count} different answers, and the limit is {MAX_CATEGORIES} categories"
        raise UnusableColumnError(
            f"{rules} {reason}. {_leave_out(rules)} Otherwise join rare categories.", reason
        )


def _check_is_nominal(used: list[Any], answers: Answers, rules: ColumnRules, typed: bool) -> None:
    """Refuse text that is more likely an ID, a comment or a stray code than a set of labels."""
    text = [label for label in used if not is_number(label)]
    is_mixed = not typed and len(text) < len(used)
    n_answers = np.count_nonzero(~np.isnan(answers.values))
    all_differ = len(used) == n_answers and n_answers >= _FEWEST_IDS
    has_many = all_differ or len(used) > max(_FEW_LABELS, n_answers / 2)
    is_numbers_with_codes = is_mixed and len(text) <= _FEW_LABELS
    if has_many and not is_numbers_with_codes:
        reason = f"has {len(used)} different texts in {n_answers} answers"
        raise UnusableColumnError(
            f"{rules} {reason}. {_leave_out(rules)} If they are categories, list it in nominal=.",
            reason,
        )
    if is_mixed and (is_numbers_with_codes or len(used) <= MAX_CATEGORIES):
        raise ValueError(
            f"{rules} mixes numbers with the text {listing(text)}. List that text in "
            "Codebook(missing=...) or not_applicable=, or all the answers in categories=."
        )


def _leave_out(rules: ColumnRules) -> str:
    if rules.is_item:
        remedy = "choose the items with Codebook(items=...)"
    else:
        remedy = "drop it as a covariate"
    return f"If it is an ID, a date or free text, {remedy}."


def restricted(coding: Coding, is_follow_up: bool) -> Coding:
    """Add the bounds, and whether the item is a follow-up item."""
    bounds = coding.rules.bounds
    if bounds and coding.labels is not None:
        raise ValueError(
            f"{coding.rules} is in bounds= but holds labels. List those that can occur in "
            "categories= instead."
        )
    if not (bounds or is_follow_up):
        return coding
    ends = (float(bounds[0]), float(bounds[1])) if bounds else None
    variable = replace(coding.variable, is_routed=is_follow_up, bounds=ends)
    if coding.is_reversed and ends and np.isfinite(ends).all() and not coding.declared:
        variable = _centred_on(variable, *ends)
    return replace(coding, variable=variable)


def _centred_on(variable: Variable, low: float, high: float) -> Variable:
    """Widen a variable's range, so that reverse-scoring swaps these ends."""
    margin = max(low - variable.low, variable.high - high, 0)
    levels = np.array([low - margin, high + margin])
    if variable.kind == "continuous" or np.any(levels % 1):
        return replace(variable, kind="continuous", levels=levels)
    if np.ptp(levels) >= MAX_CATEGORIES:
        return replace(variable, kind="whole", levels=levels)
    return replace(variable, levels=np.arange(levels[0], levels[1] + 1))


def learn_items(
    answers: list[Answers], rules: list[ColumnRules], scales: dict[Any, IntArray]
) -> list[Coding]:
    """Return each item's coding. One that nobody answered borrows from its scale."""
    learnt = list(map(learn_coding, answers, rules))
    if not any(learnt):
        raise ValueError(
            f"No item has any answer ({listing(item.name for item in rules)}), so there is "
            "nothing to learn from. Check the codebook's items= and missing=."
        )

    def borrowed(item: int) -> Coding:
        in_same_scales: list[Coding] = []
        for members in scales.values():
            if item in members:
                in_same_scales.extend(filter(None, (learnt[member] for member in members)))
        others = in_same_scales or list(filter(None, learnt))
        return replace(borrow_coding(rules[item], others), is_borrowed=True)

    return [coding or borrowed(item) for item, coding in enumerate(learnt)]


def uninformative_coding(rules: ColumnRules) -> Coding:
    """Return the coding of a covariate without any value."""
    return Coding(rules, Variable(rules.name, "nominal", np.zeros(1), has_mean=False), [None])
