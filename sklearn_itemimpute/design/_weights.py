"""Sampling weights and strata, which the imputation model gets as covariates."""

from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table, is_number, listing
from sklearn_itemimpute.table import Keys, ScoreMatrix, Variable, column_names, complete_column

# More strata than this are too many for a dummy each.
MAX_STRATA = 100


def read_weights(table: Table, position: int) -> FloatArray:
    """Return a column of sampling weights, refusing text and negative or infinite numbers."""
    values, name = complete_column(table, position, "weight"), column_names(table)[position]
    if values.dtype == object and (text := {x for x in values.tolist() if not is_number(x)}):
        raise ValueError(f"The weights in {name!r} include {listing(text)}. Make them numbers.")
    weights = values.astype(float)
    if (bad := (weights < 0) | np.isinf(weights)).any():
        raise ValueError(
            f"Column {name!r} has a negative or infinite weight ({weights[bad][0]:g}, in row "
            f"{bad.argmax()}). If that is a code for 'not sampled', make it 0 or drop the row."
        )
    return weights


def with_strata(data: ScoreMatrix, strata: Keys, known: list[tuple[Any, ...]]) -> ScoreMatrix:
    """Add the stratum as a nominal covariate. One that ``fit`` did not see is unknown."""
    places = strata.among(known)
    variable = Variable("stratum", "nominal", np.arange(float(len(known))), has_mean=False)
    return data.with_covariates([variable], np.where(places < len(known), places, np.nan)[:, None])


def with_weights(data: ScoreMatrix, weights: FloatArray | None) -> ScoreMatrix:
    """Add the weight and its square root as covariates: the residuals' weighted mean is then 0.

    New rows may come without weights, and these covariates are then unknown.
    """
    weights = np.full(len(data), np.nan) if weights is None else weights
    scores = np.column_stack([np.sqrt(weights), weights])
    ends = np.array([np.fmin.reduce(scores), np.fmax.reduce(scores)]).T
    names = zip(("square root of the weight", "weight"), ends, strict=True)
    return data.with_covariates([Variable(name, "continuous", x) for name, x in names], scores)
