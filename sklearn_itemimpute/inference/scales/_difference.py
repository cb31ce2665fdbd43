"""The difference between two groups' means."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, Table, listing, warn
from sklearn_itemimpute.codebook import Codebook, resolve_layout
from sklearn_itemimpute.design import ColumnMeaning, read_column
from sklearn_itemimpute.inference.pooling import (
    Analysis,
    Domain,
    Sampling,
    SurveyDomain,
    find_column,
    rubin_exact_fmi,
)
from sklearn_itemimpute.inference.rules import PooledEstimate, fields_of
from sklearn_itemimpute.multiple import NOT_REVERSED, Imputations, describe_scores, study_of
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
    by_columns = by if isinstance(by, list) else [by]
    analysis = Analysis.from_imputations(imputations, by_columns, "pool_difference")
    study = study_of(imputations)
    book = pin_keying(imputations.codebook, study.reference_table())
    is_scale = outcome in (book.scales or {})
    column = outcome
    if is_scale and outcome not in column_names(imputations[0]):
        imputations = _with_score_of(outcome, imputations, book)
        analysis = replace(analysis, imputations=imputations)
        column = column_names(imputations[0])[-1]
    elif is_scale and study.name_reader([str(outcome)]).scales:
        warn(
            f"{outcome!r} is both a scale and a column, and pool_difference takes the column. If "
            "it is the scale's total, list it in derived=; if not, rename one of them."
        )
    column = find_column(imputations, column, "pool_difference")
    remarks = _remarks(imputations, outcome, column, book)

    comparisons = []
    for (table, groups), kept in zip(analysis.domains(), study.rows_in_design, strict=True):
        group_names = [key[0] for key in groups]
        if len(groups) != 2:
            raise ValueError(
                f"Column {by!r} has {len(groups)} groups ({listing(group_names)}), "
                "and a difference needs two. Keep two with filter, or use pool_anova."
            )
        values = _read_outcome(table, column, imputations.codebook)
        has_outcome = ~np.isnan(values)
        first, second = (rows[has_outcome[rows]] for rows, _ in groups.values())
        comparisons.append(_compare(values, first, second, analysis.sampling, kept))

    pooled = rubin_exact_fmi(
        np.array([comparison.difference for comparison in comparisons]),
        np.array([comparison.variance for comparison in comparisons]),
        [outcome if is_scale else column],
        np.min([comparison.df for comparison in comparisons]),
        confidence,
    )
    first_name, second_name = map(analysis.grouping.describe, groups)
    pooled = replace(pooled, remarks=[f"{second_name} minus {first_name}.", *remarks])
    first_mean = np.mean([comparison.first_mean for comparison in comparisons])
    second_mean = np.mean([comparison.second_mean for comparison in comparisons])
    return PooledDifference(
        **fields_of(pooled),
        cohens_d=float(np.mean([comparison.cohens_d for comparison in comparisons])),
        groups=group_names,
        means=np.array([first_mean, second_mean]),
    )


def _remarks(
    imputations: Imputations, outcome: Hashable, column: Hashable, book: Codebook
) -> list[str]:
    """Return what a reader must know of the outcome's column."""
    if outcome in list(book.reverse or ()):
        return [NOT_REVERSED.format(outcome)]
    statistic = study_of(imputations).statistic_of(column)
    return [describe_scores([str(outcome)], statistic)] if statistic else []


def _with_score_of(scale: Hashable, imputations: Imputations, book: Codebook) -> Imputations:
    """Add one scale's mean score as the last column. The other scales need not have a score."""
    assert book.scales is not None
    layout = resolve_layout(book, column_names(imputations[0]))
    one_scale_book = replace(
        book,
        scales={scale: book.scales[scale]},
        items=[rules.name for rules in layout.items],
        derived=None,
        analyses=None,
    )
    return imputations.with_codebook(one_scale_book).with_scores()


def _read_outcome(table: Table, name: Hashable, book: Codebook) -> FloatArray:
    """Return a column's numbers, and refuse answers that have no mean."""
    column = read_column(table, name, book)
    if column.text:
        raise ValueError(
            f"The outcome {name!r} holds text ({listing(column.text, 4)}), which has no mean. Turn "
            "it into numbers with assign, or use pool_proportions with by=."
        )
    layout = resolve_layout(book, column_names(table))
    # The mean of two codes still gives their proportions.
    if len(column.answers) > 2 and ColumnMeaning.from_table(table, name, layout).is_nominal:
        raise ValueError(
            f"The outcome {name!r} is nominal, so its codes have no mean. Use pool_proportions "
            "with by=."
        )
    return column.numbers()


class _GroupMean(NamedTuple):
    """One group's weighted mean with its influence values, and the variance of its scores."""

    mean: Influence
    score_variance: float


class _TableDifference(NamedTuple):
    """The difference in one completed table."""

    difference: float
    variance: float
    df: float
    cohens_d: float
    first_mean: float
    second_mean: float


def _compare(
    values: FloatArray,
    first_rows: IntArray,
    second_rows: IntArray,
    sampling: Sampling,
    kept: IntArray,
) -> _TableDifference:
    """Compare two groups of a table's rows. ``kept`` has each row's position in the design."""
    first = _group_mean(values[first_rows], sampling.domain(kept[first_rows]))
    second = _group_mean(values[second_rows], sampling.domain(kept[second_rows]))
    difference = second.mean.estimates - first.mean.estimates
    counts = np.append(first.mean.counts, second.mean.counts)

    both = sampling.domain(kept[np.append(first_rows, second_rows)])
    if isinstance(both, SurveyDomain):
        # A person or a cluster may be in both groups, so the means are not independent.
        influence_values = np.vstack([-first.mean.values, second.mean.values])
        influence = Influence(difference, influence_values, counts.sum(keepdims=True))
        variance = both.variances(influence)[0]
        df = both.df(influence)[0]
    else:
        variances = np.append(both.variances(first.mean), both.variances(second.mean))
        variance = variances.sum()
        df = _welch_df(variances, counts)

    score_variances = [first.score_variance, second.score_variance]
    pooled_sd = np.sqrt(counts @ score_variances / (counts.sum() - 2))
    return _TableDifference(
        difference=difference[0],
        variance=variance,
        df=df,
        cohens_d=difference[0] / pooled_sd if pooled_sd else np.nan,
        first_mean=first.mean.estimates[0],
        second_mean=second.mean.estimates[0],
    )


def _group_mean(scores: FloatArray, domain: Domain) -> _GroupMean:
    if np.count_nonzero(domain.weights) < 2:
        raise ValueError("A group has fewer than 2 people with the outcome. Widen the filter.")
    mean = mean_influence(scores[:, None], domain.weights)
    score_variance = np.average((scores - mean.estimates) ** 2, weights=domain.weights)
    return _GroupMean(mean, score_variance)


def _welch_df(variances: FloatArray, counts: FloatArray) -> float:
    """Return the degrees of freedom of a difference of independent means with these variances."""
    if not variances.sum():
        return counts.sum() - 2
    return variances.sum() ** 2 / np.sum(variances**2 / (counts - 1))
