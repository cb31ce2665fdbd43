"""What was missing, in sentences."""

import numpy as np

from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.table import Design, Keys, ScoreMatrix


def describe_missing(data: ScoreMatrix, book: Codebook) -> str:
    """Return a sentence or two on who was left out, and on how much is missing."""
    rows = "respondents" if book.person is None else "rows (one per respondent and wave)"
    sample = f"{len(data):,} {rows}"
    n_left_out = count_left_out(data, book)
    if not n_left_out:
        return _describe_missing_among(sample, data)
    left_out = f"Of {sample}, {n_left_out:,} had too few answers and were left out."
    others = f"the other {len(data) - n_left_out:,}"
    return f"{left_out} {_describe_missing_among(others, data)}"


def _describe_missing_among(sample: str, data: ScoreMatrix) -> str:
    n_items = len(data.items)
    n_missing = int(data.missing.sum())
    if not n_missing:
        return f"No answer to the {n_items} items was missing among {sample}."
    n_incomplete = data.missing.any(axis=1).sum()
    rate = n_missing / (n_missing + data.answer_counts.sum())
    return (
        f"Of {sample}, {n_incomplete:,} lacked at least one of the {n_items} items; "
        f"{n_missing:,} answers ({rate:.1%}) were missing."
    )


def count_left_out(data: ScoreMatrix, book: Codebook) -> int:
    """Return the number of rows that ``min_answered`` excludes from the imputation."""
    if not book.min_answered:
        return 0
    has_no_answer = np.isnan(data.scores).all(axis=1)
    is_imputed = data.missing.any(axis=1)
    return int(np.sum(has_no_answer & ~is_imputed))


def describe_worst_item(data: ScoreMatrix) -> str:
    """Return a sentence on the item with the highest proportion missing, or nothing."""
    n_missing = data.missing.sum(axis=0)
    if not n_missing.any():
        return ""
    rates = n_missing / (n_missing + data.answer_counts).clip(1)
    name = data.items[rates.argmax()].name
    return f"The worst item was {name!r}, at {rates.max():.1%}."


def describe_nonrespondents(data: ScoreMatrix, person: Keys | None) -> str:
    """Return a sentence on the people who are imputed without having answered, or nothing."""
    people = person.codes if person else np.arange(len(data))
    is_answered = ~np.isnan(data.scores)
    imputed_people = people[data.missing.any(axis=1)]
    answering_people = people[is_answered.any(axis=1)]
    count = len(np.setdiff1d(imputed_people, answering_people))
    if not count:
        return ""
    return (
        f"{count:,} of the respondents answered no item, so they are imputed from other people's "
        "answers. To leave them blank, set min_answered."
    )


def describe_absent_rows(design: Design) -> str:
    """Return a sentence on the waves for which a person has no row, or nothing."""
    if not (design.person and design.wave):
        return ""
    n_possible = len(design.person.present) * len(design.wave.present)
    n_absent = n_possible - len(design.wave.codes)
    if not n_absent:
        return ""
    return (
        f"{n_absent:,} of the respondents' waves have no row. Those are not imputed, so each "
        "wave's results hold only for those who came. To include the others, add empty rows."
    )
