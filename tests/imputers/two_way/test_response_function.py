import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute import ResponseFunctionImputer

nan = np.nan
# Rest scores for item 0 are 0, 1 and 2, four people each; its means there are 1/4, 2/4 and 4/4.
X = np.array(
    [[answer, 0, 0] for answer in (0, 0, 0, 1)]
    + [[answer, 1, 0] for answer in (0, 0, 1, 1)]
    + [[1, 1, 1]] * 4
)


def mean_fill(rows, train=X, min_group_size=1):
    imputer = ResponseFunctionImputer(min_group_size=min_group_size, fill="mean").fit(train)
    return imputer.transform(rows)[:, 0]


def test_each_rest_score_has_its_own_answers():
    assert_allclose(mean_fill([[nan, 0, 0], [nan, 0, 1], [nan, 1, 1]]), [1 / 4, 2 / 4, 1])


def test_the_rest_score_is_prorated():
    assert_allclose(mean_fill([[nan, 1, nan], [nan, nan, 0]]), [1, 1 / 4])


def test_small_groups_join_their_neighbours():
    rows = [[nan, 0, 0], [nan, 0, 1], [nan, 1, 1]]
    more = np.vstack([X, [[1, 1, 1]]])
    assert_allclose(mean_fill(rows, more, min_group_size=5), [3 / 8, 3 / 8, 1])
    assert_allclose(mean_fill(rows, min_group_size=5), [7 / 12] * 3)


def test_a_fractional_rest_score_is_interpolated():
    # With a fourth item, two answers of 1 and 0 give a rest score of 1.5.
    train = np.column_stack([X, X[:, 0] * 0])
    assert_allclose(mean_fill([[nan, 1, 0, nan]], train), [(2 / 4 + 1) / 2])


def test_no_other_answer_means_everyones_answers():
    assert_allclose(mean_fill([[nan, nan, nan]]), [7 / 12])


def test_draws_follow_the_groups_proportions():
    imputer = ResponseFunctionImputer(min_group_size=1, random_state=0).fit(X)
    draws = imputer.transform(np.tile([nan, 0, 0], (20_000, 1)))[:, 0]
    assert draws.mean() == pytest.approx(1 / 4, abs=0.012)
