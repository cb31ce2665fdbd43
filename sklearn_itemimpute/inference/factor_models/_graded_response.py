"""An ordinal factor model's thresholds, and the same model as a graded response model.

With a loading l, an error variance e and a threshold t, the discrimination on the probit scale is
l / sqrt(e), and the difficulty is t / l (Takane & de Leeuw, 1987).
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, PlainTable, plain_number
from sklearn_itemimpute.inference.factor_models._least_squares_fit import PooledLeastSquaresFit
from sklearn_itemimpute.inference.factor_models._ordinal_data import OrdinalMoments
from sklearn_itemimpute.inference.pooling import rubin_exact_fmi
from sklearn_itemimpute.inference.rules import PooledEstimate

_LEGEND = "t is a threshold, a the discrimination on the probit scale, and b a difficulty."


class GradedResponse(NamedTuple):
    """The estimates, each item's ``categories`` as scores, and a table with a row per item."""

    thresholds: PooledEstimate
    discriminations: PooledEstimate
    difficulties: PooledEstimate
    categories: dict[Hashable, list[float]]
    item_parameters: PlainTable


@dataclass(frozen=True)
class _JointEstimates:
    """The model's entries and then the thresholds, as Rubin's rules need them.

    ``deviations`` say how far each imputation would lie from the ``estimates``, to first order.
    """

    estimates: FloatArray
    deviations: FloatArray
    within: FloatArray
    design_df: float
    confidence: float

    def pool(
        self, values: FloatArray, arguments: IntArray, slopes: FloatArray, names: Sequence[Hashable]
    ) -> PooledEstimate:
        """Pool functions by the delta method. Each is a row of ``arguments`` and of ``slopes``."""
        by_imputation = values + np.sum(self.deviations[:, arguments] * slopes, axis=2)
        covariances = self.within[arguments[:, :, None], arguments[:, None, :]]
        variances = np.einsum("ia,iab,ib->i", slopes, covariances, slopes)
        return rubin_exact_fmi(
            by_imputation, variances[None], names, self.design_df, self.confidence
        )


def graded_response(
    pooled: PooledLeastSquaresFit, moments: OrdinalMoments, labels: Sequence[str], confidence: float
) -> GradedResponse:
    """Return the parameters. Only an item with one factor has difficulties."""
    model = pooled.fit.model
    parameters = _joint_estimates(pooled, moments, confidence)
    estimates = parameters.estimates

    counts = [len(categories) - 1 for categories in moments.categories]
    item_of_threshold = np.repeat(np.arange(len(counts)), counts)
    at_thresholds = model.entries.size + np.arange(len(item_of_threshold))
    names: list[Hashable] = []
    threshold_labels = []
    for item, label, categories in zip(model.items, labels, moments.categories, strict=True):
        for number, (lower, upper) in enumerate(pairwise(map(plain_number, categories)), start=1):
            names.append((item, number))
            threshold_labels.append(f"{label}: {lower} | {upper}")
    slopes = np.ones((len(names), 1))
    thresholds = parameters.pool(estimates[at_thresholds], at_thresholds[:, None], slopes, names)

    in_l = model.entries.loadings
    at_errors = model.entries.error_variances[in_l.rows]
    errors = np.where(estimates[at_errors] > 0, estimates[at_errors], np.nan)
    values = estimates[in_l.positions] / np.sqrt(errors)
    loadings = list(zip(in_l.columns, in_l.rows, strict=True))
    discriminations = parameters.pool(
        values,
        arguments=np.column_stack([in_l.positions, at_errors]),
        slopes=np.column_stack([1 / np.sqrt(errors), -values / errors / 2]),
        names=[(model.factors[factor], model.items[item]) for factor, item in loadings],
    )
    loading_labels = [f"{model.factors[factor]}: {labels[item]}" for factor, item in loadings]

    has_one_factor = model.pattern.sum(axis=1) == 1
    chosen = np.flatnonzero(has_one_factor[item_of_threshold])
    loading_of_item = np.zeros(len(counts), dtype=np.intp)
    loading_of_item[in_l.rows] = in_l.positions
    at_loadings = loading_of_item[item_of_threshold[chosen]]
    values = estimates[at_thresholds[chosen]] / estimates[at_loadings]
    difficulties = parameters.pool(
        values,
        arguments=np.column_stack([at_thresholds[chosen], at_loadings]),
        slopes=np.column_stack([np.ones(len(values)), -values]) / estimates[at_loadings, None],
        names=[names[number] for number in chosen],
    )

    # A row per loading, with its item's thresholds and difficulties side by side.
    by_number = np.full((2, len(counts), max(counts)), np.nan)
    numbers = np.concatenate([np.arange(count) for count in counts])
    by_number[0, item_of_threshold, numbers] = thresholds.estimate
    by_number[1, item_of_threshold[chosen], numbers[chosen]] = difficulties.estimate
    columns = {"loading": estimates[in_l.positions], "a": discriminations.estimate}
    for letter, of_items in zip("tb", by_number, strict=True):
        for number, column in enumerate(of_items[in_l.rows].T, start=1):
            columns[f"{letter}{number}"] = column
    return GradedResponse(
        thresholds=replace(thresholds, labels=threshold_labels, tests_zero=False),
        discriminations=replace(
            discriminations,
            labels=loading_labels,
            remarks=["On the probit scale. Multiply by 1.702 for the logistic scale."],
        ),
        difficulties=replace(
            difficulties, labels=[threshold_labels[number] for number in chosen], tests_zero=False
        ),
        categories={
            item: list(map(plain_number, categories))
            for item, categories in zip(model.items, moments.categories, strict=True)
        },
        item_parameters=PlainTable(loading_labels, columns, 2, (_LEGEND,)),
    )


def _joint_estimates(
    pooled: PooledLeastSquaresFit, moments: OrdinalMoments, confidence: float
) -> _JointEstimates:
    sensitivity = pooled.sensitivity.blocks
    n_pairs = len(pooled.weights)
    thresholds = np.mean(moments.thresholds, axis=0)
    of_entries = sensitivity @ pooled.within_gradient @ sensitivity
    mixed = moments.within[n_pairs:, :n_pairs] @ pooled.to_gradient @ sensitivity
    entry_deviations = pooled.gradient_deviations @ sensitivity
    return _JointEstimates(
        estimates=np.append(pooled.fit.values, thresholds),
        deviations=np.hstack([entry_deviations, moments.thresholds - thresholds]),
        within=np.block([[of_entries, mixed.T], [mixed, moments.within[n_pairs:, n_pairs:]]]),
        design_df=pooled.design_df,
        confidence=confidence,
    )
