"""Warn of numbers among the items that are probably not answers."""

from collections.abc import Hashable, Sequence

import numpy as np

from sklearn_itemimpute._utils import FloatArray, evenly_spaced_rows, listing, plain_number, warn
from sklearn_itemimpute.table._coding import Coding
from sklearn_itemimpute.table._variable import Variable

_USUAL_CODES = frozenset(
    [8, 9, 66, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 7777, 8888, 9997, 9998, 9999, 99999]
)
# A warning names at most this many columns.
_MAX_NAMED = 12
# Below this proportion, fractions among whole numbers look like slips, not like measurements.
_FEW_FRACTIONS = 0.03
# Limits the time of the search for ID columns.
_ROWS_SEARCHED = 2000


def warn_of_stray_codes(
    columns: Sequence[FloatArray], codings: Sequence[Coding], *, fitted: bool
) -> list[Hashable]:
    """Name the values that lie far from a column's other answers, such as 99 among 1 to 5.

    With ``fitted``, the codings come from earlier data, and only new extremes are examined.
    Return the names of the columns.
    """
    is_bipolar = any(-5 <= coding.variable.low < -1 for coding in codings)
    strays_by_name = {}
    for values, coding in zip(columns, codings, strict=True):
        if coding.declared or coding.labels is not None or coding.rules.continuous:
            continue
        low, high = coding.variable.low, coding.variable.high
        if fitted:
            new = np.unique(values[(values < low) | (values > high)])
            n_levels = len(coding.variable.levels)
            strays = [value for value in new if _is_stray(value, low, high, n_distinct=n_levels)]
        else:
            distinct = _distinct_if_suspect(values, coding.variable)
            strays = _far_codes(distinct) or _near_codes(distinct, len(values), is_bipolar)
        if strays:
            strays_by_name[coding.rules.name] = listing(map(plain_number, strays), 4)
    names = list(strays_by_name)
    if names:
        parts = [f"{name!r} holds {strays_by_name[name]}" for name in names[:_MAX_NAMED]]
        if len(names) > _MAX_NAMED:
            parts.append(f"and {len(names) - _MAX_NAMED} more columns")
        warn(
            f"Some values lie far from the column's other answers: {'; '.join(parts)}. "
            "If they mean 'no answer', list them in Codebook(missing=...); if they are answers, "
            "say so with categories= or continuous=."
        )
    return names


def _distinct_if_suspect(values: FloatArray, variable: Variable) -> FloatArray:
    """Return a column's sorted values, or none if its range rules out a code. This saves a sort."""
    if variable.kind == "ordinal" and (variable.low < 0 or variable.high >= 8):
        counts = np.bincount(variable.nearest_level(values[~np.isnan(values)]))
        return variable.levels[np.flatnonzero(counts)]
    if variable.kind == "whole" or any(map(looks_like_code, (variable.low, variable.high))):
        return np.unique(values[~np.isnan(values)])
    return np.empty(0)


def _far_codes(distinct: FloatArray) -> list[float]:
    """Return the values far outside the run of answers. Codes may cluster, as 97, 98, 99 do."""
    answers = [value for value in distinct if not looks_like_code(value)]
    if not answers:
        return []
    low, high = answers[0], answers[-1]
    if len(answers) > 3 and _is_stray(high, low, answers[-2], n_distinct=len(answers) - 1):
        high = answers[-2]
    # A usual code that continues the run, as 8 and 9 do on a scale to 9, is an answer.
    for value in distinct[distinct > high]:
        if value - high <= 2:
            high = value
    for value in distinct[distinct < low][::-1]:
        if low - value <= 1:
            low = value
    if -high in distinct and 1 < high < 7:
        low = min(low, -high)  # A bipolar scale, which may skip its zero or have gaps.
    outside = distinct[(distinct < low) | (distinct > high)]
    return [value for value in outside if _is_stray(value, low, high, n_distinct=len(answers))]


def _near_codes(distinct: FloatArray, n_people: int, is_bipolar: bool) -> list[float]:
    """Return -1 below a scale from 0, or 9 above one to 7: too near to stand out by distance."""
    if distinct[:2].tolist() == [-1, 0] and 3 <= distinct[-1] < 8 and not is_bipolar:
        return [-1]
    if distinct[-2:].tolist() == [7, 9] and distinct[0] in (0, 1) and n_people >= 50:
        return [9]
    return []


def looks_like_code(value: float) -> bool:
    """Say whether a number is one that surveys often use for "no answer"."""
    return value in _USUAL_CODES or -value in _USUAL_CODES or value in (-1, -2, -3, -7)


def _is_stray(value: float, low: float, high: float, n_distinct: int) -> bool:
    """Say whether a value is too far from ``n_distinct`` answers between ``low`` and ``high``."""
    gap = max(low - value, value - high)
    if looks_like_code(value):
        is_far = gap >= 3 and gap > (high - low) / 2
        is_negative_among_positives = value < 0 < low and gap >= 2
        return is_far or is_negative_among_positives
    return n_distinct >= 3 and high - low <= 10 and gap > max(5 * (high - low), 20)


def warn_of_odd_fractions(scores: FloatArray, codings: Sequence[Coding]) -> None:
    """Name the items that a few fractions among whole numbers have made continuous."""
    names = [
        coding.rules.name
        for values, coding in zip(scores.T, codings, strict=True)
        if coding.variable.kind == "continuous"
        and not coding.rules.continuous
        and 0 < _proportion_of_fractions(values) < _FEW_FRACTIONS
    ]
    if names:
        warn(
            f"Item {listing(names)} has a few fractions among whole numbers, so its imputed "
            "values are neither rounded nor clipped. Correct the fractions, or list it in "
            "Codebook(continuous=...)."
        )


def _proportion_of_fractions(values: FloatArray) -> float:
    answers = values[~np.isnan(values)]
    return np.count_nonzero(answers % 1) / max(len(answers), 1)


def warn_of_identifiers(scores: FloatArray, codings: Sequence[Coding]) -> list[Hashable]:
    """Name, and return, the whole-number items in which no two people gave the same answer."""
    names = []
    sample = scores[evenly_spaced_rows(len(scores), _ROWS_SEARCHED)]
    n_rows = len(sample)
    for values, coding in zip(sample.T, codings, strict=True):
        variable = coding.variable
        if not variable.has_mean or variable.kind == "continuous" or coding.declared:
            continue
        n_possible = variable.high - variable.low + 1
        may_all_differ = n_possible >= n_rows >= 10
        if may_all_differ and not np.isnan(values).any() and len(np.unique(values)) == n_rows:
            names.append(variable.name)
    if names:
        warn(
            f"Item {listing(names)} has a different whole number in every row, like an ID, but "
            "is used as any other. Choose the items with Codebook(items=...), or list it in "
            "continuous= if it is a measurement."
        )
    return names
