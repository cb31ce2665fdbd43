"""Count the missing answers, and find what predicts them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import fdtrc

from sklearn_itemimpute._utils import (
    FloatArray,
    IntArray,
    PlainTable,
    Table,
    TabularResult,
    columns_of,
    notes_of,
    p_text,
)
from sklearn_itemimpute.codebook import Codebook, check_codebook
from sklearn_itemimpute.design import Design, Scoring, StudyEncoder, Waves, is_too_wide
from sklearn_itemimpute.evaluation._little import SIGNIFICANCE_LEVEL, MCARTest, little_test
from sklearn_itemimpute.table import ScoreMatrix, as_table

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
        return columns_of(self.items)[0]

    def _columns(self) -> Mapping[str, Any]:
        return columns_of(self.items)[1]

    def _notes(self) -> list[str]:
        test, notes = self.mcar_test, describe_predictors(self.predictors)
        if np.isnan(test.p_value):
            return [
                *notes,
                "Little's test needs missing values, and more answers per item than columns.",
            ]
        return [
            *notes,
            f"Little's test: chi-square({test.df:.0f}) = {test.statistic:.1f}, "
            f"{p_text(test.p_value)}.",
            *notes_of(test),
        ]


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
    test = little_test(_for_little(data, data.study.design if data.study else Design()))
    return Missingness(*count_missing(data), test)


def count_missing(
    data: ScoreMatrix,
) -> tuple[PlainTable, PlainTable, PlainTable | None, PlainTable]:
    """Return the tables by item, scale and wave, and that of the predictors."""
    design = data.study.design if data.study else Design()
    applies = data.missing | ~np.isnan(data.scores)
    cells = np.array([applies.sum(axis=0), data.missing.sum(axis=0)])
    waves = None
    if design.wave:
        by_row = (applies.sum(axis=1), data.missing.sum(axis=1))
        counts = [np.bincount(design.wave.codes, each).astype(int) for each in by_row]
        waves = _counts([label[0] for label in design.wave.labels], *counts)
    return (
        _counts([item.name for item in data.items], *cells),
        _counts(
            list(data.scales), *np.array([cells[:, x].sum(axis=1) for x in data.scales.values()]).T
        ),
        waves,
        _predictors(data, design),
    )


def describe_predictors(predictors: PlainTable) -> list[str]:
    """Return a sentence for each of the strongest predictors that is significant (Bonferroni)."""
    pairs, columns = columns_of(predictors)
    return [
        f"Missing answers in {scale} are related to {predictor} (correlation {r:.2f})."
        for (scale, predictor), r, p in zip(pairs, *columns.values(), strict=True)
        if p < SIGNIFICANCE_LEVEL / len(pairs)
    ][:_N_PRINTED_PREDICTORS]


def _counts(names: Sequence[Hashable], cells: IntArray, missing: IntArray) -> PlainTable:
    return PlainTable(names, {"cells": cells, "missing": missing, "share": missing / cells.clip(1)})


def _for_little(data: ScoreMatrix, design: Design) -> FloatArray:
    used = np.flatnonzero(~data.study.left_out) if data.study else np.arange(len(data))
    data, design = data.take(used), design[used]
    if design.wave and is_too_wide(data, design):
        return np.empty((len(data), 0))
    if design.wave:
        waves = Waves.learn(data, design)
        data = waves.widen(data, design, *waves.places(design))[0]
    skipped = np.flatnonzero((np.isnan(data.scores) & ~data.missing).any(axis=0))
    chosen = [
        x for x, each in enumerate(data.variables) if each.kind != "nominal" and x not in skipped
    ]
    return np.array(data.columns)[chosen].T


def _candidates(data: ScoreMatrix, design: Design) -> Iterator[tuple[Hashable, FloatArray, bool]]:
    """Yield each possible predictor's name, its values, and whether they have an order."""
    for covariate, scores in zip(data.covariates, data.covariate_scores.T, strict=True):
        yield covariate.name, scores, covariate.kind != "nominal"
    for keys in (design.by, design.wave, design.stratum, design.cluster):
        if keys:
            yield ", ".join(map(str, keys.names)), keys.codes.astype(float), False
    if design.weight is not None:
        yield "the weight", design.weight, True
    for name, members in data.scales.items():
        if ordered := [item for item in members if data.items[item].kind != "nominal"]:
            # As deviations, or skipping an easy item would itself lower a person's mean.
            answers = data.scores[:, ordered]
            means = np.nansum(answers, axis=0) / data.answer_counts[ordered].clip(1)
            yield f"the answers to {name}", Scoring().score(answers - means), True


def _predictors(data: ScoreMatrix, design: Design) -> PlainTable:
    candidates, found = list(_candidates(data, design)), {}
    for scale, members in data.scales.items():
        missing = data.missing[:, members]
        proportion = Scoring().score(
            np.where(missing | ~np.isnan(data.scores[:, members]), missing, np.nan)
        )
        for name, values, is_ordered in candidates:
            known = ~np.isnan(proportion + values)
            if known.sum() > 2 and np.ptp(proportion[known]) and np.ptp(values[known]):
                found[scale, name] = _association(proportion[known], values[known], is_ordered)
    names = sorted(found, key=lambda pair: (found[pair][1], -abs(found[pair][0])))
    correlations, p_values = np.array([found[pair] for pair in names]).reshape(-1, 2).T
    return PlainTable(names, {"correlation": correlations, "p_value": p_values})


def _association(
    proportion: FloatArray, values: FloatArray, is_ordered: bool
) -> tuple[float, float]:
    """Return the correlation, or the correlation ratio, and its F test's p-value."""
    if is_ordered:
        r, df = np.corrcoef(proportion, values)[0, 1], 1
    else:
        groups = np.unique(values, return_inverse=True)[1]
        means = np.bincount(groups, proportion) / np.bincount(groups)
        r, df = means[groups].std() / proportion.std(), len(means) - 1
    df_error = max(len(proportion) - df - 1, 1)
    return float(r), float(fdtrc(df, df_error, r**2 / df / max(1 - r**2, 1e-15) * df_error))
