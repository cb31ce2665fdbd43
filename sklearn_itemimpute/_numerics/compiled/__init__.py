"""The compiler of kernels, their lanes, and the helpers that kernels of several folders share."""

from sklearn_itemimpute._numerics.compiled._compiling import helper, kernel
from sklearn_itemimpute._numerics.compiled._conditional import (
    Conditional,
    condition,
    expectation,
    find_covariance,
    put,
)
from sklearn_itemimpute._numerics.compiled._lanes import (
    ALL_LANES,
    N_LANES,
    ONE_LANE,
    LaneArray,
    Lanes,
    Number,
    in_any_lane,
    lanes_for,
    look_up,
    unpack,
    where,
)
