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
    user_scores = to_user_keying(data.items, data.scores)
    for coding, scores in zip(fitted.items, user_scores.T, strict=True):
        variable = coding.variable
        seen = np.unique(scores[~np.isnan(scores)])
        is_learnt = variable.kind == "ordinal" and not (coding.declared or coding.labels)
        reaches_both_ends = variable.low in seen and variable.high in seen
        if is_learnt and not reaches_both_ends:
            levels = np.union1d(variable.levels, seen)
            if len(levels) <= MAX_CATEGORIES:
                ranges[coding.rules.name] = list(map(plain_number, levels))
    return _pinned(codebook, fitted, ranges)


def _pinned(codebook: Codebook, encoder: TableEncoder, ranges: dict[Any, Any]) -> Codebook:
    """List the reverse-scored items, and add these categories to those that are in force."""
    if codebook.reverse == "auto":
        reverse = [coding.rules.name for coding in encoder.items if coding.is_reversed]
        codebook = replace(codebook, reverse=reverse)
    if not ranges:
        return codebook
    declared = [rules for rules in encoder.layout.described.values() if not rules.is_item]
    declared += [coding.rules for coding in encoder.items if coding.declared]
    categories = {rules.name: rules.categories for rules in declared if rules.categories}
    return replace(codebook, categories=categories | ranges)
