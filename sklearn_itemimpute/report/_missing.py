"""What was missing, in sentences."""

import numpy as np

from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import Design
from sklearn_itemimpute.table import Keys, ScoreMatrix


def describe_missing(data: ScoreMatrix, book: Codebook) -> str:
    """Return a sentence or two on who was left out, and on how much is missing."""
    n_missing, n_out = int(data.missing.sum()), count_left_out(data, book)
    rows = "respondents" if book.person is None else "rows (one per respondent and wave)"
    left_out, others = "", f"{len(data):,} {rows}"
    if n_out:
        left_out = f"Of {others}, {n_out:,} had too few answers and were left out. "
        others = f"the other {len(data) - n_out:,}"
    if not n_missing:
        return f"{left_out}No answer to the {len(data.items)} items was missing among {others}."
    return (
        f"{left_out}Of {others}, {data.missing.any(axis=1).sum():,} lacked at least one of "
        f"the {len(data.items)} items; {n_missing:,} answers "
        f"({n_missing / (n_missing + data.answer_counts.sum()):.1%}) were missing."
    )


def count_left_out(data: ScoreMatrix, book: Codebook) -> int:
    """Return the number of rows that ``min_answered`` excludes from the imputation."""
    is_empty = np.isnan(data.scores).all(axis=1) & ~data.missing.any(axis=1)
    return int(is_empty.sum()) if book.min_answered else 0


def describe_worst_item(data: ScoreMatrix) -> str:
    """Return a sentence on the item with the highest proportion missing, or nothing."""
    counts = data.missing.sum(axis=0)
    rates = counts / (counts + data.answer_counts).clip(1)
    name = data.items[rates.argmax()].name
    return f"The worst item was {name!r}, at {rates.max():.1%}." if counts.any() else ""


def describe_nonrespondents(data: ScoreMatrix, person: Keys | None) -> str:
    """Return a sentence on the people who are imputed without having answered, or nothing."""
    people = person.codes if person else np.arange(len(data))
    imputed, answering = (people[x.any(axis=1)] for x in (data.missing, ~np.isnan(data.scores)))
    if not (count := len(np.setdiff1d(imputed, answering))):
        return ""
    return (
        f"{count:,} of the respondents answered no item, so they are imputed from other people's "
        "answers. To leave them blank, set min_answered."
    )


def describe_absent_rows(design: Design) -> str:
    """Return a sentence on the waves for which a person has no row, or nothing."""
    if not (design.person and design.wave):
        return ""
    n_absent = len(design.person.present) * len(design.wave.present) - len(design.wave.codes)
    if not n_absent:
        return ""
    return (
        f"{n_absent:,} of the respondents' waves have no row. Those are not imputed, so each "
        "wave's results hold only for those who came. To include the others, add empty rows."
    )
