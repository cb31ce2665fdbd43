import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from sklearn_itemimpute._numerics import PooledPrior, SeparablePrior
from sklearn_itemimpute._numerics.normal._shrinkage import _towards

OF_SCALES = np.array([[1, 0.4], [0.4, 1]])
OF_WAVES = np.array([[1, 0.7, 0.5], [0.7, 1, 0.6], [0.5, 0.6, 1]])
WAVES, SCALES = np.divmod(np.arange(6), 2)


def random_covariance(size, seed=0):
    return np.cov(np.random.default_rng(seed).standard_normal((size, 3 * size)))


def prior(scales, waves, is_lone=False, n_answers=30):
    size = len(scales)
    return SeparablePrior(scales, waves, np.resize(is_lone, size), np.full(size, n_answers))


@pytest.mark.parametrize("kept", [[0, 1, 2, 3, 4, 5], [0, 1, 2, 4, 5]], ids=["all", "one lacking"])
def test_a_separable_matrix_is_its_own_centre(kept):
    sds = np.linspace(1, 2, 6)
    covariance = (np.kron(OF_WAVES, OF_SCALES) * np.outer(sds, sds))[np.ix_(kept, kept)]
    assert_allclose(prior(SCALES[kept], WAVES[kept]).centre(covariance), covariance, atol=1e-6)


def test_a_covariates_effects_are_left_alone():
    covariance = random_covariance(7)
    is_lone = np.arange(7) == 6
    centre = prior(np.append(SCALES, 2), np.append(WAVES, 0), is_lone).centre(covariance)
    assert_allclose(centre[6], covariance[6])
    assert not np.allclose(centre[:6], covariance[:6], atol=0.05)


def test_scales_with_one_factor_keep_their_correlations():
    correlation = np.full((8, 8), 0.4) + 0.6 * np.eye(8)
    one_wave = prior(np.arange(8), np.zeros(8, dtype=int), n_answers=10)
    assert_allclose(one_wave.centre(correlation), correlation, atol=1e-6)


def test_a_group_gets_the_variances_that_maximise_its_likelihood():
    correlation = np.kron(OF_WAVES, OF_SCALES)
    sample = random_covariance(6)

    def deviance(log_sds):
        model = correlation * np.exp(log_sds + log_sds[:, None])
        return np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, sample))

    sds = np.exp(minimize(deviance, np.zeros(6)).x)
    expected = correlation * np.outer(sds, sds)
    assert_allclose(PooledPrior(correlation).centre(sample), expected, atol=1e-4)


def test_a_rare_column_is_regressed_as_in_the_weighted_mean_and_moves_no_other():
    sample, centre = random_covariance(4), random_covariance(4, seed=1)
    others = np.ix_([0, 2, 3], [0, 2, 3])
    centre[others] = sample[others]
    centre[1, 1] += 5
    mixed = _towards(sample, centre, np.array([1, 0.3, 1, 1]))
    assert_allclose(mixed, 0.3 * sample + 0.7 * centre)
    assert_allclose(_towards(sample, np.eye(4), np.array([1, 0.3, 1, 1]))[others], sample[others])
