"""Work through tall matrices in blocks or groups of rows, so that temporaries stay small."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sklearn_itemimpute._utils.typing import BoolArray, IntArray

# 4 MiB of floats.
_CELLS_PER_BLOCK = 2**19
# Gives blocks so short that a sum per row stays in the cache from one column to the next.
CACHED_CELLS_PER_ROW = 32


def row_blocks(n_rows: int, cells_per_row: int) -> Iterator[slice]:
    """Yield consecutive slices of rows that each cover about half a million cells."""
    step = max(_CELLS_PER_BLOCK // max(cells_per_row, 1), 1)
    for start in range(0, n_rows, step):
        yield slice(start, min(start + step, n_rows))


def evenly_spaced_rows(n_rows: int, at_most: int) -> slice:
    """Return a slice of at most ``at_most`` evenly spaced rows."""
    return slice(None, None, math.ceil(n_rows / at_most))


def pack_columns(marks: BoolArray) -> IntArray:
    """Return ``np.packbits(marks, axis=1).T``, which is slow for short rows."""
    n_rows, n_columns = marks.shape
    bits = np.zeros((math.ceil(n_columns / 8) * 8, n_rows), dtype=np.uint8)
    bits[:n_columns] = marks.T
    packed = bits[::8].copy()
    for position in range(1, 8):
        packed += packed
        packed += bits[position::8]
    return packed


def summing_matrix(groups: IntArray, n_groups: int | None = None) -> sparse.csc_array:
    """Return the matrix whose product with some rows gives each group's sum."""
    shape = None if n_groups is None else (n_groups, len(groups))
    # Column i has a single 1, in the row of its group.
    ones = np.ones(len(groups))
    column_starts = np.arange(len(groups) + 1)
    return sparse.csc_array((ones, groups, column_starts), shape)
