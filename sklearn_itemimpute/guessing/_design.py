"""Rules for the columns that describe the study's design."""

import re

import numpy as np

from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._not_answers import is_named_like_an_id

_WAVE_WORDS = {"wave", "time", "timepoint", "visit", "event", "occasion", "session", "month"}
_WAVE_WORDS |= {"week", "year", "day", "round", "phase", "period"}
_SURELY_A_WEIGHT = re.compile(
    r"wgt|wght|^wt[a-z]{2}|"
    r"((samp|surv|pers|final|design|post|pop|ana)\w*|^[pdf]|^per)[ _]?(weight|wt)"
)
_STRATUM = re.compile(r"strat(um|a)|stra$")
_SAMPLING_UNIT = re.compile(r"psu(?![lm])|^cluster")
_NESTING_WORDS = {"school", "classroom", "clinic", "site", "hospital", "team", "company", "ward"}


def one_row_per_answer(draft: Draft) -> None:
    """Refuse a table that stacks its items in one column."""
    named = {str(column.name).casefold(): column for column in draft.open}
    items, values = (
        [named[name] for name in names if name in named]
        for names in (("item", "question", "variable"), ("value", "response", "answer"))
    )
    if items and values and len(items[0].answers) < draft.n_rows / 5:
        raise ValueError(
            f"The table seems to have a row per answer, in {items[0].name!r} and "
            f"{values[0].name!r}. Pivot it to a column per item, or give a codebook."
        )


def repeated_measures(draft: Draft) -> None:
    """Find an ID that repeats, and a column of waves that tells its rows apart."""
    complete = [column for column in draft.open if column.answered.all()]
    people = [
        x for x in complete if is_named_like_an_id(x) and 1 < len(x.answers) < 0.8 * draft.n_rows
    ]
    waves = [
        x for x in complete if x.words & _WAVE_WORDS and 1 < len(x.answers) <= draft.n_rows / 2
    ]
    for person in people:
        for wave in waves:
            if len(np.unique(person.codes * len(wave.answers) + wave.codes)) == draft.n_rows:
                _assign(draft, "person", person, "it repeats, once per wave")
                _assign(draft, "wave", wave, "it tells a person's rows apart")
                return
    draft.leave_alone(
        people,
        "an ID that repeats, so the rows may not be independent",
        "If so, name it as person, with a wave, or as cluster.",
    )


def sampling(draft: Draft) -> None:
    """Find the strata, the sampling units and the weights by their names."""
    for role, pattern in (("stratum", _STRATUM), ("cluster", _SAMPLING_UNIT)):
        named = [x for x in draft.open if pattern.search(str(x.name).lower())]
        usable = [x for x in named if x.answered.all() and 1 < len(x.answers) < draft.n_rows / 2]
        if usable:
            finest = max(usable, key=lambda column: len(column.answers))
            _assign(draft, role, finest, "by its name")
            draft.leave_alone([x for x in named if x is not finest], f"named like a {role}")
    usable = [x for x in draft.open if x.is_numeric and len(x.answers) > 2 and min(x.answers) >= 0]
    sure = [x for x in usable if _SURELY_A_WEIGHT.search(str(x.name).lower())]
    named = [x for x in usable if x in sure or x.words & {"weight", "wt", "weights"}]
    # A scaled sampling weight has a mean of 1, and a body weight does not.
    are_scaled = (abs(np.nanmean(x.scores) - 1) < 0.1 for x in named)
    is_likely = bool(draft.design.keys() & {"stratum", "cluster"}) or any(are_scaled)
    if not (sure or is_likely):
        return
    if len(named) == 1 and named[0].answered.all():
        advice = "" if is_likely else "If it is no sampling weight, take it out of weight."
        _assign(draft, "weight", named[0], "by its name", advice)
    else:
        advice = "Name the right one as weight. It must have no missing values."
        draft.leave_alone(named, "named like weights", advice)


def nesting(draft: Draft) -> None:
    """Leave alone a numbered school or clinic, whose numbers are not scores."""
    draft.leave_alone(
        [
            column
            for column in draft.open
            if column.words <= {*_NESTING_WORDS, "no", "nr", "code"}
            and column.words & _NESTING_WORDS
            if column.answered.all() and 7 < len(column.answers) < draft.n_rows / 2
        ],
        "perhaps units in which people are nested",
        "If so, name it as cluster, or the intervals will be too narrow.",
    )


def _assign(draft: Draft, role: str, column: Column, reason: str, advice: str = "") -> None:
    draft.design[role], draft.fields[role] = column, column.name
    draft.close([column], f"The {role}", reason, advice)
