"""Check that the data suit a method, and that what it returns may reach a user's table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, Fill, FloatArray, Table, listing, warn
from sklearn_itemimpute.codebook import Codebook, resolve_layout
from sklearn_itemimpute.engine._answers import effective_fill
from sklearn_itemimpute.engine._info import MethodInfo, methods_that
from sklearn_itemimpute.table import Design, ScoreMatrix, column_names, pick_rows


def require_order(data: ScoreMatrix, method: str) -> None:
    """Refuse nominal items."""
    if names := [item.name for item in data.items if item.kind == "nominal"]:
        raise ValueError(
            f"{method} needs ordered answers, but item {listing(names)} has labels with no order. "
            "List the answers in order with Codebook(categories=...), leave the column out with "
            f"items=, or use {methods_that(lambda info: info.unordered_labels)}."
        )


def warn_of_unmodelled_design(design: Design, info: MethodInfo, method: str) -> None:
    """Name the parts of the study's design that the method ignores."""
    ignored = []
    if design.cluster is not None and not info.clusters:
        ignored.append("cluster=")
    if design.weight is not None and not info.weights:
        ignored.append("weight=")
    if design.stratum and not info.weights:
        ignored.append("stratum=")
    if ignored:
        warn(
            f"{method} cannot model {' or '.join(ignored)}, so its imputations ignore that part "
            f"of the design. Use {methods_that(lambda other: other.clusters and other.weights)}."
        )


def warn_of_pairs_never_observed(data: ScoreMatrix) -> None:
    """Name the items that nobody answered together, though both apply to someone."""
    answered = np.flatnonzero(data.answer_counts)
    two_fewest = np.sort(data.answer_counts[answered])[:2]
    if len(answered) < 2 or two_fewest.sum() > len(data):  # Then any two items must overlap.
        return
    together, both_apply = np.zeros((2, len(answered), len(answered)), dtype=np.float32)
    for block in data.select(answered).blocks():
        known = ~np.isnan(block.scores)
        together += _count_pairs(known)
        both_apply += _count_pairs(known | block.missing)
    pairs = answered[np.argwhere(np.triu((together == 0) & (both_apply > 0)))]
    if len(pairs):
        named = [(data.items[one].name, data.items[other].name) for one, other in pairs[:3]]
        warn(
            f"{len(pairs):,} pair(s) of items were never answered together, such as "
            f"{listing(named)}. The data say nothing of such a pair's correlation: in the "
            "completed tables it is the model's assumption, and intervals do not show that. Do "
            "not report it, and treat sums and reliabilities over such pairs with the same caution."
        )


def _count_pairs(cells: BoolArray) -> np.ndarray:
    return cells.T.astype(np.float32) @ cells.astype(np.float32)


def require_one_score_per_cell(returned: Any, block: ScoreMatrix, method: str) -> list[FloatArray]:
    """Return the method's scores as one float array per item."""
    if returned is None:
        returned = ()
    imputed = [np.asarray(scores, dtype=float) for scores in returned]
    if [scores.shape for scores in imputed] != [rows.shape for rows in block.missing_rows]:
        raise ValueError(
            f"{method}._impute must return one array per item, as long as that item's "
            "block.missing_rows. To pick them from a completed matrix, use block.at_missing."
        )
    return imputed


def require_valid(
    imputed: Sequence[FloatArray], data: ScoreMatrix, fill: Fill, method: str
) -> None:
    """Refuse scores that are not finite, or that the item cannot take."""
    for item, scores in zip(data.items, imputed, strict=True):
        if not scores.size:
            continue
        is_mean = effective_fill(item, fill) == "mean"
        valid = np.isfinite(scores)
        if valid.all():
            valid = scores == (item.clip(scores) if is_mean else item.nearest_answer(scores))
        if not valid.all():
            raise ValueError(
                f"{method}._impute gave {scores[~valid][0]} for item {item.name!r}, which is not "
                f"valid for fill={fill!r}. from_normal and Bins.choose return only valid scores."
            )


def warn_of_labels_without_means(data: ScoreMatrix) -> None:
    """Name the ordered items for which a mean cannot be written back."""
    if names := [item.name for item in data.items if item.kind == "ordinal" and not item.has_mean]:
        warn(
            f"Item {listing(names)} holds ordered labels, which have no mean, so fill='mean' gives "
            "the most probable label. For expected scores use fill='auto' and give fit a target, "
            "or convert the item to numbers. To keep labels, use fill='mode'."
        )


def weighted_rows(table: Table, sample_weight: Any) -> tuple[Table, FloatArray | None]:
    """Return the rows whose weight is not 0, and their weights over the mean, if those differ."""
    if sample_weight is None:
        return table, None
    try:
        weights = np.asarray(sample_weight, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError("sample_weight must hold numbers, one per row. Convert it.") from error
    if weights.shape not in ((), (len(table),)):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, and the table has {len(table)} rows. "
            "Give one weight per row."
        )
    weights = np.broadcast_to(weights, len(table))
    bad = ~np.isfinite(weights) | (weights < 0)
    if bad.any():
        raise ValueError(
            f"sample_weight is {weights[bad][0]:g} in row {bad.argmax()}. Weights must be finite "
            "and not negative: give a row that should not count a weight of 0."
        )
    rows = np.flatnonzero(weights)
    if not len(rows):
        raise ValueError("Every sample_weight is zero. Give some rows a positive weight.")
    if len(rows) < len(table):
        table = pick_rows(table, rows)
    weights = weights[rows]
    if not np.ptp(weights):
        return table, None
    return table, weights / weights.mean()


def without_analyses(book: Codebook, table: Table, method: str, *, warns: bool) -> Codebook:
    """Check the analyses, warn of those that the method will flatten, and return the rest."""
    names = column_names(table)
    layout = resolve_layout(book, names)
    positions = [*layout.design.get("by", ()), *layout.design.get("wave", ())]
    separate = [str(names[position]) for position in positions]
    nonlinear = [str(formula) for formula in layout.analyses if not formula.is_linear(separate)]
    if warns and nonlinear:
        warn(
            f"{method} cannot make imputations that suit the analysis {listing(nonlinear)}, and "
            f"will weaken its terms. Use {methods_that(lambda info: info.analyses)}."
        )
    return replace(book, analyses=None)
