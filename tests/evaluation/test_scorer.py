import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from sklearn_itemimpute import (
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputationRegressor,
    MultipleImputer,
    RandomImputer,
    TwoWayImputer,
)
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


@pytest.mark.parametrize("unit", [1e3, 1.5, 1e-3])
def test_a_salary_counts_in_a_score_as_one_item_whatever_its_unit(unit):
    items = likert(600, 5, missing=0)
    salary = np.random.default_rng(0).normal(30, 1.1, (600, 1))
    scores = [
        JointItemImputer(fill="mean").fit(X).score(X)
        for X in (np.hstack([items, salary * each]) for each in (1, unit))
    ]
    assert scores[1] == pytest.approx(scores[0], rel=1e-3)


@pytest.mark.parametrize("metric", ["rps", "rmse", "accuracy"])
def test_money_beside_text_is_scored_alike_in_any_unit(metric):
    rng = np.random.default_rng(0)
    money = pd.DataFrame(rng.normal(size=(300, 1)) + rng.normal(size=(300, 2)), columns=["a", "b"])
    job = np.where(money["a"] > 0, "office", "farm")
    scores = []
    for units in ([1, 1], [10_000, 3]):
        table = (money * units).assign(job=job)
        scores.append(masked_scorer(metric)(JointItemImputer(fill="mode").fit(table), table))
    assert scores[1] == pytest.approx(scores[0], rel=1e-3)


@pytest.mark.parametrize(
    "imputer",
    [
        TwoWayImputer(random_state=0),
        MultipleImputer(TwoWayImputer(), n_imputations=4, random_state=0),
        SimpleImputer(),
    ],
)
@pytest.mark.parametrize("after", [[], [StandardScaler()], [StandardScaler(), Ridge()]])
def test_a_pipeline_is_scored_by_its_imputer(imputer, after):
    y = X.sum(axis=1)
    expected = masked_scorer()(imputer.fit(X, y), X)
    assert masked_scorer()(make_pipeline(imputer, *after).fit(X, y), X) == expected
    drop_first = make_column_transformer(("drop", [0]), remainder="passthrough")
    wider = np.column_stack([y, X])
    nested = make_pipeline(drop_first, make_pipeline(imputer), *after).fit(wider, y)
    assert masked_scorer()(nested, wider) == expected


def test_steps_that_together_only_impute_are_scored_together():
    there, back = FunctionTransformer(np.log), FunctionTransformer(np.exp)
    geometric = make_pipeline(there, SimpleImputer(), back).fit(X)
    errors = (X - np.exp(np.log(X).mean(axis=0)))[hidden_by(masked_scorer(), X)]
    assert masked_scorer()(geometric, X) == pytest.approx(-np.abs(errors).mean())


def test_our_draws_inside_a_column_transformer_are_scored_as_a_distribution():
    imputer = TwoWayImputer(random_state=0)
    inside = make_column_transformer((imputer, [0, 1, 2, 3])).fit(X)
    assert masked_scorer()(inside, X) == pytest.approx(imputer.fit(X).score(X), rel=0.1)


@pytest.mark.parametrize("metric", ["rps", "accuracy", "rmse"])
@pytest.mark.parametrize("add_indicator", [False, True])
def test_a_scaler_before_the_imputer_does_not_flatter_it(metric, add_indicator):
    table = likert(400)
    imputer = SimpleImputer(add_indicator=add_indicator)
    expected = masked_scorer(metric)(SimpleImputer().fit(table), table)
    for before in ([], [StandardScaler()]):
        model = make_pipeline(*before, imputer, Ridge()).fit(table, X[:, 0])
        assert masked_scorer(metric)(model, table) == pytest.approx(expected)


def test_a_change_of_units_that_cannot_be_undone_is_named():
    model = make_pipeline(FunctionTransformer(np.log), SimpleImputer()).fit(X)
    with pytest.warns(ItemImputeWarning, match="cannot be undone"):
        masked_scorer()(model, X)


def test_an_imputer_is_found_in_a_branch_a_search_and_a_pooled_predictor():
    table = pd.DataFrame(X, columns=list("abcd")).assign(town=["north", "south"] * 200)
    items, y = table[list("abcd")], X[:, 0]
    multiple = MultipleImputer(TwoWayImputer(), n_imputations=3, random_state=0)
    branches = make_column_transformer(
        (make_pipeline(multiple, StandardScaler()), list("abcd")), (OneHotEncoder(), ["town"])
    )
    search = GridSearchCV(make_pipeline(branches, Ridge()), {}, cv=2).fit(table, y)
    pooled = MultipleImputationRegressor(multiple, Ridge()).fit(items, y)
    expected = multiple.fit(items, y).score(items)
    assert masked_scorer()(search, table) == masked_scorer()(pooled, items) == expected
    with pytest.raises(TypeError, match="finds no imputer in Ridge"):
        masked_scorer()(Ridge().fit(X, y), X)
