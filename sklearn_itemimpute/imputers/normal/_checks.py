"""Warn of items whose answers a normal draw would not resemble."""

import numpy as np
from scipy.special import ndtr, ndtri

from sklearn_itemimpute._utils import FloatArray, listing, warn
from sklearn_itemimpute.table import ScoreMatrix, Variable

# Rounding or bounds may move a completed item's mean by this many standard deviations.
_TOLERATED_BIAS = 0.03
# With a mean of fewer standard deviations than this above 0, over 6% of the draws are negative.
_NEAR_ZERO = 1.5
_NORMAL_QUANTILES = ndtri((np.arange(1000) + 0.5) / 1000)


def warn_of_non_normal_items(data: ScoreMatrix, means: FloatArray, sds: FloatArray) -> None:
    """Name the items that would get negative draws, and those whose mean the draws would bias."""
    negative = []
    biased = []
    # The means and standard deviations may go on to the covariates.
    for item, mean, sd, rows in zip(data.items, means, sds, data.missing_rows, strict=False):
        if len(rows) == 0 or sd == 0:
            continue
        if item.kind == "continuous" and not item.bounds:
            if item.low >= 0 and mean < _NEAR_ZERO * sd:
                negative.append(item.name)
            continue
        bias_of_draws = abs(_mean_of_draws(item, mean, sd) - mean)
        bias_of_completed_mean = bias_of_draws * len(rows) / len(data)
        if bias_of_completed_mean > _TOLERATED_BIAS * sd:
            biased.append(item.name)
    if negative:
        warn(
            f"Item {listing(negative)} is never negative, but a normal model will draw negative "
            "values. Use JointItemImputer, which keeps its range and its skewness. Here, "
            "bounds= would raise its mean."
        )
    if biased:
        warn(
            f"Item {listing(biased)} is so skewed that normal draws, kept within its range, will "
            "bias its mean. Use JointItemImputer."
        )


def _mean_of_draws(item: Variable, mean: float, sd: float) -> float:
    """Return the mean of normal draws that are rounded, redrawn beyond the bounds, or clipped."""
    if item.is_categorical:
        below_cuts = ndtr((item.cuts - mean) / sd)
        probabilities = np.diff(below_cuts, prepend=0.0, append=1.0)
        return float(probabilities @ item.levels)
    draws = mean + sd * _NORMAL_QUANTILES
    low, high = item.bounds or (-np.inf, np.inf)
    kept = draws[(draws >= low) & (draws <= high)]
    if len(kept) == 0:
        kept = draws.clip(low, high)
    return float(item.clip(kept).mean())
