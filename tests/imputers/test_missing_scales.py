"""Studies that lose whole scales. ``benchmarks.validity`` runs the same designs at length."""

import numpy as np
import pytest

from benchmarks.studies import simulated_studies
from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
    MultivariateNormalImputer,
)
from sklearn_itemimpute.multiple import rhat
from tests.helpers import assert_completed, likert

pytestmark = pytest.mark.slow

STUDIES = simulated_studies()


def estimates(cls, study, seed, m):
    """Return the complete sample's estimate, and each imputation's."""
    complete, X = study.draw(np.random.default_rng(seed))
    imputer = cls(study.codebook)
    multiple = MultipleImputer(imputer, n_imputations=m, random_state=seed, check_model=False)
    tables = multiple.fit_impute(X)
    (statistic,) = study.statistics.values()
    return statistic(complete).value, np.array([statistic(table).value for table in tables])


# Each limit is about three Monte Carlo errors, and under the bias of sweeping one item at a time.
@pytest.mark.parametrize("cls", [JointItemImputer, MultivariateNormalImputer])
@pytest.mark.parametrize(
    ("name", "n_samples", "limit"),
    [("Trial", 50, 0.028), ("Three forms", 15, 0.055), ("Heavy dropout", 20, 0.04)],
)
def test_a_missing_scale_does_not_bias_the_estimate(cls, name, n_samples, limit):
    pairs = (estimates(cls, STUDIES[name], seed, 2) for seed in range(n_samples))
    assert abs(np.mean([imputed.mean() - complete for complete, imputed in pairs])) < limit


def test_imputations_vary_as_much_as_a_regression_on_the_scale_scores_says():
    study = STUDIES["Heavy dropout"]
    scores = study.draw(np.random.default_rng(0))[1].reshape(500, 2, 8).mean(axis=2)
    gone = np.isnan(scores[:, 1])
    design = np.column_stack([np.ones(500), scores[:, 0]])
    error = np.linalg.lstsq(design[~gone], scores[~gone, 1], rcond=None)[1][0] / (sum(~gone) - 2)
    total = design[gone].sum(axis=0)
    leverage = total @ np.linalg.inv(design[~gone].T @ design[~gone]) @ total
    imputed = estimates(JointItemImputer, study, 0, 1000)[1]
    assert imputed.std() == pytest.approx(np.sqrt(error * (sum(gone) + leverage)) / 500, rel=0.2)


def test_the_trace_shows_each_imputations_em_settle():
    X = STUDIES["Heavy dropout"].draw(np.random.default_rng(0))[1]
    multiple = MultipleImputer(JointItemImputer(n_iter=30), n_imputations=4, random_state=0).fit(X)
    clone = multiple.imputers_[0]
    assert clone.trace_.shape == (30, len(clone.trace_names_))
    assert np.all(np.ptp(clone.trace_[:, 8:16], axis=0) > 0)
    assert rhat(multiple).max() < 1.01
    for each in multiple.imputers_:  # As if they were still moving apart.
        each.trace_ = each.trace_[-1] * np.arange(30)[:, None]
    assert rhat(multiple).min() > 1.2


def test_items_never_observed_together_are_named_and_linked_through_the_others():
    truth = likert(900, 6, missing=0)
    X = truth.copy()
    X[:450, 0] = X[450:, 5] = np.nan
    with pytest.warns(ItemImputeWarning, match=r"never answered together.*\(0, 5\).*assumption"):
        completed = JointItemImputer(random_state=0).fit_transform(X)
    assert_completed(X, completed, range(1, 6))
    assert np.corrcoef(completed.T)[0, 5] == pytest.approx(np.corrcoef(truth.T)[0, 5], abs=0.08)


def test_items_that_apply_to_different_people_draw_no_warning():
    X = likert(200)
    X[:100, 0] = X[100:, 3] = -1
    assert_completed(X, JointItemImputer(Codebook(not_applicable=[-1])).fit_transform(X))
