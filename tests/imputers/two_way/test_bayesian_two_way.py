import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute import BayesianTwoWayImputer
from sklearn_itemimpute.datasets import ampute, make_two_way

MEANS = np.array([1.0, 2.0, 2.5, 3.0, 4.0])


def sample(n_people):
    return make_two_way(
        n_people, item_means=MEANS, person_variance=1.0, error_variance=0.5, random_state=0
    )[0]


def test_recovers_the_parameters_when_missingness_depends_on_the_person():
    X = ampute(sample(10_000), 0.3, mechanism="mar", ratio=4, random_state=0)
    trace = BayesianTwoWayImputer(random_state=0).fit(X).trace_
    assert_allclose(trace[50:].mean(axis=0), [2.5, 1.0, 0.5, *(MEANS - 2.5)], atol=0.04)
    assert_allclose(trace[:, 3:].sum(axis=1), 0, atol=1e-10)


def test_a_complete_table_gives_the_anova_posterior():
    X = sample(150)
    n, j = X.shape
    person_mean, item_mean = X.mean(axis=1), X.mean(axis=0)
    error_df = (n - 1) * (j - 1)
    error_variance = ((X - person_mean[:, None] - item_mean + X.mean()) ** 2).sum() / (error_df - 2)
    trace = BayesianTwoWayImputer(n_iter=8000, random_state=0).fit(X).trace_[100:]
    mean, person, error, *effects = trace.T

    assert mean.mean() == pytest.approx(X.mean(), abs=0.005)
    assert mean.var() == pytest.approx(person_mean.var() / (n - 3), rel=0.07)
    assert error.mean() == pytest.approx(error_variance, rel=0.005)
    assert error.var() == pytest.approx(2 * error_variance**2 / (error_df - 4), rel=0.09)
    # The variance of a person's mean is an inverse chi-square too.
    of_person_means = person + error / j
    expected = n * person_mean.var() / (n - 3)
    assert of_person_means.var() == pytest.approx(2 * expected**2 / (n - 5), rel=0.09)
    assert_allclose(np.mean(effects, axis=1), item_mean - X.mean(), atol=0.003)
    assert_allclose(np.var(effects, axis=1), error_variance / n * (j - 1) / j, rtol=0.07)


def test_a_new_rows_missing_answers_share_a_drawn_person_effect():
    imputer = BayesianTwoWayImputer(random_state=0).fit(sample(500))
    mean, person, error, *effects = imputer.trace_[-1]
    draws = imputer.transform(np.tile([3.0, *[np.nan] * 4], (30_000, 1)))[:, 1:]
    reliability = person / (person + error)
    expected = mean + reliability * (3 - effects[0] - mean) + np.array(effects[1:])
    assert_allclose(draws.mean(axis=0), expected, atol=0.02)
    assert_allclose(np.cov(draws.T), (1 - reliability) * person + error * np.eye(4), atol=0.03)
