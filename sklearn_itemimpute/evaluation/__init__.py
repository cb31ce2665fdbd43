"""Choose an imputer on your own data, and check one that you wrote."""

from sklearn_itemimpute.evaluation._check_analysis import (
    AnalysisCheck,
    check_analysis,
    check_imputations,
)
from sklearn_itemimpute.evaluation._compare import ImputerComparison, compare_imputers
from sklearn_itemimpute.evaluation._contract import check_imputer, imputer_checks
from sklearn_itemimpute.evaluation._little import MCARTest
from sklearn_itemimpute.evaluation._missingness import (
    Missingness,
    count_missing,
    describe_predictors,
    missingness,
)
from sklearn_itemimpute.evaluation._scorer import masked_scorer
from sklearn_itemimpute.multiple import ModelCheck

__all__ = [
    "AnalysisCheck",
    "ImputerComparison",
    "MCARTest",
    "Missingness",
    "ModelCheck",
    "check_analysis",
    "check_imputations",
    "check_imputer",
    "compare_imputers",
    "count_missing",
    "describe_predictors",
    "imputer_checks",
    "masked_scorer",
    "missingness",
]
