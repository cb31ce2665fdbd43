"""Multiple imputation: m completed tables, and what is fitted on them."""

from sklearn_itemimpute.multiple._convergence import rhat
from sklearn_itemimpute.multiple._imputations import Imputations
from sklearn_itemimpute.multiple._multiple_imputer import MultipleImputer
from sklearn_itemimpute.multiple._predictors import (
    MultipleImputationClassifier,
    MultipleImputationRegressor,
)

__all__ = [
    "Imputations",
    "MultipleImputationClassifier",
    "MultipleImputationRegressor",
    "MultipleImputer",
    "rhat",
]
