"""Multiple imputation: m completed tables, and what is fitted on them."""

from sklearn_itemimpute.multiple._clones import (
    SharedFit,
    child_seeds,
    codebook_of,
    masked_loss,
    seeded,
)
from sklearn_itemimpute.multiple._convergence import chains_of, rhat
from sklearn_itemimpute.multiple._formula_values import NOT_REVERSED, NameReader
from sklearn_itemimpute.multiple._hiding import lacks_whole_scores
from sklearn_itemimpute.multiple._imputations import Imputations, imputations_of, study_of
from sklearn_itemimpute.multiple._imputed_study import ImputedStudy
from sklearn_itemimpute.multiple._long import INDEX_COLUMNS, Style
from sklearn_itemimpute.multiple._model_check import (
    Comparison,
    ModelCheck,
    comparisons_of,
    worst_first,
)
from sklearn_itemimpute.multiple._multiple_imputer import MultipleImputer, imputer_of
from sklearn_itemimpute.multiple._predictors import (
    MultipleImputationClassifier,
    MultipleImputationRegressor,
)
from sklearn_itemimpute.multiple._run import Chains, Run
from sklearn_itemimpute.multiple._third_party import imputed_cells

__all__ = [
    "INDEX_COLUMNS",
    "NOT_REVERSED",
    "Chains",
    "Comparison",
    "Imputations",
    "ImputedStudy",
    "ModelCheck",
    "MultipleImputationClassifier",
    "MultipleImputationRegressor",
    "MultipleImputer",
    "NameReader",
    "Run",
    "SharedFit",
    "Style",
    "chains_of",
    "child_seeds",
    "codebook_of",
    "comparisons_of",
    "imputations_of",
    "imputed_cells",
    "imputer_of",
    "lacks_whole_scores",
    "masked_loss",
    "rhat",
    "seeded",
    "study_of",
    "worst_first",
]
