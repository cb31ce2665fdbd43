"""Pay, hours and other columns with many values."""

import numpy as np
import pytest
from scipy.stats import ks_2samp

from sklearn_itemimpute import Codebook, JointItemImputer


def workers(n=3000):
    rng = np.random.default_rng(0)
    trait, works = rng.normal(size=n), rng.random(n) < 0.7
    items = np.rint(3 + trait[:, None] + rng.normal(size=(n, 3))).clip(1, 5)
    pay = works * np.exp(7.5 + 0.5 * trait + 0.6 * rng.normal(size=n))
    return np.column_stack([pay, works, items]), rng.random(n) < 0.15 + 0.3 * (items[:, 0] > 3)


def impute_first(truth, hidden, book=None, fill="draw"):
    X = truth.copy()
    X[hidden, 0] = np.nan
    return JointItemImputer(book, fill=fill, random_state=0).fit_transform(X)[hidden, 0]


@pytest.mark.parametrize("book", [None, Codebook(covariates=[1], continuous=[0])])
@pytest.mark.parametrize("whole", [False, True])
def test_pay_keeps_its_support_its_skew_and_its_zeros(book, whole):
    truth, hidden = workers()
    truth = truth.round() if whole else truth
    drawn, works = impute_first(truth, hidden, book), truth[hidden, 1] == 1
    assert drawn.min() == 0
    assert np.mean((drawn > 0) == works) > 0.99
    assert ks_2samp(drawn[works], truth[hidden, 0][works]).statistic < 0.08
    assert np.quantile(drawn, 0.95) == pytest.approx(np.quantile(truth[hidden, 0], 0.95), rel=0.2)


def test_the_mean_of_a_skewed_variable_is_its_mean_and_the_mode_keeps_the_point_mass():
    truth, hidden = workers()
    means, modes = (impute_first(truth, hidden, fill=fill) for fill in ("mean", "mode"))
    assert means.mean() == pytest.approx(truth[hidden, 0].mean(), rel=0.08)
    assert np.array_equal(modes > 0, truth[hidden, 1] == 1)


def test_a_point_mass_at_the_top_is_kept():
    truth, hidden = workers()
    truth[:, 0] = 100 - truth[:, 0] / truth[:, 0].max() * 100
    drawn = impute_first(truth, hidden)
    assert drawn.max() == 100
    assert np.mean(drawn == 100) == pytest.approx(np.mean(truth[hidden, 0] == 100), abs=0.02)


def test_a_nearly_normal_variable_that_is_never_negative_stays_so():
    truth, hidden = workers()
    truth[:, 0] = np.abs(np.random.default_rng(1).normal(2, 1, len(truth)))
    assert impute_first(truth, hidden).min() > 0


def test_a_normal_variable_extends_a_line_beyond_what_was_observed():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    truth, hidden = np.column_stack([x + rng.normal(size=2000), x]), x > 0.5
    assert impute_first(truth, hidden).mean() == pytest.approx(truth[hidden, 0].mean(), abs=0.15)


def test_a_column_that_was_never_negative_falls_to_0_and_no_further():
    rng = np.random.default_rng(0)
    noon = rng.normal(20, 3, 300)
    X = np.column_stack([noon, noon - 10 + rng.normal(0, 0.5, 300)])
    colder = np.column_stack([[18, 14, 10, 6, 2], np.full(5, np.nan)])
    night = JointItemImputer(fill="mean").fit(X).transform(colder)[:, 1]
    assert night == pytest.approx([8, 4, 0, 0, 0], abs=0.35)
    assert (np.diff(night) <= 0).all()
    assert night.min() >= 0
