"""Find the items that are keyed against the rest of their scale."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, evenly_spaced_rows, listing, warn
from sklearn_itemimpute.table._coding import Coding
from sklearn_itemimpute.table._matrix import ScoreMatrix, item_names

# A z-value: an unrelated item passes it, in either direction, about one time in 80.
CLEAR_EVIDENCE = 2.5
# Limits the time; the sign of a correlation needs no more.
_MAX_PEOPLE = 5000


def keying_and_tie(scores: FloatArray, columns: IntArray) -> tuple[FloatArray, bool]:
    """Return a z-value per item of a scale, and whether there was no majority.

    A z-value is negative where the item goes against the majority. The signs of the first
    principal component split the items into two sets, and the larger is taken as forward. Each
    item is then correlated with the others, reverse-scored to agree.
    A plain item-rest correlation fails when half of the scale is reversed.
    """
    sample = scores[evenly_spaced_rows(len(scores), _MAX_PEOPLE)][:, columns]
    answered = ~np.isnan(sample)
    counts = answered.sum(axis=0)
    centred = np.where(answered, sample - np.nansum(sample, axis=0) / counts.clip(1), 0.0)
    length = np.linalg.norm(centred, axis=0)
    centred /= np.where(length > 0, length, np.inf)
    correlation = centred.T @ centred
    np.fill_diagonal(correlation, 1.0)

    first = np.linalg.eigh(correlation).eigenvectors[:, -1]
    signs = np.sign(first) * (length > 0)
    with_rest = correlation @ signs - signs
    rest_variance = signs @ correlation @ signs - 2 * signs * with_rest - signs**2
    item_rest = with_rest / np.sqrt(rest_variance.clip(1e-12))
    z = np.arctanh(item_rest.clip(-0.999999, 0.999999)) * np.sqrt((counts - 3).clip(0.5))
    # Only items that clearly belong to one set vote. A tie goes to the set with higher answers.
    votes = signs * (np.abs(z) >= min(CLEAR_EVIDENCE, np.abs(z).max()))
    means = np.nansum(sample, axis=0) / counts.clip(1)
    majority = votes.sum() or round(votes @ means, 9) or votes @ first**2 or 1
    return z * np.sign(majority), bool(votes.any() and not votes.sum())


def set_keying(
    items: list[Coding], scores: FloatArray, scales: dict[Any, IntArray], *, auto: bool
) -> list[Coding]:
    """Reverse the items that the codebook lists or, if ``auto``, that go against their scale."""
    reverse = np.array([coding.rules.reverse for coding in items])
    ordered = np.array([coding.variable.kind != "nominal" for coding in items])
    if np.any(reverse & ~ordered):
        names = listing(items[item].rules.name for item in np.flatnonzero(reverse & ~ordered))
        raise ValueError(
            f"Item {names} is in reverse= but has no order. List its answers in categories=."
        )
    if auto:
        # From large to small, so that an item in several scales follows the smallest.
        for name, members in sorted(scales.items(), key=lambda scale: -len(scale[1])):
            if len(columns := members[ordered[members]]) > 1:
                evidence, is_tie = keying_and_tie(scores, columns)
                reverse[columns] = evidence < 0
                if is_tie:
                    warn(
                        f"Scale {name!r} has as many items one way as the other, so its direction "
                        "is a guess: the half with the lower answers is reverse-scored, "
                        f"{listing(items[x].rules.name for x in columns[evidence < 0])}. "
                        "List the reversed items in reverse=."
                    )
    return [
        replace(coding, is_reversed=bool(flag)) for coding, flag in zip(items, reverse, strict=True)
    ]


def warn_of_reversed_items(data: ScoreMatrix, scales: Iterable[IntArray]) -> None:
    """Name the items that clearly go against the rest of their scale."""
    against: set[int] = set()
    for members in scales:
        if len(members) > 1:
            against.update(members[keying_and_tie(data.scores, members)[0] < -CLEAR_EVIDENCE])
    if against:
        warn(
            f"Item {item_names(data, against)} correlates negatively with its scale. If it is "
            "keyed the other way, list it in Codebook(reverse=...); if it measures something else, "
            "give it its own scale in scales=."
        )
