import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    MultipleImputer,
    MultivariateNormalImputer,
)
from sklearn_itemimpute.datasets import ampute
from tests.helpers import BFI_ITEMS, BFI_REVERSED, likert

# Items A1, C1, E1, N1 and O1 of all 2800 rows of bfi, from R's norm 1.0-11.1.
NORM_MEAN = [2.4130616, 4.5026615, 2.9739229, 2.9324153, 4.8157352]
NORM_COVARIANCE = [
    [1.981497, 0.0467525, 0.2431031, 0.3736698, 0.0204802],
    [0.0467525, 1.5393439, -0.0464923, -0.1337295, 0.2364871],
    [0.2431031, -0.0464923, 2.659409, 0.0394391, -0.1837337],
    [0.3736698, -0.1337295, 0.0394391, 2.4681143, -0.0849807],
    [0.0204802, 0.2364871, -0.1837337, -0.0849807, 1.2751159],
]

COVARIANCE = np.array([[1, 0.6, 0.3], [0.6, 2, -0.5], [0.3, -0.5, 1.5]])


def normal_sample(size):
    return np.random.default_rng(0).multivariate_normal([1, 2, 3], COVARIANCE, size)


@pytest.mark.parametrize(("prior", "reverse"), [(0, None), ("auto", BFI_REVERSED)])
def test_em_matches_norm_on_bfi(bfi, prior, reverse):
    imputer = MultivariateNormalImputer(Codebook(reverse=reverse), prior_strength=prior)
    imputer.fit(bfi[BFI_ITEMS])
    assert_allclose(imputer.mean_[::5], NORM_MEAN, atol=1e-5, rtol=0)
    assert_allclose(imputer.covariance_[::5, ::5], NORM_COVARIANCE, atol=1e-5, rtol=0)


def test_the_mean_is_the_regression_on_covariates_and_answers():
    rng = np.random.default_rng(0)
    group, age, answer = rng.integers(3, size=200), rng.normal(40, 10, 200), rng.normal(size=200)
    target = (group == 1) + 0.05 * age + answer + rng.normal(size=200)
    design = np.column_stack([np.eye(3)[group], age, answer])
    expected = design[:50] @ np.linalg.lstsq(design[50:], target[50:], rcond=None)[0]
    target[:50] = np.nan
    book = Codebook(covariates=[2, 3], nominal=[2])
    imputer = MultivariateNormalImputer(book, prior_strength=0, tol=1e-10, fill="mean")
    completed = imputer.fit_transform(np.column_stack([target, answer, group, age]))
    assert_allclose(completed[:50, 0], expected, atol=1e-7)


def test_complete_data_give_the_inverse_wishart_posterior():
    X, n, p = normal_sample(30), 30, 3
    trace = MultivariateNormalImputer(n_iter=8000, prior_strength=0, random_state=0).fit(X).trace_
    expected_variance = n * X.var(axis=0) / (n - p - 2)
    assert_allclose(trace[:, :p].mean(axis=0), X.mean(axis=0), atol=0.012)
    assert_allclose(trace[:, :p].var(axis=0), expected_variance / n, rtol=0.06)
    assert_allclose(trace[:, p:].mean(axis=0), expected_variance, rtol=0.015)
    assert_allclose(trace[:, p:].var(axis=0), 2 * expected_variance**2 / (n - p - 4), rtol=0.13)


def test_a_monotone_pattern_gives_the_regression_posterior():
    # The second mean is intercept + slope * first mean, and those two are independent.
    X, n, r = normal_sample(60)[:, :2], 60, 30
    x, y = X[:r].T.copy()
    X[r:, 1] = np.nan
    slope, intercept = np.polyfit(x, y, 1)
    residual_variance = ((y - intercept - slope * x) ** 2).sum() / (r - 3)
    slope_variance = residual_variance / (r * x.var())
    first_mean, first_variance = X[:, 0].mean(), X[:, 0].var() / (n - 4)
    variance = (
        residual_variance / r
        + slope_variance * ((first_mean - x.mean()) ** 2 + first_variance)
        + slope**2 * first_variance
    )
    imputer = MultivariateNormalImputer(n_iter=12_000, prior_strength=0, random_state=0).fit(X)
    assert imputer.trace_[:, 1].mean() == pytest.approx(intercept + slope * first_mean, abs=0.015)
    assert imputer.trace_[:, 1].var() == pytest.approx(variance, rel=0.08)


def test_under_sample_weights_the_drawn_means_vary_as_a_weighted_mean():
    n_people, n_new, m = 200, 2000, 100
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_people, 3))
    weights = rng.uniform(0.2, 3, n_people)
    imputer = MultivariateNormalImputer(n_iter=2)
    multiple = MultipleImputer(imputer, n_imputations=m, random_state=0)
    imputations = multiple.fit(X, sample_weight=weights).impute(np.full((n_new, 3), np.nan))
    means = [table.mean(axis=0) for table in imputations]

    proportions = weights / weights.sum()
    expected = proportions**2 @ (X - proportions @ X) ** 2 + 1 / n_new
    mc_error = np.sqrt(2 / (3 * (m - 1)))
    assert np.mean(np.var(means, axis=0, ddof=1) / expected) == pytest.approx(1, abs=3 * mc_error)


def test_missing_values_in_one_row_are_drawn_jointly():
    imputer = MultivariateNormalImputer(random_state=0)
    imputer.fit(ampute(normal_sample(20_000), 0.3, mechanism="mar", random_state=0))
    assert_allclose(imputer.covariance_, COVARIANCE, atol=0.06)
    draws = imputer.transform(np.tile([2.0, np.nan, np.nan], (20_000, 1)))[:, 1:]
    assert_allclose(draws.mean(axis=0), [2.6, 3.3], atol=0.07)
    assert_allclose(np.cov(draws.T), [[1.64, -0.68], [-0.68, 1.41]], atol=0.09)


def test_a_copied_item_is_imputed_with_its_twin():
    X = likert(300, missing=0)
    X[:, 1] = X[:, 0]
    X[:50, 1] = np.nan
    assert_allclose(MultivariateNormalImputer(random_state=0).fit_transform(X)[:, 1], X[:, 0])
    with pytest.raises(ValueError, match=r"singular.*prior_strength='auto'"):
        MultivariateNormalImputer(prior_strength=0).fit(X[50:])


def test_stopping_early_warns_once():
    multiple = MultipleImputer(MultivariateNormalImputer(max_iter=2), n_imputations=3, n_jobs=2)
    with pytest.warns(ConvergenceWarning, match="max_iter=2") as caught:
        multiple.fit(likert())
    assert len(caught) == 1


def test_warns_where_rounding_would_bias_a_skewed_item():
    symptoms = np.random.default_rng(0).choice(4, (500, 3), p=[0.8, 0.1, 0.05, 0.05]).astype(float)
    symptoms[:200, 1] = np.nan
    with pytest.warns(ItemImputeWarning, match="Item 1 is so skewed"):
        MultivariateNormalImputer().fit(symptoms)
