"""The proportion of each answer."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit, stdtrit

from sklearn_itemimpute._utils import FloatArray, Table
from sklearn_itemimpute.codebook import MAX_CATEGORIES
from sklearn_itemimpute.design import Answer, read_column
from sklearn_itemimpute.inference.pooling import Analysis, Domain, find_column, rubin_exact_fmi
from sklearn_itemimpute.inference.rules import PooledEstimate, choose, transform_back
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import mean_influence

# A weighted proportion this near to 0 or 1 differs from it only by rounding.
_ROUNDING = 1e-12


def pool_proportions(
    imputations: Imputations,
    column: Hashable | list[Hashable],
    *,
    by: Any = None,
    confidence: float = 0.95,
) -> PooledEstimate:
    """Pool the proportion of each answer in a column, among the people to whom it applies.

    Parameters
    ----------
    imputations : Imputations
    column : name or position, or a list of them
        An item, which is not reverse-scored here, or any other column. For a prevalence, first
        :meth:`~sklearn_itemimpute.Imputations.assign` whether a score reaches the cut-off.
    by : column or list of columns, default=None
        Pool within each of its groups.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate
        One entry per answer that occurs. For a list, they are named (column, answer).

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
    analysis = Analysis.from_imputations(imputations, by, "pool_proportions")
    given = column if isinstance(column, list) else [column]
    if not given:
        raise ValueError("pool_proportions needs a column, but the list is empty.")
    columns = [find_column(imputations, entry, "pool_proportions") for entry in given]
    answers_of = {name: _all_answers(imputations, name) for name in columns}

    def read(table: Table) -> FloatArray:
        positions = [
            read_column(table, name, imputations.codebook).positions_among(answers)
            for name, answers in answers_of.items()
        ]
        return np.array(positions).T

    def analyse(positions: FloatArray, domain: Domain) -> FloatArray:
        by_column = [
            _proportions(name, of_column, len(answers), domain)
            for (name, answers), of_column in zip(answers_of.items(), positions.T, strict=True)
        ]
        return np.hstack(by_column)

    rows = [(name, answer) for name, answers in answers_of.items() for answer in answers]
    if isinstance(column, list):
        row_labels = [f"{name}: {answer}" for name, answer in rows]
        names, labels, results = analysis.by_row(read, analyse, rows, row_labels)
    else:
        names, labels, results = analysis.by_row(read, analyse, [answer for _, answer in rows])
    proportions, variances, df, n_effective = results
    pooled = on_logit_or_wilson(
        proportions, variances, names, df.min(axis=0), n_effective.min(axis=0), confidence
    )
    return replace(pooled, labels=labels, tests_zero=False)


def on_logit_or_wilson(
    proportions: FloatArray,
    variances: FloatArray,
    names: Sequence[Hashable],
    df: FloatArray,
    n_effective: FloatArray,
    confidence: float,
) -> PooledEstimate:
    """Pool proportions on the logit. One that is ever 0 or 1 gets Wilson's interval instead."""
    has_logit = np.all((proportions > _ROUNDING) & (proportions < 1 - _ROUNDING), axis=0)
    # Any proportion can stand in for one without a logit, since that result is not chosen.
    inner = np.where(has_logit, proportions, 0.5)
    logit_variances = variances / (inner * (1 - inner)) ** 2
    on_logit = rubin_exact_fmi(logit(inner), logit_variances, names, df, confidence)
    on_logit = transform_back(on_logit, expit, _expit_derivative)

    plain = rubin_exact_fmi(proportions, variances, names, df, confidence)
    plain = _with_wilson_interval(plain, n_effective)
    pooled = choose(has_logit, on_logit, plain)
    return replace(pooled, p_value=plain.p_value)


def _proportions(
    name: Hashable, positions: FloatArray, n_answers: int, domain: Domain
) -> FloatArray:
    """Return a column's proportions, their variances and df, and the effective number of people."""
    is_blank = np.isnan(positions)
    weights = domain.weights[~is_blank]
    if np.count_nonzero(weights) < 2:
        raise ValueError(f"Column {name!r} applies to fewer than 2 people. Widen the filter.")
    n_effective = np.array([weights.sum() ** 2 / (weights @ weights)])  # Kish's formula.
    by_answer = []
    for position in range(n_answers):
        indicator = np.where(is_blank, np.nan, positions == position)
        mean = mean_influence(indicator[:, None], domain.weights)
        by_answer.append([mean.estimates, domain.variances(mean), domain.df(mean), n_effective])
    return np.hstack(by_answer)


def _all_answers(imputations: Imputations, name: Hashable) -> list[Answer]:
    """Return the answers that occur in some imputation, ordered by how many come before them."""
    predecessors: dict[Answer, set[Answer]] = {}
    for table in imputations:
        answers = read_column(table, name, imputations.codebook).answers
        if len(answers) > MAX_CATEGORIES:
            raise ValueError(
                f"Column {name!r} has over {MAX_CATEGORIES} different values. Bin it with assign, "
                "or use pool_means."
            )
        for position, answer in enumerate(answers):
            predecessors.setdefault(answer, set()).update(answers[:position])
    return sorted(predecessors, key=lambda answer: len(predecessors[answer]))


def _expit_derivative(logits: FloatArray) -> FloatArray:
    return expit(logits) * expit(-logits)


def _with_wilson_interval(pooled: PooledEstimate, n_people: FloatArray) -> PooledEstimate:
    """Give each proportion Wilson's interval, for the sample size that its variance implies."""
    p = pooled.estimate
    variance = pooled.std_error**2
    n_implied = np.divide(p * (1 - p), variance, out=n_people.copy(), where=variance > 0)
    n = np.minimum(n_implied, n_people)
    t = stdtrit(pooled.df, (1 + pooled.confidence) / 2)
    t2_over_n = t**2 / n
    middle = p + t2_over_n / 2
    margin = np.sqrt(t2_over_n * p * (1 - p) + t2_over_n**2 / 4)
    low = (middle - margin) / (1 + t2_over_n)
    high = (middle + margin) / (1 + t2_over_n)
    return replace(pooled, ci_low=low.clip(0, 1), ci_high=high.clip(0, 1))
