import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from sklearn_itemimpute import Codebook, JointItemImputer, MultipleImputer
from sklearn_itemimpute.datasets import ampute, make_questionnaire
from sklearn_itemimpute.inference import pool_means
from tests.helpers import BFI_ITEMS, likert

nan = np.nan


def test_is_the_default_of_multiple_imputer():
    assert type(MultipleImputer(n_imputations=1).fit(likert()).imputers_[0]) is JointItemImputer


def test_beats_rounded_regression_on_bfi(bfi):
    truth = bfi[BFI_ITEMS].dropna().to_numpy()
    hidden = np.random.default_rng(0).random(truth.shape) < 0.15
    X = np.where(hidden, nan, truth)
    ours = JointItemImputer(fill="mode").fit_transform(X)
    rounded = IterativeImputer(max_iter=50, min_value=1, max_value=6).fit_transform(X).round()
    hits, peer_hits = (np.mean(each[hidden] == truth[hidden]) for each in (ours, rounded))
    assert hits > peer_hits + 0.05
    assert hits > 0.425


def test_extreme_responders_get_extreme_answers_on_an_unrelated_scale():
    X, _ = make_questionnaire(
        2000, correlation=0, response_style=0.6, as_frame=False, random_state=0
    )
    imputer = JointItemImputer(random_state=0).fit(X[:, :15])
    people = np.repeat([[nan] * 5 + [5, 1] * 5, [nan] * 5 + [3] * 10], 500, axis=0)
    extreme, moderate = np.abs(imputer.transform(people)[:, :5] - 3).reshape(2, -1).mean(axis=1)
    assert extreme > moderate + 0.6


def test_a_skipped_page_keeps_its_variance_and_its_link_to_the_rest():
    truth = likert(2000, 30, missing=0)
    X = truth.copy()
    X[:1000, 1:] = nan
    tables = MultipleImputer(n_imputations=10, random_state=0).fit_impute(X)
    totals = np.array([table[:1000, 1:].sum(axis=1) for table in (truth, *tables)])
    assert totals[1:].std(axis=1).mean() == pytest.approx(totals[0].std(), rel=0.08)
    correlations = np.corrcoef([X[:1000, 0], *totals])[0, 1:]
    assert correlations[1:].mean() == pytest.approx(correlations[0], abs=0.05)


def test_every_kind_of_column_keeps_its_relations_under_mar():
    rng, n = np.random.default_rng(0), 6000
    trait, pet = rng.normal(size=n), rng.integers(3, size=n)
    truth = pd.DataFrame(
        {
            "driver": trait + rng.normal(size=n),
            "likert": np.rint(3 + trait + (pet == 1) + rng.normal(size=n) / 2).clip(1, 5),
            "binary": 1.0 * (trait + rng.normal(size=n) > 1),
            "pet": np.array(["cat", "dog", "eel"])[pet],
            "food": np.array(["fish", "bone", "worm"])[
                np.where(rng.random(n) < 0.3, rng.integers(3, size=n), pet)
            ],
            "slider": np.rint(50 + 15 * trait + rng.normal(0, 10, n)).clip(0, 100),
            "weight": 70 + 5 * trait + rng.normal(0, 5, n),
            "age": 40 + 5 * trait + rng.normal(0, 10, n),
        }
    )
    incomplete = ampute(truth, 0.25, mechanism="mar", ratio=4, random_state=0)
    completed = JointItemImputer(Codebook(covariates=["age"]), random_state=0).fit_transform(
        incomplete
    )
    assert completed["age"].equals(incomplete["age"])
    ours, true = (
        pd.get_dummies(each.assign(age=truth["age"]), dtype=float) for each in (completed, truth)
    )
    assert_allclose((ours.mean() - true.mean()) / true.std(), 0, atol=0.05)
    assert_allclose(ours.corr(), true.corr(), atol=0.06)
    assert set(completed["slider"]) <= set(truth["slider"])


@pytest.mark.parametrize("continuous", [None, [0, 1]])
def test_the_pooled_variance_of_a_mean_counts_only_the_real_answers(continuous):
    # With an unrelated second item, imputing adds nothing to the 200 answers.
    X = np.random.default_rng(0).integers(1, 6, size=(400, 2)).astype(float)
    X[200:, 0] = nan
    imputer = JointItemImputer(Codebook(continuous=continuous))
    pooled = pool_means(MultipleImputer(imputer, n_imputations=300, random_state=0).fit_impute(X))
    assert pooled.std_error[0] ** 2 == pytest.approx(np.nanvar(X[:, 0]) / 200, rel=0.15)


def test_too_many_dummies_are_refused():
    labels = np.random.default_rng(0).integers(150, size=(2000, 30))
    with pytest.raises(ValueError, match="limit is 4000"):
        JointItemImputer(Codebook(nominal=range(30))).fit(labels)


@pytest.mark.parametrize("nominal", [None, [0]])
def test_a_very_rare_category_stays_rare(nominal):
    for seed in range(8):
        X = likert(1000, 6, missing=0.2, seed=seed, high=3)
        X[:, 0] = np.where(np.isnan(X[:, 0]), nan, 1 + (X[:, 0] > 1))
        X[:2, 0] = 3
        for fill in ("draw", "mode"):
            imputer = JointItemImputer(Codebook(nominal=nominal), fill=fill, random_state=seed)
            assert np.mean(imputer.fit_transform(X)[np.isnan(X[:, 0]), 0] == 3) < 0.04


@pytest.mark.parametrize(("n_people", "cuts"), [(300, [2.6]), (100, [2.2]), (150, [2, 2.6, 3.2])])
def test_rare_symptoms_stay_rare_in_a_small_sample(n_people, cuts):
    rng, imputed, true = np.random.default_rng(0), [], []
    for _ in range(4):
        truth = np.searchsorted(
            cuts, rng.normal(size=(n_people, 1)) + rng.normal(size=(n_people, 15))
        )
        missing = rng.random(truth.shape) < 0.2
        multiple = MultipleImputer(n_imputations=3, random_state=0)
        imputed += [
            table[missing].mean() for table in multiple.fit_impute(np.where(missing, nan, truth))
        ]
        true.append(truth.mean())
    assert np.mean(imputed) == pytest.approx(np.mean(true), rel=0.3)


def test_follow_up_questions_tell_how_the_filter_question_was_answered():
    smokes, follow_ups = np.arange(200) % 5 < 2, likert(200, missing=0)
    follow_ups[~smokes, :3] = -8
    X = np.column_stack([np.where(np.arange(200) < 60, nan, smokes), follow_ups])
    completed = JointItemImputer(Codebook(not_applicable=[-8]), random_state=0).fit_transform(X)
    assert np.mean(completed[:60, 0] == smokes[:60]) > 0.95


def test_a_likert_item_in_half_steps_keeps_its_grid():
    halves = likert(300, 5, low=2, high=10) / 2
    completed = JointItemImputer(random_state=0).fit_transform(halves)
    assert set(completed.ravel()) == set(np.arange(1, 5.5, 0.5))
