"""One test per source of uncertainty in the joint imputer. Each fails if its source is removed."""

import numpy as np
import pytest

from sklearn_itemimpute import Codebook, JointItemImputer, MultipleImputer


def imputed(X, m, book=None, **parameters):
    """Return the values that m imputations give the missing cells."""
    multiple = MultipleImputer(
        JointItemImputer(book, **parameters), n_imputations=m, random_state=0
    )
    return np.array([table[np.isnan(X)] for table in multiple.fit_impute(X)])


def test_the_bootstrap_gives_an_extrapolated_mean_its_sampling_variance():
    # EM is slow here, so this also fails if a draw's EM stops early. One step is asked for.
    rng = np.random.default_rng(0)
    x = np.sort(rng.standard_normal(600))
    X = np.column_stack([x, 0.7 * x + 0.7 * rng.standard_normal(600)])
    X[150:, 1] = np.nan
    design, target = np.column_stack([np.ones(150), x[:150]]), np.array([1, x[150:].mean()])
    residuals = X[:150, 1] - design @ np.linalg.lstsq(design, X[:150, 1], rcond=None)[0]
    influence = design @ np.linalg.solve(design.T @ design, target) * residuals
    expected = np.sqrt(influence @ influence + residuals.var() / 450)
    means = imputed(X, 200, Codebook(covariates=[0]), n_iter=1).mean(axis=1)
    assert means.std() == pytest.approx(expected, rel=0.15)


def test_residual_variances_make_up_for_the_fitted_slopes():
    # Bootstrap weights use up about as many degrees of freedom again, and those stay lost.
    rng, n, k, ratios = np.random.default_rng(0), 40, 6, []
    for _ in range(12):
        X = np.vstack([rng.standard_normal((n, k + 1)), np.zeros((300, k + 1))])
        X[n:, 0] = np.nan
        design = np.column_stack([np.ones(n), X[:n, 1:]])
        fitted = np.linalg.lstsq(design, X[:n, 0], rcond=None)[1][0] / n
        draws = imputed(X, 6, Codebook(items=[0], covariates=range(1, k + 1)), shrinkage=0)
        ratios.append(draws.var(axis=1).mean() / fitted)
    assert np.mean(ratios) == pytest.approx((1 - (k + 1) / n) * n / (n - k - 3), abs=0.1)


def test_the_logits_are_drawn_so_that_a_categorys_proportion_is_uncertain():
    # The middle category's proportion moves no mean, so the normal model says nothing of it.
    X = np.append(np.repeat([1.0, 2.0, 3.0], 30), np.full(3000, np.nan))[:, None]
    proportions = np.mean(imputed(X, 100) == 2, axis=1)
    assert proportions.std() == pytest.approx(np.sqrt(2 / 9 / 90), rel=0.3)


@pytest.fixture(scope="module")
def absent_clusters():
    """Twenty clusters of ten with an ICC of .8. Then 100 without a value, and their draws."""
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(120), 10)
    values = 2 * rng.standard_normal(120)[cluster] + rng.standard_normal(1200)
    X = np.column_stack([np.where(cluster < 20, values, np.nan), cluster])
    means = values[:200].reshape(20, 10).mean(axis=1)
    return means, imputed(X, 100, Codebook(cluster=1)).reshape(100, 100, 10).mean(axis=2)


def test_the_bootstrap_takes_whole_clusters(absent_clusters):
    observed, drawn = absent_clusters
    expected = observed.std() * np.sqrt(1 / 20 + 1 / 100)
    assert drawn.mean(axis=1).std() == pytest.approx(expected, rel=0.25)


def test_a_clusters_effect_is_drawn(absent_clusters):
    observed, drawn = absent_clusters
    assert drawn.var(axis=1).mean() == pytest.approx(observed.var(ddof=1), rel=0.2)


def test_the_effect_of_a_cluster_with_one_value_is_drawn_from_its_posterior():
    # Of 200 clusters of eleven, the last 50 have only their first value.
    m = 12
    rng = np.random.default_rng(0)
    values = rng.standard_normal((200, 1)) + rng.standard_normal((200, 11))
    values[150:, 1:] = np.nan
    X = np.column_stack([values.ravel(), np.repeat(np.arange(200), 11)])
    means = imputed(X, m, Codebook(cluster=1)).reshape(m, 50, 10).mean(axis=2)

    within = values[:150].var(axis=1, ddof=1).mean()
    between = values[:150].mean(axis=1).var(ddof=1) - within / 11
    expected = 1 / (1 / between + 1 / within) + within / 10
    mc_error = np.sqrt(2 / (50 * (m - 1)))
    assert means.var(axis=0, ddof=1).mean() == pytest.approx(expected, rel=4 * mc_error)
