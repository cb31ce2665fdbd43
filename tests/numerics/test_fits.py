import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.studies import simulated_studies
from sklearn_itemimpute._numerics import (
    IncompleteSample,
    Moments,
    Shrinkage,
    ShrunkenFit,
    WishartFit,
)
from sklearn_itemimpute._utils import blocks

TRUTH = np.kron(np.eye(3), np.full((20, 20), 0.4)) + 0.6 * np.eye(60)
TRUTH[0, 1] = TRUTH[1, 0] = 0.8
PEOPLE = np.random.default_rng(0).multivariate_normal(np.zeros(60), TRUTH, 200)


def shrunken(sample, n_shrunk):
    counts = np.full((n_shrunk, n_shrunk), 200.0)
    shrinkage = Shrinkage.choose(sample, counts, 200, np.arange(n_shrunk))
    return shrinkage.apply(Moments(np.zeros(len(sample)), sample))


def test_shrinkage_removes_noise_but_keeps_a_strong_pair():
    sample = np.corrcoef(PEOPLE.T)
    normal = shrunken(sample, 60)
    assert normal.covariance[0, 1] == pytest.approx(sample[0, 1], abs=0.02)
    errors = [
        np.linalg.norm(each - np.linalg.inv(TRUTH))
        for each in (normal.precision, np.linalg.inv(sample))
    ]
    assert errors[0] < errors[1] / 4


def test_regressions_on_covariates_are_not_shrunk():
    sample = np.corrcoef(PEOPLE.T)
    assert_allclose(shrunken(sample, 57).covariance[57:], sample[57:])


def monotone(n_people, n_complete):
    X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], n_people)
    X = X[np.argsort(X[:, 0])]
    X[n_complete:, 1] = np.nan
    return X


def test_accelerated_em_reaches_the_closed_form_where_plain_em_is_slow():
    # Only the lowest fifth have the second column, so plain EM keeps over 99% of an error.
    X = monotone(500, 100)
    fit = WishartFit.estimate(IncompleteSample([X], 2), 0.0, max_steps=300, tol=1e-10)
    assert fit.em.converged
    expected = np.polyval(np.polyfit(*X[:100].T, 1), X[:, 0].mean())
    assert fit.normal.mean[1] == pytest.approx(expected, abs=1e-6)


def test_redrawing_one_group_of_rows_at_a_time_gives_the_same_posterior(monkeypatch):
    X = np.random.default_rng(0).normal(size=(200, 2))
    X[::4, 1] = np.nan
    monkeypatch.setattr(blocks, "_CELLS_PER_BLOCK", 80)
    sample = IncompleteSample([X], 2)
    assert len(sample.incomplete) == 5
    chain = WishartFit.estimate(sample, 0.0, 100, 1e-8).posterior(8000, np.random.default_rng(0))
    means = np.array([normal.mean[1] for normal in chain])
    # With an unrelated first column, the mean is known only from its own 150 values.
    assert means.var() == pytest.approx(np.nanvar(X[:, 1]) / 146, rel=0.1)


def test_a_long_chain_stays_near_the_estimate_when_three_scales_are_never_observed_together():
    # The likelihood allows a singular matrix here, and a chain can be drawn into it.
    study, scores = simulated_studies()["Three forms"], np.kron(np.eye(3), np.full(10, 0.1))
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = study.draw(rng)[1]
        sample = IncompleteSample([(X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)], 30)
        fit = ShrunkenFit.estimate(sample, np.arange(30), 100, 1e-4)
        chain = [fit.normal, *fit.posterior(300, rng)]
        least = [np.linalg.eigvalsh(scores @ each.covariance @ scores.T)[0] for each in chain]
        assert np.mean(least[200:]) > 0.6 * least[0]
