"""What the joint imputer shrinks, and what it shows of its fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultivariateNormalImputer,
)
from sklearn_itemimpute.imputers.joint import _model
from tests.helpers import BFI_ITEMS, BFI_REVERSED, BFI_SCALES, likert


@given(st.floats(0, 1), st.integers(0, 100))
def test_no_shrinkage_changes_the_covariances_of_scale_scores_and_covariates(shrinkage, seed):
    X = likert(60, 12, missing=0, seed=seed)
    X[:, 3] = 10 * X[:, 3] + np.random.default_rng(seed).random(60)
    scales = {"a": [0, 1, 2, 3], "b": [3, 4, 5, 6], "c": [7, 8, 9, 10, 11], "all": [*range(12)]}
    book = Codebook(scales=scales, reverse=[1, 8])
    fitted = JointItemImputer(book, shrinkage=shrinkage, fill="mean").fit(X)
    keys = np.array([np.isin(range(12), items) for items in scales.values()]) * 1.0
    keys[:, [1, 8]] *= -1
    assert_allclose(keys @ fitted.covariance_ @ keys.T, np.cov(keys @ X.T, bias=True), rtol=1e-4)
    assert fitted.shrinkage_ == shrinkage


def test_without_shrinkage_the_estimate_is_that_of_maximum_likelihood(bfi):
    X = bfi[BFI_ITEMS]
    fitted = JointItemImputer(Codebook(reverse=BFI_REVERSED), shrinkage=0).fit(X)
    plain = MultivariateNormalImputer(prior_strength=0, fill="mean").fit(X)
    assert fitted.item_names_ == BFI_ITEMS
    assert_allclose(fitted.mean_, plain.mean_, atol=0.002)
    assert_allclose(fitted.covariance_, plain.covariance_, atol=0.005)


def test_the_estimate_is_corrected_for_values_that_are_missing_at_random():
    truth = likert(4000, missing=0)
    X = np.where((truth[:, [0]] > 3) & (np.arange(4) == 1), np.nan, truth)
    assert np.nanmean(X[:, 1]) < truth[:, 1].mean() - 0.25
    fitted = JointItemImputer().fit(X)
    assert_allclose(fitted.mean_, truth.mean(axis=0), atol=0.04)
    assert_allclose(fitted.covariance_, np.cov(truth.T), atol=0.08)


@pytest.mark.parametrize(("shrinkage", "least", "most"), [("auto", 0.97, 1), (1, -0.1, 0.3)])
def test_shrinkage_decides_whether_correlated_errors_stay(shrinkage, least, most):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 1)) + rng.standard_normal((2000, 8))
    X[:, :2] += 0.7 * rng.standard_normal((2000, 1))
    fitted = JointItemImputer(Codebook(scales={"a": range(8)}), shrinkage=shrinkage).fit(X)
    excess = [x[0, 1] - x[0, 2:].mean() for x in (fitted.covariance_, np.cov(X.T, bias=True))]
    assert least <= excess[0] / excess[1] <= most


def test_draws_are_shrunk_less_than_predictions_unless_people_are_few():
    def amounts(X):
        return [JointItemImputer(fill=fill).fit(X).shrinkage_ for fill in ("draw", "mean")]

    assert amounts(likert(900, 10, missing=0)) == pytest.approx([1 / 901, 30 / 930])
    assert amounts(likert(30, 20, missing=0)) == pytest.approx([2 / 3, 2 / 3])


def test_without_a_codebook_it_finds_the_big_five(bfi):
    found = JointItemImputer(fill="mean").fit(bfi[BFI_ITEMS]).scales_
    # A5 also loads .44 on extraversion, so it may go either way.
    without_a5 = sorted([item for item in items if item != "A5"] for items in found.values())
    assert without_a5 == sorted([x for x in items if x != "A5"] for items in BFI_SCALES.values())


def test_items_that_are_missing_as_a_block_form_a_group():
    X = likert(200, 9, missing=0)
    X[:60, 5:] = np.nan
    assert list(JointItemImputer().fit(X).scales_.values()) == [[0, 1, 2, 3, 4], [5, 6, 7, 8]]


def test_nominal_and_constant_items_have_their_place_in_the_attributes():
    X = pd.DataFrame(likert(), columns=list("abcd")).assign(pet=["cat", "dog"] * 40, same=2)
    fitted = JointItemImputer(Codebook(items=list(X), scales={"s": list("abcd")})).fit(X)
    assert fitted.scales_ == {"s": list("abcd"), "group 1": ["pet"]}
    assert_allclose(fitted.mean_[4:], [np.nan, 2])
    assert_allclose(fitted.covariance_[0, 4:], [np.nan, 0])


@pytest.mark.parametrize(
    ("response_style", "least", "most"), [(True, 0.6, 1.1), (False, -0.1, 0.1)]
)
def test_response_style_can_be_switched_off(response_style, least, most):
    # Half of the people use only the ends of the scale, on items that are unrelated.
    rng, is_extreme = np.random.default_rng(0), np.arange(1000) % 2
    X = 3.0 + rng.choice([-1, 1], (1000, 8)) * (1 + is_extreme[:, None])
    X[:400, 0] = np.nan
    imputer = JointItemImputer(response_style=response_style, random_state=0)
    drawn = np.abs(imputer.fit_transform(X)[:400, 0] - 3)
    assert least < drawn[1::2].mean() - drawn[::2].mean() < most


@pytest.mark.parametrize("shrinkage", [-0.1, 1.5, np.nan, "Auto", None])
def test_a_wrong_shrinkage_is_refused(shrinkage):
    with pytest.raises(ValueError, match="shrinkage must be"):
        JointItemImputer(shrinkage=shrinkage).fit(likert())


def test_an_item_with_fewer_answers_than_predictors_is_named():
    X = likert(400, 12)
    X[6:, 3] = np.nan
    with pytest.warns(ItemImputeWarning, match="Item 3 has fewer answers .* Leave it out"):
        JointItemImputer().fit(X)


def test_a_fit_that_does_not_converge_names_the_columns(monkeypatch):
    monkeypatch.setattr(_model, "_MAX_EM_STEPS", 1)
    rng = np.random.default_rng(0)
    X = pd.DataFrame(likert(3000, missing=0), columns=list("abcd"))
    X["d"] = (X["a"] - X["b"] + rng.standard_normal(3000)).mask(X["a"] > 2)
    with pytest.warns(ConvergenceWarning, match="Raise shrinkage .* slowest for .*'d'"):
        assert not JointItemImputer(fill="mean").fit(X).converged_
