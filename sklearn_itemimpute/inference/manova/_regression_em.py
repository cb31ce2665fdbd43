"""EM for the model Y = XB + E, on many data sets with the same missing cells at once.

Questionnaires have nearly as many missing-data patterns as rows, so nothing here loops over
patterns. Rows are batched by their number of missing values, and only that block of the precision
matrix is inverted.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, row_blocks

# Added to the diagonal of a covariance matrix, so that a singular one can still be inverted.
_RIDGE = 1e-12


@dataclass(frozen=True)
class RegressionEM:
    """An orthonormal basis of the design, and where the responses are missing."""

    basis: FloatArray
    missing: BoolArray

    def residuals(self, responses: FloatArray) -> FloatArray:
        """Return the residuals of complete data sets, of shape (sets, people, responses)."""
        return responses - self.basis @ (self.basis.T @ responses)

    def complete(
        self, responses: FloatArray, tol: float, max_iter: int
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Impute conditional means. The responses should have a variance near 1.

        Return the completed data sets, their error covariances, and which of them converged.
        """
        n_sets, n_people, n_responses = responses.shape
        batches = _batch_patterns(self.missing)
        completed = np.where(self.missing, 0.0, responses)
        covariances = np.tile(np.eye(n_responses), (n_sets, 1, 1))
        # Only the data sets that have not converged are active, and in ``current``.
        active = np.arange(n_sets)
        current = completed.copy()
        residuals = self.residuals(current)
        for _ in range(max_iter):
            previous = covariances[active]
            conditional_covariance, imputation_change = _e_step(
                current, residuals, previous, batches
            )

            # The M step: least squares on the completed data, and the expected sums of products.
            residuals = self.residuals(current)
            sums_of_products = residuals.swapaxes(1, 2) @ residuals
            updated = (sums_of_products + conditional_covariance) / n_people
            completed[active] = current
            covariances[active] = updated

            covariance_change = np.abs(updated - previous).max(axis=(1, 2))
            is_changing = np.maximum(imputation_change, covariance_change) >= tol
            if not is_changing.all():
                active = active[is_changing]
                current = current[is_changing]
                residuals = residuals[is_changing]
            if not len(active):
                break
        converged = ~np.isin(np.arange(n_sets), active)
        return completed, covariances, converged


@dataclass(frozen=True)
class _PatternBatch:
    """Rows with equally many missing values.

    Attributes
    ----------
    rows : ndarray of shape (n_rows,)
    patterns : ndarray of shape (n_patterns, n_missing)
        The missing columns of each distinct pattern.
    pattern_of_row : ndarray of shape (n_rows,)
    """

    rows: IntArray
    patterns: IntArray
    pattern_of_row: IntArray

    @cached_property
    def missing_columns(self) -> IntArray:
        """Each row's missing columns, of shape (n_rows, n_missing)."""
        return self.patterns[self.pattern_of_row]


def _batch_patterns(missing: BoolArray) -> list[_PatternBatch]:
    """Group the incomplete rows by their number of missing values."""
    n_responses = missing.shape[1]
    counts = missing.sum(axis=1)
    batches = []
    for n_missing in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == n_missing)
        cells_per_row = max(n_missing**2, n_responses)
        for block in row_blocks(len(rows), cells_per_row):
            batches.append(_find_patterns(missing, rows[block], n_missing))
    return batches


def _find_patterns(missing: BoolArray, rows: IntArray, n_missing: int) -> _PatternBatch:
    """Find the distinct patterns of rows that all have ``n_missing`` missing values."""
    # Each row's pattern becomes one string of bytes, which is faster to sort than a row of flags.
    packed = np.ascontiguousarray(np.packbits(missing[rows], axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first_with_pattern, pattern_of_row = np.unique(keys, return_index=True, return_inverse=True)
    _, columns = np.nonzero(missing[rows[first_with_pattern]])
    patterns = columns.reshape(-1, n_missing).astype(np.int16)
    return _PatternBatch(rows, patterns, pattern_of_row)


def _e_step(
    completed: FloatArray,
    residuals: FloatArray,
    covariances: FloatArray,
    batches: list[_PatternBatch],
) -> tuple[FloatArray, FloatArray]:
    """Move the missing cells of ``completed`` to their conditional means, in place.

    Return, for each data set, the sum of the rows' conditional covariance matrices, and the largest
    change of a cell.
    """
    n_sets, _, n_responses = completed.shape
    precision = np.linalg.inv(covariances + _RIDGE * np.eye(n_responses))
    total_covariance = np.zeros_like(precision)
    largest_change = np.zeros(n_sets)
    for batch in batches:
        expected, covariance = _condition(residuals[:, batch.rows], precision, batch)
        rows, columns = batch.rows[:, None], batch.missing_columns
        change = expected - residuals[:, rows, columns]
        completed[:, rows, columns] += change
        largest_change = np.maximum(largest_change, np.abs(change).max(axis=(1, 2)))
        total_covariance += _sum_over_rows(covariance, batch, n_responses)
    return total_covariance, largest_change


def _condition(
    residuals: FloatArray, precision: FloatArray, batch: _PatternBatch
) -> tuple[FloatArray, FloatArray]:
    """Return the missing residuals' conditional means per row, and their covariance per pattern.

    With precision matrix P, a row's missing residuals have the covariance P[mis, mis]⁻¹ and the
    mean r[mis] - P[mis, mis]⁻¹ (P r)[mis]. The present r[mis] cancels, so ``residuals``, which
    holds the batch's rows, may have any finite number there. The first axis is for the data sets.
    """
    rows = np.arange(len(batch.rows))[:, None]
    columns = batch.missing_columns
    missing_precision = precision[..., batch.patterns[:, :, None], batch.patterns[:, None, :]]
    has_one_missing = columns.shape[1] == 1
    covariance = 1 / missing_precision if has_one_missing else np.linalg.inv(missing_precision)
    gradient = (residuals @ precision)[..., rows, columns]
    step = np.einsum("...ij,...j->...i", covariance[..., batch.pattern_of_row, :, :], gradient)
    return residuals[..., rows, columns] - step, covariance


def _sum_over_rows(covariance: FloatArray, batch: _PatternBatch, n_responses: int) -> FloatArray:
    """Sum the rows' conditional covariances into one matrix over all responses, per data set.

    ``covariance`` has the shape (sets, patterns, missing values, missing values).
    """
    n_sets = len(covariance)
    n_cells = n_responses**2
    rows_per_pattern = np.bincount(batch.pattern_of_row)
    pattern_totals = covariance * rows_per_pattern[:, None, None]
    # The position of each of those numbers in the flattened result.
    patterns = batch.patterns.astype(np.intp)
    cells = patterns[:, :, None] * n_responses + patterns[:, None, :]
    positions = np.arange(n_sets)[:, None] * n_cells + cells.ravel()
    sums = np.bincount(positions.ravel(), pattern_totals.ravel(), minlength=n_sets * n_cells)
    return sums.reshape(n_sets, n_responses, n_responses)
