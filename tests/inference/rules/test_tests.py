from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_itemimpute.inference import pool, pool_chi2, pool_wald
from tests.inference.peer_values import CHI_SQUARES, COVARIANCES, D1, D2, ESTIMATES


def test_d1_and_d2_match_mitml():
    assert_allclose(astuple(pool_wald(ESTIMATES, COVARIANCES)), D1, rtol=1e-6)
    assert_allclose(astuple(pool_chi2(CHI_SQUARES, 2)), D2, rtol=1e-6)


def test_one_parameter_gives_the_pooled_t_test():
    estimates, variances = ESTIMATES[:, 0], COVARIANCES[:, 0, 0]
    assert pool_wald(estimates, variances).p_value == pytest.approx(
        pool(estimates, variances).p_value
    )


def test_one_parameter_in_a_small_sample_gives_barnard_and_rubins_degrees_of_freedom():
    estimates, variances = ESTIMATES[:, 0], COVARIANCES[:, 0, 0]
    expected = pool(estimates, variances, df_complete=12).df
    assert pool_wald(estimates, variances, df_complete=12).df2 == pytest.approx(expected)


def test_few_imputations_give_the_second_formula_of_li_raghunathan_and_rubin():
    # Each parameter has a variance of 1 within and between, so r = 4/3. And t = k (m - 1) = 4.
    test = pool_wald([[0, 1], [1, 3], [2, 2]], [np.eye(2)] * 3)
    assert test.df2 == pytest.approx(4 * (1 + 1 / 2) * (1 + 3 / 4) ** 2 / 2)


def test_equal_imputations_give_the_chi_square_test():
    for test in (pool_wald([[1, 2]] * 3, [np.eye(2)] * 3), pool_chi2([5] * 3, 2)):
        assert astuple(test) == pytest.approx((2.5, 2, np.inf, stats.chi2.sf(5, 2)))


def test_misuse_says_what_to_pass():
    with pytest.raises(ValueError, match=r"\(m, k, k\)"):
        pool_wald(ESTIMATES, ESTIMATES)
    with pytest.raises(ValueError, match="redundant"):
        pool_wald(ESTIMATES, np.ones((5, 2, 2)))
    with pytest.raises(ValueError, match="at least 2 imputations"):
        pool_chi2([3.0], 1)
