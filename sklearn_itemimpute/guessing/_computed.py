"""Rules for the columns that were computed from others."""

from itertools import compress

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
    ordinal = [x for x in draft.open if x.is_whole or x.order]
    columns = [x for x in ordinal if 1 < len(x.answers) <= MAX_LIKERT_CATEGORIES]
    if len(columns) < 2:
        return
    correlation, counts = correlate(scores_of(columns))
    copies: dict[Column, Column] = {}
    for first, second in np.argwhere(
        np.triu((np.abs(correlation) > 0.6) & (counts >= _FEWEST_ROWS), 1)
    ):
        source, copy = columns[first], columns[second]
        stem = REVERSED_SUFFIX.sub("", str(source.name)).casefold()
        rest = str(copy.name).casefold().partition(stem)
        is_named_after = bool(rest[1]) and not rest[2][:1].isdigit()
        is_exact = abs(correlation[first, second]) > 1 - 1e-9 and len(copy.answers) > 2
        if (is_named_after or is_exact) and source not in copies and _determines(source, copy):
            copies.setdefault(copy, source)
    draft.leave_alone(copies, "recoded copies of other columns")


def totals(draft: Draft) -> None:
    """Find the sums and means of the scales, and leave other totals alone."""
    numeric = [x for x in draft.unscaled if x.is_numeric and len(x.answers) > 3]
    keyed = {name: keyed_scores(draft, members) for name, members in draft.scales.items()}
    if numeric and keyed:
        values, sums = scores_of(numeric), np.array([x.sum(axis=1) for x in keyed.values()]).T
        correlation, counts = correlate(np.hstack([values, sums]))
        # Over a few rows, anything can correlate.
        correlation = (correlation * (counts >= _FEWEST_ROWS))[: len(numeric), len(numeric) :]
        for column, total, with_scales in zip(numeric, values.T, np.abs(correlation), strict=True):
            scale = list(keyed)[with_scales.argmax()]
            if statistic := _statistic_of(total, keyed[scale]):
                draft.set("derived", column, {statistic: scale})
                draft.close(
                    [column],
                    f"The {statistic} of {scale}",
                    "it equals that in every row",
                    known=True,
                )
            elif with_scales.max() > 0.95 or (
                with_scales.max() > 0.4 and len(find_parts(total[:1000], keyed[scale][:1000]))
            ):
                draft.leave_alone([column], f"computed from items of {scale}")
    for scale, scores in keyed.items():
        draft.leave_alone(_explained(draft.unscaled, scores), f"computed from items of {scale}")
    draft.leave_alone(
        [x for x in draft.unscaled if x.words & _TOTAL_WORDS], "named like totals or recodes"
    )


def _explained(columns: list[Column], items: FloatArray) -> list[Column]:
    """Return the continuous columns that are nearly a weighted sum of the items."""
    numeric = [x for x in columns if x.is_numeric and x.answered.any()]
    continuous = [x for x in numeric if len(x.answers) > MAX_LIKERT_CATEGORIES]
    if not continuous:
        return []
    values, size = scores_of(continuous), items.shape[1]
    usable = ~np.isnan(items).any(axis=1)
    if usable.sum() < 10 * size:
        return []
    z, basis = standardise(values[usable]), np.linalg.qr(standardise(items[usable]))[0]
    return list(
        compress(continuous, np.sum((basis.T @ z) ** 2, axis=0) > 0.9 * np.sum(z**2, axis=0))
    )


def _determines(source: Column, copy: Column) -> bool:
    both = source.answered & copy.answered
    pairs = np.unique(source.codes[both] * len(copy.answers) + copy.codes[both])
    return len(pairs) == len(np.unique(source.codes[both]))


def keyed_scores(draft: Draft, members: list[Column]) -> FloatArray:
    """Return the items' scores, after reverse-scoring."""
    scores = scores_of(members)
    for item, column in zip(scores.T, members, strict=True):
        if column.name in draft.fields.get("reverse", ()):
            given = {**draft.fields.get("categories", {}), **draft.fields.get("bounds", {})}
            levels = given.get(column.name) or column.order or []
            item[:] = (
                levels[0] + levels[-1]
                if column.is_numeric and column.is_in_order
                else len(levels) + 1
            ) - item
    return scores


def _statistic_of(values: FloatArray, keyed: FloatArray) -> str | None:
    known = ~np.isnan(values + keyed.sum(axis=1))
    for statistic in ("sum", "mean") if known.sum() >= _FEWEST_ROWS else ():
        if np.abs(getattr(keyed[known], statistic)(axis=1) - values[known]).max() <= TOTAL_ROUNDING:
            return statistic
    return None
