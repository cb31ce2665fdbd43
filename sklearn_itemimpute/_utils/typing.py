"""Type aliases shared across the package."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The names tell the reader the dtype; NumPy's stubs lose track of it too often to enforce it.
FloatArray: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[Any]

# A NumPy array, or a pandas or polars frame. Neither frame library is required.
Table: TypeAlias = Any
Fill: TypeAlias = Literal["draw", "mode", "mean"]
FillOption: TypeAlias = Fill | Literal["auto"]
RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None
