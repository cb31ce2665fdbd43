"""Each kernel against the plain formula."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_itemimpute._numerics import ALL_LANES, ONE_LANE, Normal, lanes_for
from sklearn_itemimpute._numerics.normal._e_step import WeightedRows
from sklearn_itemimpute._numerics.normal._shrunken_fit import expected_scatter
from sklearn_itemimpute.imputers.mca._axes import Indicators, refill_and_probe
from sklearn_itemimpute.imputers.two_way._kernels import (
    add_to_people,
    sum_answers,
    sum_squared_residuals,
)
from tests.numerics.conditionals import conditional


def random_normal(size, rng):
    cholesky = rng.normal(size=(size, size + 2))
    return Normal.from_moments(
        rng.normal(size=size), cholesky @ cholesky.T / size + 0.1 * np.eye(size)
    )


@given(size=st.integers(1, 7), seed=st.integers(0, 1000))
def test_conditional_moments_are_the_regressions(size, seed):
    rng = np.random.default_rng(seed)
    normal, rows = random_normal(size, rng), rng.normal(size=(30, size))
    rows[rng.random(rows.shape) < 0.5] = np.nan
    (completed, variances), scatter = normal.expect(rows), np.zeros((size, size))
    for row, ours, variance in zip(rows, completed, variances, strict=True):
        is_missing, (mean, covariance) = np.isnan(row), conditional(normal, row)
        assert_allclose(ours[is_missing], mean, atol=1e-9)
        assert_allclose(variance[is_missing], covariance.diagonal(), atol=1e-9)
        scatter += np.outer(ours - normal.mean, ours - normal.mean)
        scatter[np.ix_(is_missing, is_missing)] += covariance
    assert_allclose(expected_scatter(normal, rows), scatter, atol=1e-8)


def test_draws_are_a_factor_of_the_conditional_covariance():
    normal, row = random_normal(5, np.random.default_rng(0)), [np.nan, 1, np.nan, np.nan, -2]
    noise = np.vstack([np.zeros(3), np.eye(3)])
    drawn = normal.draw(np.tile(row, (4, 1)), noise.ravel())[:, [0, 2, 3]]
    mean, covariance = conditional(normal, np.array(row))
    assert_allclose(drawn[0], mean)
    assert_allclose((drawn[1:] - mean).T @ (drawn[1:] - mean), covariance)


def plain_e_step(normal, rows, weights):
    completed = rows.copy()
    unexplained = np.zeros(normal.covariance.shape)
    for row, weight in zip(completed, weights, strict=True):
        is_missing = np.isnan(row)
        row[is_missing], covariance = conditional(normal, row)
        unexplained[np.ix_(is_missing, is_missing)] += weight * covariance
    covariance = np.cov(completed.T, aweights=weights, ddof=0) + unexplained / weights.sum()
    return np.average(completed, axis=0, weights=weights), covariance


@pytest.mark.parametrize(
    ("difference", "expected_lanes"), [(1.0, ALL_LANES), (0.04, ALL_LANES), (0.001, ONE_LANE)]
)
def test_the_e_step_in_lanes_is_the_plain_one_also_with_nearly_copied_items(
    difference, expected_lanes
):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(300, 9)) @ (np.eye(9) + 0.1)
    rows[:, 1] = rows[:, 0] + difference * rng.normal(size=300)
    weights = rng.exponential(size=(11, 300))
    means = weights @ rows / weights.sum(axis=1, keepdims=True)
    normals = Normal.from_moments(means, np.array([np.cov(rows.T, aweights=w) for w in weights]))
    rows[rng.random(rows.shape) < 0.4] = np.nan

    lanes = lanes_for(normals[0].covariance, normals[0].precision)
    assert lanes == expected_lanes
    moments = WeightedRows.from_blocks(lanes, [rows], [weights]).expected_moments(normals)
    for number, row_weights in enumerate(weights):
        mean, covariance = plain_e_step(normals[number], rows, row_weights)
        # A thousandth of a standard error, and as much of the copies' tiny difference.
        assert_allclose(moments.mean[number], mean, atol=6e-5)
        assert_allclose(moments.covariance[number], covariance, atol=6e-5)
        contrast = np.eye(9)[0] - np.eye(9)[1]
        ours = contrast @ moments.covariance[number] @ contrast
        assert ours == pytest.approx(contrast @ covariance @ contrast, rel=1e-3)


def test_a_pass_of_mca_is_the_dense_product():
    rng, starts = np.random.default_rng(0), np.array([0, 2, 2, 5])
    codes = np.array([[0, -1, 3], [-1, -1, 4], [1, -1, -1]], dtype=np.int16)
    dense = np.array([[1, 0, 0, 1, 0], [0.3, 0.7, 0, 0, 1], [0, 1, 0.2, 0.5, 0.3]])
    is_fuzzy, weights = (dense % 1) > 0, rng.random(3)
    memberships, (to_axes, from_axes, probe) = dense[is_fuzzy], rng.normal(size=(3, 5, 2))
    new = np.where(is_fuzzy, dense @ to_axes @ from_axes.T, dense)
    product, sums = refill_and_probe(
        Indicators(codes, starts), weights, memberships, (to_axes, from_axes.T), probe
    )
    assert_allclose(memberships, new[is_fuzzy])
    assert_allclose(product, new.T * weights @ new @ probe)
    assert_allclose(sums, [weights @ new, weights @ new**2, weights @ np.abs(new - dense)])


def test_the_sums_skip_the_missing_values():
    scores, levels = np.array([1, np.nan, 3.0]), np.array([2, 7, 5.0])
    assert sum_answers(scores) == 4
    # Without the cell, the levels are (2 - 1) / 1 and (5 - 3) / 1.
    sums = sum_squared_residuals(scores, levels, np.full(3, 2.0), (1, 0, 1), (0.5, 0, 2))
    assert sums == ((1 - 2.5) ** 2 + (3 - 4.5) ** 2, 2)
    totals, divisors = np.ones((2, 3))
    add_to_people(scores, 2.0, 0.5, 3.0, totals, divisors)
    assert_allclose([totals, divisors], [[3.5, 1, 7.5], [4, 1, 4]])
