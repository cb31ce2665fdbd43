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
    means = np.nansum(sample, axis=0) / counts.clip(1)
    # A missing answer counts as the item's mean, and a constant item correlates with nothing.
    centred = np.where(answered, sample - means, 0.0)
    norms = np.linalg.norm(centred, axis=0)
    varies = norms > 0
    centred /= np.where(varies, norms, np.inf)
    correlation = centred.T @ centred
    np.fill_diagonal(correlation, 1.0)

    component = np.linalg.eigh(correlation).eigenvectors[:, -1]
    signs = np.sign(component) * varies
    # An item's rest score is the sum of the other standardised items, each times its sign.
    rest_covariance = correlation @ signs - signs
    rest_variance = signs @ correlation @ signs - 2 * signs * rest_covariance - signs**2
    item_rest = rest_covariance / np.sqrt(rest_variance.clip(1e-12))
    # Fisher's z, over its standard error of 1 / sqrt(n - 3).
    z = np.arctanh(item_rest.clip(-0.999999, 0.999999)) * np.sqrt((counts - 3).clip(0.5))

    # Only items that clearly belong to one set vote; if none does, the clearest one.
    is_clear = np.abs(z) >= min(CLEAR_EVIDENCE, np.abs(z).max())
    votes = signs * is_clear
    majority = votes.sum()
    is_tie = bool(votes.any() and majority == 0)
    # A tie goes to the set with the higher answers, and then to that with the higher loadings.
    if majority == 0:
        majority = round(votes @ means, 9)
    if majority == 0:
        majority = votes @ component**2
    if majority == 0:
        majority = 1
    return z * np.sign(majority), is_tie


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
            columns = members[ordered[members]]
            if len(columns) < 2:
                continue
            z, is_tie = keying_and_tie(scores, columns)
            reverse[columns] = z < 0
            if is_tie:
                names = listing(items[item].rules.name for item in columns[z < 0])
                warn(
                    f"Scale {name!r} has as many items one way as the other, so its direction "
                    f"is a guess: the half with the lower answers is reverse-scored, {names}. "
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
            z, _ = keying_and_tie(data.scores, members)
            against.update(members[z < -CLEAR_EVIDENCE])
    if against:
        warn(
            f"Item {item_names(data, against)} correlates negatively with its scale. If it is "
            "keyed the other way, list it in Codebook(reverse=...); if it measures something else, "
            "give it its own scale in scales=."
        )
