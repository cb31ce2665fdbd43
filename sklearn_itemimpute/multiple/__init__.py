"""Multiple imputation: m completed tables, and what is fitted on them."""

from sklearn_itemimpute.multiple._advice import Comparison, worst_first
from sklearn_itemimpute.multiple._any_imputer import codebook_of, masked_loss, prepare_clones
from sklearn_itemimpute.multiple._convergence import chains_of, rhat
from sklearn_itemimpute.multiple._formula_values import NOT_REVERSED, NameReader, describe_scores
from sklearn_itemimpute.multiple._hiding import lacks_whole_scores
from sklearn_itemimpute.multiple._imputations import Imputations, imputations_of, study_of
from sklearn_itemimpute.multiple._imputed_study import ImputedStudy
from sklearn_itemimpute.multiple._long import INDEX_COLUMNS, Style
from sklearn_itemimpute.multiple._model_check import ModelCheck, comparisons_of
from sklearn_itemimpute.multiple._multiple_imputer import (
    MultipleImputer,
    imputer_of,
    multiple_masked_loss,
)
from sklearn_itemimpute.multiple._predictors import (
    MultipleImputationClassifier,
    MultipleImputationRegressor,
)
from sklearn_itemimpute.multiple._run import Chains, ReferenceShift, Run, Shift
from sklearn_itemimpute.multiple._third_party import (
    branches_of,
    child_seeds,
    fitted_steps,
    imputed_cells,
    parts_of,
    seeded,
)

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
    "ReferenceShift",
    "Run",
    "Shift",
    "Style",
    "branches_of",
    "chains_of",
    "child_seeds",
    "codebook_of",
    "comparisons_of",
    "describe_scores",
    "fitted_steps",
    "imputations_of",
    "imputed_cells",
    "imputer_of",
    "lacks_whole_scores",
    "masked_loss",
    "multiple_masked_loss",
    "parts_of",
    "prepare_clones",
    "rhat",
    "seeded",
    "study_of",
    "worst_first",
]
