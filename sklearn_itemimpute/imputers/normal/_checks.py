"""Warn of items whose answers a normal draw would not resemble."""

import numpy as np
from scipy.special import ndtr

from sklearn_itemimpute._utils import FloatArray, listing, warn
from sklearn_itemimpute.table import ScoreMatrix, Variable

# Rounding may move a completed item's mean by this many standard deviations.
_TOLERATED_BIAS = 0.03
# With a mean of fewer standard deviations than this above 0, over 6% of the draws are negative.
_NEAR_ZERO = 1.5


def warn_of_non_normal_items(data: ScoreMatrix, means: FloatArray, sds: FloatArray) -> None:
    """Name the items that would get negative draws, and those that clipping would bias."""
    negative, skewed = [], []
    for item, mean, sd, rows in zip(data.items, means, sds, data.missing_rows, strict=False):
        if not (len(rows) and sd):
            continue
        if item.kind == "continuous" and not item.bounds:
            negative += [item.name] * bool(item.low >= 0 and mean < _NEAR_ZERO * sd)
        elif item.is_categorical:
            bias = abs(_rounded_mean(item, mean, sd) - mean) * len(rows) / len(data)
            skewed += [item.name] * bool(bias > _TOLERATED_BIAS * sd)
    if negative:
        warn(
            f"Item {listing(negative)} is never negative, but a normal model will draw negative "
            "values. Give its range in Codebook(bounds=...), or use JointItemImputer, which "
            "also keeps its skewness."
        )
    if skewed:
        warn(
            f"Item {listing(skewed)} is so skewed that rounded normal draws will bias its mean. "
            "Use JointItemImputer."
        )


def _rounded_mean(item: Variable, mean: float, sd: float) -> float:
    return float(np.diff(ndtr((item.cuts - mean) / sd), prepend=0.0, append=1.0) @ item.levels)
