import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_itemimpute.psychometrics import mokken_scales, partition_distance
from tests.helpers import likert

# One digit per item of bfi, by lower bound, from R's mokken 3.1.2.
MOKKEN = {
    0.2: "0222233333222221111144204",
    0.3: "0220233333222221111145405",
    0.4: "0330355044226201111100600",
    0.5: "0030300044020201110000000",
}


@pytest.mark.parametrize("lower_bound", MOKKEN)
def test_matches_mokken_on_bfi(bfi_keyed, lower_bound):
    assert "".join(map(str, mokken_scales(bfi_keyed, lower_bound))) == MOKKEN[lower_bound]


def test_a_constant_item_and_an_insignificant_pair_join_no_scale():
    assert mokken_scales(np.column_stack([likert(missing=0), np.ones(80)])).tolist() == [
        1,
        1,
        1,
        1,
        0,
    ]
    assert mokken_scales([[0, 0], [1, 1], [1, 0]]).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("a", "b", "moves"),
    [
        ([1, 1, 2, 2], [2, 2, 1, 1], 0),
        ([1, 1, 1, 2, 2], [1, 1, 2, 2, 2], 1),
        ([1, 1, 1, 1], [1, 1, 2, 2], 2),
        ([1] * 20, [0] * 20, 19),
    ],
)
def test_distance_counts_moves(a, b, moves):
    assert partition_distance(a, b) == moves


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1, max_size=9))
def test_distance_is_a_metric(items):
    a, b, c = zip(*items, strict=True)
    assert partition_distance(a, a) == 0
    assert partition_distance(a, b) == partition_distance(b, a)
    assert partition_distance(a, c) <= partition_distance(a, b) + partition_distance(b, c)
