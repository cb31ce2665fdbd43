"""Rules for undeclared missing-value codes, such as 99 or -9."""

from collections import Counter
from itertools import groupby
from typing import Any

import numpy as np
from scipy.ndimage import binary_opening

from sklearn_itemimpute._utils import is_number, listing
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.guessing._batteries import FEWEST_ITEMS, find_batteries, neighbours
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._structure import acts_as_an_answer, find_traits, scores_of
from sklearn_itemimpute.guessing._wordings import in_order
from sklearn_itemimpute.table import looks_like_code

_MOST_VALUES = 18  # Room for a Likert item's categories and several codes.
_RARE = 0.1
# Odd cells up to this proportion are slips. More of them are another kind of column.
FEW_STRAYS = 0.02
_ONES_PER_RARE_ZERO = 20
_IF_ANSWERS = "If they are answers, take them out of missing."


def take_as_missing(draft: Draft, column: Column, strays: list[Any]) -> None:
    """Declare some odd values to be missing codes, and name the first cell."""
    if strays:
        reason = f"unlike the other answers: {column.describe_cell(strays[0])}"
        advice = "Correct the file, if you know the true answer."
        draft.decide([column], f"No answer is {listing(strays, 4)}", reason, advice)
        draft.add_codes("missing", column, strays)


def stray_cells(draft: Draft) -> None:
    """Keep a column's role despite a few texts among numbers, or fractions among Likert answers."""
    for column in draft.open:
        whole = [x for x in column.answers if isinstance(x, int)]
        is_likert = len(whole) > 1 and max(whole) - min(whole) < MAX_LIKERT_CATEGORIES
        for strays in (
            [x for x in column.answers if isinstance(x, str)] * any(map(is_number, column.answers)),
            [x for x in column.answers if isinstance(x, float)] * is_likert,
        ):
            # Words such as "never" or "30+" say something, and typed numbers are left alone.
            is_junk = not any(isinstance(x, str) and not x.startswith("#") for x in strays)
            if (
                strays
                and is_junk
                and column.rows_with(strays).sum() <= max(FEW_STRAYS * column.answered.sum(), 1)
            ):
                take_as_missing(draft, column, strays)


def numeric_codes(draft: Draft, columns: list[Column] | None = None) -> None:
    """Judge the numbers of each battery together, and those of any other column alone."""
    numeric = [
        x
        for x in (draft.open if columns is None else columns)
        if x.answers and x.is_numeric and not x.order
    ]
    few = [x for x in numeric if x.is_whole and len(x.answers) <= _MOST_VALUES]
    batteries = list(find_batteries(few).values())
    named = {column for group in batteries for column in group}
    for run in neighbours([column for column in few if column not in named]):
        alike = (list(group) for _, group in groupby(run, key=_highest_answer))
        batteries += [group for group in alike if len(group) >= FEWEST_ITEMS]
    in_batteries = {column for group in batteries for column in group}
    for group in [*batteries, *([x] for x in numeric if x not in in_batteries)]:
        _far_codes(draft, group)
        if len(group) > 1 or group[0] in few:
            _negative_codes(draft, group)
        if len(group) > 1:
            _codes_at_the_ends(draft, group)


def last_choices(draft: Draft) -> None:
    """Flag a scale's last label, if those who chose it are not extreme on the other items."""
    for items in draft.scales.values():
        first, scores = items[0], scores_of(items)
        levels = np.unique(scores[~np.isnan(scores)])
        if len(levels) < 4 or not first.value_labels or in_order(list(first.value_labels.values())):
            continue
        for value, neighbour in (levels[[-1, -2]], levels[[0, 1]]):
            ratio, error = acts_as_an_answer(scores, [value], neighbour)
            if _is_clearly_no_answer(ratio, error):
                answer = (
                    int(value)
                    if first.is_numeric and first.is_in_order
                    else (first.order or [])[int(value) - 1]
                )
                label = first.value_labels.get(answer, answer)
                reason = "though those who give it are not extreme on the other items"
                advice = f"If it means no answer, add {answer!r} to missing."
                draft.decide(items, f"{label!r} is kept as an answer", reason, advice)


def _highest_answer(column: Column) -> int:
    return max((x for x in column.answers if x < 8 or not looks_like_code(x)), default=0)


def _tally(columns: list[Column]) -> Counter[int]:
    tally: Counter[int] = Counter()
    for column in columns:
        tally.update(dict(zip(column.answers, column.counts.tolist(), strict=True)))
    return tally


def _far_codes(draft: Draft, columns: list[Column]) -> None:
    """Find 99 or -9, well apart from the answers."""
    values = sorted(_tally(columns))
    plain = [each for each in values if not (each == 7 or looks_like_code(each))] or values
    low, high = plain[0], plain[-1]
    for value in values:  # A 7, an 8 or a 9 that continues the answers is an answer.
        high = value if value == high + 1 else high
    for value in reversed(values):
        is_mirrored = (value, low) == (-1, 1) and len(columns) > 1 and values[0] == -high
        low = value if value == low - 1 or is_mirrored else low
    # In a count or a continuous variable, a gap means little.
    is_likert = high - low < MAX_LIKERT_CATEGORIES and (
        len(columns) > 1 or bool(columns[0].value_labels)
    )
    gap = 1 if is_likert else max(high - low, 5) / 2
    codes = [
        x
        for x in values
        if x > high + gap or x < low - gap or (x < 0 <= low and not is_likert and len(plain) > 10)
    ]
    # Whatever its label says, a value beyond a gap in a battery's labels is not on the scale.
    labels = columns[0].value_labels
    is_apart = len(columns) > 1 and not {low - 1, high + 1}.intersection(labels).difference(codes)
    codes = [x for x in codes if is_apart or x not in labels]
    if codes and len(codes) < len(values) - 1:
        _sort_codes(draft, columns, codes, "far from the other values")


def _negative_codes(draft: Draft, columns: list[Column]) -> None:
    """Find the negative numbers that are not half of a scale such as -3 to 3."""
    values = sorted(_tally(columns))
    negative, positive = [x for x in values if x < 0], [x for x in values if x >= 0]
    if not negative or len(positive) < 2:
        return
    is_bipolar = negative == list(range(negative[0], 0)) and abs(positive[-1] + negative[0]) <= 1
    is_mirror = len(negative) > 1 and negative == [-x for x in reversed(positive) if x]
    if is_bipolar and len(columns) > 1 and not (is_mirror or values == [-1, 0, 1]):
        ratio, error = acts_as_an_answer(scores_of(columns), negative, positive[0])
        if is_bipolar := ratio + 2 * error > 1:
            reason = "they mirror the positive answers, so the scale may run through 0"
            advice = "If they mean no answer, list them in missing."
            draft.decide(columns, "Negative numbers are kept as answers", reason, advice)
    if not is_bipolar and (
        len(columns) > 1 or positive[-1] > -negative[0] + 1 or negative[-1] < -1
    ):
        _sort_codes(draft, columns, negative, "negative, while the scale's answers are not")


def _codes_at_the_ends(draft: Draft, columns: list[Column]) -> None:
    """Find a rare 0 or highest value, given by people who are not extreme on the other items."""
    for end, inward in ((min, 1), (max, -1)):
        tally = _tally(columns)
        value = end(tally, default=0)
        if len(tally) < 3 or (end is min and value != 0) or value in columns[0].value_labels:
            continue
        # An end that only some items have belongs to another answer format.
        if tally[value] > _RARE * tally.total() or (end is max and len(tally) < 5):
            continue
        ratio, error = acts_as_an_answer(scores_of(columns), [value], value + inward)
        reason = "it is rare, and those who give it are not extreme on the other items"
        is_clear = _is_clearly_no_answer(ratio, error)
        is_likely = is_clear or (end is min and ratio < 0.6 and ratio + 1.5 * error < 1)
        # Items that do not agree say nothing about each other.
        is_likely = is_likely and bool(find_traits(scores_of(columns))[0])
        advice = "If it means no answer, list it in missing."
        # People who misread a skewed scale's direction also choose its top.
        if is_likely and is_clear and (end is min or looks_like_code(value)):
            _sort_codes(draft, columns, [value], reason)
        elif is_likely:
            draft.decide(columns, f"{value} is kept as an answer", f"though {reason}", advice)
        elif end is min and _ONES_PER_RARE_ZERO * tally[0] < tally[1]:
            draft.decide(columns, "0 is kept as an answer", "though it is far rarer than 1", advice)


def _sort_codes(draft: Draft, columns: list[Column], codes: list[int], reason: str) -> None:
    """Treat a code that covers several items in a row as not applicable, others as missing."""
    skips = []
    for code in codes if len(columns) > 1 else ():
        cells = np.array([column.rows_with([code]) for column in columns])
        in_runs = binary_opening(cells, np.ones((FEWEST_ITEMS, 1)))
        skips += [code] * bool(in_runs.sum() > 0.97 * cells.sum())
    for column in columns:
        for field, kind in (("not_applicable", skips), ("missing", set(codes).difference(skips))):
            if found := set(kind).intersection(column.answers):
                draft.add_codes(field, column, found)
    ask = "Which are refusals, and which are skips? List them in missing and in not_applicable."
    if missing := [code for code in codes if code not in skips]:
        advice = ask if len(codes) > 1 else _IF_ANSWERS
        draft.decide(columns, f"No answer is {listing(missing)}", reason, advice)
    if skips:
        reason += ", and given for several items at once"
        draft.decide(columns, f"Not applicable is {listing(skips)}", reason, ask)


def _is_clearly_no_answer(ratio: float, error: float) -> bool:
    """Judge the result of ``acts_as_an_answer``, which is near 1 for an answer."""
    return ratio < 0.4 and ratio + 2.5 * error < 1
