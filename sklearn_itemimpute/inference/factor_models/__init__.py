"""Pooled factor models."""

from sklearn_itemimpute.inference.factor_models._cfa import PooledCFA, pool_cfa
from sklearn_itemimpute.inference.factor_models._efa import PooledEFA, pool_efa
from sklearn_itemimpute.inference.factor_models._fit_indices import ModelFit
from sklearn_itemimpute.inference.factor_models._invariance import (
    ChiSquareTests,
    PooledInvariance,
    pool_invariance,
)
