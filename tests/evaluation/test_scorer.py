import numpy as np
import pytest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer

from sklearn_itemimpute import JointItemImputer, MultipleImputer, RandomImputer, TwoWayImputer
from sklearn_itemimpute.evaluation import masked_scorer
from tests.helpers import hidden_by, likert

X = likert(400, missing=0)


@pytest.mark.parametrize(
    "imputer", [SimpleImputer(strategy="constant", fill_value=3), RandomImputer(fill="mode")]
)
def test_metrics_of_a_constant_imputed_value(imputer):
    scores = [masked_scorer(metric)(imputer.fit(X), X) for metric in ("rps", "accuracy", "rmse")]
    errors = X[hidden_by(masked_scorer(), X)] - 3
    assert scores == pytest.approx(
        [-abs(errors).mean(), (errors == 0).mean(), -((errors**2).mean() ** 0.5)]
    )


@pytest.mark.parametrize("missing", [0, 0.15, 0.6])
def test_a_fixed_proportion_of_the_answers_is_hidden_however_the_table_was_made(missing):
    table = np.where(np.random.default_rng(0).random(X.shape) < missing, np.nan, X)
    assert hidden_by(masked_scorer(), table).sum() == round(0.15 * np.isfinite(table).sum())


def test_the_default_is_the_imputers_own_score():
    imputer = TwoWayImputer(random_state=0).fit(X)
    assert masked_scorer()(imputer, X) == imputer.score(X)


@pytest.mark.parametrize(
    "imputer",
    [
        IterativeImputer(sample_posterior=True, random_state=0),
        MultipleImputer(TwoWayImputer(), random_state=0),
    ],
)
def test_draws_are_scored_as_a_distribution(imputer):
    point = masked_scorer()(TwoWayImputer(fill="mean").fit(X), X)
    assert masked_scorer()(imputer.fit(X), X) > 0.85 * point


def test_a_metric_that_cannot_apply_is_refused():
    labels = np.array([["a", "b"], ["b", "a"]] * 10, dtype=object)
    with pytest.raises(ValueError, match="'rmse' applies to none"):
        masked_scorer("rmse")(RandomImputer().fit(labels), labels)


@pytest.mark.parametrize("unit", [1e3, 1e-3])
def test_a_salary_counts_in_a_score_as_one_item_whatever_its_unit(unit):
    items = likert(600, 5, missing=0)
    salary = np.random.default_rng(0).normal(30, 1.1, (600, 1))
    scores = [
        JointItemImputer(fill="mean").fit(X).score(X)
        for X in (np.hstack([items, salary * each]) for each in (1, unit))
    ]
    assert scores[1] == pytest.approx(scores[0], rel=0.03)
