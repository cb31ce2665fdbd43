"""Figures. This needs the ``plot`` extra."""

from sklearn_itemimpute.plot._answers import missing_pattern, observed_vs_imputed
from sklearn_itemimpute.plot._factors import response_curves, scree
from sklearn_itemimpute.plot._means import group_means
from sklearn_itemimpute.plot._model_check import draw_model_check
from sklearn_itemimpute.plot._results import imputer_comparison, pooled_estimates, tipping_point
from sklearn_itemimpute.plot._slopes import simple_slopes
from sklearn_itemimpute.plot._traces import draw_chains, traces

__all__ = [
    "draw_chains",
    "draw_model_check",
    "group_means",
    "imputer_comparison",
    "missing_pattern",
    "observed_vs_imputed",
    "pooled_estimates",
    "response_curves",
    "scree",
    "simple_slopes",
    "tipping_point",
    "traces",
]
