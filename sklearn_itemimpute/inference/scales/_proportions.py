"""The proportion of each answer."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit, stdtrit

from sklearn_itemimpute._utils import FloatArray, Table
from sklearn_itemimpute.codebook import MAX_CATEGORIES
from sklearn_itemimpute.design import read_column
from sklearn_itemimpute.inference.pooling import Analysis, Domain, find_column, rubin_exact_fmi
from sklearn_itemimpute.inference.rules import PooledEstimate, choose, transform_back
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import mean_influence

# A weighted proportion this near to 0 or 1 differs from it only by rounding.
_ROUNDING = 1e-12


def pool_proportions(
    imputations: Imputations, column: Hashable, *, by: Any = None, confidence: float = 0.95
) -> PooledEstimate:
    """Pool the proportion of each answer in a column, among the people to whom it applies.

    Parameters
    ----------
    imputations : Imputations
    column : name or position
        An item, which is not reverse-scored here, or any other column. For a prevalence, first
        :meth:`~sklearn_itemimpute.Imputations.assign` whether a score reaches the cut-off.
    by : column or list of columns, default=None
        Pool within each of its groups.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate
        One entry per answer that occurs.

    See Also
    --------
    pool_means : The mean of each item.

    Notes
    -----
    Proportions are pooled on the logit, so an interval stays between 0 and 1 and the estimates need
    not sum to exactly 1. One that is 0 or 1 in some imputation has no logit: it is pooled as it
    is, with Wilson's interval.

    References
    ----------
    Rubin, D. B. (1987). Multiple imputation for nonresponse in surveys. Wiley.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_proportions
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> pool_proportions(imputations, "A1").names
    [1, 2, 3, 4, 5]
    """
    analysis, book = (
        Analysis.from_imputations(imputations, by, "pool_proportions"),
        imputations.codebook,
    )
    name = find_column(imputations, column, "pool_proportions")
    answers = _all_answers(imputations, name)

    def read(table: Table) -> FloatArray:
        present, codes = read_column(table, name, book)
        return np.array([*map(answers.index, present), np.nan])[codes, None]

    def analyse(places: FloatArray, domain: Domain) -> FloatArray:
        weights = domain.weights[~np.isnan(places[:, 0])]
        if np.count_nonzero(weights) < 2:
            raise ValueError(f"Column {name!r} applies to fewer than 2 people. Widen the filter.")
        size = np.array([weights.sum() ** 2 / (weights @ weights)])  # Kish's effective number.
        parts = []
        for place in range(len(answers)):
            mean = mean_influence(
                np.where(np.isnan(places), np.nan, places == place), domain.weights
            )
            parts.append([mean.estimates, domain.variances(mean), domain.df(mean), size])
        return np.hstack(parts)

    names, labels, (proportions, variances, df, sizes) = analysis.by_row(read, analyse, answers)
    df, sizes = df.min(axis=0), sizes.min(axis=0)
    is_inner = ((proportions > _ROUNDING) & (proportions < 1 - _ROUNDING)).all(axis=0)
    inner = np.where(is_inner, proportions, 0.5)
    on_logit = rubin_exact_fmi(
        logit(inner), variances / (inner * (1 - inner)) ** 2, names, df, confidence
    )
    on_logit = transform_back(on_logit, expit, lambda x: expit(x) * expit(-x))
    plain = _with_wilson(rubin_exact_fmi(proportions, variances, names, df, confidence), sizes)
    pooled = choose(is_inner, on_logit, plain)
    return replace(pooled, p_value=plain.p_value, labels=labels, tests_zero=False)


def _all_answers(imputations: Imputations, name: Hashable) -> list[Any]:
    """Return the answers that occur in some imputation, in their order."""
    earlier: dict[Any, set[Any]] = {}
    for table in imputations:
        answers = read_column(table, name, imputations.codebook)[0]
        if len(answers) > MAX_CATEGORIES:
            raise ValueError(
                f"Column {name!r} has over {MAX_CATEGORIES} different values. Bin it with assign, "
                "or use pool_means."
            )
        for place, answer in enumerate(answers):
            earlier.setdefault(answer, set()).update(answers[:place])
    return sorted(earlier, key=lambda answer: len(earlier[answer]))


def _with_wilson(pooled: PooledEstimate, n_people: FloatArray) -> PooledEstimate:
    p, variance = pooled.estimate, pooled.std_error**2
    size = np.divide(p * (1 - p), variance, out=n_people.copy(), where=variance > 0)
    size = np.minimum(size, n_people)
    t2_over_n = stdtrit(pooled.df, (1 + pooled.confidence) / 2) ** 2 / size
    middle, margin = p + t2_over_n / 2, np.sqrt(t2_over_n * p * (1 - p) + t2_over_n**2 / 4)
    low, high = (((middle + sign * margin) / (1 + t2_over_n)).clip(0, 1) for sign in (-1, 1))
    return replace(pooled, ci_low=low, ci_high=high)
