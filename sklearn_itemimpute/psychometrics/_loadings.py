"""Principal components with varimax or oblimin rotation, and how many to keep."""

from collections.abc import Iterable
from itertools import combinations
from numbers import Integral

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FloatArray, Table, warn, wishart_factor
from sklearn_itemimpute.psychometrics._complete import complete_scores, require_variation

_MAX_ROTATION_CYCLES = 1000
_MAX_OBLIMIN_STEPS, _MAX_HALVINGS, _OBLIMIN_TOLERANCE = 5000, 40, 1e-6
_N_RANDOM_MATRICES = 40


def varimax_loadings(X: Table, n_components: int) -> FloatArray:
    """Return the loadings of principal components after varimax rotation.

    The components are those of the correlation matrix, and the rotation is Kaiser-normalised.

    Parameters
    ----------
    X : array or data frame of shape (n_people, n_items)
        Complete scores.
    n_components : int

    Returns
    -------
    ndarray of shape (n_items, n_components)
        Components are ordered by the variance they explain, and signed to have a positive sum.

    See Also
    --------
    sklearn_itemimpute.inference.pool_loadings : For imputed data, with oblimin too.

    References
    ----------
    Kaiser, H. F. (1958). The varimax criterion for analytic rotation in factor analysis.
    Psychometrika, 23.

    Examples
    --------
    >>> from sklearn_itemimpute.datasets import make_questionnaire
    >>> from sklearn_itemimpute.psychometrics import varimax_loadings
    >>> table, book = make_questionnaire(random_state=0)
    >>> varimax_loadings(table[book.items], 3).shape
    (15, 3)
    """
    scores, names = complete_scores(X, "varimax_loadings", "inference.pool_loadings")
    require_variation(scores, names, "varimax_loadings")
    return rotated_components(np.corrcoef(scores.T), n_components)


def correlation_of_blocks(blocks: Iterable[FloatArray]) -> FloatArray:
    """Return the correlation matrix of stacked blocks of rows. A constant column has zeros."""
    count, origin, total, products = 0, None, np.zeros(1), np.zeros(1)
    for block in blocks:
        origin = block[0] if origin is None else origin
        shifted = block - origin
        count += len(block)
        total, products = total + shifted.sum(axis=0), products + shifted.T @ shifted
    scatter = products - np.outer(total, total) / count
    length = np.sqrt(np.where(scatter.diagonal() > 0, scatter.diagonal(), np.inf))
    return scatter / np.outer(length, length)


def rotated_components(correlation: FloatArray, n_components: int) -> FloatArray:
    """Return the varimax loadings of a correlation matrix."""
    check_scalar(n_components, "n_components", Integral, min_val=1, max_val=len(correlation))
    values, vectors = np.linalg.eigh(correlation)
    loadings = (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, :n_components]
    length = np.linalg.norm(loadings, axis=1, keepdims=True).clip(1e-12)
    rotated = _varimax(loadings / length) * length
    rotated = rotated[:, np.argsort(-(rotated**2).sum(axis=0), kind="stable")]
    return rotated * np.where(rotated.sum(axis=0) < 0, -1, 1)


def _varimax(loadings: FloatArray) -> FloatArray:
    """Rotate each pair of components by its best angle until none moves (Kaiser's method).

    With the pair as one complex number per item, that angle has a closed form. The usual
    iteration by singular values can stall on two equally strong components.
    """
    components = loadings.T.copy()
    for _ in range(_MAX_ROTATION_CYCLES):
        largest_angle = 0.0
        for first, second in combinations(range(len(components)), 2):
            points = components[first] + 1j * components[second]
            squares = points**2
            moment = squares @ squares - squares.sum() ** 2 / len(squares)
            angle = np.angle(moment) / 4 if abs(moment) > 1e-12 else 0.0
            points *= np.exp(-1j * angle)
            components[first], components[second] = points.real, points.imag
            largest_angle = max(largest_angle, abs(angle))
        if largest_angle < 1e-7:
            return components.T
    warn("The varimax rotation did not converge. Ask for fewer components.", ConvergenceWarning)
    return components.T


def oblimin(loadings: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the pattern and the components' correlations under direct quartimin.

    This is Jennrich's (2002) gradient projection. The rows are not normalised. Components come
    largest first, and with positive sums.
    """
    axes, length = np.eye(loadings.shape[1]), 1.0
    for _ in range(_MAX_OBLIMIN_STEPS):
        value, pattern, gradient = _quartimin(loadings, axes)
        # Only the part of the gradient that keeps each axis at unit length.
        gradient -= axes * np.sum(axes * gradient, axis=0)
        if (slope := np.sum(gradient**2)) < _OBLIMIN_TOLERANCE**2:
            break
        length *= 2
        for _ in range(_MAX_HALVINGS):
            trial = axes - length * gradient
            trial /= np.linalg.norm(trial, axis=0)
            if _quartimin(loadings, trial)[0] <= value - length * slope / 2:
                break
            length /= 2
        axes = trial
    else:
        warn("The oblimin rotation did not converge. Ask for fewer components.", ConvergenceWarning)
    order = np.argsort(-np.sum(pattern**2, axis=0), kind="stable")
    signs = np.where(pattern.sum(axis=0) < 0, -1, 1)
    axes = (axes * signs)[:, order]
    return (pattern * signs)[:, order], axes.T @ axes


def _quartimin(loadings: FloatArray, axes: FloatArray) -> tuple[float, FloatArray, FloatArray]:
    """Return the sum of products of an item's squared loadings, the pattern, and the gradient."""
    inverse = np.linalg.inv(axes)
    pattern = loadings @ inverse.T
    elsewhere = np.sum(pattern**2, axis=1, keepdims=True) - pattern**2
    gradient = -(pattern.T @ (pattern * elsewhere) @ inverse).T
    return float(np.sum(pattern**2 * elsewhere) / 4), pattern, gradient


def parallel_analysis(correlation: FloatArray, n_people: int) -> int:
    """Count the leading eigenvalues above the 95th percentile for unrelated items; at least 1."""
    rng = np.random.default_rng(0)
    null_eigenvalues = []
    for _ in range(_N_RANDOM_MATRICES):
        factor = wishart_factor(max(n_people - 1, 1), len(correlation), rng)
        factor /= np.linalg.norm(factor, axis=1, keepdims=True)
        null_eigenvalues.append(np.linalg.eigvalsh(factor @ factor.T))
    above = np.linalg.eigvalsh(correlation) > np.quantile(null_eigenvalues, 0.95, axis=0)
    return max(int(above[::-1].cumprod().sum()), 1)
