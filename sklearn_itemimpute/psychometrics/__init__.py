"""Psychometrics on complete data. See :mod:`sklearn_itemimpute.inference` for pooled versions."""

from sklearn_itemimpute.psychometrics._alpha import (
    alpha_from_scores,
    alpha_influence,
    cronbach_alpha,
)
from sklearn_itemimpute.psychometrics._complete import require_complete, require_scores
from sklearn_itemimpute.psychometrics._correlation import Correlations
from sklearn_itemimpute.psychometrics._factor_fit import FactorFit
from sklearn_itemimpute.psychometrics._factor_model import FactorModel, FreeParameters, Invariance
from sklearn_itemimpute.psychometrics._factor_moments import GroupMoments, MomentDerivatives
from sklearn_itemimpute.psychometrics._influence import TINY, Influence, centre, mean_influence
from sklearn_itemimpute.psychometrics._loadings import (
    correlation_of_blocks,
    oblimin,
    parallel_analysis,
    rotated_components,
    varimax_loadings,
)
from sklearn_itemimpute.psychometrics._mean_squares import MeanSquares, mean_squares
from sklearn_itemimpute.psychometrics._mokken import (
    mokken_scales,
    partition_distance,
    select_scales,
)
from sklearn_itemimpute.psychometrics._omega import MIN_OMEGA_ITEMS, mcdonald_omega, omega_influence
from sklearn_itemimpute.psychometrics._scalability import (
    Scalability,
    scalability,
    scalability_influence,
)
from sklearn_itemimpute.psychometrics._scale_scorer import ScaleScorer
from sklearn_itemimpute.psychometrics._scales import learn_scales, warn_of_uncertain_reversal

__all__ = [
    "MIN_OMEGA_ITEMS",
    "TINY",
    "Correlations",
    "FactorFit",
    "FactorModel",
    "FreeParameters",
    "GroupMoments",
    "Influence",
    "Invariance",
    "MeanSquares",
    "MomentDerivatives",
    "Scalability",
    "ScaleScorer",
    "alpha_from_scores",
    "alpha_influence",
    "centre",
    "correlation_of_blocks",
    "cronbach_alpha",
    "learn_scales",
    "mcdonald_omega",
    "mean_influence",
    "mean_squares",
    "mokken_scales",
    "oblimin",
    "omega_influence",
    "parallel_analysis",
    "partition_distance",
    "require_complete",
    "require_scores",
    "rotated_components",
    "scalability",
    "scalability_influence",
    "select_scales",
    "varimax_loadings",
    "warn_of_uncertain_reversal",
]
