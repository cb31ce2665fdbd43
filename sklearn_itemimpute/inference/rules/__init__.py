"""The rules that combine m results into one."""

from sklearn_itemimpute.inference.rules._arguments import column_rank, holds_tables, require_several
from sklearn_itemimpute.inference.rules._rubin import (
    STATISTICS,
    PooledEstimate,
    choose,
    fields_of,
    pool,
    relative_efficiency,
    rubin,
    take,
    transform_back,
)
from sklearn_itemimpute.inference.rules._tests import (
    PooledTest,
    pool_chi2,
    pool_wald,
    stacked_likelihood_ratio,
)

__all__ = [
    "STATISTICS",
    "PooledEstimate",
    "PooledTest",
    "choose",
    "column_rank",
    "fields_of",
    "holds_tables",
    "pool",
    "pool_chi2",
    "pool_wald",
    "relative_efficiency",
    "require_several",
    "rubin",
    "stacked_likelihood_ratio",
    "take",
    "transform_back",
]
