"""The difference between two groups' means."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, Table, is_number, listing, warn
from sklearn_itemimpute.codebook import resolve_layout
from sklearn_itemimpute.design import read_column
from sklearn_itemimpute.inference.pooling import (
    Analysis,
    Sampling,
    SurveyDomain,
    find_column,
    rubin_exact_fmi,
)
from sklearn_itemimpute.inference.rules import PooledEstimate
from sklearn_itemimpute.multiple import NOT_REVERSED, Imputations, study_of
from sklearn_itemimpute.psychometrics import Influence, mean_influence
from sklearn_itemimpute.table import column_names, pin_keying


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PooledDifference(PooledEstimate):
    """A difference of means: a :class:`PooledEstimate`, with these attributes too.

    Attributes
    ----------
    cohens_d : float
        The difference over the groups' pooled standard deviation, also if they are paired.
    groups : list
        The first and the second group.
    means : ndarray of shape (2,)

    See Also
    --------
    pool_difference : Returns this.
    """

    cohens_d: float
    groups: Sequence[Any]
    means: FloatArray

    def _columns(self) -> Mapping[str, Any]:
        return {**super()._columns(), "cohens_d": self.cohens_d}

    def _printed_columns(self) -> Mapping[str, Any]:
        return {**super()._printed_columns(), "cohens_d": self.cohens_d}


def pool_difference(
    imputations: Imputations, outcome: Hashable, by: Hashable, *, confidence: float = 0.95
) -> PooledDifference:
    """Pool the second group's mean minus the first's.

    Without a design this is Welch's test. If the codebook's ``person`` is in both groups, as in
    two waves, it is paired.

    Parameters
    ----------
    imputations : Imputations
    outcome : name or position
        A column of numbers, or a scale, whose mean score is then taken.
    by : name or position
        A column with two groups. Their order is that of its ``categories`` or of a categorical;
        otherwise they are sorted.
    confidence : float, default=0.95
        The level of the interval.

    Returns
    -------
    PooledDifference

    See Also
    --------
    pool_anova : Compare more than two groups.
    tipping_point : Test how much the result depends on missing at random.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_difference
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> pool_difference(imputations, "A", by="group").groups
    [0, 1]
    """
    analysis = Analysis.from_imputations(
        imputations, by if isinstance(by, list) else [by], "pool_difference"
    )
    book = pin_keying(imputations.codebook, study_of(imputations).reference_table())
    scales = book.scales or {}
    column, remarks = outcome, []
    if outcome in scales and outcome not in column_names(imputations[0]):
        items = [rules.name for rules in resolve_layout(book, column_names(imputations[0])).items]
        book = replace(
            book, scales={outcome: scales[outcome]}, items=items, derived=None, analyses=None
        )
        imputations = imputations.with_codebook(book).with_scores()
        analysis = replace(analysis, imputations=imputations)
        column = column_names(imputations[0])[-1]
    elif outcome in scales and study_of(imputations).name_reader([str(outcome)]).scales:
        warn(
            f"{outcome!r} is both a scale and a column, and pool_difference takes the column. If "
            "it is the scale's total, list it in derived=; if not, rename one of them."
        )
    elif outcome in list(book.reverse or ()):
        remarks = [NOT_REVERSED.format(outcome)]
    name, results = find_column(imputations, column, "pool_difference"), []
    for (table, groups), kept in zip(
        analysis.domains(), study_of(imputations).rows_in_design, strict=True
    ):
        if len(groups) != 2:
            raise ValueError(
                f"Column {by!r} has {len(groups)} groups ({listing(key[0] for key in groups)}), "
                "and a difference needs two. Keep two with filter, or use pool_anova."
            )
        values = _numbers(table, name, imputations)
        first, second = (rows[~np.isnan(values[rows])] for rows, _ in groups.values())
        results.append(_compare(values, first, second, analysis.sampling, kept))
    differences, variances, df, cohens_d, *means = np.array(results).T
    pooled = rubin_exact_fmi(
        differences, variances, [outcome if outcome in scales else name], df.min(), confidence
    )
    first_name, second_name = map(analysis.grouping.describe, groups)
    attributes: Any = {field.name: getattr(pooled, field.name) for field in fields(pooled)}
    return PooledDifference(
        **attributes | {"remarks": [f"{second_name} minus {first_name}.", *remarks]},
        cohens_d=float(cohens_d.mean()),
        groups=[key[0] for key in groups],
        means=np.mean(means, axis=1),
    )


def _numbers(table: Table, name: Hashable, imputations: Imputations) -> FloatArray:
    answers, codes = read_column(table, name, imputations.codebook)
    if text := [each for each in answers if not is_number(each)]:
        raise ValueError(
            f"The outcome {name!r} holds text ({listing(text, 4)}), which has no mean. Turn it "
            "into numbers with assign, or use pool_proportions with by=."
        )
    return np.array([*answers, np.nan], dtype=float)[codes]


def _compare(
    values: FloatArray, first: IntArray, second: IntArray, sampling: Sampling, kept: IntArray
) -> list[float]:
    """Return the difference, its variance and degrees of freedom, d, and the two means."""
    groups = [(values[rows, None], sampling.domain(kept[rows])) for rows in (first, second)]
    if min(np.count_nonzero(domain.weights) for _, domain in groups) < 2:
        raise ValueError("A group has fewer than 2 people with the outcome. Widen the filter.")
    one, other = means = [mean_influence(scores, domain.weights) for scores, domain in groups]
    difference, counts = other.estimates - one.estimates, np.append(one.counts, other.counts)
    both = sampling.domain(kept[np.append(first, second)])
    if isinstance(both, SurveyDomain):
        joint = Influence(
            difference, np.vstack([-one.values, other.values]), counts.sum(keepdims=True)
        )
        variance, df = both.variances(joint)[0], both.df(joint)[0]
    else:
        parts = np.concatenate([both.variances(each) for each in means])
        variance = parts.sum()
        df = variance**2 / np.sum(parts**2 / (counts - 1)) if variance else counts.sum() - 2
    group_variances = [
        np.average((scores[:, 0] - mean.estimates) ** 2, weights=domain.weights)
        for (scores, domain), mean in zip(groups, means, strict=True)
    ]
    sd = np.sqrt(counts @ group_variances / (counts.sum() - 2)) or np.nan
    return [difference[0], variance, df, difference[0] / sd, one.estimates[0], other.estimates[0]]
