"""McDonald's omega, from one factor fitted by maximum likelihood."""

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table
from sklearn_itemimpute.psychometrics._complete import complete_scores, require_variation
from sklearn_itemimpute.psychometrics._influence import Influence, centre

# One factor is not identified by fewer items.
MIN_OMEGA_ITEMS = 3
# A floor on the unique variances keeps the model's covariance matrix invertible.
_MIN_UNIQUENESS = 1e-4
_MAX_STEPS, _MAX_HALVINGS = 200, 30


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
    sd = np.sqrt(weights @ centred**2)
    if np.any(np.ptp(centred[weights > 0], axis=0) == 0):
        return Influence.from_function(np.nan, np.zeros(len(scores)), weights)
    standard = centred / sd
    correlation = (standard.T * weights) @ standard
    loadings, unique = np.split(_fit_factor(correlation), 2)
    common, error = (sd @ loadings) ** 2, sd**2 @ unique
    slope = np.append(2 * error * (sd @ loadings) * sd, -common * sd**2) / (common + error) ** 2

    # The fit solves its likelihood equations, so their derivatives say how the data move it.
    precision, sandwich = _precisions(loadings, unique, correlation)
    hessian = _products(loadings, precision, 2 * sandwich - precision)
    hessian[: len(sd), : len(sd)] += 2 * (precision - sandwich)
    free = np.append(np.ones(len(sd), dtype=bool), unique > _MIN_UNIQUENESS)
    on_loadings, on_unique = np.split(_solve(hessian, slope, free), 2)
    whitened = standard @ precision
    influence = 2 * (whitened @ on_loadings) * (whitened @ loadings) + whitened**2 @ on_unique
    return Influence.from_function(common / (common + error), influence, weights)


def _fit_factor(correlation: FloatArray) -> FloatArray:
    """Return the loadings, then the unique variances, by Fisher scoring."""
    values, vectors = np.linalg.eigh(correlation)
    first = 0.9 * np.sqrt(values[-1]) * vectors[:, -1]
    fit, size = np.append(first, 1 - first**2), len(first)
    floor = np.repeat([-np.inf, _MIN_UNIQUENESS], size)
    for _ in range(_MAX_STEPS):
        precision, sandwich = _precisions(fit[:size], fit[size:], correlation)
        gain = np.append(2 * (sandwich - precision) @ fit[:size], (sandwich - precision).diagonal())
        information = _products(fit[:size], precision, precision)
        step = _solve(information, gain, (fit > floor) | (gain > 0))
        if step @ gain < 1e-13:
            break
        discrepancy = _discrepancy(fit, correlation)
        trials = (np.maximum(fit + step / 2**count, floor) for count in range(_MAX_HALVINGS))
        if (
            better := next((x for x in trials if _discrepancy(x, correlation) < discrepancy), None)
        ) is None:
            break
        fit = better
    return fit


def _discrepancy(fit: FloatArray, correlation: FloatArray) -> float:
    loadings, unique = np.split(fit, 2)
    model = np.outer(loadings, loadings) + np.diag(unique)
    return float(np.linalg.slogdet(model)[1] + np.linalg.solve(model, correlation).trace())


def _precisions(
    loadings: FloatArray, unique: FloatArray, correlation: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the model's precision P, and P R P."""
    precision = np.linalg.inv(np.outer(loadings, loadings) + np.diag(unique))
    return precision, precision @ correlation @ precision


def _products(loadings: FloatArray, first: FloatArray, second: FloatArray) -> FloatArray:
    """Return trace(first A second B) for the model's derivatives A and B by each two parameters."""
    one, other = first @ loadings, second @ loadings
    among = np.outer(one, other) + np.outer(other, one)
    among += first * (loadings @ other) + second * (loadings @ one)
    across = first * other + second * one
    return np.block([[among, across], [across.T, first * second]])


def _solve(matrix: FloatArray, vector: FloatArray, free: np.ndarray) -> FloatArray:
    solution, block = np.zeros(len(vector)), matrix[np.ix_(free, free)]
    solution[free] = np.linalg.solve(block + 1e-10 * np.eye(len(block)), vector[free])
    return solution
