"""The default imputer: the estimator, and the parts of its model."""

from sklearn_itemimpute.imputers.joint._estimator import ChainedItemImputer, JointItemImputer

__all__ = ["ChainedItemImputer", "JointItemImputer"]
