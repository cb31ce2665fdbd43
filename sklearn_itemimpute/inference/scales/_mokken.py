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

    partitions = completed.analysis.each(completed.read, select)
    results = {
        group: _majority_scales(found, completed.names) for group, found in partitions.items()
    }
    return completed.analysis.grouping.gather(results)


def _majority_scales(partitions: Sequence[IntArray], names: Sequence[Hashable]) -> PooledMokken:
    votes = _count_votes(partitions)
    winners = votes.argmax(axis=1)
    renumbered = np.searchsorted(np.union1d(0, winners), winners)
    return PooledMokken(renumbered, votes.max(axis=1) / len(partitions), names)


def _count_votes(partitions: Sequence[IntArray]) -> FloatArray:
    """Return items x scales counts. A scale that matches no earlier one gets a new column."""
    votes = np.zeros((len(partitions[0]), 1))
    for partition in partitions:
        votes[:, 0] += partition == 0
        members = 1.0 * (partition[:, None] == np.arange(1, partition.max() + 1))
        overlap = members.T @ votes[:, 1:]
        current, earlier = linear_sum_assignment(overlap, maximize=True)
        matched = overlap[current, earlier] > 0
        votes[:, 1 + earlier[matched]] += members[:, current[matched]]
        votes = np.hstack([votes, np.delete(members, current[matched], axis=1)])
    return votes
