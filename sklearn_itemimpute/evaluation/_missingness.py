"""Count the missing answers, and find what predicts them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc

from sklearn_itemimpute._utils import (
    FloatArray,
    IntArray,
    PlainTable,
    Table,
    TabularResult,
    notes_of,
    p_text,
)
from sklearn_itemimpute.codebook import Codebook, check_codebook
from sklearn_itemimpute.design import Scoring, StudyEncoder, Waves, is_too_wide
from sklearn_itemimpute.evaluation._little import SIGNIFICANCE_LEVEL, MCARTest, little_test
from sklearn_itemimpute.table import Design, ScoreMatrix, as_table

_N_PRINTED_PREDICTORS = 3


@dataclass(frozen=True, repr=False, eq=False)
class Missingness(TabularResult):
    """A summary of the missing answers. It prints the counts per item.

    Attributes
    ----------
    items, scales : table
        The cells that apply, how many of them are missing, and that proportion (``share``).
    waves : table or None
        The same per wave, if the codebook has waves. A wave without a row is not counted.
    predictors : table
        For each scale, how strongly a person's proportion of missing answers correlates with each
        covariate, each design column and each scale's mean answer; the strongest first. The
        correlation of a column without order is the correlation ratio, which has no sign. The
        p-values take the rows as independent, and are not corrected for their number.
    mcar_test : MCARTest
        Little's (1988), on the ordered items and covariates, with a row per person. It leaves out
        the items that do not apply to everyone. Passing it does not show that answers are missing
        at random.

    See Also
    --------
    missingness : Returns this.
    """

    items: PlainTable
    scales: PlainTable
    waves: PlainTable | None
    predictors: PlainTable
    mcar_test: MCARTest

    def _row_names(self) -> Sequence[object]:
        return self.items.names

    def _columns(self) -> Mapping[str, Any]:
        return self.items.columns

    def _notes(self) -> list[str]:
        notes = describe_predictors(self.predictors)
        test = self.mcar_test
        if np.isnan(test.p_value):
            notes.append(
                "Little's test needs missing values, and more answers per item than columns."
            )
        else:
            notes.append(
                f"Little's test: chi-square({test.df:.0f}) = {test.statistic:.1f}, "
                f"{p_text(test.p_value)}."
            )
            notes += notes_of(test)
        return notes


def missingness(X: Table, codebook: Codebook | None = None) -> Missingness:
    """Count the missing answers per item, scale and wave, and say what predicts them.

    Parameters
    ----------
    X : array or data frame of shape (n_people, n_columns)
        The answers, with missing values.
    codebook : Codebook, default=None
        Cells that are not applicable do not count as missing.

    Returns
    -------
    Missingness

    See Also
    --------
    sklearn_itemimpute.plot.missing_pattern : Draw the missing-data patterns.

    References
    ----------
    Little, R. J. A. (1988). A test of missing completely at random for multivariate data with
    missing values. Journal of the American Statistical Association, 83.

    Examples
    --------
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.evaluation import missingness
    >>> answers, book = make_questionnaire(random_state=0)
    >>> by_group = {"mechanism": "mar", "driver": "group", "ratio": 4}
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0, **by_group)
    >>> missingness(survey, book).predictors.names[0][1]
    'group'
    """
    _, data = StudyEncoder.learn(as_table(X), check_codebook(codebook))
    test = little_test(_values_for_little(data))
    counts = count_missing(data)
    return Missingness(
        items=counts.items,
        scales=counts.scales,
        waves=counts.waves,
        predictors=counts.predictors,
        mcar_test=test,
    )


class MissingCounts(NamedTuple):
    """The tables of :class:`Missingness`, without Little's test, which takes far longer."""

    items: PlainTable
    scales: PlainTable
    waves: PlainTable | None
    predictors: PlainTable


def count_missing(data: ScoreMatrix) -> MissingCounts:
    """Return the tables by item, scale and wave, and that of the predictors."""
    design = _design_of(data)
    applies = data.missing | ~np.isnan(data.scores)
    n_cells = applies.sum(axis=0)
    n_missing = data.missing.sum(axis=0)
    by_item = _counts([item.name for item in data.items], n_cells, n_missing)
    by_scale = _counts(
        list(data.scales),
        cells=np.array([n_cells[items].sum() for items in data.scales.values()]),
        missing=np.array([n_missing[items].sum() for items in data.scales.values()]),
    )
    by_wave = None
    if design.wave:
        by_wave = _counts(
            [label for (label,) in design.wave.labels],
            cells=np.bincount(design.wave.codes, applies.sum(axis=1)).astype(int),
            missing=np.bincount(design.wave.codes, data.missing.sum(axis=1)).astype(int),
        )
    return MissingCounts(by_item, by_scale, by_wave, _predictors(data, design))


def describe_predictors(predictors: PlainTable) -> list[str]:
    """Return a sentence for each of the strongest predictors that is significant (Bonferroni)."""
    pairs: Sequence[Any] = predictors.names  # Each is a scale and a predictor.
    correlations = predictors.columns["correlation"]
    p_values = predictors.columns["p_value"]
    sentences = []
    for (scale, predictor), correlation, p_value in zip(pairs, correlations, p_values, strict=True):
        if p_value < SIGNIFICANCE_LEVEL / len(pairs):
            sentences.append(
                f"Missing answers in {scale} are related to {predictor} "
                f"(correlation {correlation:.2f})."
            )
    return sentences[:_N_PRINTED_PREDICTORS]


def _design_of(data: ScoreMatrix) -> Design:
    return data.study.design if data.study else Design()


def _counts(names: Sequence[Hashable], cells: IntArray, missing: IntArray) -> PlainTable:
    return PlainTable(names, {"cells": cells, "missing": missing, "share": missing / cells.clip(1)})


def _values_for_little(data: ScoreMatrix) -> FloatArray:
    """Return a row per person, of the ordered columns that apply to everyone."""
    used = np.flatnonzero(~data.study.left_out) if data.study else np.arange(len(data))
    design = _design_of(data)[used]
    data = data.take(used)
    if design.wave:
        if is_too_wide(data, design):
            return np.empty((len(data), 0))
        waves = Waves.learn(data, design)
        person_codes, wave_codes = waves.positions(design)
        data, _, _ = waves.widen(data, design, person_codes, wave_codes)
    not_applicable = np.isnan(data.scores) & ~data.missing
    skipped_items = np.flatnonzero(not_applicable.any(axis=0))
    chosen = [
        column
        for column, variable in enumerate(data.variables)
        if variable.kind != "nominal" and column not in skipped_items
    ]
    return np.array(data.columns)[chosen].T


class _PossiblePredictor(NamedTuple):
    """A column that may go with missingness. Unless it ``is_ordered``, its values are labels."""

    name: Hashable
    values: FloatArray
    is_ordered: bool


class _Association(NamedTuple):
    """A correlation, or a correlation ratio, with its F test's p-value."""

    correlation: float
    p_value: float


def _possible_predictors(data: ScoreMatrix, design: Design) -> Iterator[_PossiblePredictor]:
    """Yield the covariates, the design columns, and each scale's mean answer."""
    for covariate, scores in zip(data.covariates, data.covariate_scores.T, strict=True):
        yield _PossiblePredictor(covariate.name, scores, is_ordered=covariate.kind != "nominal")
    for keys in (design.by, design.wave, design.stratum, design.cluster):
        if keys:
            name = ", ".join(map(str, keys.names))
            yield _PossiblePredictor(name, keys.codes.astype(float), is_ordered=False)
    if design.weight is not None:
        yield _PossiblePredictor("the weight", design.weight, is_ordered=True)
    for scale, members in data.scales.items():
        ordered = [item for item in members if data.items[item].kind != "nominal"]
        if ordered:
            # As deviations, or skipping an easy item would itself lower a person's mean.
            answers = data.scores[:, ordered]
            item_means = np.nansum(answers, axis=0) / data.answer_counts[ordered].clip(1)
            scores = Scoring().score(answers - item_means)
            yield _PossiblePredictor(f"the answers to {scale}", scores, is_ordered=True)


def _predictors(data: ScoreMatrix, design: Design) -> PlainTable:
    """Return a row for each scale and possible predictor, the most significant first."""
    predictors = list(_possible_predictors(data, design))
    associations = {}
    for scale, items in data.scales.items():
        proportions = _proportions_missing(data, items)
        for predictor in predictors:
            is_known = ~np.isnan(proportions + predictor.values)
            outcome = proportions[is_known]
            values = predictor.values[is_known]
            if len(outcome) > 2 and np.ptp(outcome) > 0 and np.ptp(values) > 0:
                association = _association(outcome, values, predictor.is_ordered)
                associations[scale, predictor.name] = association

    def strongest_first(pair: tuple[Hashable, Hashable]) -> tuple[float, float]:
        association = associations[pair]
        return association.p_value, -abs(association.correlation)

    pairs = sorted(associations, key=strongest_first)
    correlations = np.array([associations[pair].correlation for pair in pairs])
    p_values = np.array([associations[pair].p_value for pair in pairs])
    return PlainTable(pairs, {"correlation": correlations, "p_value": p_values})


def _proportions_missing(data: ScoreMatrix, items: IntArray) -> FloatArray:
    """Return each row's proportion missing, among those of the items that apply to it."""
    missing = data.missing[:, items]
    applies = missing | ~np.isnan(data.scores[:, items])
    return Scoring().score(np.where(applies, missing, np.nan))


def _association(proportions: FloatArray, values: FloatArray, is_ordered: bool) -> _Association:
    if is_ordered:
        correlation = np.corrcoef(proportions, values)[0, 1]
        df = 1
    else:
        _, groups = np.unique(values, return_inverse=True)
        group_means = np.bincount(groups, proportions) / np.bincount(groups)
        correlation = group_means[groups].std() / proportions.std()
        df = len(group_means) - 1
    df_error = max(len(proportions) - df - 1, 1)
    explained = correlation**2
    unexplained = max(1 - explained, 1e-15)
    f_statistic = explained / df / unexplained * df_error
    return _Association(float(correlation), float(fdtrc(df, df_error, f_statistic)))
