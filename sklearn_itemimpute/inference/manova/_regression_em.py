"""EM for the model Y = XB + E, on many data sets with the same missing cells at once.

Questionnaires have nearly as many missing-data patterns as rows, so nothing here loops over
patterns. Rows are batched by their number of missing values, and only that block of the precision
matrix is inverted.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, row_blocks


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
        n_sets, n_people, size = responses.shape
        batches = _batch_patterns(self.missing)
        completed = np.where(self.missing, 0.0, responses)
        covariances = np.tile(np.eye(size), (n_sets, 1, 1))
        active, current = np.arange(n_sets), completed.copy()
        residuals = self.residuals(current)
        for _ in range(max_iter):
            precision = np.linalg.inv(covariances[active] + 1e-12 * np.eye(size))
            unexplained, change = np.zeros_like(precision), np.zeros(len(active))
            for batch in batches:
                expected, covariance = _condition(residuals[:, batch.rows], precision, batch)
                step = expected - residuals[:, *batch.cells]
                current[:, *batch.cells] += step
                change = np.maximum(change, np.abs(step).max(axis=(1, 2)))
                unexplained += _total_covariance(covariance, batch, size)
            residuals = self.residuals(current)
            updated = (residuals.swapaxes(1, 2) @ residuals + unexplained) / n_people
            change = np.maximum(change, np.abs(updated - covariances[active]).max(axis=(1, 2)))
            completed[active], covariances[active] = current, updated
            moving = change >= tol
            if not moving.all():
                active, current, residuals = active[moving], current[moving], residuals[moving]
            if not len(active):
                break
        return completed, covariances, ~np.isin(np.arange(n_sets), active)


@dataclass(frozen=True)
class _PatternBatch:
    """Rows with equally many missing values: their distinct patterns, and each row's pattern."""

    rows: IntArray
    patterns: IntArray
    pattern_of: IntArray

    @cached_property
    def cells(self) -> tuple[IntArray, IntArray]:
        """The index of the missing cells, of shape (rows, missing cells per row)."""
        return self.rows[:, None], self.patterns[self.pattern_of]


def _batch_patterns(missing: BoolArray) -> list[_PatternBatch]:
    """Group the incomplete rows by their number of missing values."""
    counts = missing.sum(axis=1)
    batches = []
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for part in row_blocks(len(alike), max(count**2, missing.shape[1])):
            rows = alike[part]
            packed = np.ascontiguousarray(np.packbits(missing[rows], axis=1))
            keys = packed.view(f"V{packed.shape[1]}").ravel()
            _, first, pattern_of = np.unique(keys, return_index=True, return_inverse=True)
            patterns = np.nonzero(missing[rows[first]])[1].reshape(-1, count).astype(np.int16)
            batches.append(_PatternBatch(rows, patterns, pattern_of))
    return batches


def _condition(
    deviations: FloatArray, precision: FloatArray, batch: _PatternBatch
) -> tuple[FloatArray, FloatArray]:
    """Return the missing values' conditional means per row, and their covariance per pattern.

    ``deviations`` holds the batch's rows minus their means, with any finite number in the missing
    cells. Leading axes of it and of ``precision`` index separate data sets.
    """
    columns = batch.cells[1]
    in_batch = np.arange(len(columns))[:, None]
    block = precision[..., batch.patterns[:, :, None], batch.patterns[:, None, :]]
    covariance = 1 / block if columns.shape[1] == 1 else np.linalg.inv(block)
    gradient = (deviations @ precision)[..., in_batch, columns]
    step = np.einsum("...ij,...j->...i", covariance[..., batch.pattern_of, :, :], gradient)
    return deviations[..., in_batch, columns] - step, covariance


def _total_covariance(covariance: FloatArray, batch: _PatternBatch, size: int) -> FloatArray:
    """Sum the rows' conditional covariances into one matrix over all variables."""
    leading = covariance.shape[:-3]
    n_sets = int(np.prod(leading))
    patterns = batch.patterns.astype(np.intp)
    cells = (patterns[:, :, None] * size + patterns[:, None, :]).ravel()
    index = np.arange(n_sets)[:, None] * size**2 + cells
    weighted = covariance * np.bincount(batch.pattern_of)[:, None, None]
    return np.bincount(index.ravel(), weighted.ravel(), n_sets * size**2).reshape(
        *leading, size, -1
    )
