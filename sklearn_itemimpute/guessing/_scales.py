"""Rules that find the scales."""

import re
from itertools import chain, compress

import numpy as np

from sklearn_itemimpute._utils import listing
from sklearn_itemimpute.guessing._answer_formats import (
    SLIDER,
    format_of,
    group_by_format,
    is_likert,
    is_slider,
)
from sklearn_itemimpute.guessing._batteries import FEWEST_ITEMS, find_batteries, neighbours
from sklearn_itemimpute.guessing._column import Column, answers_in, count_answers
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._findings import Kind, columns_with
from sklearn_itemimpute.guessing._reversed import find_reversed
from sklearn_itemimpute.guessing._structure import Traits, correlate, find_traits, scores_of

_MANY_ANSWERS = 300
_WEAK_AGREEMENT = 0.45  # An item's summed correlations, over those of the scale's median item.
_SEVERAL_TRAITS = 0.45  # The second eigenvalue over the first.
# In a scale with reversed items, at most two thirds of the pairs correlate negatively.
_MOST_OPPOSED = 0.7
_FEWEST_COMPLETE = 10
_BACKGROUND_WORDS = {"age", "sex", "gender", "educ", "education", "income", "children", "race"}
_CHECK = "Check the scales against the questionnaire."


def named_scales(draft: Draft) -> None:
    """Make a scale of the Likert items that share a stem and a format, if their answers agree."""
    candidates = _likert_candidates(draft)
    if draft.is_defined:
        candidates = [column for column in candidates if column.order]
    # Without a number in its name, a constant column is a page of instructions. In a form that has
    # matrices for its scales, a yes-or-no question without one is a fact of its own.
    fewest_answers = 3 if draft.is_defined else 2
    items = [
        column
        for column in candidates
        if len(column.answers) >= fewest_answers or re.search(r"\d", str(column.name))
    ]
    _scales_by_stem(draft, items)


def sliders(draft: Draft) -> None:
    """Do the same for numbers up to 100, once the totals among them have been set aside."""
    _scales_by_stem(draft, [column for column in draft.unscaled if is_slider(column)])


def unnamed_scales(draft: Draft) -> None:
    """Make a scale of other adjacent items with one format, if their answers agree."""
    items = [column for column in _likert_candidates(draft) if not column.words & _BACKGROUND_WORDS]
    for members in group_by_format(items, nested=False):
        for run in neighbours(members, widest_step=2):
            # A few yes-or-no questions in a row are usually about different things.
            fewest_items = FEWEST_ITEMS if _n_categories(run[0]) > 3 else 8
            if len(run) >= fewest_items:
                name = f"items {len(draft.scales) + 1}" if draft.scales else "items"
                _add_scales(draft, name, run, "neighbours with one answer format", _CHECK)


def _likert_candidates(draft: Draft) -> list[Column]:
    """Return the Likert items that are in no scale, and that no rule has refused for one."""
    refused = columns_with(Kind.NO_SCALE, draft.findings).union(draft.nominal)
    return [column for column in draft.unscaled if is_likert(column) and column.name not in refused]


def _n_categories(column: Column) -> int:
    return len(column.order or column.answers)


def _scales_by_stem(draft: Draft, items: list[Column]) -> None:
    for stem, battery in find_batteries(items).items():
        scales_of_battery(draft, stem, battery, "a shared stem and answer format")


def scales_of_battery(draft: Draft, stem: str, battery: list[Column], reason: str) -> None:
    """Make a scale of each answer format among columns that were asked together."""
    battery = [
        column for column in battery if format_of(column) and column.name not in draft.nominal
    ]
    if _is_about_background(battery):
        return
    groups = group_by_format(battery, nested=True)
    grouped = set(chain.from_iterable(groups))
    others = [column for column in battery if column not in grouped]
    if len(battery) >= FEWEST_ITEMS and (groups or all(column.order for column in others)):
        draft.decide(
            others,
            Kind.OUTSIDE_SCALE,
            "their names are like those of other items, but their possible answers differ",
            "If they belong to one, list them in scales, with their whole range in categories.",
        )
    for number, members in enumerate(groups, start=1):
        name = stem if len(groups) == 1 else f"{stem} ({number})"
        _add_scales(draft, name, members, reason, advice="")


def _is_about_background(battery: list[Column]) -> bool:
    """Say whether most columns are like dem_age, dem_sex and dem_education."""
    topics: set[str] = set()
    n_columns = 0
    for column in battery:
        words = column.words & _BACKGROUND_WORDS
        if words:
            topics |= words
            n_columns += 1
    return n_columns > len(battery) / 2 and len(topics) > 1


def _add_scales(draft: Draft, name: str, members: list[Column], reason: str, advice: str) -> None:
    """Make a scale of each trait behind these items."""
    traits = find_traits(scores_of(members))
    if not traits.items:
        advice = "If they are one, list them in scales."
        draft.decide(members, Kind.NO_SCALE, f"{reason}, but their answers hardly agree", advice)
        return
    doubt = _doubt_about(members, traits)
    if doubt:
        reason = f"{reason}, {doubt}"
        advice = _CHECK
    for number, indices in enumerate(traits.items, start=1):
        items = [members[index] for index in indices]
        if len(items) < FEWEST_ITEMS:
            advice_if_one = "If they belong to one, list them in scales."
            draft.decide(items, Kind.NO_SCALE, "too few of them agree", advice_if_one)
        elif _exclude_each_other(items):
            draft.decide(items, Kind.NO_SCALE, "choosing one rules out another, as in a ranking")
        else:
            wanted_name = name if len(traits.items) == 1 else f"{name}, part {number}"
            scale = draft.add_scale(wanted_name, items)
            draft.decide(items, Kind.SCALE, reason, advice, scale=scale)
            _set_range(draft, items)
            find_reversed(draft, items)
            _flag_weak_items(draft, items)


def _doubt_about(members: list[Column], traits: Traits) -> str | None:
    """Return why these items may not be one scale, as a clause to add to the reason."""
    if len(traits.items) > 1:
        return f"but split, as the answers show {len(traits.items)} traits"
    if traits.eigenvalue_ratio > _SEVERAL_TRAITS:
        return "though the answers suggest several related traits"
    if all(_n_categories(column) <= 2 for column in members):
        return "though two answers may mean a checklist"
    if is_slider(members[0]) and max(answers_in(members)) < SLIDER.high:
        return "though they may be totals or counts"
    return None


def _exclude_each_other(items: list[Column]) -> bool:
    """Say whether the items' sum hardly varies, as that of ranks, shares or single ticks."""
    scores = scores_of(items)
    complete = ~np.isnan(scores).any(axis=1)
    if complete.sum() < _FEWEST_COMPLETE:
        return False
    covariances = np.cov(scores[complete].T)
    # Reversed items lower the sum's variance too, but then other pairs correlate positively.
    pairwise = covariances[np.triu_indices(len(items), 1)]
    proportion_opposed = np.mean(pairwise < 0)
    variance_of_sum = covariances.sum()
    sum_of_variances = covariances.trace()
    return bool(proportion_opposed > _MOST_OPPOSED or variance_of_sum < 0.02 * sum_of_variances)


def _set_range(draft: Draft, items: list[Column]) -> None:
    """Give all items the scale's range, which reverse-scoring needs."""
    if items[0].order or is_slider(items[0]):
        return
    answers = answers_in(items)
    low, high = min(answers), max(answers)
    unused = [value for value in range(low, high) if value not in answers]
    if unused and count_answers(items) > _MANY_ANSWERS:
        reason = f"though nobody has {listing(unused)}"
        advice = "If the codes skip a number, recode them: they are taken as equal steps."
        draft.decide(items, Kind.SCORED_AS_CODED, reason, advice)

    # The value labels may show ends that nobody chose.
    labelled = _labelled_answers(draft, items)
    while low - 1 in labelled and low > 0:
        low -= 1
    while high + 1 in labelled:
        high += 1
    for column in items:
        codes = draft.codes_of(column)
        categories = [value for value in range(low, high + 1) if value not in codes]
        draft.set_entry("categories", column, categories)


def _labelled_answers(draft: Draft, items: list[Column]) -> set[float]:
    """Return the values that the first item has labels for, apart from any missing codes."""
    first = items[0]
    values = set(first.value_labels)
    for column in items:
        values.difference_update(draft.codes_of(column))
    for span in draft.attrs.get("missing_ranges", {}).get(first.name, ()):
        values = {value for value in values if not span["lo"] <= value <= span["hi"]}
    return values


def _flag_weak_items(draft: Draft, items: list[Column]) -> None:
    """Flag an item that agrees far less than the others do, as an attention check would."""
    correlation, _ = correlate(scores_of(items))
    agreement = np.abs(correlation).sum(axis=0) - 1  # Without its correlation with itself.
    is_weak = agreement < _WEAK_AGREEMENT * np.median(agreement)
    draft.decide(
        compress(items, is_weak),
        Kind.KEPT_IN_SCALE,
        "though they correlate with it far less than its other items",
        "If they are attention checks or fillers, take them out of scales.",
    )
