import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.studies import simulated_studies
from sklearn_itemimpute._numerics import (
    ONE_LANE,
    IncompleteSample,
    Moments,
    Normal,
    Shrinkage,
    ShrunkenFit,
    Sums,
    WishartFit,
)
from sklearn_itemimpute._utils import blocks
from tests.helpers import likert


def test_shrinkage_takes_the_weighted_mean_of_three_matrices():
    # The methods page's equations, written with whole matrices.
    rng, of_column = np.random.default_rng(0), np.array([0, 0, 0, 1, 1, 2])
    S, weights = np.cov(rng.standard_normal((6, 20))), rng.uniform(0.5, 1, 6) * [1, -1, 1, 1, 1, 1]
    weights /= np.sqrt(np.bincount(of_column, weights**2))[of_column]
    is_member = of_column[:, None] == np.arange(3)
    A = is_member * weights[:, None]
    among = A.T @ S @ A

    def simpler(slopes):
        explained = slopes @ among @ slopes.T
        D = np.diag(np.append((S - explained).diagonal()[:5] / (1 - weights[:5] ** 2), 1))
        return explained + D - D @ A @ np.linalg.inv(A.T @ D @ A) @ A.T @ D

    on_all, on_own = (
        simpler(S @ A @ np.linalg.inv(among)),
        simpler(is_member * (S @ A) / among.diagonal()),
    )
    shrinkage = Shrinkage(Sums(of_column, weights), 0.8, np.full(6, 1000), 1000)
    shrunken = shrinkage.apply(Moments(np.zeros(6), S)).covariance
    assert_allclose(shrunken, 0.2 * S + 0.3 * on_all + 0.5 * on_own, atol=1e-5)


def test_a_weighted_e_step_is_that_of_repeated_rows():
    class Repeats:
        def standard_exponential(self, size):
            return 1.0 + np.arange(size) % 3

    X = likert(40) - 3
    sample, normal = IncompleteSample([X], 4), Normal.from_moments(np.ones(4), np.eye(4) + 0.5)
    repeated = [np.repeat(x, 1 + np.arange(len(x)) % 3, axis=0) for x in sample.blocks]
    weighted = sample.resampled(ONE_LANE, [Repeats()]).expected_moments(normal[None])
    expected = IncompleteSample(repeated, 4).weighted_rows.expected_moments(normal[None])
    assert_allclose(weighted.mean, expected.mean)
    assert_allclose(weighted.covariance, expected.covariance)


def monotone(n_people, n_complete):
    X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], n_people)
    X = X[np.argsort(X[:, 0])]
    X[n_complete:, 1] = np.nan
    return X


def test_accelerated_em_reaches_the_closed_form_where_plain_em_is_slow():
    # Only the lowest fifth have the second column, so plain EM keeps over 99% of an error.
    X = monotone(500, 100)
    fit = WishartFit.estimate(IncompleteSample([X], 2), 0.0, max_steps=300, tol=1e-10)
    assert not fit.em.not_converged(1e-10)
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


def test_draws_stay_near_the_estimate_when_three_scales_are_never_observed_together():
    # The likelihood allows a singular matrix here, and a draw can be pulled into it.
    study, scores = simulated_studies()["Three forms"], np.kron(np.eye(3), np.full(10, 0.1))
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = study.draw(rng)[1]
        sample = IncompleteSample([(X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)], 30)
        sums = Sums(np.arange(30) // 10, np.full(30, 0.1**0.5))
        fit = ShrunkenFit.estimate(sample, sums, 0.05, 100, 1e-4)
        draws = [fit.normal, *(model.normal for model in fit.draw(1, [rng] * 10))]
        least = [np.linalg.eigvalsh(scores @ each.covariance @ scores.T)[0] for each in draws]
        assert np.mean(least[1:]) > 0.6 * least[0]
