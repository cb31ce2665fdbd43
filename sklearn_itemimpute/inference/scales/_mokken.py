"""The Mokken scales on which most imputations agree."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from sklearn_itemimpute._utils import FloatArray, IntArray, TabularResult
from sklearn_itemimpute.inference.pooling import CompletedScores, Domain
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import select_scales


@dataclass(frozen=True, repr=False, eq=False)
class PooledMokken(TabularResult):
    """Mokken scales after imputation. ``np.asarray`` gives ``scales``.

    Attributes
    ----------
    scales : ndarray of shape (n_items,)
        Each item's most frequent scale; 0 for none.
    agreement : ndarray of shape (n_items,)
        The proportion of imputations that put it there.
    names : list
        The items.

    See Also
    --------
    pool_mokken : Returns this.
    """

    scales: IntArray
    agreement: FloatArray
    names: Sequence[Hashable]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> IntArray:
        return np.array(self.scales, dtype=dtype)

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _columns(self) -> Mapping[str, Any]:
        return {"scale": self.scales, "agreement": self.agreement}


def pool_mokken(
    imputations: Imputations, lower_bound: float = 0.3, alpha: float = 0.05, *, by: Any = None
) -> PooledMokken:
    """Select Mokken scales in each imputation, and give each item its most frequent one.

    The selection runs over all ordered items, after reverse-scoring, and the people to whom
    they all apply. Scale numbers are matched across imputations by the items they share.

    Parameters
    ----------
    imputations : Imputations
    lower_bound, alpha : float
        As in :func:`~sklearn_itemimpute.psychometrics.mokken_scales`. With weights, its tests
        count the effective number of people. They take no account of clusters.
    by : column or list of columns, default=None
        Select within each of its groups.

    Returns
    -------
    PooledMokken, or with ``by`` a GroupedResults of them

    See Also
    --------
    sklearn_itemimpute.psychometrics.mokken_scales : For one complete table.
    pool_scalability : Loevinger's H of given scales.

    References
    ----------
    Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007a). Multiple imputation of item scores
    in test and questionnaire data, and influence on psychometric results. Multivariate Behavioral
    Research, 42.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_mokken
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> pool_mokken(imputations).to_frame().columns.tolist()
    ['scale', 'agreement']
    """
    completed = CompletedScores.for_items(imputations, by, "pool_mokken", at_least=2)

    def select(scores: FloatArray, domain: Domain) -> IntArray:
        completed.require_people(scores, domain.weights, "the questionnaire")
        return select_scales(scores, domain.weights, lower_bound, alpha)

    partitions_by_group = completed.analysis.each(completed.read, select)
    results = {
        group: _majority_scales(partitions, completed.names)
        for group, partitions in partitions_by_group.items()
    }
    return completed.analysis.grouping.gather(results)


def _majority_scales(partitions: Sequence[IntArray], names: Sequence[Hashable]) -> PooledMokken:
    """Give each item the scale that most imputations' partitions put it in."""
    votes = _count_votes(partitions)
    most_frequent = votes.argmax(axis=1)
    # Number the scales that are left from 1, without gaps. 0 still stands for no scale.
    numbers_in_use = np.union1d(0, most_frequent)
    scales = np.searchsorted(numbers_in_use, most_frequent)
    agreement = votes.max(axis=1) / len(partitions)
    return PooledMokken(scales=scales, agreement=agreement, names=names)


def _count_votes(partitions: Sequence[IntArray]) -> FloatArray:
    """Return how often each item (row) is in no scale (column 0), and in each scale.

    A partition numbers its scales in its own way. So they are matched one to one with the earlier
    scales, for the largest overlap of items. A scale that matches none gets a new column.
    """
    n_items = len(partitions[0])
    votes_for_none = np.zeros(n_items)
    votes = np.zeros((n_items, 0))
    for partition in partitions:
        votes_for_none += partition == 0
        scale_numbers = np.arange(1, partition.max() + 1)
        membership = (partition[:, None] == scale_numbers).astype(float)
        overlap = membership.T @ votes
        current, earlier = linear_sum_assignment(overlap, maximize=True)
        is_match = overlap[current, earlier] > 0
        votes[:, earlier[is_match]] += membership[:, current[is_match]]
        new_scales = np.delete(membership, current[is_match], axis=1)
        votes = np.hstack([votes, new_scales])
    return np.column_stack([votes_for_none, votes])
