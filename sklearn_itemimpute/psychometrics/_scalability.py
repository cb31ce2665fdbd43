"""Loevinger's scalability coefficients, with standard errors."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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
    covariance, ceiling = centred.T @ centred / len(centred), Ceiling(centred)
    parts = _item_parts(centred, weights, ceiling)
    (H, on_scale), (item_H, on_items) = _ratio(*(x.sum(axis=-1) for x in parts)), _ratio(*parts)
    root_n = np.sqrt(len(scores))
    return Scalability(
        float(H),
        float(on_scale.std() / root_n),
        item_H,
        on_items.std(axis=0) / root_n,
        covariance / ceiling.matrix,
        names,
    )


def scalability_influence(scores: FloatArray, weights: FloatArray) -> Influence:
    """Return the scale's H, or NaN if no two items vary."""
    centred, weights = centre(scores, weights)
    if np.count_nonzero(np.ptp(centred[weights > 0], axis=0)) < 2:
        return Influence.from_function(np.nan, weights, weights)
    parts = _item_parts(centred, weights, Ceiling(centred, weights))
    H, influence = _ratio(*(each.sum(axis=-1) for each in parts))
    return Influence.from_function(float(H), influence, weights)


def _item_parts(centred: FloatArray, weights: FloatArray, ceiling: Ceiling) -> list[FloatArray]:
    """Return each item's covariance with the rest, its ceiling, and the influence on both."""
    with_rest = centred * (centred.sum(axis=1, keepdims=True) - centred)
    largest = ceiling.matrix.sum(axis=1) - ceiling.matrix.diagonal()
    return [weights @ with_rest, largest, with_rest, ceiling.influence()]


def _ratio(
    covariance: FloatArray, ceiling: FloatArray, on_covariance: FloatArray, on_ceiling: FloatArray
) -> tuple[FloatArray, FloatArray]:
    H = covariance / ceiling
    return H, (on_covariance - H * on_ceiling) / ceiling
