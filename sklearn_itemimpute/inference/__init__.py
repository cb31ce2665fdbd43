"""Estimates, intervals and tests, pooled over imputations."""

from sklearn_itemimpute.inference._anova import PooledAnova, pool_anova
from sklearn_itemimpute.inference._cfa import PooledCFA, pool_cfa
from sklearn_itemimpute.inference._correlations import (
    PooledLoadings,
    pool_correlations,
    pool_loadings,
)
from sklearn_itemimpute.inference._difference import PooledDifference, pool_difference
from sklearn_itemimpute.inference._factor_fits import ModelFit
from sklearn_itemimpute.inference._formula import FittedFormula, pool_formula
from sklearn_itemimpute.inference._groups import GroupedResults
from sklearn_itemimpute.inference._indirect import pool_indirect
from sklearn_itemimpute.inference._invariance import (
    ChiSquareTests,
    PooledInvariance,
    pool_invariance,
)
from sklearn_itemimpute.inference._likelihood_ratio import pool_likelihood_ratio
from sklearn_itemimpute.inference._means import pool_means, pool_scores
from sklearn_itemimpute.inference._models import pool_models, pool_r_squared
from sklearn_itemimpute.inference._mokken import PooledMokken, pool_mokken
from sklearn_itemimpute.inference._pooling import require_imputations
from sklearn_itemimpute.inference._proportions import pool_proportions
from sklearn_itemimpute.inference._reliability import pool_alpha, pool_omega, pool_scalability
from sklearn_itemimpute.inference._tipping import TippingPoint, tipping_point
from sklearn_itemimpute.inference.manova import ManovaTest, imputed_manova
from sklearn_itemimpute.inference.rules import (
    PooledEstimate,
    PooledTest,
    pool,
    pool_chi2,
    pool_wald,
)

__all__ = [
    "ChiSquareTests",
    "FittedFormula",
    "GroupedResults",
    "ManovaTest",
    "ModelFit",
    "PooledAnova",
    "PooledCFA",
    "PooledDifference",
    "PooledEstimate",
    "PooledInvariance",
    "PooledLoadings",
    "PooledMokken",
    "PooledTest",
    "TippingPoint",
    "imputed_manova",
    "pool",
    "pool_alpha",
    "pool_anova",
    "pool_cfa",
    "pool_chi2",
    "pool_correlations",
    "pool_difference",
    "pool_formula",
    "pool_indirect",
    "pool_invariance",
    "pool_likelihood_ratio",
    "pool_loadings",
    "pool_means",
    "pool_models",
    "pool_mokken",
    "pool_omega",
    "pool_proportions",
    "pool_r_squared",
    "pool_scalability",
    "pool_scores",
    "pool_wald",
    "require_imputations",
    "tipping_point",
]
