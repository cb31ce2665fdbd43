"""The codebook's analyses, pooled and checked."""

from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import captured_warnings, warn
from sklearn_itemimpute.evaluation import AnalysisCheck, check_imputations
from sklearn_itemimpute.inference import PooledEstimate, pool_formula
from sklearn_itemimpute.multiple import Imputations, study_of

# The check imputes once more for each table, so it takes at most this many.
_MOST_TABLES_CHECKED = 20


class PooledAnalysis(NamedTuple):
    """A formula's estimates. There is no check if the imputation cannot be repeated."""

    formula: str
    pooled: PooledEstimate
    check: AnalysisCheck | None


def run_analyses(imputations: Imputations) -> list[PooledAnalysis]:
    """Pool and check each of the codebook's analyses. One that fails gives a warning."""
    study = study_of(imputations)
    rng = np.random.default_rng(study.runs[0].clone_seeds or 0)
    analyses = []
    for formula in imputations.codebook.analyses or ():
        try:
            pooled = pool_formula(imputations, formula)
        except ValueError as error:
            warn(f"The analysis {formula!r} could not be run: {error}")
            continue
        check = None
        if study.is_as_imputed and len(imputations) > 2:
            check = _check(imputations, formula, rng)
        analyses.append(PooledAnalysis(formula, pooled, check))
    return analyses


def _check(
    imputations: Imputations, formula: str, rng: np.random.Generator
) -> AnalysisCheck | None:
    try:
        with captured_warnings(quietly=True):  # Pooling has given them.
            return check_imputations(imputations[:_MOST_TABLES_CHECKED], formula, rng)
    except ValueError as error:
        warn(f"The analysis {formula!r} could not be checked: {error}")
        return None
