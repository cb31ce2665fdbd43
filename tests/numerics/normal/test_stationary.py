import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from sklearn_itemimpute._numerics import Normal, PlainNoise
from sklearn_itemimpute._numerics.normal._stationary import Dynamics, Timeline

PEOPLE, TIMES = np.array([7, 3, 7, 7, 3, 5, 7]), np.array([4.0, 0, 0, 1, 2, 9, 5])


def test_pairs_are_of_one_person_and_the_right_number_of_steps_apart():
    timeline = Timeline(PEOPLE, TIMES)
    assert [each.tolist() for each in timeline.pairs(1)] == [[3, 6], [2, 0]]
    assert [each.tolist() for each in timeline.pairs(2)] == [[4], [1]]


@pytest.fixture(scope="module")
def case():
    """A small model, some rows, and the effects' distribution by conditioning a dense normal."""
    rng, transition = np.random.default_rng(0), np.array([[0.5, 0.3], [-0.2, 0.4]])
    of_person, of_state = np.hsplit(np.linalg.qr(rng.standard_normal((5, 3)))[0].T, [3])
    loadings = rng.standard_normal((4, 3))
    covariance = np.block([[loadings @ loadings.T + np.eye(4), loadings], [loadings.T, np.eye(3)]])
    rows = np.where(rng.random((7, 4)) < 0.3, np.nan, rng.standard_normal((7, 4)))
    rows[3] = np.nan

    def between(later, earlier):
        lag = int(TIMES[later] - TIMES[earlier])
        if lag < 0:
            return between(earlier, later).T
        states = of_state @ np.linalg.matrix_power(transition, lag) @ of_state.T
        return (of_person @ of_person.T + states) * (PEOPLE[later] == PEOPLE[earlier])

    prior = np.block([[between(one, other) for other in range(7)] for one in range(7)])
    known = ~np.isnan(rows.ravel())
    seen = block_diag(*[loadings] * 7)[known]
    gain = prior @ seen.T @ np.linalg.inv(seen @ prior @ seen.T + np.eye(known.sum()))
    model = Dynamics(Normal.from_moments(np.zeros(7), covariance), of_person, of_state, transition)
    return model, rows, gain @ rows.ravel()[known], prior - gain @ seen @ prior


def test_estimated_effects_are_the_conditional_means(case):
    model, rows, mean, _ = case
    assert_allclose(model.for_rows(PEOPLE, TIMES, rows.__getitem__, None).ravel(), mean, atol=1e-10)


def test_drawn_effects_of_people_and_states_have_the_conditional_covariances(case):
    model, rows, mean, covariance = case
    copies, rng = 10_000, np.random.default_rng(1)
    people, rows = (PEOPLE + 10 * np.arange(copies)[:, None]).ravel(), np.tile(rows, (copies, 1))
    noise = PlainNoise(rng, len(rows))
    drawn = model.for_rows(people, np.tile(TIMES, copies), rows.__getitem__, noise)
    drawn = drawn.reshape(copies, -1)
    assert_allclose(drawn.mean(axis=0), mean, atol=0.04)
    assert_allclose(np.cov(drawn.T), covariance, atol=0.05)
