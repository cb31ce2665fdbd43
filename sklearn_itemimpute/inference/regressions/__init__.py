"""Pooled regressions, and tests and effects that follow from them."""

from sklearn_itemimpute.inference.regressions._anova import PooledAnova, pool_anova
from sklearn_itemimpute.inference.regressions._formula import PooledRegression, pool_formula
from sklearn_itemimpute.inference.regressions._indirect import pool_indirect
from sklearn_itemimpute.inference.regressions._likelihood_ratio import pool_likelihood_ratio
from sklearn_itemimpute.inference.regressions._marginal_means import (
    PooledContrasts,
    PooledMarginalMeans,
    pool_marginal_means,
)
from sklearn_itemimpute.inference.regressions._models import pool_models, pool_r_squared
from sklearn_itemimpute.inference.regressions._simple_slopes import Moderation, pool_simple_slopes
