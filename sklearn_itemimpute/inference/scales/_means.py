"""Pooled means of items and of scale scores."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, Literal

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table, listing
from sklearn_itemimpute.design import Scoring
from sklearn_itemimpute.inference.pooling import CompletedScores, Reader
from sklearn_itemimpute.inference.rules import PooledEstimate
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import Influence, mean_influence, warn_of_uncertain_reversal


def pool_means(
    imputations: Imputations, *, by: Any = None, confidence: float = 0.95
) -> PooledEstimate:
    """Pool the mean of each ordered item, over the people to whom it applies.

    Reversed items are reverse-scored, and marked as such in the printed table. Ordered labels score
    1, 2, 3, ... Nominal items have no mean and are left out.

    Parameters
    ----------
    imputations : Imputations
    by : column or list of columns, default=None
        Pool within each of its groups. The names are then (group, name).
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate
        One entry per item.

    See Also
    --------
    pool_scores : The mean of each scale's score.
    pool_proportions : The proportion of each answer.

    References
    ----------
    Rubin, D. B. (1987). Multiple imputation for nonresponse in surveys. Wiley.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_means
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> pool_means(imputations, by="group").names[:2]
    [(0, 'A1'), (0, 'A2')]
    """
    completed = CompletedScores.for_items(imputations, by, "pool_means", for_means=True)
    pooled = _pool_columns(completed, completed.read, completed.names, completed.labels, confidence)
    if _passes_end_of_scale(pooled, completed):
        remark = "An interval passes the end of its scale: for a rare answer, use pool_proportions."
        return replace(pooled, remarks=[remark])
    return pooled


def _passes_end_of_scale(pooled: PooledEstimate, completed: CompletedScores) -> bool:
    """Say whether any interval of an item's mean goes beyond its lowest or highest category."""
    variables = [coding.variable for coding in completed.encoder.items]
    lowest = [variable.low if variable.is_categorical else -np.inf for variable in variables]
    highest = [variable.high if variable.is_categorical else np.inf for variable in variables]
    n_groups = len(pooled.names) // len(variables)
    is_below = pooled.ci_low < np.tile(lowest, n_groups)
    is_above = pooled.ci_high > np.tile(highest, n_groups)
    return bool(np.any(is_below | is_above))


def pool_scores(
    imputations: Imputations,
    *,
    statistic: Literal["mean", "sum"] = "mean",
    min_answered: int | float | None = None,
    by: Any = None,
    confidence: float = 0.95,
) -> PooledEstimate:
    """Pool the mean of each scale's score, as :class:`~sklearn_itemimpute.ScaleScorer` gives it.

    A person without a score is left out.

    Parameters
    ----------
    imputations : Imputations
        Without scales in its codebook, all items form one.
    statistic : {"mean", "sum"}, default="mean"
        How a person's items are combined.
    min_answered : int or float, default=None
        For people with not-applicable cells, as in :class:`~sklearn_itemimpute.ScaleScorer`.
    by : column or list of columns, default=None
        Pool within each of its groups. The names are then (group, name).
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate
        One entry per scale.

    See Also
    --------
    pool_means : The mean of each item.
    pool_difference : Compare two groups' scores.

    References
    ----------
    Rubin, D. B. (1987). Multiple imputation for nonresponse in surveys. Wiley.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_scores
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> round(pool_scores(imputations)["A"].estimate)
    3
    """
    completed = CompletedScores.for_scales(imputations, by, "pool_scores")
    scoring = Scoring.from_options(statistic, min_answered, imputations.codebook)
    warn_of_uncertain_reversal(completed.encoder)

    def read_scale_scores(table: Table) -> FloatArray:
        item_scores = completed.read(table)
        by_scale = [scoring.score(item_scores[:, items]) for items in completed.scales.values()]
        return np.array(by_scale).T

    names = list(completed.scales)
    pooled = _pool_columns(completed, read_scale_scores, names, labels=None, confidence=confidence)
    return replace(pooled, remarks=[f"The scales' {statistic} scores."])


def _pool_columns(
    completed: CompletedScores,
    read: Reader,
    names: Sequence[Hashable],
    labels: Sequence[str] | None,
    confidence: float,
) -> PooledEstimate:
    """Pool the mean of each column that ``read`` returns."""

    def statistic(matrix: FloatArray, weights: FloatArray) -> list[Influence]:
        means = mean_influence(matrix, weights)
        has_too_few = means.counts < 2
        if completed.analysis.grouping.columns:
            # A column may well apply to only some of the groups, so it is NaN in the others.
            estimates = np.where(has_too_few, np.nan, means.estimates)
            return [means._replace(estimates=estimates)]
        if has_too_few.any():
            too_few = compress(names, has_too_few)
            raise ValueError(
                f"{listing(too_few)} applies to fewer than 2 people, so its mean has no standard "
                "error. Leave it out of the codebook."
            )
        return [means]

    pooled = completed.analysis.pool(read, statistic, names, confidence, labels=labels)
    return replace(pooled, tests_zero=False)
