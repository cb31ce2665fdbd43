"""Pooled statistics of items and scales."""

from sklearn_itemimpute.inference.scales._correlations import (
    PooledLoadings,
    pool_correlations,
    pool_loadings,
)
from sklearn_itemimpute.inference.scales._descriptives import PooledDescriptives, pool_descriptives
from sklearn_itemimpute.inference.scales._difference import PooledDifference, pool_difference
from sklearn_itemimpute.inference.scales._items import PooledItems, pool_items
from sklearn_itemimpute.inference.scales._means import pool_means, pool_scores
from sklearn_itemimpute.inference.scales._mokken import PooledMokken, pool_mokken
from sklearn_itemimpute.inference.scales._proportions import pool_proportions
from sklearn_itemimpute.inference.scales._reliability import (
    pool_alpha,
    pool_omega,
    pool_scalability,
)
