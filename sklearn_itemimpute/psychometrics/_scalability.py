"""Loevinger's scalability coefficients, with standard errors."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table, TabularResult
from sklearn_itemimpute.psychometrics._ceiling import Ceiling
from sklearn_itemimpute.psychometrics._complete import complete_scores, require_variation
from sklearn_itemimpute.psychometrics._influence import Influence, centre


@dataclass(frozen=True, repr=False, eq=False)
class Scalability(TabularResult):
    """Loevinger's H of a scale, its items and their pairs.

    Attributes
    ----------
    H, H_se : float
    item_H, item_H_se : ndarray of shape (n_items,)
    pair_H : ndarray of shape (n_items, n_items)
    names : list
        The items.

    See Also
    --------
    scalability : Returns this.
    """

    H: float
    H_se: float
    item_H: FloatArray
    item_H_se: FloatArray
    pair_H: FloatArray
    names: Sequence[Hashable]

    def _row_names(self) -> Sequence[object]:
        return ["scale", *self.names]

    def _columns(self) -> Mapping[str, Any]:
        return {"H": [self.H, *self.item_H], "std_error": [self.H_se, *self.item_H_se]}


def scalability(X: Table) -> Scalability:
    """Return Loevinger's H: covariances over the largest that the margins allow.

    Parameters
    ----------
    X : array or data frame of shape (n_people, n_items)
        Complete scores, all keyed in one direction.

    Returns
    -------
    Scalability

    See Also
    --------
    sklearn_itemimpute.inference.pool_scalability : For imputed data.
    mokken_scales : Select items into scales by H.

    Notes
    -----
    The largest covariance is that of the sorted columns. Standard errors come from each person's
    influence on the ratio, so no table of response patterns is built.

    References
    ----------
    Mokken, R. J. (1971). A theory and procedure of scale analysis. Mouton.

    Sijtsma, K., & Molenaar, I. W. (2002). Introduction to nonparametric item response theory. Sage.

    Examples
    --------
    >>> from sklearn_itemimpute.psychometrics import scalability
    >>> round(scalability([[0, 0], [0, 1], [1, 0], [1, 1], [1, 1], [0, 0]]).H, 3)
    0.333
    """
    scores, names = complete_scores(X, "scalability", "inference.pool_scalability")
    require_variation(scores, names, "scalability")
    centred, weights = centre(scores, np.ones(len(scores)))
    covariance = centred.T @ centred / len(centred)
    ceiling = Ceiling(centred)
    by_item = _item_ratios(centred, weights, ceiling)
    H, scale_influence = by_item.summed().coefficient()
    item_H, item_influence = by_item.coefficient()
    root_n = np.sqrt(len(scores))
    return Scalability(
        H=float(H),
        H_se=float(scale_influence.std() / root_n),
        item_H=item_H,
        item_H_se=item_influence.std(axis=0) / root_n,
        pair_H=covariance / ceiling.matrix,
        names=names,
    )


def scalability_influence(scores: FloatArray, weights: FloatArray) -> Influence:
    """Return the scale's H, or NaN if no two items vary."""
    centred, weights = centre(scores, weights)
    n_varying = np.count_nonzero(np.ptp(centred[weights > 0], axis=0))
    if n_varying < 2:
        return Influence.from_function(np.nan, weights, weights)
    by_item = _item_ratios(centred, weights, Ceiling(centred, weights))
    H, influence = by_item.summed().coefficient()
    return Influence.from_function(float(H), influence, weights)


def item_scalabilities(scores: FloatArray, weights: FloatArray) -> FloatArray:
    """Return each item's H, or NaN if it or all the others do not vary."""
    centred, weights = centre(scores, weights)
    varies = np.ptp(centred[weights > 0], axis=0) > 0
    H = np.full(len(varies), np.nan)
    if np.count_nonzero(varies) > 1:
        centred = centred[:, varies]
        H[varies], _ = _item_ratios(centred, weights, Ceiling(centred, weights)).coefficient()
    return H


class _CovarianceRatio(NamedTuple):
    """The numerator and the denominator of H, and each person's (a row) influence on them."""

    covariance: FloatArray
    ceiling: FloatArray
    covariance_influence: FloatArray
    ceiling_influence: FloatArray

    def summed(self) -> "_CovarianceRatio":
        """Return the scale's ratio, given its items'."""
        return _CovarianceRatio(
            covariance=self.covariance.sum(),
            ceiling=self.ceiling.sum(),
            covariance_influence=self.covariance_influence.sum(axis=1),
            ceiling_influence=self.ceiling_influence.sum(axis=1),
        )

    def coefficient(self) -> tuple[FloatArray, FloatArray]:
        """Return H, and each person's influence on it by the quotient rule."""
        H = self.covariance / self.ceiling
        influence = (self.covariance_influence - H * self.ceiling_influence) / self.ceiling
        return H, influence


def _item_ratios(centred: FloatArray, weights: FloatArray, ceiling: Ceiling) -> _CovarianceRatio:
    """Return each item's covariance with the sum of the others, over the largest possible."""
    products_with_rest = centred * (centred.sum(axis=1, keepdims=True) - centred)
    return _CovarianceRatio(
        covariance=weights @ products_with_rest,
        ceiling=ceiling.matrix.sum(axis=1) - ceiling.matrix.diagonal(),
        covariance_influence=products_with_rest,
        ceiling_influence=ceiling.influence(),
    )
