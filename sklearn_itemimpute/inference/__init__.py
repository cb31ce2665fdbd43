"""Estimates, intervals and tests, pooled over imputations."""

from sklearn_itemimpute.inference._reliability import pool_alpha
from sklearn_itemimpute.inference._rubin import PooledEstimate, pool

__all__ = ["PooledEstimate", "pool", "pool_alpha"]
