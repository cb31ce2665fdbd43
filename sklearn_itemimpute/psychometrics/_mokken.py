"""Mokken's automated item selection, and the distance between two of its results."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtri
from sklearn.metrics.cluster import contingency_matrix
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, Table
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
    covariance = (centred.T * weights) @ centred
    variances = covariance.diagonal()
    n_people = 1 / (weights @ weights)
    pairs = _PairSums(
        covariance=covariance,
        ceiling=Ceiling(centred, weights).matrix,
        null_variance=np.outer(variances, variances) / (n_people - 1),
    )
    varies = np.ptp(centred[weights > 0], axis=0) > 0
    scales = np.zeros(len(covariance), dtype=int)
    free = np.flatnonzero(varies)
    while len(free) > 1:
        members = _grow_scale(pairs[np.ix_(free, free)], lower_bound, alpha)
        if not members:
            break
        scales[free[members]] = scales.max() + 1
        free = np.delete(free, members)
    return scales


@dataclass(frozen=True)
class _PairSums:
    """What H and its test need, for pairs of items or summed over several pairs.

    ``null_variance`` is the variance of the covariance if the items are independent. Indexing and
    adding apply to all three arrays.
    """

    covariance: FloatArray
    ceiling: FloatArray
    null_variance: FloatArray

    def __getitem__(self, index: int | tuple[int | IntArray, ...]) -> "_PairSums":
        return _PairSums(self.covariance[index], self.ceiling[index], self.null_variance[index])

    def __add__(self, other: "_PairSums") -> "_PairSums":
        return _PairSums(
            covariance=self.covariance + other.covariance,
            ceiling=self.ceiling + other.ceiling,
            null_variance=self.null_variance + other.null_variance,
        )

    @property
    def H(self) -> FloatArray:
        return self.covariance / self.ceiling

    def qualifies(self, lower_bound: float, level: float) -> BoolArray:
        """Return where H is significantly positive, and at least the lower bound."""
        critical_z = -ndtri(level)
        is_significant = self.covariance >= critical_z * np.sqrt(self.null_variance)
        is_high_enough = self.covariance >= (lower_bound - _ROUNDING) * self.ceiling
        return is_significant & is_high_enough


def _grow_scale(pairs: _PairSums, lower_bound: float, alpha: float) -> list[int]:
    """Return the members of one scale, given all pairs of the free items."""
    pair_H = pairs.H
    n_items = len(pair_H)
    n_tests = n_items * (n_items - 1) // 2
    may_start = np.triu(pairs.qualifies(lower_bound, alpha / n_tests), 1)
    if not may_start.any():
        return []
    first, second = divmod(_highest_allowed(pair_H, may_start), n_items)
    members = [first, second]
    # The sums over the pairs of members, and over each item's pairs with the members.
    within_scale = pairs[first, second]
    with_scale = pairs[first] + pairs[second]
    is_candidate = (pair_H[first] >= -_ROUNDING) & (pair_H[second] >= -_ROUNDING)
    is_candidate[members] = False
    while is_candidate.any():
        n_tests += int(is_candidate.sum())
        may_join = is_candidate & with_scale.qualifies(lower_bound, alpha / n_tests)
        if not may_join.any():
            break
        if_joined = within_scale + with_scale
        best = _highest_allowed(if_joined.H, may_join)
        members.append(best)
        within_scale = if_joined[best]
        with_scale = with_scale + pairs[best]
        is_candidate &= pair_H[best] >= -_ROUNDING
        is_candidate[best] = False
    return members


def _highest_allowed(H: FloatArray, is_allowed: BoolArray) -> int:
    """Return the flat position of the highest H among those allowed."""
    return int(np.where(is_allowed, H, -np.inf).argmax())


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
    first = np.asarray(a)
    second = np.asarray(b)
    if first.ndim != 1 or first.shape != second.shape:
        raise ValueError(
            "Pass two lists with one scale number per item, for the same items; got shapes "
            f"{first.shape} and {second.shape}."
        )
    overlap = contingency_matrix(_with_singletons(first), _with_singletons(second))
    # Match the scales one to one, so that as many items as possible stay where they are.
    rows, columns = linear_sum_assignment(overlap, maximize=True)
    n_staying = overlap[rows, columns].sum()
    return int(len(first) - n_staying)


def _with_singletons(scales: IntArray) -> IntArray:
    """Renumber the scales, and give each item that is in none a number of its own."""
    _, numbers = np.unique(scales, return_inverse=True)
    unused_numbers = len(scales) + np.arange(len(scales))
    return np.where(scales == 0, unused_numbers, numbers)
