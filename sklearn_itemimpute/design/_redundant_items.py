"""Notice items that follow from other items: totals, and copies in other units."""

from collections.abc import Sequence

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, evenly_spaced_rows, listing, warn
from sklearn_itemimpute.design._totals import TOTAL_ROUNDING
from sklearn_itemimpute.table import Coding, ScoreMatrix

# These three limit the time of the search for a total among the items.
_ROWS_SEARCHED = 1000
_MAX_CANDIDATES = 40
_MAX_PARTS = 60
# An exact fit shows nothing unless there are this many more rows than items.
_SPARE_ROWS = 5
# A sum of two items has twice their range, so an item this much wider than most may be a total.
_WIDER = 1.5
# A copy in other units may have been rounded. No two different questions correlate this highly.
_COPY_CORRELATION = 0.999
_FEWEST_ROWS_OF_A_COPY = 20
_ROWS_FOR_COPIES = 300


def find_parts(total: FloatArray, items: FloatArray) -> IntArray:
    """Return the items of which the column is a sum or a mean, perhaps reverse-scored, or none."""
    no_parts = np.empty(0, dtype=np.intp)
    has_total = ~np.isnan(total)
    total = total[has_total]
    items = items[has_total]

    # A total is usually empty wherever one of its items is, so those items are the most complete.
    # Take the items in that order, as long as enough rows have them all.
    missing = np.isnan(items)
    order = np.argsort(missing.sum(axis=0), kind="stable")
    has_all_so_far = ~np.logical_or.accumulate(missing[:, order], axis=1)
    n_complete = np.count_nonzero(has_all_so_far, axis=0)
    n_items_so_far = np.arange(1, len(order) + 1)
    candidates = order[n_complete > n_items_so_far + _SPARE_ROWS]
    rows = ~missing[:, candidates].any(axis=1)
    if len(candidates) < 2 or np.ptp(total[rows]) <= 10 * TOTAL_ROUNDING:
        return no_parts

    design = items[np.ix_(rows, candidates)]
    design = design - design.mean(axis=0)
    outcome = total[rows] - total[rows].mean()
    slopes = np.linalg.lstsq(design, outcome, rcond=None)[0]
    is_part = np.abs(slopes) > np.abs(slopes).max() / 2
    n_parts = is_part.sum()
    if not 1 < n_parts <= _MAX_PARTS:
        return no_parts
    sums = design @ (np.sign(slopes) * is_part)
    is_sum = np.ptp(outcome - sums) <= 2 * TOTAL_ROUNDING
    is_mean = np.ptp(outcome - sums / n_parts) <= 2 * TOTAL_ROUNDING
    return np.sort(candidates[is_part]) if is_sum or is_mean else no_parts


def warn_of_totals(scores: FloatArray, items: Sequence[Coding]) -> None:
    """Name the items that are totals of other items."""
    spans = np.array([coding.variable.high - coding.variable.low for coding in items])
    kinds = np.array([coding.variable.kind for coding in items])
    is_ordered = kinds != "nominal"
    is_wide = (kinds == "continuous") | (spans >= _WIDER * np.median(spans))
    candidates = np.flatnonzero(is_ordered & is_wide)
    others = np.flatnonzero(is_ordered & ~is_wide)
    if len(candidates) > _MAX_CANDIDATES:
        return
    sample = scores[evenly_spaced_rows(len(scores), _ROWS_SEARCHED)]
    for item in candidates.tolist():
        parts = others[find_parts(sample[:, item], sample[:, others])]
        if len(parts):
            names = listing(items[part].rules.name for part in parts)
            warn(
                f"Item {items[item].rules.name!r} is the total of {names}. As an item it is "
                "imputed apart from them, and inflates a reliability that it is part of. List it "
                "in derived= instead."
            )


def warn_of_copies(data: ScoreMatrix) -> None:
    """Name the items that are another item in other units, where both are to be imputed."""
    ordered = np.flatnonzero([item.kind != "nominal" for item in data.items])
    sample = data.scores[evenly_spaced_rows(len(data), _ROWS_FOR_COPIES)][:, ordered]
    for pair in _collinear_pairs(sample):
        both = sample[:, pair]
        first, second = both[~np.isnan(both).any(axis=1)].T
        is_rescaled = len(np.unique(first)) > 2 and np.any(first != second)
        if is_rescaled and data.missing[:, ordered[pair]].all(axis=1).any():
            one, other = (data.items[item].name for item in ordered[pair])
            warn(
                f"Item {other!r} is {one!r} in other units, and their imputed values will "
                "disagree. Impute only one, with Codebook(items=...), and compute the other "
                "afterwards with Imputations.assign."
            )


def _collinear_pairs(scores: FloatArray) -> IntArray:
    """Return the pairs of columns that lie on a line, in the rows that have both."""
    known = (~np.isnan(scores)).astype(float)
    values = np.nan_to_num(scores - np.fmin.reduce(scores))
    counts = (known.T @ known).clip(1)
    totals = values.T @ known
    squares = (values**2).T @ known - totals**2 / counts
    products = values.T @ values - totals * totals.T / counts
    correlates = products**2 >= _COPY_CORRELATION**2 * squares * squares.T
    is_line = correlates & (squares > 1e-9)
    is_copy = is_line & is_line.T & (counts >= _FEWEST_ROWS_OF_A_COPY)
    return np.argwhere(np.triu(is_copy, 1))
