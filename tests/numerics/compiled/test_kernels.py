"""Each kernel against the plain formula."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import softmax

from sklearn_itemimpute import Codebook, JointItemImputer
from sklearn_itemimpute._numerics import Normal
from sklearn_itemimpute._numerics.normal._normal import draw_rows
from sklearn_itemimpute.imputers.joint._kernels import (
    N_FEATURES,
    Conditional,
    Person,
    reveal_answers,
)
from sklearn_itemimpute.imputers.joint._logit import Logit, derivatives
from sklearn_itemimpute.imputers.mca._axes import Indicators, refill_and_probe
from sklearn_itemimpute.imputers.two_way._kernels import (
    add_to_people,
    sum_answers,
    sum_squared_residuals,
)
from tests.helpers import likert


def random_normal(size, rng):
    cholesky = rng.normal(size=(size, size + 2))
    return Normal.from_moments(
        rng.normal(size=size), cholesky @ cholesky.T / size + 0.1 * np.eye(size)
    )


def conditional(normal, row):
    row_of_precision, covariance = np.isnan(row), normal.covariance
    slopes = np.linalg.solve(
        covariance[np.ix_(~row_of_precision, ~row_of_precision)],
        covariance[np.ix_(~row_of_precision, row_of_precision)],
    ).T
    mean = normal.mean[row_of_precision] + slopes @ (row - normal.mean)[~row_of_precision]
    return mean, covariance[np.ix_(row_of_precision, row_of_precision)] - slopes @ covariance[
        np.ix_(~row_of_precision, row_of_precision)
    ]


@given(size=st.integers(1, 7), seed=st.integers(0, 1000))
def test_conditional_moments_are_the_regressions(size, seed):
    rng = np.random.default_rng(seed)
    normal, rows = random_normal(size, rng), rng.normal(size=(30, size))
    rows[rng.random(rows.shape) < 0.5] = np.nan
    (completed, variances), scatter = normal.expect(rows), np.zeros((size, size))
    for row, ours, variance in zip(rows, completed, variances, strict=True):
        row_of_precision, (mean, covariance) = np.isnan(row), conditional(normal, row)
        assert_allclose(ours[row_of_precision], mean, atol=1e-9)
        assert_allclose(variance[row_of_precision], covariance.diagonal(), atol=1e-9)
        scatter += np.outer(ours - normal.mean, ours - normal.mean)
        scatter[np.ix_(row_of_precision, row_of_precision)] += covariance
    assert_allclose(normal.expected_scatter(rows), scatter, atol=1e-8)


def test_draws_are_a_factor_of_the_conditional_covariance():
    normal, row = random_normal(5, np.random.default_rng(0)), [np.nan, 1, np.nan, np.nan, -2]
    noise, out = np.vstack([np.zeros(3), np.eye(3)]), np.empty((4, 5))
    draw_rows(np.tile(row, (4, 1)), normal.mean, normal.precision, noise.ravel(), out)
    drawn, (mean, covariance) = (
        (out + normal.mean)[:, [0, 2, 3]],
        conditional(normal, np.array(row)),
    )
    assert_allclose(drawn[0], mean)
    assert_allclose((drawn[1:] - mean).T @ (drawn[1:] - mean), covariance)


def test_the_logits_derivatives_are_the_likelihoods():
    rng, size = np.random.default_rng(0), N_FEATURES
    features, chosen = rng.normal(size=(50, 3, size)).astype(np.float32), rng.integers(3, size=50)
    design, parameters = (
        np.dstack([features, np.tile(np.eye(3), (50, 1, 1))]),
        rng.normal(size=size + 3),
    )
    probabilities = softmax(design @ parameters, axis=1)
    centred = design - np.einsum("nk,nkf->nf", probabilities, design)[:, None]
    weights = rng.exponential(size=50)
    value, gradient, information = derivatives(
        features, chosen.astype(np.int16), weights, parameters
    )
    assert value == pytest.approx(weights @ np.log(probabilities[np.arange(50), chosen]))
    assert_allclose(gradient, weights @ centred[np.arange(50), chosen])
    expected = np.einsum("n,nk,nkf,nkg->fg", weights, probabilities, centred, centred)
    assert_allclose(information, expected, atol=1e-9)


@pytest.mark.parametrize("n_batches", [1, 4])
def test_the_logit_finds_statsmodels_maximum(n_batches):
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    y = (rng.random(20_000) < 1 / (1 + np.exp(0.5 - 1.6 * x))).astype(np.int16)
    features = np.zeros((20_000, 2, N_FEATURES), np.float32)
    features[:, 1, 0] = x
    logit, peer = Logit.prior(np.array([0.5, 0.5])), sm.Logit(y, sm.add_constant(x)).fit(disp=0)
    for batch in zip(np.split(features, n_batches), np.split(y, n_batches), strict=True):
        logit = logit.learn(*batch, np.ones(len(batch[1])))
    slope, *_, no, yes = logit.mean
    assert_allclose([yes - no, slope], peer.params, atol=0.005)
    assert np.linalg.inv(logit.precision)[0, 0] == pytest.approx(peer.bse[1] ** 2, rel=0.05)


def fitted_model(X, book=None):
    imputer = JointItemImputer(book, fill="mean").fit(X)
    return imputer, imputer._built_in_model.drawn.parameters


def terms_of(imputer):
    return imputer._built_in_model.columns.with_effects


def encoded(imputer, X):
    return terms_of(imputer).encode(imputer._engine_fit.encode(X).data)


def test_revealed_features_are_the_normal_log_ratio_and_the_counts():
    X = likert(300, 4, missing=0)
    imputer, model = fitted_model(X, Codebook(nominal=[0]))
    person = encoded(imputer, np.array([[2.0, 4, 4, np.nan]]))
    hidden, features = (
        np.array([[True, True, False, False]]),
        np.empty((10, N_FEATURES), np.float32),
    )
    missing = [Conditional.under(x.mean, x.precision) for x in (model.joint, model.extremity)]
    space = Person.for_terms(model.terms), *missing
    order, lines = np.arange(4)[None], np.array([0, 5, 10, 10, 10])
    reveal_answers(model.terms, *person, hidden, order, *space, lines, features)

    # Item 1 comes first, with item 0 still hidden; item 3 is integrated out for both.
    for term, columns, unknown in [(1, [4], [0, 1, 2, 3, 4]), (0, [0, 1, 2, 3], [0, 1, 2, 3])]:
        row = person.rows[0].copy()
        row[unknown] = np.nan
        (mean, covariance), level = (
            conditional(model.joint, row),
            terms_of(imputer).terms[term].coding,
        )
        away = level - mean[columns]
        mahalanobis = np.sum(
            away @ np.linalg.inv(covariance[np.ix_(columns, columns)]) * away, axis=1
        )
        marginal = np.linalg.inv(model.joint.covariance[np.ix_(columns, columns)])
        ratio = (np.sum(level @ marginal * level, axis=1) - mahalanobis) / 2
        assert_allclose(features[5 * term : 5 * term + 5, 0], ratio - ratio.max(), atol=1e-5)
    assert_allclose(features[5:, 2:4].T, np.log([[1, 1, 1, 2, 1], [1, 2, 1, 1, 1]]), atol=1e-6)


def test_a_missing_scale_gets_the_normal_models_means():
    imputer, model = fitted_model(likert(500, 6, missing=0))
    new = np.array([[4.0] + [np.nan] * 5])
    row = encoded(imputer, new).rows[0]
    # Where a whole scale is missing, the expected normal scores are the normal model's means.
    means = conditional(model.joint, row)[0]
    terms = [np.empty(0), *(term.coding[:, 0] for term in terms_of(imputer).terms)]
    model.terms.scores[:] = np.concatenate(terms) + 3
    assert_allclose(imputer.transform(new)[0, 1:] - 3, means, atol=0.002)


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
