"""Rows with missing values, and what can be said of them without a model."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from sklearn_itemimpute._numerics.compiled import ONE_LANE, Lanes
from sklearn_itemimpute._numerics.normal._e_step import Moments, WeightedRows
from sklearn_itemimpute._numerics.normal._matrices import raise_eigenvalues
from sklearn_itemimpute._numerics.normal._normal import pattern_order
from sklearn_itemimpute._utils import FloatArray, row_blocks

_BRIDGING_ITERATIONS = 50
# Pairwise correlations need not be those of any distribution.
MIN_PAIRWISE_EIGENVALUE = 0.05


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

    @property
    def incomplete(self) -> list[tuple[FloatArray, int]]:
        """The blocks that have missing values, each with their number."""
        counted = zip(self.blocks, self.missing_counts, strict=True)
        return [(block, n_missing) for block, n_missing in counted if n_missing]

    @property
    def complete(self) -> list[FloatArray]:
        """The other blocks."""
        counted = zip(self.blocks, self.missing_counts, strict=True)
        return [block for block, n_missing in counted if not n_missing]

    @cached_property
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

    @cached_property
    def weighted_rows(self) -> WeightedRows:
        """The rows under their own weights, for the estimate."""
        weights = [block_weights[None] for block_weights in self._weights]
        return WeightedRows.from_blocks(ONE_LANE, self.blocks, weights)

    def resampled(self, lanes: Lanes, rngs: Sequence[np.random.Generator]) -> WeightedRows:
        """Return the rows under each generator's Bayesian-bootstrap weights (Rubin, 1981)."""
        weights = [
            np.array([own_weights * rng.standard_exponential(len(own_weights)) for rng in rngs])
            for own_weights in self._weights
        ]
        return WeightedRows.from_blocks(lanes, self.blocks, weights)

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


def usual_count(answer_counts: FloatArray, n_rows: int) -> float:
    """Return the number of answers in a missing value's column, on average."""
    n_missing = (n_rows - answer_counts).clip(0)
    return float(np.average(answer_counts, weights=n_missing + 1e-9))
