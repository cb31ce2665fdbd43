"""Chained item imputation: the estimator, and the parts of its model."""

from sklearn_itemimpute.imputers._chained.estimator import ChainedItemImputer

__all__ = ["ChainedItemImputer"]
