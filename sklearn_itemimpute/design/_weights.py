"""Sampling weights and strata, which the imputation model gets as covariates."""

from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table, is_number, listing
from sklearn_itemimpute.table import Keys, ScoreMatrix, Variable, column_names, complete_column

# More strata than this are too many for a dummy each.
MAX_STRATA = 100


def read_weights(table: Table, position: int) -> FloatArray:
    """Return a column of sampling weights, refusing text and negative or infinite numbers."""
    values = complete_column(table, position, "weight")
    name = column_names(table)[position]
    if values.dtype == object:
        text = {value for value in values.tolist() if not is_number(value)}
        if text:
            raise ValueError(f"The weights in {name!r} include {listing(text)}. Make them numbers.")
    weights = values.astype(float)
    bad = (weights < 0) | np.isinf(weights)
    if bad.any():
        raise ValueError(
            f"Column {name!r} has a negative or infinite weight ({weights[bad][0]:g}, in row "
            f"{bad.argmax()}). If that is a code for 'not sampled', make it 0 or drop the row."
        )
    return weights


def with_strata(data: ScoreMatrix, strata: Keys, known: list[tuple[Any, ...]]) -> ScoreMatrix:
    """Add the stratum as a nominal covariate. One that ``fit`` did not see is unknown."""
    numbers = strata.among(known)
    scores = np.where(numbers < len(known), numbers, np.nan)
    variable = Variable("stratum", "nominal", np.arange(float(len(known))), has_mean=False)
    return data.with_covariates([variable], scores[:, None])


def with_weights(data: ScoreMatrix, weights: FloatArray | None) -> ScoreMatrix:
    """Add the weight and its square root as covariates: the residuals' weighted mean is then 0.

    New rows may come without weights, and these covariates are then unknown.
    """
    if weights is None:
        weights = np.full(len(data), np.nan)
    columns = {"square root of the weight": np.sqrt(weights), "weight": weights}
    variables = []
    for name, scores in columns.items():
        ends = np.array([np.fmin.reduce(scores), np.fmax.reduce(scores)])
        variables.append(Variable(name, "continuous", ends))
    return data.with_covariates(variables, np.column_stack(list(columns.values())))
