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


class _WeightedBlock(NamedTuple):
    """Incomplete rows, with their weights and the square roots of those."""

    rows: FloatArray
    weights: FloatArray
    root_weights: FloatArray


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
        self.size = size
        self.is_weighted = weights is not None
        self.blocks: list[FloatArray] = []
        self.missing_counts: list[int] = []
        self._weights: list[FloatArray] = []
        start = 0
        for part in parts:
            stop = start + len(part)
            self._add_blocks(part, np.ones(len(part)) if weights is None else weights[start:stop])
            start = stop
        self.n_rows = sum(len(block) for block in self.blocks)
        self.pair_counts, products = self._pairwise_sums()
        self.mean_products = products / self.pair_counts.clip(1)
        self._set_weights(self._weights)

    @property
    def incomplete(self) -> list[tuple[FloatArray, int]]:
        """The blocks that have missing values, each with their number."""
        counted = zip(self.blocks, self.missing_counts, strict=True)
        return [(block, n_missing) for block, n_missing in counted if n_missing]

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
        products = self.mean_products.copy()
        np.fill_diagonal(products, 1.0)
        never_together = self.pair_counts == 0
        np.fill_diagonal(never_together, False)
        if never_together.any():
            axis = np.linalg.eigh(products).eigenvectors[:, -1]
            # The power method follows the first axis, while that axis fills in the unknown pairs.
            for _ in range(_BRIDGING_ITERATIONS):
                image = products @ axis
                axis = image / np.linalg.norm(image)
                eigenvalue = axis @ image
                linked = (eigenvalue - 1) * np.outer(axis, axis)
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
        new_weights = [
            weights * rng.standard_exponential(len(weights)) for weights in self._weights
        ]
        other = copy.copy(self)
        other._set_weights(new_weights)
        return other

    def expected_moments(self, normal: Normal) -> Moments:
        """Take EM's E-step."""
        centre = normal.mean
        total = np.zeros(self.size)
        products = np.zeros((self.size, self.size))
        unexplained = np.zeros((self.size, self.size))
        for block in self._weighted_blocks:
            deviations = np.empty(block.rows.shape)
            expect_rows(
                block.rows,
                block.weights,
                centre,
                normal.precision,
                deviations,
                unexplained,
                NO_ROWS,
            )
            total += block.root_weights @ deviations
            products += deviations.T @ deviations

        # Those sums are of deviations from the centre c, and the complete rows' are not. With
        # weight w, the products lack total c' + c total' + w c c'. Half of that joins the lower
        # triangle of the unexplained covariances, so that adding the transpose makes both whole.
        half_shift = self._incomplete_weight / 2 * centre
        unexplained.flat[:: self.size + 1] /= 2
        unexplained += (total + half_shift)[:, None] * centre
        products += unexplained
        products += unexplained.T

        products += self.complete_products
        products /= self._total_weight
        mean = (total + 2 * half_shift + self.complete_sum) / self._total_weight
        products -= mean[:, None] * mean
        return Moments(mean, products)

    def _add_blocks(self, rows: FloatArray, weights: FloatArray) -> None:
        """Sort some rows by their pattern, and cut them into blocks."""
        missing = np.isnan(rows)
        n_missing = np.count_nonzero(missing, axis=1)
        order = pattern_order(missing)
        order = order[n_missing[order] < self.size]
        n_complete = np.count_nonzero(n_missing[order] == 0)  # They come first.
        for positions in np.split(order, [n_complete]):
            for piece in row_blocks(len(positions), 4 * min(self.size, 128)):
                chosen = positions[piece]
                self.blocks.append(rows.take(chosen, axis=0))
                self.missing_counts.append(int(n_missing[chosen].sum()))
                self._weights.append(weights[chosen])

    def _pairwise_sums(self) -> tuple[FloatArray, FloatArray]:
        """Return how many rows have each pair of columns, and the sums of their products."""
        counts = np.zeros((self.size, self.size))
        products = np.zeros((self.size, self.size))
        for block, n_missing in zip(self.blocks, self.missing_counts, strict=True):
            if n_missing:
                missing = np.isnan(block)
                known = (~missing).astype(np.float32)
                values = np.where(missing, 0.0, block)
                counts += known.T @ known
                products += values.T @ values
            else:
                counts += len(block)
                products += block.T @ block
        return counts, products

    def _set_weights(self, block_weights: list[FloatArray]) -> None:
        """Work out all that depends on the weights, but on no model."""
        self._weighted_blocks: list[_WeightedBlock] = []
        self.complete_sum = np.zeros(self.size)
        self.complete_products = np.zeros((self.size, self.size))
        blocks = zip(self.blocks, block_weights, self.missing_counts, strict=True)
        for block, weights, n_missing in blocks:
            if n_missing:
                self._weighted_blocks.append(_WeightedBlock(block, weights, np.sqrt(weights)))
            else:
                weighted = block * np.sqrt(weights)[:, None]
                self.complete_sum += weights @ block
                self.complete_products += weighted.T @ weighted
        self._total_weight = sum(weights.sum() for weights in block_weights)
        self._incomplete_weight = sum(block.weights.sum() for block in self._weighted_blocks)


def usual_count(answer_counts: FloatArray, n_rows: int) -> float:
    """Return the number of answers in a missing value's column, on average."""
    n_missing = (n_rows - answer_counts).clip(0)
    return float(np.average(answer_counts, weights=n_missing + 1e-9))


def raise_eigenvalues(matrix: FloatArray, floor: float) -> FloatArray:
    """Return the nearest symmetric matrix with no eigenvalue below the floor."""
    if not len(matrix):
        return matrix
    # A Cholesky factor is the quickest proof that every eigenvalue is above the floor.
    lowered = matrix.copy()
    lowered.flat[:: len(matrix) + 1] -= floor
    failed = dpotrf(lowered.T, overwrite_a=1)[1]
    if not failed:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(floor)) @ vectors.T
