"""Columns with too many values for a logit, such as pay, hours or a slider."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, roots_hermitenorm

from sklearn_itemimpute._utils import FloatArray, evenly_spaced_rows
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES

_MIN_POINT_MASS = 0.05
_N_KNOTS = 201
_ROWS_FOR_SHAPE = 100_000
# How far below 1 the correlation with normal scores may fall: about a skewness of one half.
_TOLERATED_SHAPE = 0.008
# In standard deviations. This is about the width of a histogram's bar, so no pile shows at 0.
_BEND_FROM_ZERO = 0.2
_NODES, _NODE_WEIGHTS = roots_hermitenorm(41)


def find_point_mass(known: FloatArray) -> float | None:
    """Return the value, 0 or an end of the range, that is so common as to be a point mass."""
    values, counts = np.unique(known, return_counts=True)
    is_candidate = values == 0
    if len(values) > MAX_LIKERT_CATEGORIES:
        is_candidate[[0, -1]] = True
    if len(values) <= 2 or not is_candidate.any():
        return None
    commonest = np.argmax(np.where(is_candidate, counts, 0))
    enough = max(_MIN_POINT_MASS * len(known), 2 * np.median(counts), 3)
    return float(values[commonest]) if counts[commonest] >= enough else None


@dataclass(frozen=True)
class Line:
    """A column that is near enough to normal, and so is only standardised."""

    centre: float
    sd: float
    is_never_negative: bool = False

    def to_normal(self, scores: FloatArray) -> FloatArray:
        """Standardise scores."""
        return (scores - self.centre) / self.sd

    def from_normal(self, values: FloatArray) -> FloatArray:
        """Return scores, which rise with the values.

        If the column is never negative, a score near 0 bends away from it in an exponential tail,
        since clipping would pile the scores up there.
        """
        scores = self.centre + self.sd * values
        if not self.is_never_negative:
            return scores
        bend = _BEND_FROM_ZERO * self.sd
        tail = bend * np.exp(np.minimum(scores, bend) / bend - 1)
        return np.where(scores < bend, tail, scores)


@dataclass(frozen=True)
class Curve:
    """A column's quantiles against those of the normal distribution."""

    normal: FloatArray
    quantiles: FloatArray

    def to_normal(self, scores: FloatArray) -> FloatArray:
        """Return normal scores. People who tie get the mean of the stretch that they share."""
        distinct, stretch = np.unique(self.quantiles, return_inverse=True)
        density = np.exp(-(self.normal**2) / 2)
        middles = np.bincount(stretch, density * self.normal) / np.bincount(stretch, density)
        return np.interp(scores, distinct, middles)

    def from_normal(self, values: FloatArray) -> FloatArray:
        """Return scores, within the range that was observed."""
        return np.interp(values, self.normal, self.quantiles)


def find_shape(known: FloatArray) -> Line | Curve:
    """Choose how to make a column normal. A curve would distort a relation that is a line."""
    in_order = np.sort(known[evenly_spaced_rows(len(known), _ROWS_FOR_SHAPE)])
    if len(np.unique(in_order)) > MAX_LIKERT_CATEGORIES:
        normal = ndtri((np.arange(len(in_order)) + 0.5) / len(in_order))
        correlation = np.corrcoef(in_order, normal)[0, 1]
        if 1 - correlation > _TOLERATED_SHAPE + 1 / len(known):
            knots = np.linspace(normal[0], normal[-1], _N_KNOTS)
            return Curve(knots, np.quantile(in_order, ndtr(knots), method="hazen"))
    return Line(float(known.mean()), float(known.std()), is_never_negative=bool(known.min() >= 0))


def expected_score(shape: Line | Curve, mean: FloatArray, variance: FloatArray) -> FloatArray:
    """Return the mean score of a normal variable, by Gauss-Hermite quadrature."""
    scores = shape.from_normal(mean[..., None] + np.sqrt(variance)[..., None] * _NODES)
    return scores @ (_NODE_WEIGHTS / _NODE_WEIGHTS.sum())
