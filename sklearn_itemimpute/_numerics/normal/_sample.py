"""The moments of rows with missing values, once a normal model has completed them."""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from sklearn_itemimpute._numerics.normal._normal import NO_ROWS, Normal, expect_rows, pattern_order
from sklearn_itemimpute._utils import FloatArray, row_blocks

_BRIDGING_ITERATIONS = 50
# Pairwise correlations need not be those of any distribution.
MIN_PAIRWISE_EIGENVALUE = 0.05


class Moments(NamedTuple):
    """A mean, and a covariance matrix that may be singular."""

    mean: FloatArray
    covariance: FloatArray


class IncompleteSample:
    """Standardised rows with NaN in their missing values, kept in blocks that suit the kernels.

    Attributes
    ----------
    blocks : list of ndarray
        The rows. One without any value says nothing and would only slow EM, so it is left out.
    missing_counts : list of int
        For each block. The complete rows have blocks of their own.
    pair_counts : ndarray of shape (n_columns, n_columns)
        How many rows have both columns.
    mean_products : ndarray of shape (n_columns, n_columns)
        Over those rows.
    complete_sum, complete_products : ndarray
        Over the complete rows.
    """

    def __init__(
        self, parts: Iterable[FloatArray], size: int, weights: FloatArray | None = None
    ) -> None:
        self.is_weighted, self._weights, start = weights is not None, [], 0
        self.blocks: list[FloatArray] = []
        self.missing_counts: list[int] = []
        self.pair_counts, products = np.zeros((2, size, size))
        for part in parts:
            missing = np.isnan(part)
            counts, order = np.count_nonzero(missing, axis=1), pattern_order(missing)
            order = order[counts[order] < size]
            for rows in np.split(order, [np.count_nonzero(counts[order] == 0)]):
                for piece in row_blocks(len(rows), 4 * min(size, 128)):
                    self.blocks.append(part.take(rows[piece], axis=0))
                    self.missing_counts.append(int(counts[rows[piece]].sum()))
                    places = start + rows[piece]
                    self._weights.append(
                        np.ones(len(places)) if weights is None else weights[places]
                    )
            start += len(part)
        for block, n_missing in zip(self.blocks, self.missing_counts, strict=True):
            if n_missing:
                missing = np.isnan(block)
                known, values = (~missing).astype(np.float32), np.where(missing, 0.0, block)
                self.pair_counts += known.T @ known
                products += values.T @ values
            else:
                self.pair_counts += len(block)
                products += block.T @ block
        self.n_rows, self.size = sum(map(len, self.blocks)), size
        self._set_weights(self._weights)
        self.mean_products = products / self.pair_counts.clip(1)

    @property
    def incomplete(self) -> list[tuple[FloatArray, int]]:
        """The blocks that have missing values, each with their number."""
        return [pair for pair in zip(self.blocks, self.missing_counts, strict=True) if pair[1]]

    @property
    def n_answers(self) -> float:
        """The number of answers in a missing value's column, on average."""
        return usual_count(self.pair_counts.diagonal(), self.n_rows)

    @property
    def efficiency(self) -> float:
        """Kish's effective number of rows, as a proportion of all."""
        weights = np.concatenate(self._weights)
        return float(weights.mean() ** 2 / np.mean(weights**2))

    @cached_property
    def pairwise_correlation(self) -> FloatArray:
        """From the rows that have both columns. Columns that none has are linked by one factor."""
        products, never_together = self.mean_products.copy(), self.pair_counts == 0
        np.fill_diagonal(products, 1.0)
        np.fill_diagonal(never_together, False)
        if never_together.any():
            axis = np.linalg.eigh(products).eigenvectors[:, -1]
            for _ in range(_BRIDGING_ITERATIONS):
                image = products @ axis
                axis = image / np.linalg.norm(image)
                linked = (axis @ image - 1) * np.outer(axis, axis)
                products[never_together] = linked[never_together]
        return products

    @cached_property
    def fourth_moments(self) -> FloatArray:
        """Each column's mean fourth power: 3 if it is normal."""
        totals = sum(np.nansum(np.square(block * block), axis=0) for block in self.blocks)
        return totals / self.pair_counts.diagonal().clip(1)

    @property
    def start(self) -> Moments:
        """Where EM starts."""
        correlation = raise_eigenvalues(self.pairwise_correlation, MIN_PAIRWISE_EIGENVALUE)
        return Moments(np.zeros(self.size), correlation)

    def reweighted(self, rng: np.random.Generator) -> "IncompleteSample":
        """Return the sample under Bayesian-bootstrap weights (Rubin, 1981)."""
        other = copy.copy(self)
        other._set_weights([x * rng.standard_exponential(len(x)) for x in self._weights])
        return other

    def expected_moments(self, normal: Normal) -> Moments:
        """Take EM's E-step."""
        mean, (products, unexplained) = normal.mean, np.zeros((2, self.size, self.size))
        total = np.zeros(self.size)
        for block, weights, roots in self._weighted_blocks:
            rows = np.empty(block.shape)
            expect_rows(block, weights, mean, normal.precision, rows, unexplained, NO_ROWS)
            total += roots @ rows
            products += rows.T @ rows
        # Those sums are of deviations from the model's mean, and the complete rows' are not.
        half = self._incomplete_weight / 2 * mean
        unexplained.flat[:: self.size + 1] /= 2
        unexplained += (total + half)[:, None] * mean
        products += unexplained
        products += unexplained.T
        products += self.complete_products
        products /= self._total_weight
        mean = (total + 2 * half + self.complete_sum) / self._total_weight
        products -= mean[:, None] * mean
        return Moments(mean, products)

    def _set_weights(self, weights: list[FloatArray]) -> None:
        self._total_weight, self._weighted_blocks = sum(each.sum() for each in weights), []
        self.complete_sum, self.complete_products = np.zeros(self.size), np.zeros((self.size,) * 2)
        for block, each, n_missing in zip(self.blocks, weights, self.missing_counts, strict=True):
            if n_missing:
                self._weighted_blocks.append((block, each, np.sqrt(each)))
            else:
                rows = block * np.sqrt(each)[:, None]
                self.complete_sum += each @ block
                self.complete_products += rows.T @ rows
        self._incomplete_weight = sum(each.sum() for _, each, _ in self._weighted_blocks)


def usual_count(answer_counts: FloatArray, n_rows: int) -> float:
    """Return the number of answers in a missing value's column, on average."""
    n_missing = (n_rows - answer_counts).clip(0)
    return float(np.average(answer_counts, weights=n_missing + 1e-9))


def raise_eigenvalues(matrix: FloatArray, floor: float) -> FloatArray:
    """Return the nearest symmetric matrix with no eigenvalue below the floor."""
    lowered = matrix.copy()
    lowered.flat[:: len(matrix) + 1] -= floor
    if not len(matrix) or not dpotrf(lowered.T, overwrite_a=1)[1]:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(floor)) @ vectors.T
