"""Sort a kernel's arguments into kinds. Each combination of kinds has machine code of its own.

numba's own dispatch would take longer than most calls.
"""

from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._numerics.compiled._lanes import N_LANES, LaneArray


class ArrayKind(NamedTuple):
    """A vector or a matrix. One lane counts as plain numbers."""

    dtype: np.dtype
    ndim: int
    has_lanes: bool


class TupleKind(NamedTuple):
    """A tuple, which may be a named one."""

    cls: type
    fields: tuple["Kind", ...]


Kind = ArrayKind | TupleKind | type[float] | type[int]


def as_seen_by_kernel(argument: Any) -> tuple[Any, Kind]:
    """Return the argument with only the first lane of each array, and its kind.

    That lane begins at the same address as all lanes do. Python can run a kernel on it as it is.
    """
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise ValueError("A kernel takes only contiguous arrays.")
        if not isinstance(argument, LaneArray):
            return argument, ArrayKind(argument.dtype, argument.ndim, False)
        has_lanes = argument.shape[-1] == N_LANES
        first_lane = np.asarray(argument)[..., 0]
        return first_lane, ArrayKind(argument.dtype, first_lane.ndim, has_lanes)
    if isinstance(argument, tuple):
        values, kinds = zip(*map(as_seen_by_kernel, argument), strict=True)
        return tuple.__new__(type(argument), values), TupleKind(type(argument), kinds)
    return argument, float if isinstance(argument, float) else int
