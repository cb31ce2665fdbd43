"""Cronbach's alpha."""

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table
from sklearn_itemimpute.psychometrics._complete import complete_scores
from sklearn_itemimpute.psychometrics._influence import Influence, centre

# A total's variance this far below the items' is rounding error.
_ROUNDING = 1e-14


def cronbach_alpha(X: Table) -> float:
    r"""Return Cronbach's alpha of one scale.

    Parameters
    ----------
    X : array or data frame of shape (n_people, n_items)
        Complete scores, all keyed in one direction.

    Returns
    -------
    float
        :math:`\frac{J}{J-1} \left(1 - \sum_j s_j^2 / s_+^2\right)`, where :math:`s_+^2` is the
        variance of the total score.

    See Also
    --------
    sklearn_itemimpute.inference.pool_alpha : For imputed data, with an interval.
    mcdonald_omega : Reliability with unequal loadings.

    References
    ----------
    Cronbach, L. J. (1951). Coefficient alpha and the internal structure of tests. Psychometrika,
    16.

    Examples
    --------
    >>> from sklearn_itemimpute.psychometrics import cronbach_alpha
    >>> round(cronbach_alpha([[1, 2], [2, 2], [3, 5]]), 3)
    0.857
    """
    scores, _ = complete_scores(X, "cronbach_alpha", "inference.pool_alpha")
    alpha = alpha_from_scores(scores)
    if np.isnan(alpha):
        raise ValueError("Everyone has the same total score, so alpha is undefined.")
    return alpha


def alpha_from_scores(scores: FloatArray) -> float:
    """Return alpha of a complete matrix, or NaN if the total score does not vary."""
    n_items = scores.shape[1]
    item_variance = sum(column.var() for column in scores.T)
    total_variance = scores.sum(axis=1).var()
    if total_variance <= _ROUNDING * item_variance:
        return np.nan
    return float(n_items / (n_items - 1) * (1 - item_variance / total_variance))


def alpha_influence(scores: FloatArray, weights: FloatArray) -> Influence:
    """Return alpha, or NaN if the total score does not vary."""
    centred, weights = centre(scores, weights)
    item_squares = np.einsum("ij,ij->i", centred, centred)
    total_squares = centred.sum(axis=1) ** 2
    item_variance = weights @ item_squares
    total_variance = weights @ total_squares
    any_item_varies = np.ptp(centred[weights > 0], axis=0).any()
    if total_variance <= _ROUNDING * item_variance or not any_item_varies:
        return Influence.from_function(np.nan, total_squares, weights)
    n_items = scores.shape[1]
    correction = n_items / (n_items - 1)
    variance_ratio = item_variance / total_variance
    alpha = correction * (1 - variance_ratio)
    influence = correction * (variance_ratio * total_squares - item_squares) / total_variance
    return Influence.from_function(alpha, influence, weights)
