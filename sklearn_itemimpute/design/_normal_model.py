"""What a study's clusters and occasions mean for a normal model of its columns.

The joint and the normal imputer share this. ``variable_of_column`` gives, for each column of their
model, its variable's position in the score matrix.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from sklearn_itemimpute._numerics import (
    Noise,
    RowEffects,
    ShrunkenFit,
    StationaryFit,
    Sums,
    TwoLevelFit,
    WishartFit,
    pattern_order,
)
from sklearn_itemimpute._utils import FloatArray, IntArray, warn
from sklearn_itemimpute.table import ScoreMatrix, Variable, item_names

_SingleLevelFit = TypeVar("_SingleLevelFit", bound=ShrunkenFit | WishartFit)


def warn_of_too_few_answers(data: ScoreMatrix, n_predictors: float) -> None:
    """Name the items to be imputed that have fewer answers than the model has predictors."""
    counts = data.answer_counts
    items = np.flatnonzero((counts > 1) & (counts < n_predictors) & data.missing.any(axis=0))
    if len(items):
        warn(
            f"Item {item_names(data, set(items))} has fewer answers than the {n_predictors:.0f} "
            "predictors of the model, so the data cannot identify its relations. Its imputed "
            "values follow its scale, or the factors that the other items share. Leave it out, or "
            "use fewer covariates or scales."
        )


def with_levels(
    single: _SingleLevelFit,
    sums: Sums,
    data: ScoreMatrix,
    rows: FloatArray,
    variable_of_column: IntArray,
) -> _SingleLevelFit | TwoLevelFit:
    """Extend a fit to the clusters or the occasions, if the ``rows`` differ within any."""
    assert data.clusters is not None
    order = pattern_order(np.isnan(rows))
    order = order[~np.all(np.isnan(rows[order]), axis=1)]
    rows = rows[order]
    clusters = data.clusters[order]

    # A column is fixed if it never varies within a cluster, or is part of the trend.
    highest = np.full((clusters.max() + 1, rows.shape[1]), np.nan)
    np.fmax.at(highest, clusters, rows)
    is_fixed = np.count_nonzero(rows < highest[clusters], axis=0) == 0
    is_fixed |= [data.variables[index].is_trend for index in variable_of_column]
    is_one_cluster = data.times is None and clusters.min() == clusters.max()
    if is_fixed.all() or is_one_cluster:
        return single
    weights = np.ones(len(rows)) if data.weights is None else data.weights[order]
    if data.times is None:
        return TwoLevelFit(single, sums, rows, clusters, is_fixed, weights)
    return StationaryFit(single, sums, rows, clusters, is_fixed, weights, data.times[order])


def with_effects(
    data: ScoreMatrix,
    effects: RowEffects | None,
    encode: Callable[[ScoreMatrix], FloatArray],
    noise: Noise | None,
) -> ScoreMatrix:
    """Add each row's effects as the last covariates. ``encode`` gives the model's columns."""
    if effects is None or data.clusters is None:
        return data

    def read_rows(rows: IntArray) -> FloatArray:
        return encode(data.take(rows))

    values = effects.for_rows(data.clusters, data.times, read_rows, noise)
    ends = np.array([-np.inf, np.inf])
    names = [f"cluster effect {number + 1}" for number in range(values.shape[1])]
    return data.with_covariates([Variable(name, "continuous", ends) for name in names], values)
