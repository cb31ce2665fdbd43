"""Rules that find the scales, and their reverse-scored items."""

import re
from bisect import insort
from collections import Counter, defaultdict
from itertools import compress
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import listing
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.guessing._batteries import (
    FEWEST_ITEMS,
    REVERSED_SUFFIX,
    find_batteries,
    neighbours,
)
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._structure import correlate, find_traits, scores_of
from sklearn_itemimpute.table import CLEAR_EVIDENCE, keying_and_tie

_SLIDER = (0, 100)
_MANY_ANSWERS = 300
_WEAK_AGREEMENT = 0.45  # An item's summed correlations, over those of the scale's median item.
_SEVERAL_TRAITS = 0.45  # The second eigenvalue over the first.
# In a scale with reversed items, at most two thirds of the pairs correlate negatively.
_MOST_OPPOSED, _FEWEST_COMPLETE = 0.7, 10
_BACKGROUND_WORDS = {"age", "sex", "gender", "educ", "education", "income", "children", "race"}
_CHECK = "Check the scales against the questionnaire."


def named_scales(draft: Draft) -> None:
    """Make a scale of the Likert items that share a stem and a format, if their answers agree."""
    items = [x for x in draft.unscaled if _format_of(x) not in (None, _SLIDER)]
    unfit = {*draft.nominal, *_rejected(draft)}
    items = [x for x in items if x.name not in unfit and (x.order or not draft.is_defined)]
    # Without a number in its name, a constant column is a page of instructions. In a form that has
    # matrices for its scales, a yes-or-no question without one is a fact of its own.
    fewest = 3 if draft.is_defined else 2
    _by_stem(draft, [x for x in items if len(x.answers) >= fewest or re.search(r"\d", str(x.name))])


def sliders(draft: Draft) -> None:
    """Do the same for numbers up to 100, once the totals among them have been set aside."""
    _by_stem(draft, [x for x in draft.unscaled if _format_of(x) == _SLIDER])


def _by_stem(draft: Draft, items: list[Column]) -> None:
    for stem, battery in find_batteries(items).items():
        scales_of_battery(draft, stem, battery, "a shared stem and answer format")


def scales_of_battery(draft: Draft, stem: str, battery: list[Column], reason: str) -> None:
    """Make a scale of each answer format among columns that were asked together."""
    battery = [x for x in battery if _format_of(x) and x.name not in draft.nominal]
    background = _BACKGROUND_WORDS.intersection(word for x in battery for word in x.words)
    if (
        2 * sum(bool(x.words & _BACKGROUND_WORDS) for x in battery) > len(battery)
        and len(background) > 1
    ):
        return  # Such as dem_age, dem_sex and dem_education.
    groups = _by_format(battery, nested=True)
    others = [x for x in battery if not any(x in members for members in groups)]
    if len(battery) >= FEWEST_ITEMS and (groups or all(column.order for column in others)):
        draft.decide(
            others,
            "In no scale",
            "their names are like those of other items, but their possible answers differ",
            "If they belong to one, list them in scales, with their whole range in categories.",
        )
    for number, members in enumerate(groups, start=1):
        _add_scales(draft, stem if len(groups) == 1 else f"{stem} ({number})", members, reason, "")


def _rejected(draft: Draft) -> set[Any]:
    return {x for each in draft.decisions if each.decision == "No scale" for x in each.columns}


def unnamed_scales(draft: Draft) -> None:
    """Make a scale of other adjacent items with one format, if their answers agree."""
    unfit = _rejected(draft).union(draft.nominal)
    items = [
        column
        for column in draft.unscaled
        if _format_of(column) not in (None, _SLIDER)
        and not (column.name in unfit or column.words & _BACKGROUND_WORDS)
    ]
    for members in _by_format(items, nested=False):
        for run in neighbours(members, widest_step=2):
            # A few yes-or-no questions in a row are usually about different things.
            if len(run) >= (FEWEST_ITEMS if len(run[0].order or run[0].answers) > 3 else 8):
                name = f"items {len(draft.scales) + 1}" if draft.scales else "items"
                _add_scales(draft, name, run, "neighbours with one answer format", _CHECK)


def _format_of(column: Column) -> Any:
    """Return the ordered labels, or the lowest and highest answer; None for anything else."""
    if column.order:
        return ("labels", *map(str, column.order))
    if not (column.answers and column.is_whole):
        return None
    low, high = min(column.answers), max(column.answers)
    if high - low < MAX_LIKERT_CATEGORIES and max(-low, high) <= MAX_LIKERT_CATEGORIES:
        return low, high
    return _SLIDER if low >= 0 and high <= 100 else None


def _by_format(columns: list[Column], *, nested: bool) -> list[list[Column]]:
    """Group by format and value labels. If ``nested``, an item may use a part of the range."""
    formats = {x: (_format_of(x), frozenset(x.value_labels.values())) for x in columns}
    counts = Counter(formats.values())
    usual = sorted(counts, key=lambda each: (len(set(each[0])) == 1, -counts[each]))
    groups = defaultdict(list)
    for column, (span, labels) in formats.items():
        alike = (x for x in usual if _fits(span, x[0], nested) and (labels & x[1] or not labels))
        groups[next(alike)].append(column)
    large = [members for members in groups.values() if len(members) >= FEWEST_ITEMS]
    strays = [x for members in groups.values() if len(members) < FEWEST_ITEMS for x in members]
    for column in strays if nested else ():
        if members := next((group for group in large if _lies_within(column, group)), []):
            insort(members, column, key=lambda each: each.position)
    return large


def _fits(span: tuple[int, ...], usual: tuple[int, ...], nested: bool) -> bool:
    if span == usual or "labels" in (span[0], usual[0]) or _SLIDER in (span, usual):
        return span == usual
    if nested and usual[0] <= span[0] and span[1] <= usual[1]:
        return True
    # An end of the scale may have gone unused.
    narrower = min(span[1] - span[0], usual[1] - usual[0])
    return narrower >= 2 and abs(span[0] - usual[0]) <= 1 and abs(span[1] - usual[1]) <= 1


def _lies_within(column: Column, members: list[Column]) -> bool:
    """Say whether each of the column's values occurs in one of these items."""
    if column.order or members[0].order or column.value_labels:
        return False
    return set(column.answers) <= {each for member in members for each in member.answers}


def _add_scales(draft: Draft, name: str, members: list[Column], reason: str, advice: str) -> None:
    traits, second = find_traits(scores_of(members))
    if not traits:
        advice = "If they are one, list them in scales."
        draft.decide(members, "No scale", f"{reason}, but their answers hardly agree", advice)
    elif len(traits) > 1:
        reason = f"{reason}, but split, as the answers show {len(traits)} traits"
        advice = _CHECK
    elif second > _SEVERAL_TRAITS:
        reason, advice = f"{reason}, though the answers suggest several related traits", _CHECK
    elif all(len(column.order or column.answers) <= 2 for column in members):
        reason, advice = f"{reason}, though two answers may mean a checklist", _CHECK
    elif _format_of(members[0]) == _SLIDER and max(max(x.answers) for x in members) < _SLIDER[1]:
        reason, advice = f"{reason}, though they may be totals or counts", _CHECK
    for number, places in enumerate(traits, start=1):
        items = [members[place] for place in places]
        if len(items) >= FEWEST_ITEMS and _exclude_each_other(items):
            draft.decide(items, "No scale", "choosing one rules out another, as in a ranking")
        elif len(items) >= FEWEST_ITEMS:
            title = draft.add_scale(name if len(traits) == 1 else f"{name}, part {number}", items)
            draft.decide(items, f"Scale {title}", reason, advice)
            _set_range(draft, items)
            _find_reversed(draft, items)
            _flag_weak_items(draft, items)
        else:
            advice_if_one = "If they belong to one, list them in scales."
            draft.decide(items, "No scale", "too few of them agree", advice_if_one)


def _exclude_each_other(items: list[Column]) -> bool:
    """Say whether the items' sum hardly varies, as that of ranks, shares or single ticks."""
    scores = scores_of(items)
    scores = scores[~np.isnan(scores).any(axis=1)]
    if len(scores) < _FEWEST_COMPLETE:
        return False
    # Reversed items lower the sum's variance too, but then other pairs correlate positively.
    covariances = np.cov(scores.T)
    is_negative = covariances[np.triu_indices(len(items), 1)] < 0
    return bool(
        is_negative.mean() > _MOST_OPPOSED or covariances.sum() < 0.02 * covariances.trace()
    )


def _set_range(draft: Draft, members: list[Column]) -> None:
    """Give all items the scale's range, which reverse-scoring needs."""
    if members[0].order or _format_of(members[0]) == _SLIDER:
        return
    answers = {each for column in members for each in column.answers}
    low, high = min(answers), max(answers)
    declared = draft.attrs.get("missing_ranges", {}).get(members[0].name, ())
    labelled = set(members[0].value_labels).difference(*map(draft.codes_of, members))
    labelled -= {x for x in labelled for span in declared if span["lo"] <= x <= span["hi"]}
    while low - 1 in labelled and low > 0:
        low -= 1
    while high + 1 in labelled:
        high += 1
    n_answers = sum(int(column.answered.sum()) for column in members)
    if (unused := set(range(min(answers), max(answers))) - answers) and n_answers > _MANY_ANSWERS:
        advice = "If the codes skip a number, recode them: they are taken as equal steps."
        draft.decide(
            members, "Scored as they are", f"though nobody has {listing(sorted(unused))}", advice
        )
    for column in members:
        excluded = draft.codes_of(column)
        draft.set("categories", column, [x for x in range(low, high + 1) if x not in excluded])


def _find_reversed(draft: Draft, members: list[Column]) -> None:
    evidence, is_tie = keying_and_tie(scores_of(members), np.arange(len(members)))
    marked = np.array([bool(REVERSED_SUFFIX.search(str(column.name))) for column in members])
    reason, advice = "they correlate negatively with most of their scale", ""
    # Marked items may be reverse-scored already, so the mark only says which side is which.
    if (
        np.any(evidence < -CLEAR_EVIDENCE)
        and marked.any()
        and np.ptp(np.sign(evidence[marked])) == 0
    ):
        if np.array_equal(marked, evidence > 0):
            evidence = -evidence
        if np.array_equal(marked, evidence < 0):
            reason = "they correlate negatively with the rest, and are named as reversed"
            is_tie = False
    if is_tie:
        evidence *= np.sign(evidence[np.argmax(np.abs(evidence) > CLEAR_EVIDENCE)])
        reason = "half the scale goes each way, and its first item is taken as not reversed"
        advice = "If the scale runs the other way, list the others in reverse."
    elif not marked.any() and evidence[0] < 0 and 3 * np.sum(evidence < 0) >= len(members):
        reason = "they correlate negatively with the rest, but are many and include the first item"
        advice = "If high answers on them mean a high score, list the others in reverse instead."
    reverse = [x for x, z in zip(members, evidence, strict=True) if z < -CLEAR_EVIDENCE]
    draft.fields.setdefault("reverse", []).extend(column.name for column in reverse)
    draft.decide(reverse, "Reversed", reason, advice)
    for column in reverse if _format_of(members[0]) == _SLIDER else ():
        ends = [min(min(x.answers) for x in members), max(max(x.answers) for x in members)]
        stated = draft.fields.get("bounds", {}).get(column.name, ends)
        draft.set("bounds", column, stated if np.isfinite(stated).all() else ends)
    draft.decide(
        [x for x, z in zip(members, evidence, strict=True) if abs(z) <= CLEAR_EVIDENCE],
        "Not reversed",
        "they hardly correlate with their scale",
        "Check that they belong to it, and their direction.",
    )


def _flag_weak_items(draft: Draft, members: list[Column]) -> None:
    """Flag an item that agrees far less than the others do, as an attention check would."""
    agreement = np.abs(correlate(scores_of(members))[0]).sum(axis=0) - 1
    draft.decide(
        compress(members, agreement < _WEAK_AGREEMENT * np.median(agreement)),
        "Kept in their scale",
        "though they correlate with it far less than its other items",
        "If they are attention checks or fillers, take them out of scales.",
    )
