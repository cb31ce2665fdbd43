import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.ensemble import AdaBoostClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import BayesianRidge, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OutputCodeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from sklearn_itemimpute import (
    ItemImputeWarning,
    MultipleImputationClassifier,
    MultipleImputationRegressor,
    MultipleImputer,
    TwoWayImputer,
)
from tests.helpers import likert

X, TOTAL = likert(150), likert(150, missing=0).sum(axis=1)
LABELS = np.where(TOTAL > 12, "high", "low")
IMPUTER = MultipleImputer(TwoWayImputer(), n_imputations=3, random_state=0)


def one_by_one(multiple, table):
    """Return the m completed tables, if each row is imputed in a call of its own."""
    return np.concatenate([list(multiple.impute(row[None])) for row in table], axis=1)


def by_hand(estimator, y, method, new):
    pairs = zip(IMPUTER.fit_impute(X), one_by_one(IMPUTER, new), strict=True)
    return np.array([getattr(estimator.fit(train, y), method)(test) for train, test in pairs])


def test_the_regressor_averages_one_model_per_table():
    new = likert(20, seed=1)
    predictions = MultipleImputationRegressor(IMPUTER, Ridge()).fit(X, TOTAL).predict(new)
    assert_allclose(predictions, by_hand(Ridge(), TOTAL, "predict", new).mean(axis=0))


@pytest.mark.parametrize(
    ("estimator", "method"),
    [(LogisticRegression(), "predict_proba"), (LinearSVC(), "decision_function")],
)
def test_the_classifier_averages_what_its_estimator_has(estimator, method):
    model = MultipleImputationClassifier(IMPUTER, estimator).fit(X, LABELS)
    assert_allclose(getattr(model, method)(X), by_hand(estimator, LABELS, method, X).mean(axis=0))
    assert hasattr(model, "predict_proba") != hasattr(model, "decision_function")
    assert model.score(X, LABELS) > 0.85


def test_a_classifier_with_only_labels_is_put_to_the_vote():
    estimator = OutputCodeClassifier(LinearSVC(), code_size=4, random_state=0)
    votes = (by_hand(estimator, LABELS, "predict", X) == "high").sum(axis=0)
    predictions = MultipleImputationClassifier(IMPUTER, estimator).fit(X, LABELS).predict(X)
    assert_array_equal(predictions == "high", votes >= 2)


def test_grid_search_reaches_the_imputer_and_the_estimator():
    grid = {"imputer__imputer__noise": ["normal", "rounding"], "estimator__alpha": [1, 1e6]}
    search = GridSearchCV(MultipleImputationRegressor(IMPUTER, Ridge()), grid, cv=3).fit(X, TOTAL)
    assert search.best_params_["estimator__alpha"] == 1


def test_a_single_imputer_is_refused():
    with pytest.raises(TypeError, match="Wrap it"):
        MultipleImputationRegressor(TwoWayImputer(), Ridge()).fit(X, TOTAL)


@pytest.mark.parametrize("estimator", [LinearRegression(), make_pipeline(BayesianRidge())])
def test_the_standard_deviation_follows_rubins_rules(estimator):
    table, target = likert(100), likert(100, missing=0).sum(axis=1) + np.arange(100) % 2
    multiple = MultipleImputer(n_imputations=4, random_state=0)
    model = MultipleImputationRegressor(multiple, estimator).fit(table, target)
    pairs = list(zip(model.estimators_, one_by_one(model.imputer_, table), strict=True))
    variance = 1.25 * np.var([each.predict(rows) for each, rows in pairs], axis=0, ddof=1)
    if not isinstance(estimator, LinearRegression):
        variance += np.mean([x.predict(rows, return_std=True)[1] ** 2 for x, rows in pairs], axis=0)
    mean, std = model.predict(table, return_std=True)
    np.testing.assert_allclose(mean, model.predict(table))
    np.testing.assert_allclose(std**2, variance)


def test_boosting_finds_the_sample_weight_that_it_needs():
    table, target = likert(100), likert(100, missing=0).sum(axis=1) > 12
    stump = DecisionTreeClassifier(max_depth=1)
    weak = MultipleImputationClassifier(MultipleImputer(TwoWayImputer(), n_imputations=2), stump)
    boosted = AdaBoostClassifier(weak, n_estimators=5, random_state=0).fit(
        np.nan_to_num(table, nan=3), target
    )
    assert len({each.estimators_[0].tree_.feature[0] for each in boosted.estimators_}) > 1


@pytest.mark.parametrize("estimator", [Ridge(), BayesianRidge()])
def test_a_standard_deviation_from_equal_tables_says_that_the_imputer_does_not_draw(estimator):
    multiple = MultipleImputer(TwoWayImputer(fill="mean"), n_imputations=3)
    model = MultipleImputationRegressor(multiple, estimator).fit(X, TOTAL)
    with pytest.warns(ItemImputeWarning, match="return_std leaves out .*fill='draw'"):
        model.predict(X, return_std=True)


def test_a_standard_deviation_of_0_without_missing_values_says_so():
    complete = likert(150, missing=0)
    model = MultipleImputationRegressor(IMPUTER, Ridge()).fit(complete, TOTAL)
    with pytest.warns(ItemImputeWarning, match="return_std is 0: these rows have no missing"):
        model.predict(complete, return_std=True)
    assert model.predict(X, return_std=True)[1].max() > 0
    model.set_params(estimator=BayesianRidge()).fit(complete, TOTAL)
    assert model.predict(complete, return_std=True)[1].min() > 0


def test_a_predictor_uses_the_m_fits_of_a_frozen_imputer():
    fitted = clone(IMPUTER).fit(likert(150, seed=1, high=7))
    expected = [Ridge().fit(table, TOTAL).coef_ for table in fitted.impute(X)]
    model = clone(MultipleImputationRegressor(FrozenEstimator(fitted), Ridge())).fit(X, TOTAL)
    assert_allclose([estimator.coef_ for estimator in model.estimators_], expected)


def test_a_frozen_imputer_is_not_refitted_by_fit_impute():
    fitted = clone(IMPUTER).fit(likert(150, seed=1, high=7))
    expected = list(fitted.impute(X))
    assert_array_equal(list(FrozenEstimator(fitted).fit_impute(X)), expected)
    assert_array_equal(list(fitted.impute(X)), expected)
    assert not np.array_equal(list(fitted.fit_impute(X)), expected)


@pytest.mark.parametrize("inner", [TwoWayImputer(), IMPUTER])
def test_tables_that_are_equal_because_of_freezing_say_so(inner):
    multiple = MultipleImputer(FrozenEstimator(clone(inner).fit(X)), n_imputations=2)
    with pytest.warns(ItemImputeWarning, match="tables are equal.*is frozen"):
        multiple.fit_impute(X)


def test_a_single_frozen_imputer_is_not_told_to_be_wrapped():
    with pytest.raises(TypeError, match="Freeze a fitted MultipleImputer"):
        MultipleImputationRegressor(FrozenEstimator(TwoWayImputer().fit(X)), Ridge()).fit(X, TOTAL)
