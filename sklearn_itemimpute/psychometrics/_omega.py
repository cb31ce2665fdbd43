"""McDonald's omega, from one factor fitted by maximum likelihood."""

from functools import lru_cache

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, Table
from sklearn_itemimpute.psychometrics._complete import complete_scores, require_variation
from sklearn_itemimpute.psychometrics._factor_fit import FactorFit, ScoringSettings
from sklearn_itemimpute.psychometrics._factor_model import FactorModel
from sklearn_itemimpute.psychometrics._factor_moments import GroupMoments
from sklearn_itemimpute.psychometrics._influence import Influence, centre

# One factor is not identified by fewer items.
MIN_OMEGA_ITEMS = 3
# A floor on the unique variances keeps the model's covariance matrix invertible.
_MIN_UNIQUENESS = 1e-4
# The tolerance is for the chi-square of one person, so that omega is as exact in a small sample as
# in a large one. It is just above the rounding error of that chi-square.
# Among unrelated items, the ridge decides where scoring stops: a relative ridge of 1e-10
# moves omega by up to 0.03 in about one such sample in fifteen.
_SETTINGS = ScoringSettings(
    max_steps=200, max_halvings=30, tolerance=5e-14, ridge=5e-11, ridge_is_relative=False
)
# The loadings start at this fraction of the first principal component's.
_START = 0.9


def mcdonald_omega(X: Table) -> float:
    r"""Return McDonald's omega of one scale.

    Unlike alpha, it lets the items load unequally.

    Parameters
    ----------
    X : array or data frame of shape (n_people, n_items)
        Complete scores on at least three items, all keyed in one direction.

    Returns
    -------
    float
        :math:`(\sum \lambda_j)^2 / ((\sum \lambda_j)^2 + \sum \psi_j)`, with the loadings and
        unique variances of one factor, fitted to the covariances by maximum likelihood. No
        unique variance may be negative.

    See Also
    --------
    sklearn_itemimpute.inference.pool_omega : For imputed data, with an interval.
    cronbach_alpha : Cronbach's alpha.

    References
    ----------
    McDonald, R. P. (1999). Test theory: A unified treatment. Erlbaum.

    Examples
    --------
    >>> from sklearn_itemimpute.psychometrics import mcdonald_omega
    >>> round(mcdonald_omega([[1, 2, 1], [2, 1, 3], [3, 4, 2], [5, 4, 4], [3, 3, 5], [2, 3, 4]]), 2)
    0.8
    """
    scores, names = complete_scores(X, "mcdonald_omega", "inference.pool_omega")
    if len(names) < MIN_OMEGA_ITEMS:
        raise ValueError(
            f"Omega needs at least {MIN_OMEGA_ITEMS} items. For two, use cronbach_alpha."
        )
    require_variation(scores, names, "mcdonald_omega")
    return float(omega_influence(scores, np.ones(len(scores))).estimates[0])


def omega_influence(scores: FloatArray, weights: FloatArray) -> Influence:
    """Return omega, or NaN if an item does not vary."""
    centred, weights = centre(scores, weights)
    if np.any(np.ptp(centred[weights > 0], axis=0) == 0):
        return Influence.from_function(np.nan, np.zeros(len(scores)), weights)
    sds = np.sqrt(weights @ centred**2)
    standardised = centred / sds
    correlation = (standardised.T * weights) @ standardised
    loadings, unique_variances = _fit_one_factor(correlation)

    # The fit is to the correlations, and omega is in the items' own units.
    loading_sum = sds @ loadings
    common_variance = loading_sum**2
    error_variance = sds**2 @ unique_variances
    total_variance = common_variance + error_variance
    omega = common_variance / total_variance
    by_loadings = 2 * error_variance * loading_sum * sds / total_variance**2
    by_unique_variances = -common_variance * sds**2 / total_variance**2
    omega_gradient = np.append(by_loadings, by_unique_variances)

    # The fit solves its likelihood equations, so a person's influence on omega is omega's gradient,
    # times the inverse Hessian, times that person's term in the equations. A unique variance at
    # the floor does not move.
    precision = np.linalg.inv(np.outer(loadings, loadings) + np.diag(unique_variances))
    hessian = _hessian(loadings, precision, correlation)
    is_free = np.append(np.ones(len(loadings), dtype=bool), unique_variances > _MIN_UNIQUENESS)
    coefficients = _solve_for_free(hessian, omega_gradient, is_free)
    loading_coefficients, unique_coefficients = np.split(coefficients, 2)
    # With z = P x, the person's terms are 2 z (z' loadings) and z squared, up to constants.
    z = standardised @ precision
    influence = 2 * (z @ loading_coefficients) * (z @ loadings) + z**2 @ unique_coefficients
    return Influence.from_function(omega, influence, weights)


def _fit_one_factor(correlation: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the loadings and the unique variances.

    The best fit that is reached counts, even if it is not identified or has not converged: a scale
    of unrelated items should get a low omega, and not an error.
    """
    n_items = len(correlation)
    model = _one_factor_model(n_items)
    samples = [GroupMoments(n=1, mean=np.zeros(n_items), covariance=correlation)]
    parameters = model.parameters(n_groups=1, invariance="configural")
    start = FactorFit(model, samples, parameters, model.start(samples, shrink_to=_START))
    fit, _ = start.fisher_scoring(_SETTINGS)
    (values,) = fit.values
    return values[model.entries.loadings.positions], values[model.entries.error_variances]


@lru_cache
def _one_factor_model(n_items: int) -> FactorModel:
    """Return the model. It is kept, because it is fitted to every scale of every imputation."""
    return FactorModel(
        items=range(n_items),
        factors=["common"],
        pattern=np.ones((n_items, 1), dtype=bool),
        min_error_variance=_MIN_UNIQUENESS,
        has_means=False,
    )


def _hessian(loadings: FloatArray, precision: FloatArray, correlation: FloatArray) -> FloatArray:
    """Return the second derivatives of the discrepancy, by the loadings and the unique variances.

    The discrepancy is log|Sigma| + trace(P R), where P is the inverse of the model's matrix Sigma,
    and R holds the correlations. With Q = 2 P R P - P, its derivative by parameters a and b is
    trace(P dSigma_a Q dSigma_b) + trace((P - P R P) d2Sigma_ab). The expected information would
    not do in its place, because one factor need not be the true model.
    """
    sandwich = precision @ correlation @ precision
    q = 2 * sandwich - precision
    p_loadings = precision @ loadings
    q_loadings = q @ loadings

    among_loadings = np.outer(p_loadings, q_loadings) + np.outer(q_loadings, p_loadings)
    among_loadings += precision * (loadings @ q_loadings) + q * (loadings @ p_loadings)
    # Sigma is linear in the unique variances, so only the loadings have the second term.
    among_loadings += 2 * (precision - sandwich)
    loadings_with_unique = precision * q_loadings + q * p_loadings
    among_unique = precision * q
    return np.block(
        [[among_loadings, loadings_with_unique], [loadings_with_unique.T, among_unique]]
    )


def _solve_for_free(matrix: FloatArray, vector: FloatArray, is_free: BoolArray) -> FloatArray:
    """Solve the equations of the free parameters, and give the others 0."""
    block = matrix[np.ix_(is_free, is_free)]
    # The ridge gives a solution even where the model is not identified.
    ridge = 1e-10 * np.eye(len(block))
    solution = np.zeros(len(vector))
    solution[is_free] = np.linalg.solve(block + ridge, vector[is_free])
    return solution
