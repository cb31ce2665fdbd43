"""Rules for undeclared missing-value codes, such as 99 or -9."""

from collections import Counter
from itertools import chain, groupby
from typing import Any

import numpy as np
from scipy.ndimage import binary_opening

from sklearn_itemimpute._utils import is_number, listing
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.guessing._batteries import FEWEST_ITEMS, find_batteries, neighbours
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._findings import Kind
from sklearn_itemimpute.guessing._structure import Extremeness, extremeness, find_traits, scores_of
from sklearn_itemimpute.guessing._wordings import in_order
from sklearn_itemimpute.table import looks_like_code

_MOST_VALUES = 18  # Room for a Likert item's categories and several codes.
_RARE = 0.1
# Odd cells up to this proportion are slips. More of them are another kind of column.
_FEW_STRAYS = 0.02
_ONES_PER_RARE_ZERO = 20
_NOT_EXTREME = "it is rare, and those who give it are not extreme on the other items"
_IF_ANSWERS = "If they are answers, take them out of missing."
_WHICH_ARE_SKIPS = (
    "Which are refusals, and which are skips? List them in missing and in not_applicable."
)


def are_slips(column: Column, strays: list[Any]) -> bool:
    """Say whether so few cells hold these odd values that they are slips."""
    n_cells = column.rows_with(strays).sum()
    return bool(n_cells <= max(_FEW_STRAYS * column.answered.sum(), 1))


def take_as_missing(draft: Draft, column: Column, strays: list[Any]) -> None:
    """Declare some odd values to be missing codes, and name the first cell."""
    if strays:
        reason = f"unlike the other answers: {column.describe_cell(strays[0])}"
        advice = "Correct the file, if you know the true answer."
        draft.decide([column], Kind.NO_ANSWER, reason, advice, codes=listing(strays, 4))
        draft.add_codes("missing", column, strays)


def stray_cells(draft: Draft) -> None:
    """Keep a column's role despite a few texts among numbers, or fractions among Likert answers."""
    for column in draft.open:
        texts = [answer for answer in column.answers if isinstance(answer, str)]
        # A spreadsheet's errors begin with #. Words such as "never" or "30+" say something, and
        # typed numbers are left alone.
        are_errors = bool(texts) and all(text.startswith("#") for text in texts)
        if are_errors and any(map(is_number, column.answers)) and are_slips(column, texts):
            take_as_missing(draft, column, texts)

        whole = [answer for answer in column.answers if isinstance(answer, int)]
        fractions = [answer for answer in column.answers if isinstance(answer, float)]
        is_likert = len(whole) > 1 and max(whole) - min(whole) < MAX_LIKERT_CATEGORIES
        if is_likert and fractions and are_slips(column, fractions):
            take_as_missing(draft, column, fractions)


def numeric_codes(draft: Draft, columns: list[Column] | None = None) -> None:
    """Judge the numbers of each battery together, and those of any other column alone."""
    if columns is None:
        columns = draft.open
    numeric = [
        column for column in columns if column.answers and column.is_numeric and not column.order
    ]
    discrete = [
        column for column in numeric if column.is_whole and len(column.answers) <= _MOST_VALUES
    ]
    in_batteries = set()
    for battery in _batteries_among(discrete):
        in_batteries.update(battery)
        _far_codes(draft, battery)
        _negative_codes(draft, battery)
        _rare_zero(draft, battery)
        _rare_highest_value(draft, battery)
    for column in numeric:
        if column not in in_batteries:
            _far_codes(draft, [column])
            if column in discrete:
                _negative_codes(draft, [column])


def _batteries_among(columns: list[Column]) -> list[list[Column]]:
    """Group columns by their names, and the others if they are adjacent and end alike."""
    batteries = list(find_batteries(columns).values())
    named = set(chain.from_iterable(batteries))
    others = [column for column in columns if column not in named]
    for run in neighbours(others):
        for _, group in groupby(run, key=_highest_answer):
            battery = list(group)
            if len(battery) >= FEWEST_ITEMS:
                batteries.append(battery)
    return batteries


def _highest_answer(column: Column) -> int:
    answers = [value for value in column.answers if value < 8 or not looks_like_code(value)]
    return max(answers, default=0)


def last_choices(draft: Draft) -> None:
    """Flag a label at a scale's end, if those who chose it are not extreme on the other items."""
    for items in draft.scales.values():
        labels = items[0].value_labels
        scores = scores_of(items)
        levels = np.unique(scores[~np.isnan(scores)])
        if len(levels) < 4 or not labels or in_order(list(labels.values())):
            continue
        for end, neighbour in ((levels[-1], levels[-2]), (levels[0], levels[1])):
            if _is_clearly_no_answer(extremeness(scores, [end], neighbour)):
                answer = _answer_with_score(items[0], int(end))
                reason = "though those who give it are not extreme on the other items"
                advice = f"If it means no answer, add {answer!r} to missing."
                label = labels.get(answer, answer)
                draft.decide(items, Kind.KEPT_AS_ANSWER, reason, advice, answer=label)


def _answer_with_score(column: Column, score: int) -> Any:
    if column.answers_are_scores:
        return score
    order = column.order or []
    return order[score - 1]


def _tally(columns: list[Column]) -> Counter[int]:
    """Count each value over all the columns."""
    tally: Counter[int] = Counter()
    for column in columns:
        counts = dict(zip(column.answers, column.counts.tolist(), strict=True))
        tally.update(counts)
    return tally


def _far_codes(draft: Draft, columns: list[Column]) -> None:
    """Find 99 or -9, well apart from the answers."""
    is_battery = len(columns) > 1
    labels = columns[0].value_labels
    values = sorted(_tally(columns))
    ordinary = [value for value in values if value != 7 and not looks_like_code(value)]
    if not ordinary:
        ordinary = values
    low, high = _range_of_answers(values, ordinary, is_battery)

    # In a count or a continuous variable, a gap means little.
    is_likert = high - low < MAX_LIKERT_CATEGORIES and (is_battery or bool(labels))
    gap = 1 if is_likert else max(high - low, 5) / 2
    cannot_be_negative = low >= 0 and not is_likert and len(ordinary) > 10
    codes = []
    for value in values:
        is_far = value > high + gap or value < low - gap
        if is_far or (value < 0 and cannot_be_negative):
            codes.append(value)

    # Whatever its label says, a value beyond a gap in a battery's labels is not on the scale.
    labels_continue = any(value in labels and value not in codes for value in (low - 1, high + 1))
    if labels_continue or not is_battery:
        codes = [code for code in codes if code not in labels]
    n_remaining = len(values) - len(codes)
    if codes and n_remaining >= 2:
        _declare_codes(draft, columns, codes, "far from the other values")


def _range_of_answers(values: list[int], ordinary: list[int], is_battery: bool) -> tuple[int, int]:
    """Widen the range of the ordinary values by those that continue it. Both lists are sorted."""
    low, high = ordinary[0], ordinary[-1]
    for value in values:  # A 7, an 8 or a 9 that continues the answers is an answer.
        if value == high + 1:
            high = value
    # A battery may run from -3 to 3 without a 0.
    is_symmetric = is_battery and values[0] == -high
    for value in reversed(values):
        steps_over_zero = is_symmetric and low == 1 and value == -1
        if value == low - 1 or steps_over_zero:
            low = value
    return low, high


def _negative_codes(draft: Draft, columns: list[Column]) -> None:
    """Find the negative numbers that are not half of a scale such as -3 to 3."""
    is_battery = len(columns) > 1
    values = sorted(_tally(columns))
    negative = [value for value in values if value < 0]
    others = [value for value in values if value >= 0]
    if not negative or len(others) < 2:
        return
    low, high = values[0], values[-1]
    negatives_have_no_gap = negative == list(range(low, 0))
    is_bipolar = negatives_have_no_gap and abs(high + low) <= 1
    mirrored = [-value for value in reversed(others) if value != 0]
    is_symmetric = values == [-1, 0, 1] or (len(negative) > 1 and negative == mirrored)
    if is_bipolar and is_battery and not is_symmetric:
        evidence = extremeness(scores_of(columns), negative, neighbour=others[0])
        is_bipolar = evidence.upper_limit(2) > 1
        if is_bipolar:
            reason = "they mirror the positive answers, so the scale may run through 0"
            advice = "If they mean no answer, list them in missing."
            draft.decide(columns, Kind.NEGATIVES_KEPT, reason, advice)
    if is_bipolar:
        return
    is_mostly_positive = high > abs(low) + 1
    if is_battery or is_mostly_positive or -1 not in negative:
        _declare_codes(draft, columns, negative, "negative, while the scale's answers are not")


def _rare_zero(draft: Draft, battery: list[Column]) -> None:
    """Find a rare 0 at the low end, given by people who are not extreme on the other items."""
    tally = _tally(battery)
    if len(tally) < 3 or min(tally) != 0 or not _is_rare_and_unlabelled(0, tally, battery):
        return
    evidence = extremeness(scores_of(battery), [0], neighbour=1)
    is_clear = _is_clearly_no_answer(evidence)
    is_likely = is_clear or (evidence.ratio < 0.6 and evidence.upper_limit(1.5) < 1)
    if is_likely and _items_agree(battery):
        if is_clear:
            _declare_codes(draft, battery, [0], _NOT_EXTREME)
        else:
            _flag_as_kept(draft, battery, 0, _NOT_EXTREME)
    elif _ONES_PER_RARE_ZERO * tally[0] < tally[1]:
        _flag_as_kept(draft, battery, 0, "it is far rarer than 1")


def _rare_highest_value(draft: Draft, battery: list[Column]) -> None:
    """Find a rare highest value, given by people who are not extreme on the other items."""
    tally = _tally(battery)
    if len(tally) < 5:
        return
    highest = max(tally)
    if not _is_rare_and_unlabelled(highest, tally, battery):
        return
    evidence = extremeness(scores_of(battery), [highest], neighbour=highest - 1)
    if _is_clearly_no_answer(evidence) and _items_agree(battery):
        # People who misread a skewed scale's direction also choose its top.
        if looks_like_code(highest):
            _declare_codes(draft, battery, [highest], _NOT_EXTREME)
        else:
            _flag_as_kept(draft, battery, highest, _NOT_EXTREME)


def _is_rare_and_unlabelled(end: int, tally: Counter[int], battery: list[Column]) -> bool:
    # An end that only some items have belongs to another answer format.
    return tally[end] <= _RARE * tally.total() and end not in battery[0].value_labels


def _is_clearly_no_answer(evidence: Extremeness) -> bool:
    """Say whether the ratio is far below 1, which is about that of an answer."""
    return evidence.ratio < 0.4 and evidence.upper_limit(2.5) < 1


def _items_agree(battery: list[Column]) -> bool:
    """Say whether the items share a trait. If not, they say nothing about each other."""
    traits = find_traits(scores_of(battery))
    return bool(traits.items)


def _flag_as_kept(draft: Draft, battery: list[Column], value: int, doubt: str) -> None:
    advice = "If it means no answer, list it in missing."
    draft.decide(battery, Kind.KEPT_AS_ANSWER, f"though {doubt}", advice, answer=value)


def _declare_codes(draft: Draft, columns: list[Column], codes: list[int], reason: str) -> None:
    """Treat a code that covers several items in a row as not applicable, others as missing."""
    skips = []
    if len(columns) > 1:
        skips = [code for code in codes if _comes_in_runs(code, columns)]
    missing = [code for code in codes if code not in skips]
    for column in columns:
        for field, field_codes in (("not_applicable", skips), ("missing", missing)):
            occurring = set(field_codes).intersection(column.answers)
            if occurring:
                draft.add_codes(field, column, occurring)
    if missing:
        advice = _WHICH_ARE_SKIPS if len(codes) > 1 else _IF_ANSWERS
        draft.decide(columns, Kind.NO_ANSWER, reason, advice, codes=listing(missing))
    if skips:
        reason += ", and given for several items at once"
        draft.decide(columns, Kind.NOT_APPLICABLE, reason, _WHICH_ARE_SKIPS, codes=listing(skips))


def _comes_in_runs(code: int, battery: list[Column]) -> bool:
    """Say whether a person who has this code nearly always has it for several items in a row."""
    has_code = np.array([column.rows_with([code]) for column in battery])
    # The opening keeps only the cells that lie in a run of so many adjacent items.
    in_runs = binary_opening(has_code, np.ones((FEWEST_ITEMS, 1)))
    return bool(in_runs.sum() > 0.97 * has_code.sum())
