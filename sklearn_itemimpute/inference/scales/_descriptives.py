"""The table of means, standard deviations and proportions by group."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    TabularResult,
    check_choice,
    listing,
    suggestion,
)
from sklearn_itemimpute.codebook import MAX_CATEGORIES, resolve_layout
from sklearn_itemimpute.inference.pooling import (
    Analysis,
    Domain,
    require_imputations,
    warn_of_unordered_waves,
    with_waves_in_order,
)
from sklearn_itemimpute.inference.rules import choose, rubin
from sklearn_itemimpute.inference.scales._proportions import on_logit_or_wilson
from sklearn_itemimpute.multiple import Imputations, NameReader
from sklearn_itemimpute.psychometrics import mean_influence

_COLUMNS = ("n", "n_observed", "mean", "sd", "ci_low", "ci_high")


@dataclass(frozen=True, repr=False, eq=False)
class PooledDescriptives(TabularResult):
    """A row per group and column. A column of labels has a row for each label.

    Attributes
    ----------
    n : ndarray
        The rows that have a value, imputed or not. It is a mean, if the imputations differ in it.
    n_observed : ndarray
        Those whose value rests on no imputed answer.
    mean, sd : ndarray
        Of a label, ``mean`` is its proportion, and ``sd`` is NaN.
    ci_low, ci_high : ndarray
        The interval of ``mean``.
    names : list
        Each is a column, or a tuple of the groups, the column and any label.
    by : list
        The columns of the groups.
    confidence : float

    See Also
    --------
    pool_descriptives : Returns this.
    sklearn_itemimpute.plot.group_means : Draws it.
    """

    n: FloatArray
    n_observed: FloatArray
    mean: FloatArray
    sd: FloatArray
    ci_low: FloatArray
    ci_high: FloatArray
    names: Sequence[Hashable]
    by: Sequence[Hashable]
    confidence: float
    # Only for printing.
    labels: Sequence[str]
    remarks: Sequence[str]

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _row_labels(self) -> Sequence[object]:
        return self.labels

    def _columns(self) -> Mapping[str, Any]:
        return {name: getattr(self, name) for name in _COLUMNS}

    def _notes(self) -> list[str]:
        return list(self.remarks)


class _Described(NamedTuple):
    """A column's numbers or, if it has a ``value``, whether the column holds that label."""

    column: str
    name: tuple[Hashable, ...]
    value: float | None = None


class _Description(NamedTuple):
    """One row of the table, in one imputation."""

    n: float
    n_observed: float
    n_effective: float
    mean: float
    variance_of_mean: float
    df: float
    variance: float


def pool_descriptives(
    imputations: Imputations,
    columns: Any = None,
    *,
    by: Any = None,
    statistic: Literal["mean", "sum"] = "mean",
    confidence: float = 0.95,
) -> PooledDescriptives:
    """Pool the means and standard deviations of scales and columns, and the proportions of labels.

    They follow the codebook's weights, strata and clusters. The counts are not weighted.

    Parameters
    ----------
    imputations : Imputations
    columns : list of scales or columns, default=None
        By default the codebook's scales or, without any, its items. They are read as in a formula,
        so an item is not reverse-scored.
    by : column or list of columns, default=None
        The groups, such as ``["arm", "visit"]``.
    statistic : {"mean", "sum"}, default="mean"
        A scale's score. A sum that is a column already, as after ``with_scores("sum")``, stays one.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledDescriptives

    See Also
    --------
    pool_marginal_means : Means that are adjusted, and their differences.
    pool_items : The table of a scale's items.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_descriptives
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> pool_descriptives(imputations, ["A"], by="group").names
    [(0, 'A'), (1, 'A')]
    """
    check_choice("statistic", statistic, ("mean", "sum"))
    require_imputations(imputations, "pool_descriptives")
    analysis = Analysis.from_imputations(with_waves_in_order(imputations), by, "pool_descriptives")
    warn_of_unordered_waves(analysis.imputations, analysis.grouping.columns)
    given = _find_columns(analysis, columns)
    reader = analysis.study.name_reader(given, statistic)
    reader.warn_of_scales_that_are_columns("pool_descriptives")
    is_imputed = {column: reader.is_imputed(column) for column in given}
    # Every table is read first, since a rare label may be in only some of them.
    tables = [(reader.read(table), groups) for table, groups in analysis.domains()]
    rows = [row for column, name in given.items() for row in _rows_of(reader, column, name)]

    summaries = []
    for (values, groups), kept in zip(tables, analysis.study.rows_in_design, strict=True):
        of_table = []
        for (members, domain), row in product(groups.values(), rows):
            marks = is_imputed[row.column][kept[members]]
            of_table.append(_summarise(row, values[row.column][members], marks, domain))
        summaries.append(of_table)
    n, n_observed, n_effective, means, variances_of_means, df, variances = np.moveaxis(
        np.array(summaries), -1, 0
    )

    _, groups = tables[0]
    names: list[Hashable] = []
    labels = []
    for key in groups:
        prefix = f"{analysis.grouping.describe(key)}: " if key else ""
        for row in rows:
            name = (*key, *row.name)
            names.append(name if len(name) > 1 else name[0])
            labels.append(prefix + "=".join(map(str, row.name)))
    df_complete = df.min(axis=0)
    numbers = rubin(means, variances_of_means, names, df_complete, confidence)
    is_label = np.tile([row.value is not None for row in rows], len(groups))
    proportions = on_logit_or_wilson(
        np.where(is_label, means, 0.5),
        variances_of_means,
        names,
        df_complete,
        n_effective.min(axis=0).clip(1),
        confidence,
    )
    intervals = choose(is_label, proportions, numbers)

    remarks = [*reader.remarks, "n_observed counts the values that rest on no imputed answer."]
    if is_label.any():
        remarks.append("The mean of a label is its proportion.")
    remarks.append(f"{len(imputations)} imputations, {100 * confidence:g}% intervals.")
    return PooledDescriptives(
        n=_as_count(n.mean(axis=0)),
        n_observed=_as_count(n_observed.mean(axis=0)),
        mean=numbers.estimate,
        sd=np.where(is_label, np.nan, np.sqrt(variances.mean(axis=0))),
        ci_low=intervals.ci_low,
        ci_high=intervals.ci_high,
        names=names,
        by=analysis.grouping.columns,
        confidence=confidence,
        labels=labels,
        remarks=remarks,
    )


def _find_columns(analysis: Analysis, columns: Any) -> dict[str, Hashable]:
    """Return the scales and columns to describe, by their names as text."""
    book = analysis.imputations.codebook
    names = analysis.study.store.names
    if columns is None:
        columns = list(book.scales or [rules.name for rules in resolve_layout(book, names).items])
    elif isinstance(columns, str) or not np.iterable(columns):
        columns = [columns]
    known = [*(book.scales or ()), *names]
    if not len(columns):
        raise ValueError("pool_descriptives needs a column, but the list is empty.")
    for column in columns:
        if column not in known:
            raise ValueError(
                f"{column!r} is neither a column nor a scale. {suggestion(column, known)}"
            )
    return {str(column): column for column in columns}


def _rows_of(reader: NameReader, column: str, name: Hashable) -> list[_Described]:
    """Return one row for a column of numbers, and else one per label."""
    label_of_value = dict(reader.sources[column].ordered_labels)
    label_of_value |= dict(enumerate(reader.labels.get(column, ())))
    if len(label_of_value) > MAX_CATEGORIES:
        raise ValueError(
            f"Column {name!r} has over {MAX_CATEGORIES} labels, such as "
            f"{listing(label_of_value.values(), 3)}. Leave it out, or join them with assign."
        )
    if not label_of_value:
        return [_Described(column, (name,))]
    return [_Described(column, (name, label), value) for value, label in label_of_value.items()]


def _summarise(
    row: _Described, values: FloatArray, is_imputed: BoolArray, domain: Domain
) -> _Description:
    """Describe one group's values. With fewer than two, there is no spread and no interval."""
    is_known = ~np.isnan(values) & (domain.weights > 0)
    n = int(is_known.sum())
    if n == 0:
        return _Description(0, 0, 0, np.nan, np.nan, 1, np.nan)
    if row.value is not None:
        values = np.where(is_known, values == row.value, np.nan)
    weights = domain.weights[is_known]
    influence = mean_influence(values[:, None], domain.weights)
    (mean,) = influence.estimates
    mean_square = np.average((values[is_known] - mean) ** 2, weights=weights)
    return _Description(
        n=n,
        n_observed=int(np.sum(is_known & ~is_imputed)),
        n_effective=weights.sum() ** 2 / (weights @ weights),  # Kish's formula.
        mean=mean,
        variance_of_mean=domain.variances(influence)[0] if n > 1 else np.nan,
        df=domain.df(influence)[0],
        variance=mean_square * n / (n - 1) if n > 1 else np.nan,
    )


def _as_count(means: FloatArray) -> Any:
    """Return whole numbers as integers, so that they print as counts."""
    return means.astype(int) if np.all(means == means.round()) else means
