"""Read and check the responses, the design and the contrasts of a multivariate test."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_itemimpute._utils import FloatArray, Table, is_number, listing
from sklearn_itemimpute.inference.rules import column_rank
from sklearn_itemimpute.table import as_table, column_names, read_columns


def read_model(Y: Table, design: Table) -> tuple[FloatArray, FloatArray]:
    """Return the responses and the design, having checked that the model can be estimated."""
    (responses, response_names), (terms, term_names) = _numbers(Y, "Y"), _numbers(design, "design")
    if len(responses) != len(terms):
        raise ValueError(
            f"Y has {len(responses)} rows but design has {len(terms)}. Pass the same people, "
            "keeping the rows of Y that have missing values."
        )
    if gaps := [
        name for name, each in zip(term_names, terms.T, strict=True) if np.isnan(each).any()
    ]:
        raise ValueError(f"design column {listing(gaps)} has missing cells. Drop those people.")
    n_terms, n_responses = terms.shape[1], responses.shape[1]
    if column_rank(terms) < n_terms:
        redundant = next(n for n in range(n_terms) if column_rank(terms[:, : n + 1]) <= n)
        raise ValueError(
            f"design does not have full rank: column {term_names[redundant]!r} follows from those "
            "before it. Drop it; with an intercept, a factor needs one dummy fewer than levels."
        )
    for name, column in zip(response_names, responses.T, strict=True):
        known = ~np.isnan(column)
        too_few = known.sum() <= n_terms + n_responses
        if too_few or column_rank(np.column_stack([terms, column])[known]) <= n_terms:
            raise ValueError(
                f"Y column {name!r} cannot be modelled: it needs more than {n_terms + n_responses} "
                "values, some in every group of the design, that vary within groups. Drop it."
            )
    complete = np.hstack([terms, responses])[~np.isnan(responses).any(axis=1)]
    enough_rows = len(complete) > n_terms + n_responses
    if enough_rows and column_rank(complete) < column_rank(complete[:, :n_terms]) + n_responses:
        raise ValueError("A column of Y follows from the others, as a total does. Drop it.")
    return responses, terms


def read_contrast(contrast: ArrayLike, size: int, name: str, table: str) -> FloatArray:
    """Return a contrast with one row per hypothesis. That of Y is given with one column each."""
    given = np.asarray(contrast, dtype=float)
    rows = np.atleast_2d(given.T if table == "Y" else given)
    if rows.ndim != 2 or rows.shape[1] != size or not rows.size or not np.isfinite(rows).all():
        raise ValueError(
            f"{name} must be finite, with one {'row' if table == 'Y' else 'column'} for each of "
            f"the {size} columns of {table}; got shape {given.shape}."
        )
    if column_rank(rows.T) < len(rows):
        raise ValueError(f"{name} does not have full rank. Drop what is zero or repeats the rest.")
    return rows


def _numbers(X: Any, argument: str) -> tuple[FloatArray, list[Hashable]]:
    table = as_table(np.asarray(X)[:, None] if np.ndim(X) == 1 else X)
    names = column_names(table)
    matrix, labels = read_columns(table, range(len(names)))
    for name, column, coding in zip(names, matrix.T, labels, strict=True):
        if coding is not None and all(map(is_number, coding.values)):
            lookup = np.array([*coding.values, np.nan], dtype=float)
            column[:] = lookup[np.nan_to_num(column, nan=-1).astype(np.intp)]
        elif coding is not None or np.isinf(column).any():
            raise ValueError(
                f"{argument} column {name!r} holds text or infinity. Pass numbers, coding a factor "
                "as dummies."
            )
    return np.ascontiguousarray(matrix), names
