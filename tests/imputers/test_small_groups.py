"""An imputed scale score keeps its variance and its relations, however few the people."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from benchmarks.trial_designs import Trial
from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
    MultivariateNormalImputer,
)
from tests.helpers import likert

SIX_VISITS = Trial(80, n_items=8, n_scales=2, n_visits=6, cause="chance")


def variance_and_covariance(trial, scores, missed):
    baseline, outcome = trial.baseline_and_outcome(scores)
    return np.cov(outcome[missed], baseline[missed])[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trial", "imputer"),
    [
        (SIX_VISITS, JointItemImputer(shrinkage=0)),
        (SIX_VISITS, MultivariateNormalImputer()),
        (replace(SIX_VISITS, n_people=50, arms_apart=False), JointItemImputer()),
        (replace(SIX_VISITS, n_arms=4, n_visits=3), JointItemImputer()),
    ],
    ids=["no shrinkage", "normal", "one group", "arms of 20"],
)
def test_the_last_visit_is_like_the_hidden_truth(trial, imputer):
    imputed, hidden = np.zeros((2, 2))
    imputer.set_params(codebook=trial.codebook)
    for seed in range(12):
        complete, X = trial.draw(np.random.default_rng(seed))
        missed = np.isnan(trial.scores(X)[:, -1, 0])
        multiple = MultipleImputer(imputer, n_imputations=2, random_state=0, check_model=False)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            warnings.filterwarnings("ignore", "Under 10 people")
            tables = multiple.fit_impute(X)
        for table in tables:
            imputed += variance_and_covariance(trial, trial.scores(table), missed)
            hidden += variance_and_covariance(trial, trial.scores(complete), missed)
    # Each limit is about three Monte Carlo errors.
    assert np.sqrt(imputed[0] / hidden[0]) == pytest.approx(1.03, abs=0.14)
    assert imputed[1] / hidden[1] == pytest.approx(1.0, abs=0.3)


def test_a_group_with_few_answers_borrows_the_relation_of_the_others():
    rng = np.random.default_rng(0)
    group = 1.0 * (np.arange(1040) >= 1000)
    x = rng.standard_normal(1040)
    X = np.column_stack([x, 0.8 * x + 0.6 * rng.standard_normal(1040), group])
    X[1000:1004, :2] = [[-1, -1], [-1, 1], [1, -1], [1, 1]]  # Alone, these show no relation.
    X[1004:, 1] = np.nan
    with pytest.warns(ItemImputeWarning, match="Under 10 people"):
        filled = JointItemImputer(Codebook(by=2), fill="mean").fit_transform(X)
    assert np.corrcoef(filled[1004:, :2].T)[0, 1] > 0.99
    assert np.polyfit(*filled[1004:, :2].T, 1)[0] > 0.4


def test_a_group_with_enough_answers_borrows_nothing():
    rng = np.random.default_rng(0)
    group = np.arange(200) % 2
    x = rng.standard_normal(200)
    X = np.column_stack([x, (2 * group - 1) * x + rng.standard_normal(200), group])
    X[:60, 1] = np.nan
    filled = JointItemImputer(Codebook(by=2), fill="mean").fit_transform(X)
    expected = np.polyval(np.polyfit(*X[60::2, :2].T, 1), x[:60:2])
    np.testing.assert_allclose(filled[:60:2, 1], expected, atol=0.02)


def test_a_group_can_get_an_answer_that_only_other_groups_gave():
    X = likert(460, 8, missing=0)
    group = np.arange(460) >= 400
    top = X[:, 0].max()
    gave_top = group & (X[:, 0] == top)
    X[gave_top, 0] = np.nan
    table = np.column_stack([X, group])
    probabilities = np.asarray(JointItemImputer(Codebook(by=8)).fit(table).impute_proba(table)[0])
    # It is rare, since none of the group's 53 answers shows it. But it is possible.
    assert 1e-4 < probabilities[gave_top, -1].mean() < 0.1


def test_a_rare_item_follows_its_scale():
    complete = likert(2000, 12, missing=0)
    X = complete.copy()
    X[20:, 3] = np.nan
    filled = JointItemImputer(fill="mean").fit_transform(X)
    score = complete[20:, 4:].mean(axis=1)
    slopes = [np.polyfit(score, table[20:, 3], 1)[0] for table in (filled, complete)]
    assert slopes[0] == pytest.approx(slopes[1], rel=0.3)


def test_shrinkage_is_raised_only_as_far_as_the_people_demand():
    def amount(n_people):
        book = Codebook(scales={"all": [*range(21)]})
        with warnings.catch_warnings(action="ignore", category=ItemImputeWarning):
            return (
                JointItemImputer(book, shrinkage=0).fit(likert(n_people, 21, missing=0)).shrinkage_
            )

    # Twenty contrasts take eighty people, so thirty get fifty more from the prior.
    assert amount(30) == pytest.approx(50 / 80)
    assert amount(80) == 0


@pytest.mark.parametrize(("n_answers", "message"), [(1, "At most one person"), (4, "Under 10")])
def test_a_group_with_hardly_any_answers_is_warned_of_and_still_varies(n_answers, message):
    X = np.column_stack([likert(120, 4, missing=0), np.arange(120) >= 90])
    X[90 + n_answers :, 0] = np.nan
    with pytest.warns(ItemImputeWarning, match=f"{message}.* with 4=1.0 answered item 0"):
        completed = JointItemImputer(Codebook(by=4), random_state=0).fit_transform(X)
    assert completed[90 + n_answers :, 0].std() > X[:90, 0].std() / 2
