"""Item-score imputers: the base class, and one file per method."""

from sklearn_itemimpute.imputers._bayesian_two_way import BayesianTwoWayImputer
from sklearn_itemimpute.imputers._chained import ChainedItemImputer
from sklearn_itemimpute.imputers._corrected_item_mean import CorrectedItemMeanImputer
from sklearn_itemimpute.imputers._factor_two_way import FactorTwoWayImputer
from sklearn_itemimpute.imputers._mca import MCAImputer
from sklearn_itemimpute.imputers._multivariate_normal import MultivariateNormalImputer
from sklearn_itemimpute.imputers._random import RandomImputer
from sklearn_itemimpute.imputers._response_function import ResponseFunctionImputer
from sklearn_itemimpute.imputers._two_way import TwoWayImputer

__all__ = [
    "BayesianTwoWayImputer",
    "ChainedItemImputer",
    "CorrectedItemMeanImputer",
    "FactorTwoWayImputer",
    "MCAImputer",
    "MultivariateNormalImputer",
    "RandomImputer",
    "ResponseFunctionImputer",
    "TwoWayImputer",
]
