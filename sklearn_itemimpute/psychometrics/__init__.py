"""Psychometrics on complete data. See :mod:`sklearn_itemimpute.inference` for pooled versions."""

from sklearn_itemimpute.psychometrics._alpha import cronbach_alpha
from sklearn_itemimpute.psychometrics._scale_scorer import ScaleScorer

__all__ = ["ScaleScorer", "cronbach_alpha"]
