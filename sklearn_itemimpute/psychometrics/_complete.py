"""Read a table that must have no missing values."""

from collections.abc import Hashable, Sequence

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table, listing
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.table import ScoreMatrix, TableEncoder, as_table


def complete_scores(X: Table, function: str, pooled: str) -> tuple[FloatArray, list[Hashable]]:
    """Return the scores and names of at least two items, answered by at least two people."""
    if hasattr(X, "to_long"):
        raise TypeError(f"{function} takes one complete table. For imputations, use {pooled}.")
    _, data = TableEncoder.learn(as_table(X), Codebook(), for_analysis=True)
    require_scores(data, function)
    require_complete(data, function, f"Impute them and use {pooled}, or drop the incomplete rows.")
    if min(data.scores.shape) < 2:
        raise ValueError(
            f"{function} needs at least 2 people and 2 items; got shape {data.scores.shape}."
        )
    return data.scores, [item.name for item in data.items]


def require_scores(data: ScoreMatrix, function: str) -> None:
    """Refuse items whose answers have no order."""
    if names := [item.name for item in data.items if item.kind == "nominal"]:
        raise ValueError(
            f"{function} needs ordered scores, but item {listing(names)} has labels with no order. "
            "Give their order, with Codebook(categories=...) or as an ordered categorical, or "
            "leave the column out."
        )


def require_complete(data: ScoreMatrix, function: str, remedy: str) -> None:
    """Refuse missing cells."""
    if data.missing.any():
        incomplete = np.flatnonzero(data.missing.any(axis=0))
        names = listing(data.items[item].name for item in incomplete)
        raise ValueError(
            f"{function} needs complete data, but item {names} has missing cells (NaN). {remedy}"
        )


def require_variation(scores: FloatArray, names: Sequence[Hashable], function: str) -> None:
    """Refuse items on which everyone has the same score."""
    constant = np.flatnonzero(np.fmin.reduce(scores) == np.fmax.reduce(scores))
    if len(constant):
        raise ValueError(
            f"{function} needs items that vary, but everyone has the same score on item "
            f"{listing(names[item] for item in constant.tolist())}. Leave it out."
        )
