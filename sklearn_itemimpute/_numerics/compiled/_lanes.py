"""Run several imputations side by side, as the lanes of one vector register.

Imputations share each row's missing-data pattern, and so every branch and index of a kernel. Only
their numbers differ. So a kernel is written for one ``Number``, which may stand for one per lane.
Arithmetic, comparisons, ``abs``, ``min``, ``max``, ``math.sqrt`` and ``math.exp`` work lane by
lane. An ``if`` cannot test lanes; the three functions here take its place.

``_lane_type.py`` teaches all that to numba.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, row_blocks

# In a kernel: a float, or a float per lane.
Number = float
# They fill a register of AVX2, or two of NEON or SSE.
N_LANES = 8
# Past this, the lanes' matrices no longer fit in a processor's cache, and gain nothing.
MOST_COLUMNS_IN_LANES = 256
# Single precision has seven digits. A column that the others explain but for one part in so many
# costs three of them, and a bootstrap sample may cost another two.
LARGEST_VARIANCE_INFLATION = 1000.0
_BYTES_PER_CACHE_LINE = 64


class LaneArray(np.ndarray):
    """An array whose last axis holds the lanes. A kernel does not see that axis."""


@dataclass(frozen=True)
class Lanes:
    """How many models a kernel takes at once, and in what precision."""

    count: int
    dtype: type[np.floating]

    def zeros(self, *shape: int) -> LaneArray:
        """Return an array of this shape, and a last axis of lanes."""
        if self.count == 1:
            return np.zeros((*shape, 1), self.dtype).view(LaneArray)
        # A register that straddles two lines of the cache takes longer to read.
        size = math.prod(shape) * self.count
        spare = np.zeros(size + _BYTES_PER_CACHE_LINE, self.dtype)
        start = -spare.ctypes.data % _BYTES_PER_CACHE_LINE // spare.itemsize
        return spare[start : start + size].reshape(*shape, self.count).view(LaneArray)

    def pack(self, by_model: FloatArray | Sequence[FloatArray]) -> LaneArray:
        """Give each model's array a lane. Spare lanes repeat the first, so that they are valid."""
        if self.count == 1:
            return np.ascontiguousarray(by_model[0], self.dtype)[..., None].view(LaneArray)
        packed = self.zeros(*by_model[0].shape)
        for lane, values in enumerate(unpack(packed)):
            values[...] = by_model[lane if lane < len(by_model) else 0]
        return packed

    def registers(self, n_models: int) -> list[slice]:
        """Return the models of each call of a kernel."""
        starts = range(0, n_models, self.count)
        return [slice(start, min(start + self.count, n_models)) for start in starts]

    def batches(self, n_models: int, cells_per_model: int) -> list[slice]:
        """Return whole registers of models: as many at a time as keep their arrays small."""
        registers = self.registers(n_models)
        return [
            slice(registers[block.start].start, registers[block.stop - 1].stop)
            for block in row_blocks(len(registers), self.count * cells_per_model)
        ]


ONE_LANE = Lanes(1, np.float64)
ALL_LANES = Lanes(N_LANES, np.float32)


def lanes_for(covariance: FloatArray, precision: FloatArray) -> Lanes:
    """Return the lanes for draws around this estimate. No seed and no count of draws affects it."""
    variance_inflation = covariance.diagonal() * precision.diagonal()
    if len(covariance) > MOST_COLUMNS_IN_LANES:
        return ONE_LANE
    if variance_inflation.max(initial=1.0) > LARGEST_VARIANCE_INFLATION:
        return ONE_LANE
    return ALL_LANES


def unpack(packed: LaneArray) -> FloatArray:
    """Return a view with the lanes as its first axis."""
    return np.asarray(packed).transpose(-1, *range(packed.ndim - 1))


def where(condition: Any, if_true: Number, if_false: Number) -> Number:
    """In a kernel, choose lane by lane."""
    return if_true if condition else if_false


def in_any_lane(condition: Any) -> bool:
    """In a kernel, say whether a comparison holds in at least one lane."""
    return bool(condition)


def look_up(table: np.ndarray, index: Number) -> Number:
    """In a kernel, return each lane's entry of a table that the lanes share."""
    return float(table[int(index)])
