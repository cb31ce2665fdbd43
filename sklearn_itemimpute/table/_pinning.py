"""Make a codebook's defaults explicit, so that they stay the same when the table changes."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import Table, plain_number
from sklearn_itemimpute.codebook import MAX_CATEGORIES, Codebook
from sklearn_itemimpute.table._encoder import TableEncoder
from sklearn_itemimpute.table._matrix import ScoreMatrix
from sklearn_itemimpute.table._variable import to_user_keying


def pin_keying(codebook: Codebook, table: Table) -> Codebook:
    """Return a codebook that reverses the same items, with the same ranges, in any subgroup."""
    if not codebook.reverse:
        return codebook
    encoder, _ = TableEncoder.learn(table, codebook, for_analysis=True)
    reversed_items = [coding for coding in encoder.items if coding.is_reversed]
    ranges = {
        coding.rules.name: coding.labels or list(map(plain_number, coding.variable.levels))
        for coding in reversed_items
        if coding.variable.is_categorical and not coding.declared
    }
    return _pinned(codebook, encoder, ranges)


def pin_ranges(codebook: Codebook, fitted: TableEncoder, data: ScoreMatrix) -> Codebook:
    """Return a codebook that gives new rows the keying and ranges of the fitted rows.

    Their observed answers may not reach the ends of a scale, though their imputed values do.
    """
    ranges = {}
    for coding, scores in zip(fitted.items, to_user_keying(data.items, data.scores).T, strict=True):
        variable, seen = coding.variable, np.unique(scores[~np.isnan(scores)])
        is_learnt = variable.kind == "ordinal" and not (coding.declared or coding.labels)
        if is_learnt and not {variable.low, variable.high} <= set(seen):
            levels = np.union1d(variable.levels, seen)
            if len(levels) <= MAX_CATEGORIES:
                ranges[coding.rules.name] = list(map(plain_number, levels))
    return _pinned(codebook, fitted, ranges)


def _pinned(codebook: Codebook, encoder: TableEncoder, ranges: dict[Any, Any]) -> Codebook:
    """List the reverse-scored items, and add these categories to those that are in force."""
    if codebook.reverse == "auto":
        codebook = replace(codebook, reverse=[x.rules.name for x in encoder.items if x.is_reversed])
    if not ranges:
        return codebook
    others = (x for x in encoder.layout.described.values() if not x.is_item)
    declared = [*others, *(coding.rules for coding in encoder.items if coding.declared)]
    return replace(
        codebook, categories={x.name: x.categories for x in declared if x.categories} | ranges
    )
