"""Warn of numbers among the items that are probably not answers."""

from collections.abc import Sequence

import numpy as np

from sklearn_itemimpute._utils.blocks import spread_rows
from sklearn_itemimpute._utils.messages import listing, warn
from sklearn_itemimpute._utils.typing import FloatArray
from sklearn_itemimpute.table._coding import Coding, plain_number

_USUAL_CODES = frozenset(
    [8, 9, 66, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 7777, 8888, 9997, 9998, 9999, 99999]
)


def warn_of_stray_codes(
    columns: Sequence[FloatArray], codings: Sequence[Coding], *, fitted: bool
) -> None:
    """Name the values that lie far from an item's other answers, such as 99 among 1 to 5.

    With ``fitted``, the codings come from earlier data, and only new extremes are examined.
    """
    found = []
    for values, coding in zip(columns, codings, strict=True):
        if coding.declared or coding.labels is not None or coding.rules.continuous:
            continue
        if strays := _strays(values, coding, fitted):
            found.append(f"{coding.rules.name!r} holds {listing(strays, 4)}")
    if found:
        more = f"; and {len(found) - 12} more items" if len(found) > 12 else ""
        warn(
            f"Some values lie far from the column's other answers: {'; '.join(found[:12])}{more}. "
            "If they mean 'no answer', list them in Codebook(missing=...); if they are answers, "
            "say so with categories= or continuous=."
        )


def _strays(values: FloatArray, coding: Coding, fitted: bool) -> list[float]:
    variable = coding.variable
    low, high = variable.low, variable.high
    if fitted:
        new = np.unique(values[(values < low) | (values > high)])
        return [plain_number(value) for value in new if _is_stray(value, low, high, 2)]
    if variable.kind == "ordinal":
        if low >= 0 and high < 8:
            return []
        answers = values[~np.isnan(values)]
        distinct = variable.levels[np.flatnonzero(np.bincount(variable.nearest_level(answers)))]
        # Two common codes lie too near the answers to stand out by their distance.
        if low == -1 and 3 <= high < 8 and distinct[1] == 0:
            return [-1]
        if distinct[-2:].tolist() == [7, 9] and low >= 0 and len(answers) >= 50:
            return [9]
    elif variable.kind == "whole" or any(map(looks_like_code, (low, high))):
        distinct = np.unique(values[~np.isnan(values)])
    else:
        return []
    # The answers are the run of values around the median; codes may cluster, as 97, 98, 99 do.
    plain = [value for value in distinct if not looks_like_code(value)]
    if len(plain) == 0:
        return []
    core_low, core_high = plain[0], plain[-1]
    if len(plain) > 3 and _is_stray(core_high, core_low, plain[-2], len(plain) - 1):
        core_high = plain[-2]
    for value in distinct[distinct > core_high]:
        core_high = value if value - core_high <= 2 else core_high
    for value in distinct[distinct < core_low][::-1]:
        core_low = value if core_low - value <= 1 else core_low
    if np.array_equal(distinct, -distinct[::-1]) and len(distinct) > 1 and core_high < 8:
        core_low = -core_high  # A bipolar scale may skip its zero.
    outside = distinct[(distinct < core_low) | (distinct > core_high)]
    return [
        plain_number(value)
        for value in outside
        if _is_stray(value, core_low, core_high, len(plain))
    ]


def looks_like_code(value: float) -> bool:
    """Say whether a number is one that surveys often use for "no answer"."""
    return value in _USUAL_CODES or -value in _USUAL_CODES or value in (-1, -2, -3, -7)


def _is_stray(value: float, low: float, high: float, n_distinct: int) -> bool:
    gap = max(low - value, value - high)
    if looks_like_code(value):
        return (gap >= 3 and gap > (high - low) / 2) or (value < 0 < low and gap >= 2)
    return n_distinct >= 3 and high - low <= 10 and gap > max(5 * (high - low), 20)


def warn_of_odd_fractions(scores: FloatArray, codings: Sequence[Coding]) -> None:
    """Name the items that a few fractions among whole numbers have made continuous."""
    names = [
        coding.rules.name
        for values, coding in zip(scores.T, codings, strict=True)
        if coding.variable.kind == "continuous"
        and not coding.rules.continuous
        and 0
        < np.count_nonzero(np.floor(values) < values)
        < 0.03 * np.count_nonzero(values == values)
    ]
    if names:
        warn(
            f"Item {listing(names)} has a few fractions among whole numbers, so its fills are "
            "neither rounded nor clipped. Correct them, or list it in Codebook(continuous=...)."
        )


def warn_of_identifiers(scores: FloatArray, codings: Sequence[Coding]) -> None:
    """Name the whole-number items in which nobody gave the same answer as anyone else."""
    names = []
    for values, coding in zip(scores[spread_rows(len(scores), 2000)].T, codings, strict=True):
        variable = coding.variable
        numbers = variable.has_mean and variable.kind != "continuous" and not coding.declared
        wide_enough = numbers and variable.high - variable.low + 1 >= len(values) >= 10
        if wide_enough and not np.isnan(values).any() and len(np.unique(values)) == len(values):
            names.append(variable.name)
    if names:
        warn(
            f"Item {listing(names)} has a different whole number in every row, like an ID. "
            "Choose the items with Codebook(items=...), or list it in continuous= if it is a "
            "measurement."
        )
