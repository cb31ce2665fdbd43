"""scikit-learn's own checks, on every exported estimator."""

import pytest
from sklearn.base import TransformerMixin
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils import estimator_checks

from sklearn_itemimpute import (
    MultipleImputationClassifier,
    MultipleImputationRegressor,
    MultipleImputer,
)
from tests.helpers import ESTIMATORS

# The checks feed random numbers, which are no questionnaire and rightly draw warnings.
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::sklearn_itemimpute.ItemImputeWarning"),
    pytest.mark.filterwarnings("ignore:MCAImputer stopped at max_iter"),
]


def instance(cls):
    multiple = MultipleImputer(n_imputations=2)
    if cls is MultipleImputationClassifier:
        return cls(multiple, LogisticRegression())
    if cls is MultipleImputationRegressor:
        return cls(multiple, Ridge())
    return multiple if cls is MultipleImputer else cls()


INSTANCES = [instance(cls) for cls in ESTIMATORS]


@pytest.mark.parametrize(
    ("estimator", "check"),
    [pair for each in INSTANCES for pair in estimator_checks.estimator_checks_generator(each)],
    ids=lambda each: each.func.__name__ if hasattr(each, "func") else type(each).__name__,
)
def test_passes_the_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", INSTANCES, ids=lambda each: type(each).__name__)
def test_checks_column_names(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "transformer",
    [each for each in INSTANCES if isinstance(each, TransformerMixin)],
    ids=lambda each: type(each).__name__,
)
@pytest.mark.parametrize(
    "check",
    [
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
    ],
)
def test_passes_the_output_checks(transformer, check):
    getattr(estimator_checks, check)(type(transformer).__name__, transformer)
