"""The random generator that a method's ``_impute`` gets."""

from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    IntArray,
    combine,
    key_of,
    keyed_uniforms,
)
from sklearn_itemimpute.table import ScoreMatrix, Variable


class RowGenerator(np.random.Generator):
    """A NumPy generator that also gives each row of a block random numbers of its own.

    Those depend on the seed and on the row alone. NumPy's own methods work too, but their numbers
    depend on a row's position. So the engine runs a method that calls them on one row at a time.
    """

    def __init__(self, block: ScoreMatrix, seed: int, parent: "RowGenerator | None" = None) -> None:
        # Point imputations draw nothing, and their rows have no keys.
        self._keys = np.zeros(0, dtype=np.uint64) if block.keys is None else block.keys
        self._block = block
        self._seed = seed
        first_key = self._keys[:1].tolist()
        super().__init__(parent.bit_generator if parent else np.random.PCG64([seed, *first_key]))
        self._first_state = self.bit_generator.state
        self._calls: Counter[Hashable] = Counter()

    @property
    def was_used_in_order(self) -> bool:
        """Whether one of NumPy's own methods was called."""
        return self.bit_generator.state != self._first_state

    def within(self, part: ScoreMatrix, tag: int) -> "RowGenerator":
        """Return the generator for some of the block's rows and items."""
        return RowGenerator(part, key_of(self._seed, tag), self)

    def per_row(self, width: int | None = None) -> FloatArray:
        """Return a uniform number for each row, or a row of ``width`` of them."""
        return keyed_uniforms(self._keys, self._next_seed(None), width)

    def per_cell(self, cells: BoolArray, rows: IntArray) -> FloatArray:
        """Return a uniform number for each marked cell of these rows, row by row."""
        people, columns = np.divmod(np.flatnonzero(cells), cells.shape[1])  # Quicker than in 2-d.
        return keyed_uniforms(self.row_keys()[rows[people]], columns)

    def row_keys(self) -> IntArray:
        """Return 64 random bits for each row."""
        return combine(self._keys, self._next_seed(None))

    def per_cluster(self, width: int) -> FloatArray:
        """Return a row of uniform numbers for each row, the same within a cluster."""
        assert self._block.cluster_keys is not None
        return keyed_uniforms(self._block.cluster_keys, self._next_seed(None), width)

    def per_missing(self, item: Variable, count: int) -> FloatArray:
        """Return a uniform number for each of an item's missing rows, if that is their count."""
        index = self._index.get(item.name)
        if index is None or not len(self._keys):
            return self.random(count)
        rows = self._block.missing_rows[index]
        if count != len(rows):
            return self.random(count)
        return keyed_uniforms(self._keys[rows], self._next_seed(index)) if count else np.empty(0)

    @cached_property
    def _index(self) -> dict[Hashable, int]:
        return {item.name: index for index, item in enumerate(self._block.items)}

    def _next_seed(self, purpose: int | None) -> int:
        self._calls[purpose] += 1
        return key_of(self._seed, purpose, self._calls[purpose])


def first_row_keys(keys: IntArray, seeds: Sequence[int]) -> IntArray:
    """Return what each seed's generator first gives as ``row_keys``, without making one."""
    first_seeds = np.array([key_of(seed, None, 1) for seed in seeds], dtype=np.uint64)
    return combine(keys, first_seeds[:, None])


def cell_uniforms(rng: np.random.Generator, item: Variable, count: int) -> FloatArray:
    """Return a uniform number for each of an item's missing values, from any generator."""
    return rng.per_missing(item, count) if isinstance(rng, RowGenerator) else rng.random(count)
