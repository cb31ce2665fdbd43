"""Warn of items whose answers a normal draw would not resemble."""

import numpy as np
from scipy.special import ndtr

from sklearn_itemimpute._utils import FloatArray, listing, warn
from sklearn_itemimpute.table import ScoreMatrix, Variable

# Rounding may move a completed item's mean by this many standard deviations.
_TOLERATED_SHIFT = 0.03
_NEAR_ZERO = 1.5


def warn_of_misfit(data: ScoreMatrix, means: FloatArray, sds: FloatArray) -> None:
    """Name the amounts that would get negative draws, and the items that clipping would bias."""
    negative, skewed = [], []
    for item, mean, sd, holes in zip(data.items, means, sds, data.missing_rows, strict=False):
        if not (len(holes) and sd):
            continue
        if item.kind == "continuous" and not item.bounds:
            negative += [item.name] * bool(item.low >= 0 and mean < _NEAR_ZERO * sd)
        elif item.is_categorical:
            shift = abs(_rounded_mean(item, mean, sd) - mean) * len(holes) / len(data)
            skewed += [item.name] * bool(shift > _TOLERATED_SHIFT * sd)
    if negative:
        warn(
            f"Item {listing(negative)} is never negative, but a normal model will draw negative "
            "values. Give its range in Codebook(bounds=...), or use JointItemImputer, which "
            "also follows its skew."
        )
    if skewed:
        warn(
            f"Item {listing(skewed)} is so skewed that rounded normal draws will bias its mean. "
            "Use JointItemImputer."
        )


def _rounded_mean(item: Variable, mean: float, sd: float) -> float:
    return float(np.diff(ndtr((item.cuts - mean) / sd), prepend=0.0, append=1.0) @ item.levels)
