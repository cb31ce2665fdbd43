"""The reverse-scored items of a scale, from their correlations and their names."""

from itertools import compress

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray
from sklearn_itemimpute.guessing._answer_formats import is_slider
from sklearn_itemimpute.guessing._batteries import REVERSED_SUFFIX
from sklearn_itemimpute.guessing._column import Column, answers_in
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._findings import Kind
from sklearn_itemimpute.guessing._structure import scores_of
from sklearn_itemimpute.table import CLEAR_EVIDENCE, keying_and_tie


def find_reversed(draft: Draft, items: list[Column]) -> None:
    """Mark the items that go against their scale, and flag those whose direction is unclear."""
    z_values, reason, advice = _directions(items)
    reverse = list(compress(items, z_values < -CLEAR_EVIDENCE))
    draft.fields.setdefault("reverse", []).extend(column.name for column in reverse)
    draft.decide(reverse, Kind.REVERSED, reason, advice)
    if is_slider(items[0]):
        _bound_sliders(draft, reverse, items)

    unclear = compress(items, np.abs(z_values) <= CLEAR_EVIDENCE)
    advice = "Check that they belong to it, and their direction."
    draft.decide(unclear, Kind.NOT_REVERSED, "they hardly correlate with their scale", advice)


def _directions(items: list[Column]) -> tuple[FloatArray, str, str]:
    """Return a z-value per item, which is negative if it is reversed, a reason, and any advice."""
    z_values, is_tie = keying_and_tie(scores_of(items), np.arange(len(items)))
    is_marked = np.array([bool(REVERSED_SUFFIX.search(str(column.name))) for column in items])

    # Marked items may be reverse-scored already, so the mark only says which side is which.
    if _marks_are_on_one_side(is_marked, z_values):
        if np.array_equal(is_marked, z_values > 0):
            z_values = -z_values
        if np.array_equal(is_marked, z_values < 0):
            reason = "they correlate negatively with the rest, and are named as reversed"
            return z_values, reason, ""

    if is_tie:
        first_clear = np.argmax(np.abs(z_values) > CLEAR_EVIDENCE)
        reason = "half the scale goes each way, and its first item is taken as not reversed"
        advice = "If the scale runs the other way, list the others in reverse."
        return z_values * np.sign(z_values[first_clear]), reason, advice

    are_many = np.sum(z_values < 0) >= len(items) / 3
    if are_many and z_values[0] < 0 and not is_marked.any():
        reason = "they correlate negatively with the rest, but are many and include the first item"
        advice = "If high answers on them mean a high score, list the others in reverse instead."
        return z_values, reason, advice
    return z_values, "they correlate negatively with most of their scale", ""


def _marks_are_on_one_side(is_marked: BoolArray, z_values: FloatArray) -> bool:
    """Say whether the scale clearly has two sides, and all its marked items are on one."""
    has_two_sides = np.any(z_values < -CLEAR_EVIDENCE)
    sides_of_marked = set(np.sign(z_values[is_marked]))
    return bool(has_two_sides) and len(sides_of_marked) == 1


def _bound_sliders(draft: Draft, reverse: list[Column], items: list[Column]) -> None:
    """Give reversed sliders the two ends that reverse-scoring needs."""
    answers = answers_in(items)
    for column in reverse:
        stated = draft.entries("bounds").get(column.name)
        if stated is None or not np.isfinite(stated).all():
            draft.set_entry("bounds", column, [min(answers), max(answers)])
