"""Our estimators round scikit-learn's, and inside them."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.frozen import FrozenEstimator
from sklearn.impute import IterativeImputer, SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, OneHotEncoder, StandardScaler
from sklearn.svm import SVC

from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputationClassifier,
    MultipleImputationRegressor,
    MultipleImputer,
    RandomImputer,
    ScaleScorer,
    TwoWayImputer,
)
from sklearn_itemimpute.evaluation import compare_imputers, masked_scorer
from tests.helpers import assert_completed, likert

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:All . completed tables are equal"),
]

# Each column has its own range, so that a value imputed in the wrong one shows.
X = likert(120) + np.array([0, 10, 20, 30])
FULL = likert(120, missing=0)
TARGET = FULL.sum(axis=1) + np.random.default_rng(0).normal(size=120)
WEIGHTS = np.random.default_rng(1).exponential(size=120) ** 2
MEANS = np.where(np.isnan(X), np.nanmean(X, axis=0), X)


def multiple(imputer=None):
    return MultipleImputer(imputer or TwoWayImputer(), n_imputations=3, random_state=0)


def reordering(columns, **options):
    parts = [("late", SimpleImputer(), columns[:1:-1]), ("early", SimpleImputer(), columns[:2])]
    return ColumnTransformer(parts, **options)


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("prefixes", [True, False])
@pytest.mark.parametrize("names", [None, ["a", "b__c", "c", "x0"], [3, 2, 1, 0]])
def test_reordered_columns_are_matched_by_name(names, prefixes, output):
    unnamed = names is None or names[0] == 3
    if sklearn.__version__.startswith("1.6") and unnamed and output != "default" and not prefixes:
        pytest.skip("This ColumnTransformer gives two unnamed columns one name, and refuses them.")
    table = X if names is None else pd.DataFrame(X, columns=names)
    imputer = reordering([0, 1, 2, 3], verbose_feature_names_out=prefixes)
    completed = multiple(imputer.set_output(transform=output)).fit_impute(table)[0]
    assert_allclose(completed, MEANS)
    assert_completed(X, completed)


def test_passed_through_text_and_dates_stay_as_they_are():
    table = pd.DataFrame(X, columns=list("abcd")).assign(
        id=[f"{n:03}" for n in range(120)], day=pd.Timestamp("2024-01-01"), pet=["cat", None] * 60
    )
    imputer = ColumnTransformer([("items", SimpleImputer(), list("dcba"))], remainder="passthrough")
    completed = multiple(imputer).fit_impute(table)[0]
    pd.testing.assert_frame_equal(completed, table.fillna(table[list("abcd")].mean()))


@pytest.mark.parametrize(
    ("imputer", "message"),
    [
        (make_pipeline(SimpleImputer(), StandardScaler()), "changed observed cells of column 0, 1"),
        (make_pipeline(SimpleImputer(), FunctionTransformer(np.fliplr)), "changed observed"),
        (make_pipeline(SimpleImputer(), FunctionTransformer(np.flipud)), "changed observed"),
        (make_pipeline(SimpleImputer(), OneHotEncoder()), "sparse"),
        (make_union(SimpleImputer(), TwoWayImputer()), "each column once"),
        (ColumnTransformer([("one", SimpleImputer(), [0])]), "remainder='passthrough'"),
        (ColumnTransformer([("twice", SimpleImputer(), [0, 0, 2, 3])]), "changed observed"),
    ],
)
def test_whatever_does_more_than_fill_is_refused(imputer, message):
    with pytest.raises(ValueError, match=message):
        multiple(imputer).fit_impute(X)


def test_a_union_of_one_imputer_works():
    assert_allclose(multiple(make_union(SimpleImputer())).fit_impute(X)[0], MEANS)


@pytest.mark.parametrize(
    "imputer",
    [SimpleImputer(missing_values=99), make_pipeline(TwoWayImputer(Codebook(missing=99)))],
)
def test_a_steps_own_missing_code_counts_as_missing(imputer):
    completed = multiple(imputer).fit_impute(np.nan_to_num(likert(), nan=99))[0]
    assert_completed(likert(), completed)
    assert completed.max() <= 5


def test_an_imputer_that_works_in_place_leaves_the_input_alone():
    table, imputer = X.copy(), SimpleImputer(copy=False)
    fitted = multiple(make_pipeline(imputer, "passthrough")).fit(table)
    for imputations in (fitted.impute(table), multiple(imputer).fit_impute(table)):
        assert_array_equal(table, X)
        assert_array_equal(imputations.original, X)
        assert_allclose(imputations[2], MEANS)


@pytest.mark.parametrize("imputer", [SimpleImputer(copy=False), reordering([0, 1, 2, 3])])
def test_evaluation_is_not_fooled_by_order_or_work_in_place(imputer):
    result = compare_imputers(X, {"plain": SimpleImputer(), "odd": imputer, "again": imputer})
    assert_allclose(result.rps, result.rps[0])
    scores = [masked_scorer()(each.fit(X), X) for each in (SimpleImputer(), imputer)]
    assert scores[0] == pytest.approx(scores[1])


def test_two_steps_do_not_draw_the_same_noise():
    table = np.random.default_rng(0).normal(size=(600, 4))
    table[:300, [0, 2]] = np.nan
    step = IterativeImputer(sample_posterior=True, max_iter=1)
    imputer = ColumnTransformer([("first", step, [0, 1]), ("second", step, [2, 3])])
    completed = multiple(imputer).fit_impute(table)[0]
    assert abs(np.corrcoef(completed[:300, 0], completed[:300, 2])[0, 1]) < 0.2


def test_a_codebook_for_some_columns_is_not_taken_for_the_tables():
    def inside(book):
        step = ("items", TwoWayImputer(book), list("dcb"))
        return multiple(ColumnTransformer([step], remainder="passthrough"))

    table = pd.DataFrame(likert(), columns=list("abcd"))
    with pytest.warns(ItemImputeWarning, match="with_codebook"):
        assert inside(Codebook(items=[0, 1])).fit_impute(table).codebook == Codebook()
    named = Codebook(scales={"s": ["c", "d"]})
    assert inside(named).fit_impute(table).codebook == named


def routed(cls):
    if cls is MultipleImputationRegressor:
        return Ridge(), TARGET, "predict"
    return LogisticRegression(), TARGET > 12, "predict_proba"


@pytest.mark.parametrize("cls", [MultipleImputationRegressor, MultipleImputationClassifier])
@pytest.mark.parametrize("alias", [True, "importance"])
def test_sample_weight_is_routed_to_the_estimator(cls, alias):
    estimator, y, method = routed(cls)
    expected = getattr(estimator.fit(FULL, y, sample_weight=WEIGHTS), method)(FULL)
    assert_allclose(
        getattr(cls(multiple(), estimator).fit(FULL, y, sample_weight=WEIGHTS), method)(FULL),
        expected,
    )
    with config_context(enable_metadata_routing=True):
        model = cls(multiple(), estimator.set_fit_request(sample_weight=alias))
        model.set_score_request(sample_weight=True)
        metadata = {"sample_weight": WEIGHTS} | ({} if alias is True else {alias: WEIGHTS})
        search = GridSearchCV(model, {}, cv=2).fit(FULL, y, **metadata)
        assert_allclose(getattr(search, method)(FULL), expected)
        pipeline = make_pipeline(model).fit(
            FULL, y, **{"sample_weight" if alias is True else alias: WEIGHTS}
        )
        assert_allclose(getattr(pipeline, method)(FULL), expected)


def test_weights_that_nobody_asked_for_are_an_error():
    model = MultipleImputationRegressor(multiple(), Ridge())
    with config_context(enable_metadata_routing=True), pytest.raises(UnsetMetadataPassedError):
        cross_validate(model, FULL, TARGET, params={"sample_weight": WEIGHTS})


@pytest.mark.parametrize(
    ("estimator", "cuts"),
    [
        (FixedThresholdClassifier(LogisticRegression(), threshold=0.9), [12]),
        (FixedThresholdClassifier(SVC(), threshold=-0.8), [12]),
        (SVC(decision_function_shape="ovo"), [10, 14]),
        (SVC(decision_function_shape="ovo"), [9, 12, 15]),
        (CalibratedClassifierCV(SVC(), cv=2), [10, 14]),
        (StackingClassifier([("svc", SVC())], cv=2), [10, 14]),
        (GridSearchCV(LogisticRegression(), {"C": [0.1, 1]}, cv=2), [12]),
    ],
)
def test_without_missing_values_the_classifier_predicts_what_its_estimator_does(estimator, cuts):
    y = np.array(list("wxyz"))[np.searchsorted(cuts, TARGET)]
    model = MultipleImputationClassifier(multiple(), estimator).fit(FULL, y)
    assert_array_equal(model.predict(FULL), estimator.fit(FULL, y).predict(FULL))


def test_with_missing_values_a_threshold_still_counts():
    strict = FixedThresholdClassifier(LogisticRegression(), threshold=0.95)
    model = MultipleImputationClassifier(multiple(), strict).fit(likert(120), TARGET > 12)
    probability = model.predict_proba(likert(120))[:, 1]
    assert np.count_nonzero((probability > 0.5) & (probability < 0.6))
    assert probability[model.predict(likert(120))].min() > 0.95 * 2 / 3


@pytest.mark.parametrize(
    "wrap",
    [
        lambda inner: TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp),
        lambda inner: StackingRegressor([("inner", inner)], final_estimator=Ridge(), cv=2),
        lambda inner: CalibratedClassifierCV(inner, cv=2),
        lambda inner: StackingClassifier([("inner", inner)], cv=2),
        lambda inner: FixedThresholdClassifier(inner, threshold=0.8),
    ],
)
def test_the_predictors_stand_in_for_their_estimator_inside_others(wrap, make_frame):
    is_regressor = "Regressor" in type(wrap(None)).__name__
    cls = MultipleImputationRegressor if is_regressor else MultipleImputationClassifier
    estimator, y, _ = routed(cls)
    full, incomplete = (
        make_frame(dict(zip("abcd", x.T, strict=True))) for x in (FULL, likert(120))
    )
    ours = wrap(cls(multiple(), estimator))
    assert_allclose(ours.fit(full, y).predict(full), wrap(estimator).fit(full, y).predict(full))
    assert ours.fit(incomplete, y).score(incomplete, y) > 0.7


@pytest.mark.parametrize("output", ["pandas", "polars"])
@pytest.mark.parametrize("globally", [True, False])
@pytest.mark.parametrize(
    "make", [TwoWayImputer, lambda book: multiple(TwoWayImputer(book)), ScaleScorer]
)
def test_set_output_converts_between_the_frame_libraries(make_frame, make, output, globally):
    scores = FULL if make is ScaleScorer else likert(120)
    table = make_frame({"a": scores[:, 0], "b": scores[:, 1], "id": ["007", "008"] * 60})
    transformer = make(Codebook(items=["a", "b"]))
    if "random_state" in transformer.get_params():
        transformer.set_params(random_state=0)
    expected = transformer.fit_transform(table)
    with config_context(transform_output=output if globally else "default"):
        result = transformer.set_output(transform=None if globally else output).fit_transform(table)
    assert type(result) is {"pandas": pd.DataFrame, "polars": pl.DataFrame}[output]
    assert list(result.columns) == list(expected.columns)
    for name in expected.columns:
        assert list(result[name]) == list(expected[name])


def test_a_fraction_widens_a_polars_boolean():
    table = pl.DataFrame({"a": [True, False, False, False, None], "b": [1.0, 2, 3, 4, 5]})
    assert multiple(SimpleImputer()).fit_impute(table)[0]["a"].to_list() == [1, 0, 0, 0, 0.25]


@pytest.mark.parametrize("first", [["q"], [0], slice(0, 1), slice("q", "q"), [True, False]])
def test_a_missing_code_counts_only_in_its_own_steps_columns(first):
    table = pd.DataFrame({"q": [1, 2, 0, 5.0], "sex": [0, 1, 0, 1.0]})
    fill = ("fill", SimpleImputer(missing_values=0), first)
    kept = ColumnTransformer([fill], remainder="passthrough")
    assert multiple(kept).fit_impute(table)[0]["q"][2] == pytest.approx(8 / 3)
    with pytest.raises(ValueError, match="changed observed cells of column 'sex'"):
        multiple(ColumnTransformer([fill], remainder=MinMaxScaler((-1, 1)))).fit_impute(table)


def test_nominal_codes_are_not_averaged_inside_a_pipeline():
    inner = make_pipeline(RandomImputer(Codebook(nominal=[0])))
    assert set(multiple(inner).fit_transform(10 * likert())[:, 0]) <= {10, 20, 30, 40, 50}


def test_a_frozen_imputer_is_used_as_it_is():
    frozen = FrozenEstimator(SimpleImputer().fit(X))
    assert_allclose(multiple(frozen).fit_impute(X[:9])[0], MEANS[:9])


def test_a_pipelines_codebook_may_give_its_codes_by_pattern():
    table = pd.DataFrame(likert(60, 3)).add_prefix("q").fillna(99)
    inner = make_pipeline(RandomImputer(Codebook(missing={"q*": [99]})))
    assert MultipleImputer(inner, n_imputations=2).fit_impute(table)[0].max(axis=None) == 5


@pytest.mark.parametrize("alias", [True, "importance", False])
@pytest.mark.parametrize("wrap", [make_pipeline, MultipleImputationRegressor])
def test_the_inner_imputer_gets_the_weights_if_it_requests_them(wrap, alias):
    table = likert(120)
    expected = multiple(JointItemImputer()).fit(table, sample_weight=WEIGHTS if alias else None)
    name = alias if isinstance(alias, str) else "sample_weight"
    with config_context(enable_metadata_routing=True):
        inner = JointItemImputer().set_fit_request(sample_weight=alias)
        model = wrap(multiple(inner), Ridge().set_fit_request(sample_weight=alias or True))
        model = clone(model).fit(table, TARGET, **{name: WEIGHTS})
    fitted = model[0] if wrap is make_pipeline else model.imputer_
    assert_array_equal(fitted.imputers_[0].mean_, expected.imputers_[0].mean_)


def test_the_default_imputers_parameters_can_be_searched():
    grid = {"imputer__shrinkage": [0.0, 1.0]}
    scores = [
        GridSearchCV(MultipleImputer(inner, n_imputations=3, random_state=0), grid, cv=2)
        .fit(likert(120))
        .cv_results_["mean_test_score"]
        for inner in (None, JointItemImputer())
    ]
    assert_array_equal(*scores)
    assert scores[0][0] != scores[0][1]


def test_a_search_warns_once_and_at_the_users_line():
    table = likert(120)
    table[::10, 0] = 99
    model = make_pipeline(RandomImputer(), Ridge())
    search = GridSearchCV(model, {"ridge__alpha": [1, 10]}, refit=False)
    for _ in range(2):
        with warnings.catch_warnings(record=True, action="always") as caught:
            search.fit(table, TARGET)
        assert [warning.filename for warning in caught] == [__file__]
