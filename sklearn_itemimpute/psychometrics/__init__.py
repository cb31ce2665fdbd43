"""Psychometrics on complete data. See :mod:`sklearn_itemimpute.inference` for pooled versions."""

from sklearn_itemimpute.psychometrics._alpha import cronbach_alpha
from sklearn_itemimpute.psychometrics._loadings import varimax_loadings
from sklearn_itemimpute.psychometrics._mean_squares import MeanSquares, mean_squares
from sklearn_itemimpute.psychometrics._mokken import mokken_scales, partition_distance
from sklearn_itemimpute.psychometrics._scalability import Scalability, scalability
from sklearn_itemimpute.psychometrics._scale_scorer import ScaleScorer

__all__ = [
    "MeanSquares",
    "Scalability",
    "ScaleScorer",
    "cronbach_alpha",
    "mean_squares",
    "mokken_scales",
    "partition_distance",
    "scalability",
    "varimax_loadings",
]
