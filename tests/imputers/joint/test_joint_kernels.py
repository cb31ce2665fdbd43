"""The joint imputer's kernels against the plain formulas, in double precision."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import ndtri, softmax

from sklearn_itemimpute import Codebook, JointItemImputer
from sklearn_itemimpute._numerics import ALL_LANES, N_LANES, ONE_LANE, Normal, unpack
from sklearn_itemimpute._utils import keyed_uniforms
from sklearn_itemimpute.imputers.joint._kernels import (
    N_FEATURES,
    Person,
    TrainingCases,
    reveal_answers,
)
from sklearn_itemimpute.imputers.joint._logit import Logits, derivatives
from sklearn_itemimpute.imputers.joint._parameters import draw_side_by_side
from tests.helpers import likert
from tests.numerics.conditionals import conditional

ONE_TERM = np.array([0])


def as_cases(features, chosen, weights):
    """Put cases x categories x features in lanes. Their number is a multiple of the lanes'."""
    n_registers = len(chosen) // N_LANES
    by_lane = features.reshape(n_registers, N_LANES, -1, N_FEATURES).swapaxes(0, 1)
    return TrainingCases(
        first_register=np.array([0, n_registers]),
        first_row=np.array([0, n_registers * features.shape[1]]),
        chosen=ALL_LANES.pack(chosen.reshape(-1, N_LANES).T),
        weights=ALL_LANES.pack(weights.reshape(-1, N_LANES).T),
        features=ALL_LANES.pack(by_lane.reshape(N_LANES, -1, N_FEATURES)),
    )


def test_the_logits_derivatives_are_the_likelihoods():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(48, 3, N_FEATURES))
    chosen = rng.integers(3, size=48)
    weights = rng.exponential(size=48)
    parameters = rng.normal(size=N_FEATURES + 3)
    design = np.dstack([features, np.tile(np.eye(3), (48, 1, 1))])
    probabilities = softmax(design @ parameters, axis=1)
    centred = design - np.einsum("nk,nkf->nf", probabilities, design)[:, None]

    cases = as_cases(features, chosen, weights)
    (value,), (gradient,), (information,) = derivatives(cases, ONE_TERM, parameters[None])
    # The kernel works in single precision.
    assert value == pytest.approx(weights @ np.log(probabilities[np.arange(48), chosen]))
    assert_allclose(gradient, weights @ centred[np.arange(48), chosen], atol=2e-5)
    expected = np.einsum("n,nk,nkf,nkg->fg", weights, probabilities, centred, centred)
    assert_allclose(information, expected, atol=2e-5)


@pytest.mark.parametrize("n_batches", [1, 4])
def test_the_logit_finds_statsmodels_maximum(n_batches):
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    y = (rng.random(20_000) < 1 / (1 + np.exp(0.5 - 1.6 * x))).astype(int)
    features = np.zeros((20_000, 2, N_FEATURES))
    features[:, 1, 0] = x
    logits = Logits.prior(ONE_TERM, np.array([[0.5, 0.5]]))
    for batch in zip(np.split(features, n_batches), np.split(y, n_batches), strict=True):
        logits = logits.learn(as_cases(*batch, np.ones(len(batch[1]))))
    peer = sm.Logit(y, sm.add_constant(x)).fit(disp=0)
    slope, *_, no, yes = logits.means[0]
    assert_allclose([yes - no, slope], peer.params, atol=0.005)
    assert np.linalg.inv(logits.precisions[0])[0, 0] == pytest.approx(peer.bse[1] ** 2, rel=0.05)


def fitted(X, book=None, fill="mean"):
    """Return the imputer, its parameters, and its normal model."""
    imputer = JointItemImputer(book, fill=fill, random_state=0).fit(X)
    model = imputer._built_in_model.drawn.parameters
    return imputer, model, Normal(model.mean, np.linalg.inv(model.precision), model.precision)


def terms_of(imputer):
    return imputer._built_in_model.columns.with_effects.terms


def task_of(imputer, X, orders=None):
    data = imputer._engine_fit.encode(X).data.with_keys()
    return imputer._built_in_model.columns.lay_out(data, orders)


def test_revealed_features_are_the_normal_log_ratio_and_the_counts():
    imputer, model, joint = fitted(likert(300, 4, missing=0), Codebook(nominal=[0]))
    people = task_of(imputer, np.array([[2.0, 4, 4, np.nan]])).people
    people = people._replace(wanted=np.array([[True, True, False, False]]))
    terms = model.shared.terms
    in_lanes = ALL_LANES.zeros(10, N_FEATURES)
    reveal_answers(
        terms,
        ONE_LANE.pack([model.marginal_distances]),
        people,
        Person.for_terms(ONE_LANE, terms),
        joint.conditional(),
        model.shared.extremity.conditional(),
        np.array([0, 5, 10, 10, 10]),
        np.zeros(4, dtype=np.intp),
        np.asarray(in_lanes).reshape(10, -1),
    )
    features = unpack(in_lanes)[0]

    # Item 1 comes first, with item 0 still hidden; item 3 is integrated out for both.
    for term, columns, unknown in [(1, [4], [0, 1, 2, 3, 4]), (0, [0, 1, 2, 3], [0, 1, 2, 3])]:
        row = people.rows[0].copy()
        row[unknown] = np.nan
        mean, covariance = conditional(joint, row)
        coding = terms_of(imputer)[term].coding
        away = coding - mean[columns]
        precision = np.linalg.inv(covariance[np.ix_(columns, columns)])
        marginal = np.linalg.inv(joint.covariance[np.ix_(columns, columns)])
        ratio = np.sum(coding @ marginal * coding - away @ precision * away, axis=1) / 2
        assert_allclose(features[5 * term : 5 * term + 5, 0], ratio - ratio.max(), atol=1e-5)
    assert_allclose(features[5:, 2:4].T, np.log([[1, 1, 1, 2, 1], [1, 2, 1, 1, 1]]), atol=1e-6)


def test_a_missing_scale_gets_the_normal_models_means():
    imputer, model, joint = fitted(likert(500, 6, missing=0))
    new = np.array([[4.0] + [np.nan] * 5])
    # Where a whole scale is missing, the expected normal scores are the normal model's means.
    means, _ = conditional(joint, task_of(imputer, new).people.rows[0])
    model.shared.terms.scores[:] = model.shared.terms.coding[0] + 3
    assert_allclose(imputer.transform(new)[0, 1:] - 3, means, atol=0.002)


@pytest.mark.parametrize(
    ("difference", "lanes"), [(1.0, ALL_LANES), (0.06, ALL_LANES), (0.001, ONE_LANE)]
)
def test_continuous_draws_follow_each_regression_in_turn_also_with_near_copies(difference, lanes):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 5)) @ (np.eye(5) + 0.1)
    X[:, 1] = X[:, 0] + difference * rng.normal(size=len(X))
    imputer, model, joint = fitted(X, fill="draw")
    assert model.shared.lanes == lanes
    new = np.where(rng.random((60, 5)) < 0.6, np.nan, X[:60])
    task = task_of(imputer, new, model.shared.orders)
    keys = np.arange(60, dtype=np.uint64)
    (drawn,) = draw_side_by_side([model], task, keys[None])

    noise = ndtri(keyed_uniforms(keys[task.row_of_cell], task.term_of_cell))
    people = task.people
    for row, cells, order in zip(people.rows.copy(), task.cells, people.order_of_row, strict=True):
        for term in people.orders[order][::-1]:
            if cells[term] >= 0:
                mean, covariance = conditional(joint, row)
                position = np.isnan(row[:term]).sum()
                sd = covariance[position, position] ** 0.5
                expected = mean[position] + sd * noise[cells[term]]
                assert drawn[cells[term]] == pytest.approx(expected, abs=1e-3 * sd)
                row[term] = drawn[cells[term]]


def test_categories_drawn_in_lanes_are_those_of_double_precision():
    X = likert(2000, 8, missing=0.2)
    X[:, 1] = np.where(np.arange(2000) % 50, X[:, 0], X[:, 1])  # Nearly a copy.
    X[::3, 3:] = np.nan  # These rows are tilted.
    imputer, model, _ = fitted(X, Codebook(nominal=[2]), fill="draw")
    assert model.shared.lanes == ALL_LANES
    task = task_of(imputer, X, model.shared.orders)
    keys = np.arange(3 * 2000, dtype=np.uint64).reshape(3, -1)
    in_double = replace(model, shared=replace(model.shared, lanes=ONE_LANE))
    differs = draw_side_by_side([model] * 3, task, keys) != draw_side_by_side(
        [in_double] * 3, task, keys
    )
    # A uniform number may fall between the two versions of a cumulative probability.
    assert differs.mean() < 1e-3


def test_one_missing_answer_is_drawn_by_its_probabilities():
    imputer, model, _ = fitted(likert(500, 6), fill="draw")
    new = likert(400, 6, missing=0)
    new[:, 2] = np.nan
    task = task_of(imputer, new, model.shared.orders)
    by_category = np.zeros((400, 30))
    model.predict(task, by_category)
    keys = np.arange(400, dtype=np.uint64)
    (drawn,) = draw_side_by_side([model], task, keys[None])
    cumulative = by_category[task.person_of_cell, 10:15].cumsum(axis=1)
    uniforms = keyed_uniforms(keys[task.row_of_cell], task.term_of_cell)
    assert drawn.tolist() == (cumulative <= uniforms[:, None]).sum(axis=1).tolist()
