"""Item-score imputers: the base class, and one file per method."""

from sklearn_itemimpute.imputers._corrected_item_mean import CorrectedItemMeanImputer
from sklearn_itemimpute.imputers._random import RandomImputer
from sklearn_itemimpute.imputers._response_function import ResponseFunctionImputer
from sklearn_itemimpute.imputers._two_way import TwoWayImputer

__all__ = [
    "CorrectedItemMeanImputer",
    "RandomImputer",
    "ResponseFunctionImputer",
    "TwoWayImputer",
]
