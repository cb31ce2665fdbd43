"""EM's E-step, for several sets of the rows' weights side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._numerics.compiled import Conditional, LaneArray, Lanes, unpack
from sklearn_itemimpute._numerics.normal._kernels import add_expected_products
from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._utils import FloatArray, IntArray


class Moments(NamedTuple):
    """A mean, and a covariance matrix that may be singular. Both may have a leading axis."""

    mean: FloatArray
    covariance: FloatArray


class _IncompleteBlock(NamedTuple):
    """Some rows, with their weights as sets x rows, and the same in each register's lanes."""

    rows: FloatArray
    weights: FloatArray
    registers: list[LaneArray]

    @classmethod
    def pack(cls, lanes: Lanes, rows: FloatArray, weights: FloatArray) -> "_IncompleteBlock":
        """Put the weights in lanes."""
        registers = [lanes.pack(weights[sets]) for sets in lanes.registers(len(weights))]
        return cls(rows, weights, registers)


@dataclass(frozen=True)
class WeightedRows:
    """Rows under some sets of weights, with the sums that no model affects.

    Attributes
    ----------
    total_weights : ndarray of shape (n_sets,)
    known_sums, known_products : ndarray of shapes (n_sets, size) and (n_sets, size, size)
        Of the known values alone.
    """

    lanes: Lanes
    incomplete: Sequence[_IncompleteBlock]
    total_weights: FloatArray
    known_sums: FloatArray
    known_products: FloatArray

    @classmethod
    def from_blocks(
        cls, lanes: Lanes, blocks: Sequence[FloatArray], weights: Sequence[FloatArray]
    ) -> "WeightedRows":
        """Take blocks of rows, each with its weights as sets x rows."""
        n_sets = len(weights[0])
        size = blocks[0].shape[1]
        sums = np.zeros((n_sets, size))
        products = np.zeros((n_sets, size, size))
        incomplete = []
        for rows, block_weights in zip(blocks, weights, strict=True):
            is_missing = np.isnan(rows)
            by_column = np.where(is_missing, 0.0, rows).T.copy()
            for number, row_weights in enumerate(block_weights):
                weighted = by_column * np.sqrt(row_weights)
                sums[number] += by_column @ row_weights
                products[number] += weighted @ weighted.T
            if is_missing.any():
                incomplete.append(_IncompleteBlock.pack(lanes, rows, block_weights))
        total_weights = np.zeros(n_sets)
        for block_weights in weights:
            total_weights += block_weights.sum(axis=1)
        return cls(lanes, incomplete, total_weights, sums, products)

    def __len__(self) -> int:
        return len(self.total_weights)

    def take(self, sets: IntArray) -> "WeightedRows":
        """Keep some sets of weights."""
        return WeightedRows(
            lanes=self.lanes,
            incomplete=[
                _IncompleteBlock.pack(self.lanes, block.rows, block.weights[sets])
                for block in self.incomplete
            ],
            total_weights=self.total_weights[sets],
            known_sums=self.known_sums[sets],
            known_products=self.known_products[sets],
        )

    def expected_moments(self, normals: Normal) -> Moments:
        """Return the moments of the completed rows, given a model for each set of weights."""
        lanes = self.lanes
        size = self.known_sums.shape[1]
        sums = self.known_sums.copy()
        half_products = np.zeros(self.known_products.shape)
        for register, sets in enumerate(lanes.registers(len(self))):
            n_sets = sets.stop - sets.start
            missing = Conditional.under(lanes, normals.mean[sets], normals.precision[sets])
            # Only a block is summed in the lanes' precision.
            for block in self.incomplete:
                block_sums = lanes.zeros(size)
                block_products = lanes.zeros(size, size)
                weights = block.registers[register]
                add_expected_products(
                    block.rows, weights, missing, lanes.zeros(size), block_sums, block_products
                )
                sums[sets] += unpack(block_sums)[:n_sets]
                half_products[sets] += unpack(block_products)[:n_sets]

        means = sums / self.total_weights[:, None]
        covariances = half_products + half_products.swapaxes(1, 2)
        covariances += self.known_products
        covariances /= self.total_weights[:, None, None]
        covariances -= means[:, :, None] * means[:, None]
        return Moments(means, covariances)
