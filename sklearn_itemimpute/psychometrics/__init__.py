"""Psychometrics on complete data. See :mod:`sklearn_itemimpute.inference` for pooled versions."""

from sklearn_itemimpute.psychometrics._alpha import (
    alpha_from_scores,
    alpha_influence,
    cronbach_alpha,
)
from sklearn_itemimpute.psychometrics._complete import require_complete, require_scores
from sklearn_itemimpute.psychometrics._correlation import Correlations
from sklearn_itemimpute.psychometrics._exploratory import (
    MIN_UNIQUENESS,
    fit_exploratory,
    most_factors,
)
from sklearn_itemimpute.psychometrics._factor_fit import FactorFit
from sklearn_itemimpute.psychometrics._factor_groups import (
    FreeParameters,
    GroupMatrix,
    LinearMap,
    block_diagonal,
)
from sklearn_itemimpute.psychometrics._factor_model import FactorModel, Invariance
from sklearn_itemimpute.psychometrics._factor_moments import (
    GroupMoments,
    LeastSquaresDerivatives,
    NormalDerivatives,
    WeightedCorrelations,
    pairs_of,
)
from sklearn_itemimpute.psychometrics._influence import TINY, Influence, centre, mean_influence
from sklearn_itemimpute.psychometrics._loadings import (
    Rotation,
    correlation_of_blocks,
    count_above,
    parallel_analysis,
    principal_components,
    reference_eigenvalues,
    rotate,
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
from sklearn_itemimpute.psychometrics._polychoric import (
    MAX_POLYCHORIC,
    Polychorics,
    threshold_influence,
)
from sklearn_itemimpute.psychometrics._scalability import (
    Scalability,
    item_scalabilities,
    scalability,
    scalability_influence,
)
from sklearn_itemimpute.psychometrics._scale_scorer import ScaleScorer
from sklearn_itemimpute.psychometrics._scales import learn_scales, warn_of_uncertain_reversal

__all__ = [
    "MAX_POLYCHORIC",
    "MIN_OMEGA_ITEMS",
    "MIN_UNIQUENESS",
    "TINY",
    "Correlations",
    "FactorFit",
    "FactorModel",
    "FreeParameters",
    "GroupMatrix",
    "GroupMoments",
    "Influence",
    "Invariance",
    "LeastSquaresDerivatives",
    "LinearMap",
    "MeanSquares",
    "NormalDerivatives",
    "Polychorics",
    "Rotation",
    "Scalability",
    "ScaleScorer",
    "WeightedCorrelations",
    "alpha_from_scores",
    "alpha_influence",
    "block_diagonal",
    "centre",
    "correlation_of_blocks",
    "count_above",
    "cronbach_alpha",
    "fit_exploratory",
    "item_scalabilities",
    "learn_scales",
    "mcdonald_omega",
    "mean_influence",
    "mean_squares",
    "mokken_scales",
    "most_factors",
    "omega_influence",
    "pairs_of",
    "parallel_analysis",
    "partition_distance",
    "principal_components",
    "reference_eigenvalues",
    "require_complete",
    "require_scores",
    "rotate",
    "rotated_components",
    "scalability",
    "scalability_influence",
    "select_scales",
    "threshold_influence",
    "varimax_loadings",
    "warn_of_uncertain_reversal",
]
