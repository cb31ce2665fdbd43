"""Fit a linear mixed model by restricted maximum likelihood (REML).

The slopes and the error variance have closed forms given the effects' covariance over that
variance. So only the Cholesky factor of that ratio is searched for (Bates et al., 2015).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.formula._cases import TINY
from sklearn_itemimpute.formula._mixed import CrossProducts

# The search stops at this gradient of the deviance, and has converged below the second. With any
# curvature over 1, the estimates are then within a hundredth of a standard error of the maximum.
_GRADIENT_TOLERANCE = 1e-5
_CONVERGED_GRADIENT = 1e-2


class RemlFit(NamedTuple):
    """The slopes, the error variance, and the covariance of the random effects."""

    slopes: FloatArray
    variance: float
    covariance: FloatArray
    is_converged: bool


class _ProfiledFit(NamedTuple):
    """The best slopes and error variance for one Cholesky factor, and the deviance there."""

    slopes: FloatArray
    variance: float
    deviance: float
    gradient: FloatArray


def fit_reml(products: CrossProducts) -> RemlFit:
    """Fit it from its rows' products. The columns should be whitened."""
    n_effects = products.random.shape[-1]
    lower = np.tril_indices(n_effects)

    def as_root(parameters: FloatArray) -> FloatArray:
        root = np.zeros((n_effects, n_effects))
        root[lower] = parameters
        return root

    def deviance_and_gradient(parameters: FloatArray) -> tuple[float, FloatArray]:
        profile = _profile(products, as_root(parameters))
        return profile.deviance, profile.gradient[lower]

    # BFGS begins with a step of length 1, which from a factor of 1 would land on 0. Every
    # gradient vanishes there.
    start = np.eye(n_effects)[lower] / np.sqrt(2)
    options = {"gtol": _GRADIENT_TOLERANCE}
    search = minimize(deviance_and_gradient, start, jac=True, method="BFGS", options=options)
    root = as_root(search.x)
    profile = _profile(products, root)
    return RemlFit(
        slopes=profile.slopes,
        variance=profile.variance,
        covariance=profile.variance * root @ root.T,
        is_converged=bool(np.abs(search.jac).max() < _CONVERGED_GRADIENT),
    )


def _profile(products: CrossProducts, root: FloatArray) -> _ProfiledFit:
    """Evaluate the model in which a group's covariance is V = I + Z root root' Z', times s."""
    random = products.random
    system = np.eye(len(root)) + root.T @ random @ root
    # By Woodbury's identity, V⁻¹ = I - Z woodbury Z'.
    woodbury = root @ np.linalg.inv(system) @ root.T
    effects_by_column = woodbury @ products.cross
    explained = np.tensordot(products.cross, effects_by_column, axes=([0, 1], [0, 1]))
    marginal = products.fixed - explained  # [X y]' V⁻¹ [X y]
    precision = marginal[:-1, :-1]
    inverse_precision = np.linalg.inv(precision)
    slopes = inverse_precision @ marginal[:-1, -1]
    contrast = np.append(-slopes, 1.0)
    df = products.n_rows - len(slopes)
    variance = max(contrast @ marginal @ contrast / df, TINY)

    _, log_determinants = np.linalg.slogdet(system)
    _, log_precision = np.linalg.slogdet(precision)
    deviance = log_determinants.sum() + log_precision + df * np.log(variance)

    # The derivative of each of those three terms by root root'.
    solved = products.cross - random @ effects_by_column  # Z' V⁻¹ [X y]
    of_design = solved[..., :-1]
    of_residuals = solved @ contrast
    derivative = np.sum(random - random @ woodbury @ random, axis=0)
    derivative -= np.tensordot(of_design @ inverse_precision, of_design, axes=([0, 2], [0, 2]))
    derivative -= of_residuals.T @ of_residuals / variance
    return _ProfiledFit(slopes, variance, deviance, gradient=2 * derivative @ root)
