"""Rules for the blanks that are skipped by design, and so are not missing answers."""

import re
from collections import defaultdict
from itertools import compress

import numpy as np

from sklearn_itemimpute._utils import BoolArray, listing
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft, filter_questions

# These mark planned missingness: questions that were left out at random, to be imputed.
_PLANNED_WORDS = {"form", "booklet", "version", "ballot", "split"}
_CONDITION = re.compile(
    r"\W*if (yes|no|so|not|any|other|you (have|are|do|did|answered))", re.IGNORECASE
)
_FEWEST_SKIPPED = 4
_SIGNIFICANCE = 0.01  # Divided among the candidate filter questions (Bonferroni).
_MANY = 0.25


def never_started(draft: Draft) -> None:
    """Leave blank the people who answered no item."""
    if "min_answered" in draft.fields:
        return
    if len(silent := np.flatnonzero(_absent(draft))) and "person" in draft.design:
        people = draft.design["person"].codes
        silent = silent[~np.isin(people[silent], people[~_absent(draft)])]
    if len(silent) and any(column.missing[silent].any() for column in draft.open):
        draft.fields["min_answered"] = 1
        draft.note(
            f"{len(silent):,} row(s) stay blank", "those people answered no item", known=True
        )
        for column in draft.open:
            column.skipped[silent] |= ~column.answered[silent]


def rules_of_waves(draft: Draft) -> None:
    """Find the waves in which an item without a skip rule is always blank."""
    skip_rules(draft, by_questions=False)


def skip_rules(draft: Draft, *, by_questions: bool = True) -> None:
    """Find a filter question, or the wave, after some of whose answers an item is always blank."""
    present = ~_absent(draft)
    candidates = [
        column
        for column in [*draft.unscaled * by_questions, *filter(None, [draft.design.get("wave")])]
        if 1 < len(column.answers) <= MAX_LIKERT_CATEGORIES and not column.words & _PLANNED_WORDS
        if all(isinstance(each, str | int) for each in column.answers)
    ]
    follow_ups = [x for x in draft.open if np.sum(x.missing & present) >= _FEWEST_SKIPPED]
    follow_ups = [x for x in follow_ups if x.name not in draft.fields.get("applies_if", ())]
    if not (candidates and follow_ups):
        return
    # In a wave without any of the scales, nobody is absent.
    rows = dict.fromkeys(candidates, present)
    if wave := draft.design.get("wave"):
        rows[wave] = present | ~np.isin(wave.codes, wave.codes[present])
    chosen = np.array(
        [(x.codes == code) & rows[x] for x in candidates for code in range(len(x.answers))],
        dtype=np.float32,
    )
    answered, blank = (
        chosen @ np.array(x, dtype=np.float32).T
        for x in ([x.answered for x in follow_ups], [x.missing for x in follow_ups])
    )
    starts, found = np.cumsum([0, *(len(x.answers) for x in candidates)]), defaultdict(list)
    is_skip = answered == 0
    n_skipped, n_answered, n_blank = (
        np.add.reduceat(x, starts[:-1]) for x in (blank * is_skip, answered, blank)
    )
    # The probability that so many would be blank, at the column's own rate.
    log_p = n_skipped * np.log((n_blank / (n_blank + n_answered).clip(1)).clip(1e-9, 1))
    is_rule = (
        (n_skipped >= _FEWEST_SKIPPED)
        & (n_answered > n_blank - n_skipped)
        & (log_p < np.log(_SIGNIFICANCE / len(candidates)))
    )
    for index, follow_up in enumerate(follow_ups):
        earlier = [
            number
            for number in np.flatnonzero(is_rule[:, index])
            if candidates[number].position < follow_up.position
            or candidates[number] not in draft.open
        ]
        if earlier:
            best = max(earlier, key=lambda x: (n_skipped[x, index], candidates[x].position))
            question, applies = candidates[best], ~is_skip[starts[best] : starts[best + 1], index]
            applying = compress(question.answers, applies)
            found[question, tuple(sorted(applying, key=str))].append(follow_up)
    for (question, answers), items in found.items():
        for follow_up in items:
            draft.set("applies_if", follow_up, {question.name: list(answers)})
            follow_up.skipped |= (
                ~follow_up.answered & ~question.rows_with(answers) & ~question.missing
            )
        draft.decide(
            items,
            f"Asked only if {question.name!r} is {listing(answers)}",
            "always blank otherwise",
        )


def unexplained_blanks(draft: Draft) -> None:
    """Leave alone a lone question that most people lack, and flag a scale that many lack."""
    present = ~_absent(draft)
    filters = filter_questions(draft.fields.get("applies_if", {}))
    draft.leave_alone(
        [
            x
            for x in draft.unscaled
            if np.sum(x.missing & present) > x.answered.sum() and x.name not in filters
        ],
        "mostly blank, and so perhaps not asked of everyone",
        "To impute them, add them to items, with any skip rule in applies_if.",
    )
    no_rule = [x for x in draft.unscaled if x.name not in draft.fields.get("applies_if", {})]
    worded = [x for x in no_rule if _CONDITION.match(str(x.name)) or _CONDITION.match(str(x.label))]
    draft.leave_alone(
        [x for x in worded if x.missing.any() and x.name not in filters],
        "worded as if not asked of everyone",
        "To impute them, add them to items, with their skip rule in applies_if.",
    )
    many_blanks(draft)


def many_blanks(draft: Draft) -> None:
    """Flag the columns and scales that many people lack."""
    present = ~_absent(draft)
    draft.decide(
        [x for x in draft.unscaled if _proportion_blank([x], present) > _MANY],
        "Imputed, though many lack them",
        "no skip rule explains those blanks",
        "If they were not meant for everyone, take them out of items.",
        known=draft.is_defined,
    )
    for name, members in draft.scales.items():
        if (proportion := _proportion_blank(members, present)) > _MANY:
            draft.decide(
                members,
                f"Scale {name} is imputed for the {proportion:.0%} who lack all of it",
                "no skip rule explains it",
                "If they were never meant to answer it, add the rule to applies_if.",
            )


def _proportion_blank(columns: list[Column], present: BoolArray) -> float:
    """Return the proportion who lack all these columns, of the people to whom they apply."""
    asked = present & ~np.any([column.skipped for column in columns], axis=0)
    lacking = asked & np.all([column.missing for column in columns], axis=0)
    return float(lacking.sum() / max(asked.sum(), 1))


def _absent(draft: Draft) -> BoolArray:
    """Return the rows without an answer in any column that can be an item."""
    items = [*draft.in_scales, *(x for x in draft.unscaled if not x.answered.all())]
    return (
        ~np.any([column.answered for column in items], axis=0)
        if items
        else np.zeros(draft.n_rows, dtype=bool)
    )
