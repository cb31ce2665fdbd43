"""The moments of rows with missing values, once a normal model has completed them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._numerics._normal import (
    NO_ROWS,
    Normal,
    draw_rows,
    expect_rows,
    pattern_order,
)
from sklearn_itemimpute._utils import FloatArray, row_blocks

_BRIDGING_ITERATIONS = 50
# A shape of exactly 1 is drawn several times faster.
_NEARLY_ONE = 0.97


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
    complete_sum, complete_products : ndarray
        Over the complete rows.
    """

    def __init__(self, parts: Iterable[FloatArray], size: int) -> None:
        self.blocks: list[FloatArray] = []
        self.missing_counts: list[int] = []
        self.pair_counts, products = np.zeros((2, size, size))
        self.complete_sum, self.complete_products = np.zeros(size), np.zeros((size, size))
        for part in parts:
            missing = np.isnan(part)
            counts, order = np.count_nonzero(missing, axis=1), pattern_order(missing)
            order = order[counts[order] < size]
            for rows in np.split(order, [np.count_nonzero(counts[order] == 0)]):
                for piece in row_blocks(len(rows), 4 * min(size, 128)):
                    self.blocks.append(part.take(rows[piece], axis=0))
                    self.missing_counts.append(int(counts[rows[piece]].sum()))
        for block, n_missing in zip(self.blocks, self.missing_counts, strict=True):
            if n_missing:
                missing = np.isnan(block)
                known, values = (~missing).astype(np.float32), np.where(missing, 0.0, block)
                self.pair_counts += known.T @ known
                products += values.T @ values
            else:
                self.pair_counts += len(block)
                self.complete_sum += block.sum(axis=0)
                self.complete_products += block.T @ block
        self.n_rows, self.size = sum(map(len, self.blocks)), size
        self._pair_products = products + self.complete_products

    @property
    def incomplete(self) -> list[tuple[FloatArray, int]]:
        """The blocks that have missing values, each with their number."""
        return [pair for pair in zip(self.blocks, self.missing_counts, strict=True) if pair[1]]

    def pairwise_moments(self) -> Moments:
        """Return a start for EM. Columns that no row has together are linked through one factor."""
        products, never_together = (
            self._pair_products / self.pair_counts.clip(1),
            self.pair_counts == 0,
        )
        np.fill_diagonal(products, 1.0)
        np.fill_diagonal(never_together, False)
        if never_together.any():
            axis = np.linalg.eigh(products).eigenvectors[:, -1]
            for _ in range(_BRIDGING_ITERATIONS):
                pulled = products @ axis
                axis = pulled / np.linalg.norm(pulled)
                products[never_together] = ((axis @ pulled - 1) * np.outer(axis, axis))[
                    never_together
                ]
        return Moments(np.zeros(self.size), products)

    def expected_moments(self, normal: Normal) -> Moments:
        """Take EM's E-step."""
        total, products = self.complete_sum.copy(), self.complete_products.copy()
        unexplained = np.zeros(products.shape)
        for block, _ in self.incomplete:
            rows = np.empty(block.shape)
            expect_rows(block, normal.mean, normal.precision, rows, unexplained, NO_ROWS)
            rows += normal.mean
            total += np.ones(len(rows)) @ rows
            products += rows.T @ rows
        products += unexplained + np.tril(unexplained, -1).T
        return moments_of(total, products, self.n_rows)

    def resampled_moments(self, normal: Normal, shape: float, rng: np.random.Generator) -> Moments:
        """Draw the missing values, and return the moments under gamma weights of this shape."""
        total, products, mass = np.zeros(self.size), np.zeros((self.size, self.size)), 0.0
        for block, n_missing in zip(self.blocks, self.missing_counts, strict=True):
            rows, noise = np.empty(block.shape), rng.standard_normal(n_missing)
            draw_rows(block, normal.mean, normal.precision, noise, rows)
            root_weights = np.sqrt(
                rng.standard_gamma(shape if shape < _NEARLY_ONE else 1.0, len(rows))
            )
            rows *= root_weights[:, None]
            mass += root_weights @ root_weights
            total += root_weights @ rows
            products += rows.T @ rows
        shift, covariance = moments_of(total, products, mass)
        return Moments(normal.mean + shift, covariance)


def moments_of(total: FloatArray, products: FloatArray, count: float) -> Moments:
    """Return the moments that sums and sums of products imply."""
    mean = total / count
    return Moments(mean, products / count - mean[:, None] * mean)
