"""Sort people into classes by their covariates."""

from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.design import MIN_GROUP_SIZE
from sklearn_itemimpute.engine import methods_that
from sklearn_itemimpute.table import ScoreMatrix, Variable

# A numeric covariate with more values than this is taken to be continuous.
_MAX_NUMERIC_CLASSES = 20
# Above MAX_CATEGORIES, and odd, so that no covariate drops out of a key that overflows.
_KEY_BASE = 257


@dataclass(frozen=True)
class CovariateClasses:
    """The combinations of covariate values that enough people share.

    They are numbered from 1. Class 0 stands for the whole sample, and takes everyone else.
    ``values`` has each covariate's distinct values, and ``keys`` a sorted key for each class.
    """

    values: list[FloatArray]
    keys: np.ndarray

    @classmethod
    def learn(cls, data: ScoreMatrix) -> "CovariateClasses":
        """Find the classes of a sample."""
        covariates = zip(data.covariates, data.covariate_scores.T, strict=True)
        values = [_class_values(covariate, scores) for covariate, scores in covariates]
        if not values or any(len(distinct) == 0 for distinct in values):
            return cls([], np.empty(0, dtype=np.uint64))
        keys, is_known = _person_keys(values, data)
        distinct_keys, sizes = np.unique(keys[is_known], return_counts=True)
        return cls(values, distinct_keys[sizes >= MIN_GROUP_SIZE])

    def __len__(self) -> int:
        return len(self.keys)

    def assign(self, data: ScoreMatrix) -> IntArray:
        """Return each person's class."""
        if not len(self):
            return np.zeros(len(data), dtype=np.intp)
        keys, is_known = _person_keys(self.values, data)
        nearest = np.searchsorted(self.keys, keys).clip(max=len(self) - 1)
        has_class = is_known & (self.keys[nearest] == keys)
        return np.where(has_class, nearest + 1, 0)


def _class_values(covariate: Variable, scores: FloatArray) -> FloatArray:
    """Return a covariate's distinct values. Refuse one that is continuous."""
    observed = scores[~np.isnan(scores)]
    values = np.unique(observed)
    # In a small sample, numbers also count as continuous if under two people share each.
    max_values = min(_MAX_NUMERIC_CLASSES, max(5, len(observed) / 2))
    too_many = len(values) > max_values
    if covariate.kind == "continuous" or (covariate.has_mean and too_many):
        raise ValueError(
            f"Covariate {covariate.name!r} is continuous ({len(values)} different numbers), but "
            "this method works within classes. Bin it, list it in nominal= if the numbers are "
            "codes, or use a model-based imputer: "
            f"{methods_that(lambda info: info.covariates == 'any')}."
        )
    return values


def _person_keys(values: list[FloatArray], data: ScoreMatrix) -> tuple[np.ndarray, BoolArray]:
    """Return one key per person, and whether all of that person's values were seen in fit."""
    keys = np.zeros(len(data), dtype=np.uint64)
    is_known = np.ones(len(data), dtype=bool)
    for distinct, scores in zip(values, data.covariate_scores.T, strict=True):
        code = np.searchsorted(distinct, scores).clip(max=len(distinct) - 1)
        is_known &= distinct[code] == scores
        keys = keys * np.uint64(_KEY_BASE) + code.astype(np.uint64)
    return keys, is_known
