"""Read and check the responses, the design and the contrasts of a multivariate test."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from sklearn_itemimpute._utils import FloatArray, Table, is_number, listing
from sklearn_itemimpute.inference.rules import column_rank
from sklearn_itemimpute.table import as_table, column_names, read_columns


def read_model(Y: Table, design: Table) -> tuple[FloatArray, FloatArray]:
    """Return the responses and the design, having checked that the model can be estimated."""
    responses, response_names = _read_numbers(Y, "Y")
    terms, term_names = _read_numbers(design, "design")
    if len(responses) != len(terms):
        raise ValueError(
            f"Y has {len(responses)} rows but design has {len(terms)}. Pass the same people, "
            "keeping the rows of Y that have missing values."
        )
    _check_design(terms, term_names)
    _check_each_response(responses, response_names, terms)
    _require_independent_responses(responses, terms)
    return responses, terms


def _check_design(terms: FloatArray, names: list[Hashable]) -> None:
    """Refuse a design that is incomplete or does not have full rank."""
    incomplete = [name for name, term in zip(names, terms.T, strict=True) if np.isnan(term).any()]
    if incomplete:
        raise ValueError(
            f"design column {listing(incomplete)} has missing cells. Drop those people."
        )
    if column_rank(terms) == len(names):
        return
    for n_columns, name in enumerate(names, start=1):
        if column_rank(terms[:, :n_columns]) < n_columns:
            raise ValueError(
                f"design does not have full rank: column {name!r} follows from those before it. "
                "Drop it; with an intercept, a factor needs one dummy fewer than levels."
            )


def _check_each_response(responses: FloatArray, names: list[Hashable], terms: FloatArray) -> None:
    """Refuse a response whose observed values cannot give its coefficients and error variance."""
    n_terms = terms.shape[1]
    n_variables = n_terms + responses.shape[1]
    for name, response in zip(names, responses.T, strict=True):
        is_observed = ~np.isnan(response)
        observed = np.column_stack([terms, response])[is_observed]
        if len(observed) <= n_variables or column_rank(observed) <= n_terms:
            raise ValueError(
                f"Y column {name!r} cannot be modelled: it needs more than {n_variables} "
                "values, some in every group of the design, that vary within groups. Drop it."
            )


def _require_independent_responses(responses: FloatArray, terms: FloatArray) -> None:
    """Refuse linearly dependent responses, if there are enough complete rows to tell."""
    n_terms = terms.shape[1]
    n_responses = responses.shape[1]
    is_complete = ~np.isnan(responses).any(axis=1)
    complete_rows = np.hstack([terms, responses])[is_complete]
    if len(complete_rows) <= n_terms + n_responses:
        return
    design_rank = column_rank(complete_rows[:, :n_terms])
    if column_rank(complete_rows) < design_rank + n_responses:
        raise ValueError("A column of Y follows from the others, as a total does. Drop it.")


def read_contrast(contrast: ArrayLike, n_terms: int) -> FloatArray:
    """Return C, of shape (hypotheses, terms)."""
    given = np.asarray(contrast, dtype=float)
    rows = np.atleast_2d(given)
    if not _are_finite_rows(rows, n_terms):
        raise ValueError(
            f"contrast must be finite, with one column for each of the {n_terms} columns of "
            f"design; got shape {given.shape}."
        )
    _require_full_rank(rows.T, "contrast")
    return rows


def read_response_contrast(contrast: ArrayLike | None, n_responses: int) -> FloatArray:
    """Return U, of shape (responses, combinations). By default it is the identity."""
    if contrast is None:
        contrast = np.eye(n_responses)
    given = np.asarray(contrast, dtype=float)
    combinations = np.atleast_2d(given.T)
    if not _are_finite_rows(combinations, n_responses):
        raise ValueError(
            f"response_contrast must be finite, with one row for each of the {n_responses} columns "
            f"of Y; got shape {given.shape}."
        )
    _require_full_rank(combinations.T, "response_contrast")
    return combinations.T


def _are_finite_rows(rows: FloatArray, length: int) -> bool:
    has_right_shape = rows.ndim == 2 and rows.shape[1] == length and rows.size > 0
    return has_right_shape and bool(np.isfinite(rows).all())


def _require_full_rank(columns: FloatArray, name: str) -> None:
    if column_rank(columns) < columns.shape[1]:
        raise ValueError(f"{name} does not have full rank. Drop what is zero or repeats the rest.")


def _read_numbers(X: Table, argument: str) -> tuple[FloatArray, list[Hashable]]:
    """Return a table, or a single column, as a matrix with its columns' names."""
    if np.ndim(X) == 1:
        X = np.asarray(X)[:, None]
    table = as_table(X)
    names = column_names(table)
    matrix, labels_by_column = read_columns(table, range(len(names)))
    for name, column, labels in zip(names, matrix.T, labels_by_column, strict=True):
        if labels is not None and all(is_number(label) for label in labels.values):
            # Such a column, as a categorical of numbers, holds indices into its labels.
            numbers = np.array(labels.values, dtype=float)
            is_observed = ~np.isnan(column)
            indices = column[is_observed].astype(np.intp)
            column[is_observed] = numbers[indices]
        elif labels is not None or np.isinf(column).any():
            raise ValueError(
                f"{argument} column {name!r} holds text or infinity. Pass numbers, coding a factor "
                "as dummies."
            )
    return np.ascontiguousarray(matrix), names
