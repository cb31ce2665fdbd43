import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute.psychometrics import (
    Correlations,
    alpha_influence,
    mcdonald_omega,
    mean_influence,
    omega_influence,
    scalability_influence,
)
from tests.helpers import likert


def first_correlations(scores, weights):
    return next(Correlations(scores, weights).influences())


STATISTICS = pytest.mark.parametrize(
    "statistic",
    [mean_influence, alpha_influence, omega_influence, scalability_influence, first_correlations],
)


@STATISTICS
@pytest.mark.parametrize("not_applicable", [0, 0.05])
def test_an_influence_value_is_the_derivative_by_the_log_of_a_weight(statistic, not_applicable):
    scores, weights = likert(missing=not_applicable), np.random.default_rng(0).uniform(1, 3, 80)
    steps = 1e-3 * np.eye(80)[:15]
    up, down = (
        [statistic(scores, weights * np.exp(x)).estimates for x in s] for s in (steps, -steps)
    )
    assert_allclose(statistic(scores, weights).values[:15], np.subtract(up, down) / 2e-3, atol=2e-5)


@STATISTICS
def test_a_whole_weight_is_so_many_copies_of_the_row(statistic):
    scores, counts = likert(missing=0.05), np.random.default_rng(0).integers(4, size=80)
    copies = statistic(scores.repeat(counts, axis=0), np.ones(counts.sum()))
    assert_allclose(statistic(scores, 1.0 * counts).estimates, copies.estimates, rtol=1e-6)


def test_omega_of_three_items_has_a_closed_form():
    scores = likert(200, 3, missing=0)
    (a, ab, ac), (_, b, bc), (*_, c) = np.cov(scores.T)
    loadings = np.sqrt([ab * ac / bc, ab * bc / ac, ac * bc / ab])
    common = loadings.sum() ** 2
    assert mcdonald_omega(scores) == pytest.approx(
        common / (common + a + b + c - loadings @ loadings)
    )


def test_omega_copes_with_a_copied_item():
    scores = likert(200, 4, missing=0)
    assert 0.8 < mcdonald_omega(np.column_stack([scores, scores[:, 0]])) < 1
