"""A family's draws have the spread of its posterior. Each limit is four Monte Carlo errors."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

from sklearn_itemimpute.formula import Cases, Cox, Linear, Logistic, Mixed

N_DRAWS = 800
# The relative Monte Carlo error of the variance of that many normal draws.
VARIANCE_ERROR = np.sqrt(2 / N_DRAWS)
N_GROUPS, GROUP_SIZE = 60, 6


def cases_of(design, outcome, groups=None):
    """Return complete, unweighted rows. Each has an event, and a random intercept in its group."""
    ones = np.ones(len(outcome))
    if groups is None:
        groups = np.arange(len(outcome))
    return Cases(design, ones[:, None], outcome, ones, ones, ones[:, None], ones, groups)


def draws_of(family, cases):
    rng = np.random.default_rng(1)
    draws = [family.refit(cases, None)]
    for _ in range(N_DRAWS):
        draws.append(draws[-1].refit(cases, rng))
    return draws[1:]


def assert_slopes_vary_by(draws, std_errors):
    variances = np.var([draw.slopes for draw in draws], axis=0, ddof=1)
    assert_allclose(variances, std_errors**2, rtol=4 * VARIANCE_ERROR)


def test_linear_slopes_vary_by_their_robust_standard_errors():
    rng = np.random.default_rng(0)
    design = sm.add_constant(rng.standard_normal(500))
    outcome = design[:, 1] * (1 + rng.standard_normal(500))
    fit = sm.OLS(outcome, design).fit(cov_type="HC0")
    assert_slopes_vary_by(draws_of(Linear(), cases_of(design, outcome)), fit.bse)


def test_logistic_slopes_vary_by_their_robust_standard_errors():
    rng = np.random.default_rng(0)
    design = sm.add_constant(rng.standard_normal(500))
    outcome = 1.0 * (rng.random(500) < expit(design[:, 1]))
    fit = sm.Logit(outcome, design).fit(cov_type="HC0", disp=0)
    assert_slopes_vary_by(draws_of(Logistic(), cases_of(design, outcome)), fit.bse)


def test_cox_slopes_vary_by_their_robust_standard_errors():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((300, 1))
    time = rng.exponential(np.exp(-0.5 * design[:, 0]))
    fit = sm.PHReg(time, design).fit(groups=np.arange(300))
    assert_slopes_vary_by(draws_of(Cox(), cases_of(design, time)), fit.bse)


def test_the_drawn_error_variance_makes_up_for_the_fitted_slopes():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((200, 16))
    outcome = rng.standard_normal(200)
    variances = [draw.variance for draw in draws_of(Linear(), cases_of(design, outcome))]
    # The correction is of first order, so it may be off by the square of slopes over rows, twice.
    limit = 4 * np.std(variances) / np.sqrt(N_DRAWS) + 2 * (16 / 200) ** 2
    assert np.mean(variances) == pytest.approx(sm.OLS(outcome, design).fit().scale, abs=limit)


@pytest.fixture(scope="module")
def one_way():
    """A balanced one-way layout: its mean squares between and within groups, and the draws."""
    rng = np.random.default_rng(0)
    outcome = rng.standard_normal((N_GROUPS, 1)) + rng.standard_normal((N_GROUPS, GROUP_SIZE))
    between = GROUP_SIZE * outcome.mean(axis=1).var(ddof=1)
    within = outcome.var(axis=1, ddof=1).mean()
    groups = np.repeat(np.arange(N_GROUPS), GROUP_SIZE)
    cases = cases_of(np.ones((outcome.size, 1)), outcome.ravel(), groups)
    return between, within, draws_of(Mixed(N_GROUPS), cases)


def posterior_variance(mean_square, df):
    """Return that of an expected mean square, which is a scaled inverse chi-square."""
    return 2 * (df * mean_square) ** 2 / ((df - 2) ** 2 * (df - 4))


def test_a_mixed_models_intercept_varies_as_the_mean_of_the_groups(one_way):
    between, _, draws = one_way
    assert_slopes_vary_by(draws, np.sqrt(between / (N_GROUPS * GROUP_SIZE)))


def test_a_mixed_models_error_variance_varies_as_the_mean_square_within(one_way):
    _, within, draws = one_way
    expected = posterior_variance(within, N_GROUPS * (GROUP_SIZE - 1))
    variance = np.var([draw.variance for draw in draws])
    assert variance == pytest.approx(expected, rel=4 * VARIANCE_ERROR)


def test_a_mixed_models_group_variance_varies_as_the_mean_squares(one_way):
    between, within, draws = one_way
    expected = posterior_variance(between, N_GROUPS - 1)
    expected += posterior_variance(within, N_GROUPS * (GROUP_SIZE - 1))
    variance = np.var([draw.covariance[0, 0] for draw in draws])
    # Its kurtosis is about 4, which raises the Monte Carlo error by a quarter.
    assert variance == pytest.approx(expected / GROUP_SIZE**2, rel=5 * VARIANCE_ERROR)


def test_a_groups_mean_varies_as_its_shrunken_estimate(one_way):
    between, within, draws = one_way
    reliability = 1 - within / between
    means = [draw.slopes + draw.effects[:, 0] for draw in draws]
    expected = reliability * within / GROUP_SIZE
    assert np.var(means, axis=0).mean() == pytest.approx(expected, rel=4 * VARIANCE_ERROR)
