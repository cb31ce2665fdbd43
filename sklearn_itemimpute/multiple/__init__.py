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
from sklearn_itemimpute.multiple._imputations import (
    Imputations,
    design_of,
    imputed_apart,
    incomplete_table,
    is_as_imputed,
    kept_rows,
    name_reader,
    observed_scores,
    reference_table,
    repeated,
    rows_in_design,
    runs_of,
    tables_of_all_rows,
    warn_of_flattened_terms,
    whole_design,
    without_additions,
)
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
    "design_of",
    "imputed_apart",
    "imputed_cells",
    "imputer_of",
    "incomplete_table",
    "is_as_imputed",
    "kept_rows",
    "lacks_whole_scores",
    "masked_loss",
    "name_reader",
    "observed_scores",
    "reference_table",
    "repeated",
    "rhat",
    "rows_in_design",
    "runs_of",
    "seeded",
    "tables_of_all_rows",
    "warn_of_flattened_terms",
    "whole_design",
    "without_additions",
    "worst_first",
]
