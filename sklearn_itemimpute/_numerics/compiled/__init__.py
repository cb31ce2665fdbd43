"""The compiler of kernels, and the helpers that kernels of several folders share."""

from sklearn_itemimpute._numerics.compiled._cholesky import (
    condition_on,
    factorise,
    find_offsets,
    invert,
    square,
)
from sklearn_itemimpute._numerics.compiled._compiling import helper, kernel
