"""How one item or covariate enters the joint model: as categories, a continuous term, or both."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.imputers.joint._continuous import Curve, Line, find_point_mass, find_shape
from sklearn_itemimpute.table import Variable

_MIN_MEAN_COUNT = 5
# An answer that only other groups or waves gave counts as at most half a person, as in Jeffreys's
# prior. The people who would have given it may be just those who dropped out.
_UNSEEN_COUNT = 0.5


@dataclass(frozen=True)
class Categories:
    """A term that gets a logit.

    Attributes
    ----------
    index : int
        Its variable's position in the score matrix.
    answers, proportions, extremity : ndarray of shape (n_categories,)
        The categories seen in fit, in any group or wave. Only a Likert item's differ in extremity.
    coding : ndarray of shape (n_categories, n_columns)
        Each category's standardised normal score, or its contrasts if there is no order.
    point_mass : float or None
        If given, the two categories say whether a continuous term differs from this value.
    """

    index: int
    variable: Variable
    answers: FloatArray
    proportions: FloatArray
    coding: FloatArray
    extremity: FloatArray
    point_mass: float | None = None

    @property
    def width(self) -> int:
        """The number of its columns in the normal model."""
        return self.coding.shape[1]

    def codes(self, scores: FloatArray) -> IntArray:
        """Return each label's category, or its side of the point mass; -1 if NaN or unseen."""
        if self.point_mass is not None:
            return np.where(np.isnan(scores), -1, scores != self.point_mass)
        codes = np.searchsorted(self.answers, scores).clip(max=len(self.answers) - 1)
        return np.where(self.answers[codes] == scores, codes, -1)


@dataclass(frozen=True)
class Continuous:
    """A term that is one normal column. At the ``point_mass``, if there is one, it is unknown."""

    index: int
    variable: Variable
    shape: Line | Curve
    point_mass: float | None = None
    width = 1

    def values(self, scores: FloatArray) -> FloatArray:
        """Return the column."""
        return self.shape.to_normal(np.where(scores == self.point_mass, np.nan, scores))


Term = Categories | Continuous


def make_terms(
    index: int, variable: Variable, scores: FloatArray, is_item: bool, elsewhere: FloatArray | None
) -> list[Term]:
    """Return a variable's terms; none if it does not vary.

    ``elsewhere`` has the proportions of a Likert item's levels in all groups and waves together.
    """
    known = scores[~np.isnan(scores)]
    if len(known) == 0 or known.min() == known.max():
        return []
    if not is_item and variable.kind != "nominal":
        # As in the analyses that will follow, a covariate counts as it stands.
        return [Continuous(index, variable, Line(float(known.mean()), float(known.std())))]
    if variable.is_categorical:
        counts = np.bincount(variable.nearest_level(known), minlength=len(variable.levels))
        if elsewhere is not None:
            expected = np.minimum(len(known) * elsewhere, _UNSEEN_COUNT)
            counts = np.where(counts > 0, counts, expected)
        seen = np.flatnonzero(counts)
        if variable.kind == "nominal" or len(seen) <= MAX_LIKERT_CATEGORIES:
            proportions = counts[seen] / counts.sum()
            return [_categories(index, variable, variable.levels[seen], proportions)]
    elif np.any(known % 1):
        answers, counts = np.unique(known, return_counts=True)
        # A Likert item in half steps is not continuous.
        if len(answers) <= min(MAX_LIKERT_CATEGORIES, len(known) / _MIN_MEAN_COUNT):
            return [_categories(index, variable, answers, counts / len(known))]
    point_mass = find_point_mass(known)
    if point_mass is None:
        return [Continuous(index, variable, find_shape(known))]
    proportions = np.bincount(known != point_mass) / len(known)
    return [
        _categories(index, variable, np.arange(2.0), proportions, point_mass),
        Continuous(index, variable, find_shape(known[known != point_mass]), point_mass),
    ]


def _categories(
    index: int,
    variable: Variable,
    answers: FloatArray,
    proportions: FloatArray,
    point_mass: float | None = None,
) -> Categories:
    extremity = np.zeros(len(answers))
    if variable.kind == "nominal":
        # Contrasts with mean 0, variance 1 and no correlation.
        roots = np.sqrt(proportions)[:, None]
        basis, _ = np.linalg.qr(roots, mode="complete")
        coding = basis[:, 1:] / roots
    else:
        # Normal scores: the mean of a normal variable over each category's stretch of it.
        cumulative = np.append(0, proportions.cumsum()).clip(max=1)
        thresholds = ndtri(cumulative)
        density = np.exp(-(thresholds**2) / 2)
        normal_scores = -np.diff(density) / proportions
        coding = _standardise(normal_scores, proportions)[:, None]
        if len(answers) > 2:
            middle = (variable.low + variable.high) / 2
            extremity = _standardise(np.abs(answers - middle), proportions)
    return Categories(
        index=index,
        variable=variable,
        answers=answers,
        proportions=proportions,
        coding=coding,
        extremity=extremity,
        point_mass=point_mass,
    )


def _standardise(values: FloatArray, proportions: FloatArray) -> FloatArray:
    centred = values - proportions @ values
    return centred / np.sqrt(proportions @ centred**2)
