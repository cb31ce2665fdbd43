"""Mokken's automated item selection, and the distance between two of its results."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtri
from sklearn.metrics.cluster import contingency_matrix
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FloatArray, IntArray, Table
from sklearn_itemimpute.psychometrics._ceiling import Ceiling
from sklearn_itemimpute.psychometrics._complete import complete_scores
from sklearn_itemimpute.psychometrics._influence import centre

# So that an H exactly on a limit passes, whichever way it was rounded.
_ROUNDING = 1e-12


def mokken_scales(X: Table, lower_bound: float = 0.3, alpha: float = 0.05) -> IntArray:
    """Select items into Mokken scales.

    A scale starts from the free pair with the highest H, and grows by the item that keeps the
    scale's H highest. An item may join if it has no negative H with any item of the scale, and
    its H with the scale is significantly positive and at least the lower bound.

    Parameters
    ----------
    X : array or data frame of shape (n_people, n_items)
        Complete scores, all keyed in one direction.
    lower_bound : float, default=0.3
    alpha : float, default=0.05
        The one-sided level, which is divided by the number of tests made so far for the scale.

    Returns
    -------
    ndarray of shape (n_items,)
        Each item's scale, numbered from 1 in the order found; 0 for none.

    See Also
    --------
    sklearn_itemimpute.inference.pool_mokken : For imputed data.
    scalability : Loevinger's H of one scale.

    References
    ----------
    Mokken, R. J. (1971). A theory and procedure of scale analysis. Mouton.

    Sijtsma, K., & Molenaar, I. W. (2002). Introduction to nonparametric item response theory. Sage.

    Examples
    --------
    >>> from sklearn_itemimpute.datasets import make_categorical_blocks
    >>> from sklearn_itemimpute.psychometrics import mokken_scales
    >>> mokken_scales(make_categorical_blocks(random_state=0)[0])
    array([2, 2, 2, 2, 2, 2, 1, 1, 1, 1])
    """
    scores, _ = complete_scores(X, "mokken_scales", "inference.pool_mokken")
    return select_scales(scores, np.ones(len(scores)), lower_bound, alpha)


def select_scales(
    scores: FloatArray, weights: FloatArray, lower_bound: float, alpha: float
) -> IntArray:
    """Run the selection on the complete rows. A constant item joins no scale.

    The tests count Kish's effective number of people.
    """
    check_scalar(lower_bound, "lower_bound", Real, min_val=0, max_val=1)
    check_scalar(alpha, "alpha", Real, min_val=0, max_val=1, include_boundaries="neither")
    centred, weights = centre(scores, weights)
    covariance, ceiling = (centred.T * weights) @ centred, Ceiling(centred, weights).matrix
    n_people = 1 / (weights @ weights)
    null_variance = np.outer(covariance.diagonal(), covariance.diagonal()) / (n_people - 1)
    statistics = np.array([covariance, ceiling, null_variance])
    scales, varies = np.zeros(len(covariance), dtype=int), np.ptp(centred[weights > 0], axis=0) > 0
    while len(free := np.flatnonzero((scales == 0) & varies)) > 1:
        members = _grow_scale(statistics[:, free[:, None], free], lower_bound, alpha)
        if not members:
            break
        scales[free[members]] = scales.max() + 1
    return scales


def _grow_scale(statistics: FloatArray, lower_bound: float, alpha: float) -> list[int]:
    """Return one scale, given the free items' covariances, ceilings and null variances."""

    def qualifies(summed: FloatArray, n_tests: int) -> FloatArray:
        covariance, ceiling, null_variance = summed
        significant = covariance >= -ndtri(alpha / n_tests) * np.sqrt(null_variance)
        return significant & (covariance >= (lower_bound - _ROUNDING) * ceiling)

    pair_H = statistics[0] / statistics[1]
    n_tests = len(pair_H) * (len(pair_H) - 1) // 2
    starts = np.triu(qualifies(statistics, n_tests), 1)
    if not starts.any():
        return []
    first, second = divmod(int(np.where(starts, pair_H, -np.inf).argmax()), len(pair_H))
    members, within = [first, second], statistics[:, first, second]
    with_scale = statistics[:, first] + statistics[:, second]
    candidates = (pair_H[members] >= -_ROUNDING).all(axis=0)
    candidates[members] = False
    while candidates.any():
        n_tests += int(candidates.sum())
        allowed = candidates & qualifies(with_scale, n_tests)
        if not allowed.any():
            break
        scale_H = (within[0] + with_scale[0]) / (within[1] + with_scale[1])
        best = int(np.where(allowed, scale_H, -np.inf).argmax())
        members.append(best)
        within, with_scale = within + with_scale[:, best], with_scale + statistics[:, best]
        candidates &= pair_H[best] >= -_ROUNDING
        candidates[best] = False
    return members


def partition_distance(a: ArrayLike, b: ArrayLike) -> int:
    """Return the fewest items to move to turn one partition into the other.

    The scales' numbers do not matter. An item marked 0 stands alone, so a scale of 20 items is
    19 moves from no scale at all, as in van Ginkel, van der Ark and Sijtsma (2007a).

    Parameters
    ----------
    a, b : array of shape (n_items,)
        Each item's scale; 0 for none.

    Returns
    -------
    int

    See Also
    --------
    mokken_scales : Returns such a partition.

    References
    ----------
    Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007a). Multiple imputation of item scores
    in test and questionnaire data, and influence on psychometric results. Multivariate Behavioral
    Research, 42.

    Examples
    --------
    >>> from sklearn_itemimpute.psychometrics import partition_distance
    >>> partition_distance([1, 1, 1, 2, 2], [2, 2, 0, 1, 1])
    1
    """
    first, second = np.asarray(a), np.asarray(b)
    if first.ndim != 1 or first.shape != second.shape:
        raise ValueError(
            "Pass two lists with one scale number per item, for the same items; got shapes "
            f"{first.shape} and {second.shape}."
        )
    overlap = contingency_matrix(_with_singletons(first), _with_singletons(second))
    return int(len(first) - overlap[linear_sum_assignment(overlap, maximize=True)].sum())


def _with_singletons(scales: IntArray) -> IntArray:
    numbers = np.unique(scales, return_inverse=True)[1]
    return np.where(scales == 0, len(scales) + np.arange(len(scales)), numbers)
