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
    """

    values: list[FloatArray]
    keys: np.ndarray

    @classmethod
    def learn(cls, data: ScoreMatrix) -> "CovariateClasses":
        """Find the classes of a sample."""
        values = list(map(_class_values, data.covariates, data.covariate_scores.T))
        if not values or not all(map(len, values)):
            return cls([], np.empty(0, dtype=np.uint64))
        keys, known = _combine(values, data)
        distinct, sizes = np.unique(keys[known], return_counts=True)
        return cls(values, distinct[sizes >= MIN_GROUP_SIZE])

    def __len__(self) -> int:
        return len(self.keys)

    def assign(self, data: ScoreMatrix) -> IntArray:
        """Return each person's class."""
        if not len(self):
            return np.zeros(len(data), dtype=np.intp)
        keys, known = _combine(self.values, data)
        nearest = np.searchsorted(self.keys, keys).clip(max=len(self) - 1)
        return np.where(known & (self.keys[nearest] == keys), nearest + 1, 0)


def _class_values(covariate: Variable, scores: FloatArray) -> FloatArray:
    known = scores[~np.isnan(scores)]
    values = np.unique(known)
    too_many = len(values) > min(_MAX_NUMERIC_CLASSES, max(5, len(known) / 2))
    if covariate.kind == "continuous" or (covariate.has_mean and too_many):
        raise ValueError(
            f"Covariate {covariate.name!r} is continuous ({len(values)} different numbers), but "
            "this method works within classes. Bin it, list it in nominal= if the numbers are "
            "codes, or use a model-based imputer: "
            f"{methods_that(lambda info: info.covariates == 'any')}."
        )
    return values


def _combine(values: list[FloatArray], data: ScoreMatrix) -> tuple[np.ndarray, BoolArray]:
    """Return one key per person, and whether all of that person's values were seen in fit."""
    keys, known = np.zeros(len(data), dtype=np.uint64), np.ones(len(data), dtype=bool)
    for distinct, scores in zip(values, data.covariate_scores.T, strict=True):
        code = np.searchsorted(distinct, scores).clip(max=len(distinct) - 1)
        known &= distinct[code] == scores
        keys = keys * np.uint64(_KEY_BASE) + code.astype(np.uint64)
    return keys, known
