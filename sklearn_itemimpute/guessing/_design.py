"""Rules for the columns that describe the study's design."""

import re

import numpy as np

from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._findings import Kind
from sklearn_itemimpute.guessing._not_answers import is_named_like_an_id

_WAVE_WORDS = {"wave", "time", "timepoint", "visit", "event", "occasion", "session", "month"}
_WAVE_WORDS |= {"week", "year", "day", "round", "phase", "period"}
_SURELY_A_WEIGHT = re.compile(
    r"wgt|wght|^wt[a-z]{2}|"
    r"((samp|surv|pers|final|design|post|pop|ana)\w*|^[pdf]|^per)[ _]?(weight|wt)"
)
_WEIGHT_WORDS = {"weight", "wt", "weights"}
_STRATUM = re.compile(r"strat(um|a)|stra$")
_SAMPLING_UNIT = re.compile(r"psu(?![lm])|^cluster")
_NESTING_WORDS = {"school", "classroom", "clinic", "site", "hospital", "team", "company", "ward"}
_NUMBERING_WORDS = {"no", "nr", "code"}


def one_row_per_answer(draft: Draft) -> None:
    """Refuse a table that stacks its items in one column."""
    by_name = {str(column.name).casefold(): column for column in draft.open}
    items = by_name.get("item") or by_name.get("question") or by_name.get("variable")
    values = by_name.get("value") or by_name.get("response") or by_name.get("answer")
    if items and values and len(items.answers) < draft.n_rows / 5:
        raise ValueError(
            f"The table seems to have a row per answer, in {items.name!r} and "
            f"{values.name!r}. Pivot it to a column per item, or give a codebook."
        )


def repeated_measures(draft: Draft) -> None:
    """Find an ID that repeats, and a column of waves that tells its rows apart."""
    repeating_ids = []
    waves = []
    for column in draft.open:
        n_distinct = len(column.answers)
        if n_distinct < 2 or not column.answered.all():
            continue
        if is_named_like_an_id(column) and n_distinct < 0.8 * draft.n_rows:
            repeating_ids.append(column)
        if column.words & _WAVE_WORDS and n_distinct <= draft.n_rows / 2:
            waves.append(column)
    for person in repeating_ids:
        for wave in waves:
            pairs = person.codes * len(wave.answers) + wave.codes
            if len(np.unique(pairs)) == draft.n_rows:
                _assign(draft, "person", person, "it repeats, once per wave")
                _assign(draft, "wave", wave, "it tells a person's rows apart")
                return
    draft.leave_alone(
        repeating_ids,
        "an ID that repeats, so the rows may not be independent",
        "If so, name it as person, with a wave, or as cluster.",
    )


def sampling(draft: Draft) -> None:
    """Find the strata, the sampling units and the weights by their names."""
    _find_grouping(draft, "stratum", _STRATUM)
    _find_grouping(draft, "cluster", _SAMPLING_UNIT)
    _find_weight(draft)


def _find_grouping(draft: Draft, role: str, pattern: re.Pattern[str]) -> None:
    """Give the role to the column with the most groups, among those that are named like it."""
    named = [column for column in draft.open if pattern.search(str(column.name).lower())]
    usable = [
        column
        for column in named
        if column.answered.all() and 1 < len(column.answers) < draft.n_rows / 2
    ]
    if usable:
        finest = max(usable, key=lambda column: len(column.answers))
        _assign(draft, role, finest, "by its name")
        others = [column for column in named if column is not finest]
        draft.leave_alone(others, f"named like a {role}")


def _find_weight(draft: Draft) -> None:
    usable = [
        column
        for column in draft.open
        if column.is_numeric and len(column.answers) > 2 and min(column.answers) >= 0
    ]
    clearly_named = [
        column for column in usable if _SURELY_A_WEIGHT.search(str(column.name).lower())
    ]
    named = [column for column in usable if column in clearly_named or column.words & _WEIGHT_WORDS]
    # A scaled sampling weight has a mean of 1, and a body weight does not.
    any_is_scaled = any(abs(np.nanmean(column.scores) - 1) < 0.1 for column in named)
    is_likely = "stratum" in draft.design or "cluster" in draft.design or any_is_scaled
    if not (clearly_named or is_likely):
        return
    if len(named) == 1 and named[0].answered.all():
        advice = "" if is_likely else "If it is no sampling weight, take it out of weight."
        _assign(draft, "weight", named[0], "by its name", advice)
    else:
        advice = "Name the right one as weight. It must have no missing values."
        draft.leave_alone(named, "named like weights", advice)


def nesting(draft: Draft) -> None:
    """Leave alone a numbered school or clinic, whose numbers are not scores."""
    units = []
    for column in draft.open:
        words = column.words - _NUMBERING_WORDS
        is_named_so = bool(words) and words <= _NESTING_WORDS
        if is_named_so and column.answered.all() and 7 < len(column.answers) < draft.n_rows / 2:
            units.append(column)
    draft.leave_alone(
        units,
        "perhaps units in which people are nested",
        "If so, name it as cluster, or the intervals will be too narrow.",
    )


def _assign(draft: Draft, role: str, column: Column, reason: str, advice: str = "") -> None:
    draft.design[role] = column
    draft.fields[role] = column.name
    draft.close([column])
    draft.decide([column], Kind.DESIGN_ROLE, reason, advice, role=role)
