import numpy as np
import pytest

from sklearn_itemimpute.psychometrics import mcdonald_omega, omega_influence


def scores_with(covariance, n_people=100):
    """Return scores whose covariance matrix is proportional to this one."""
    noise = np.random.default_rng(0).normal(size=(n_people, len(covariance)))
    orthonormal, _ = np.linalg.qr(noise - noise.mean(axis=0))
    return orthonormal @ np.linalg.cholesky(covariance).T


@pytest.mark.parametrize(
    "loadings",
    [[0.8, 0.7, -0.6, 0.5, -0.4], np.linspace(0.3, 0.8, 60)],
    ids=["reversed items", "sixty items"],
)
def test_omega_is_exact_if_one_factor_fits_exactly(loadings):
    unique_variances = np.linspace(0.3, 2, len(loadings))
    scores = scores_with(np.outer(loadings, loadings) + np.diag(unique_variances))
    common = np.sum(loadings) ** 2
    assert mcdonald_omega(scores) == pytest.approx(common / (common + unique_variances.sum()))


def test_in_a_heywood_case_the_factor_is_the_item_with_no_unique_variance():
    # Unbounded, the first item's squared loading would be 0.7 * 0.6 / 0.2 = 2.1.
    scores = scores_with([[1, 0.7, 0.6], [0.7, 1, 0.2], [0.6, 0.2, 1]])
    loadings = np.array([1, 0.7, 0.6])
    common = loadings.sum() ** 2
    expected = common / (common + np.sum(1 - loadings**2))
    assert mcdonald_omega(scores) == pytest.approx(expected, abs=1e-4)


def test_an_item_and_its_copy_are_the_factor():
    scores = scores_with([[1, 0.5, 0.4], [0.5, 1, 0.3], [0.4, 0.3, 1]])
    loadings = np.array([1, 1, 0.5, 0.4])
    common = loadings.sum() ** 2
    expected = common / (common + np.sum(1 - loadings**2))
    assert mcdonald_omega(scores[:, [0, 0, 1, 2]]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_unrelated_items_get_a_low_omega_and_no_error(seed):
    scores = np.random.default_rng(seed).normal(size=(200, 6))
    result = omega_influence(scores, np.ones(200))
    assert 0 <= result.estimates[0] < 0.4
    assert np.isfinite(result.values).all()
