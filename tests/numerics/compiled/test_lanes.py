"""Each operation on lanes against NumPy's."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_itemimpute._numerics import (
    ALL_LANES,
    ONE_LANE,
    in_any_lane,
    kernel,
    lanes_for,
    look_up,
    unpack,
    where,
)

TABLE = np.array([10.0, 20.0, 30.0])


@kernel
def operate(x, y, table, out):
    for row in range(len(x)):
        a = x[row]
        b = y[row]
        total = 0.0
        total += a * b
        total -= 2
        out[row, 0] = total
        out[row, 1] = -a / b
        out[row, 2] = math.sqrt(abs(a))
        out[row, 3] = max(a, b) + min(a, 0.5)
        out[row, 4] = where(a < b, a, 7.0)
        out[row, 5] = look_up(table, 0.0 + (a > 0.0) + (b >= 0.0))
        out[row, 6] = a == b
        out[row, 7] = in_any_lane(a > 1.5)
        out[row, 8] = math.exp(a * 20.0)


def run(lanes, x, y):
    out = lanes.zeros(x.shape[1], 9)
    operate(lanes.pack(x), lanes.pack(y), TABLE, out)
    return unpack(out)[: len(x)].transpose(2, 0, 1)


def numbers(lanes):
    x, y = np.random.default_rng(0).normal(size=(2, lanes.count, 500)).astype(lanes.dtype)
    y[:, ::7] = x[:, ::7]
    return x, y


@pytest.mark.parametrize("lanes", [ONE_LANE, ALL_LANES])
def test_each_lane_gets_what_numpy_gives(lanes):
    a, b = numbers(lanes)
    *exact, exponential = run(lanes, a, b)
    expected = [
        a * b - 2,
        -a / b,
        np.sqrt(abs(a)),
        np.maximum(a, b) + np.minimum(a, 0.5),
        np.where(a < b, a, 7),
        TABLE[(a > 0).astype(int) + (b >= 0)],
        a == b,
        np.broadcast_to((a > 1.5).any(axis=0), a.shape),
    ]
    if lanes == ALL_LANES:  # Nothing is fused or reordered, so every processor gives these bits.
        assert_array_equal(exact, expected)
    else:
        assert_allclose(exact, expected, atol=1e-14)
    assert_allclose(exponential, np.exp((a * 20).astype(float)), rtol=1e-5)


def test_the_exponential_stays_finite_and_above_zero():
    x = np.array([[-1e30, 1e30, 0.0]])
    low, high, one = run(ALL_LANES, x, np.ones((1, 3)))[-1, 0]
    assert 0 < low < 1e-37
    assert 1e38 < high < np.inf
    assert one == 1


def test_spare_lanes_repeat_the_first_model():
    packed = ALL_LANES.pack([np.array([1.0, 2.0]), np.array([3.0, 4.0])])
    assert unpack(packed).tolist() == [[1, 2], [3, 4]] + [[1, 2]] * 6


def test_batches_are_whole_registers_that_cover_the_models():
    assert ALL_LANES.batches(20, 10) == [slice(0, 20)]
    assert ALL_LANES.batches(20, 10**7) == [slice(0, 8), slice(8, 16), slice(16, 20)]


def test_a_very_wide_model_gets_one_lane():
    assert lanes_for(np.eye(256), np.eye(256)) == ALL_LANES
    assert lanes_for(np.eye(257), np.eye(257)) == ONE_LANE


def test_a_strided_array_is_refused():
    x = ONE_LANE.zeros(3)
    with pytest.raises(ValueError, match="contiguous"):
        operate(x, x, np.arange(6.0)[::2], ONE_LANE.zeros(3, 9))
