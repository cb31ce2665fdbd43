"""Rules for the columns that were computed from others."""

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.design import TOTAL_ROUNDING, find_parts
from sklearn_itemimpute.guessing._batteries import REVERSED_SUFFIX
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._structure import correlate, scores_of, standardise

_TOTAL_WORDS = {"total", "tot", "sum", "mean", "avg", "average", "rec", "recoded", "bin", "dich"}
_FEWEST_ROWS = 15


def recoded_copies(draft: Draft) -> None:
    """Leave alone a column whose every answer follows from an earlier item's."""
    ordinal = [column for column in draft.open if column.is_whole or column.order]
    columns = [column for column in ordinal if 1 < len(column.answers) <= MAX_LIKERT_CATEGORIES]
    if len(columns) < 2:
        return
    correlation, n_rows = correlate(scores_of(columns))
    are_related = (np.abs(correlation) > 0.6) & (n_rows >= _FEWEST_ROWS)
    copies: list[Column] = []
    for earlier, later in np.argwhere(np.triu(are_related, 1)):
        source = columns[earlier]
        copy = columns[later]
        if source in copies or copy in copies:
            continue
        is_exact = abs(correlation[earlier, later]) > 1 - 1e-9 and len(copy.answers) > 2
        if (is_exact or _is_named_after(copy, source)) and _determines(source, copy):
            copies.append(copy)
    draft.leave_alone(copies, "recoded copies of other columns")


def _is_named_after(copy: Column, source: Column) -> bool:
    """Say whether one name holds the other: q1_rec is named after q1, but q10 is not."""
    stem = REVERSED_SUFFIX.sub("", str(source.name)).casefold()
    _, match, ending = str(copy.name).casefold().partition(stem)
    return bool(match) and not ending[:1].isdigit()


def _determines(source: Column, copy: Column) -> bool:
    """Say whether each answer of the source always goes with the same answer of the copy."""
    both = source.answered & copy.answered
    pairs = np.unique(source.codes[both] * len(copy.answers) + copy.codes[both])
    return len(pairs) == len(np.unique(source.codes[both]))


def totals(draft: Draft) -> None:
    """Find the sums and means of the scales, and leave other totals alone."""
    item_scores = {scale: keyed_scores(draft, items) for scale, items in draft.scales.items()}
    _sums_of_items(draft, item_scores)
    for scale, scores in item_scores.items():
        draft.leave_alone(_weighted_sums(draft.unscaled, scores), f"computed from items of {scale}")
    named = [column for column in draft.unscaled if column.words & _TOTAL_WORDS]
    draft.leave_alone(named, "named like totals or recodes")


def _sums_of_items(draft: Draft, item_scores: dict[str, FloatArray]) -> None:
    """Compare each numeric column with the scale whose sum it correlates with most."""
    numeric = [column for column in draft.unscaled if column.is_numeric and len(column.answers) > 3]
    if not (numeric and item_scores):
        return
    scales = list(item_scores)
    values = scores_of(numeric)
    scale_sums = np.array([scores.sum(axis=1) for scores in item_scores.values()]).T
    correlation, n_rows = correlate(np.hstack([values, scale_sums]))
    correlation[n_rows < _FEWEST_ROWS] *= 0  # Over a few rows, anything can correlate.
    with_scales = np.abs(correlation[: len(numeric), len(numeric) :])
    for column, total, strengths in zip(numeric, values.T, with_scales, strict=True):
        scale = scales[strengths.argmax()]
        strength = strengths.max()
        statistic = _statistic_of(total, item_scores[scale])
        if statistic:
            draft.add_total(column, statistic, scale, "it equals that in every row")
        elif strength > 0.95 or (strength > 0.4 and _is_subtotal(total, item_scores[scale])):
            draft.leave_alone([column], f"computed from items of {scale}")


def _statistic_of(total: FloatArray, item_scores: FloatArray) -> str | None:
    """Return "sum" or "mean" if the total is that of the items in every complete row."""
    complete = ~np.isnan(total + item_scores.sum(axis=1))
    if complete.sum() < _FEWEST_ROWS:
        return None
    return matching_statistic(total[complete], item_scores[complete])


def matching_statistic(total: FloatArray, item_scores: FloatArray) -> str | None:
    """Return "sum" or "mean" if the total is that of the items in every row that has a total."""
    has_total = ~np.isnan(total)
    statistics = {"sum": item_scores.sum(axis=1), "mean": item_scores.mean(axis=1)}
    for statistic, expected in statistics.items():
        differences = np.abs(expected - total)
        if np.all(differences[has_total] <= TOTAL_ROUNDING):
            return statistic
    return None


def _is_subtotal(total: FloatArray, item_scores: FloatArray) -> bool:
    """Say whether the first thousand rows show a sum or a mean of some of the items."""
    parts = find_parts(total[:1000], item_scores[:1000])
    return len(parts) > 0


def _weighted_sums(columns: list[Column], item_scores: FloatArray) -> list[Column]:
    """Return the continuous columns whose regression on the items has an R-squared over 0.9."""
    numeric = [column for column in columns if column.is_numeric and column.answered.any()]
    continuous = [column for column in numeric if len(column.answers) > MAX_LIKERT_CATEGORIES]
    if not continuous:
        return []
    n_items = item_scores.shape[1]
    complete = ~np.isnan(item_scores).any(axis=1)
    if complete.sum() < 10 * n_items:
        return []
    outcomes = standardise(scores_of(continuous)[complete])
    basis, _ = np.linalg.qr(standardise(item_scores[complete]))
    explained_squares = np.sum((basis.T @ outcomes) ** 2, axis=0)
    total_squares = np.sum(outcomes**2, axis=0)
    is_explained = explained_squares > 0.9 * total_squares
    return [continuous[index] for index in np.flatnonzero(is_explained)]


def keyed_scores(draft: Draft, items: list[Column]) -> FloatArray:
    """Return the items' scores, after reverse-scoring."""
    scores = scores_of(items)
    for index, column in enumerate(items):
        if draft.is_reversed(column):
            scores[:, index] = _lowest_plus_highest(draft, column) - scores[:, index]
    return scores


def _lowest_plus_highest(draft: Draft, column: Column) -> float:
    """Return the sum of an item's lowest and highest possible score."""
    bounds = draft.entries("bounds").get(column.name)
    categories = draft.entries("categories").get(column.name)
    levels = bounds or categories or column.order or []
    if column.answers_are_scores:
        return levels[0] + levels[-1]
    return 1 + len(levels)
