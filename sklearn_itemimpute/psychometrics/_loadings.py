"""Principal components, the rotation of loadings, and how many components or factors to keep."""

from collections.abc import Iterable
from itertools import combinations
from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FloatArray, IntArray, Table, warn, wishart_factor
from sklearn_itemimpute.psychometrics._complete import complete_scores, require_variation

Rotation = Literal["varimax", "oblimin"]

_MAX_ROTATION_CYCLES = 1000
_MAX_OBLIMIN_STEPS = 5000
_MAX_HALVINGS = 40
_OBLIMIN_TOLERANCE = 1e-6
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
    count = 0
    origin = None
    totals = np.zeros(1)
    products = np.zeros(1)
    for block in blocks:
        if origin is None:
            # Measured from a real row, a constant column is exactly 0.
            origin = block[0]
        shifted = block - origin
        count += len(block)
        totals = totals + shifted.sum(axis=0)
        products = products + shifted.T @ shifted
    scatter = products - np.outer(totals, totals) / count
    squares = scatter.diagonal()
    lengths = np.sqrt(np.where(squares > 0, squares, np.inf))
    return scatter / np.outer(lengths, lengths)


def rotated_components(correlation: FloatArray, n_components: int) -> FloatArray:
    """Return the varimax loadings of a correlation matrix."""
    return _normalised_varimax(principal_components(correlation, n_components))


def principal_components(correlation: FloatArray, n_components: int) -> FloatArray:
    """Return the loadings of the largest components."""
    check_scalar(n_components, "n_components", Integral, min_val=1, max_val=len(correlation))
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    smallest_first = eigenvectors * np.sqrt(eigenvalues.clip(0))
    return np.fliplr(smallest_first)[:, :n_components]


def rotate(loadings: FloatArray, rotation: Rotation) -> tuple[FloatArray, FloatArray]:
    """Return the rotated loadings of uncorrelated factors, and the factors' correlations then."""
    orthogonal = _normalised_varimax(loadings)
    if rotation == "oblimin":
        return oblimin(orthogonal)
    return orthogonal, np.eye(loadings.shape[1])


def _normalised_varimax(loadings: FloatArray) -> FloatArray:
    # Kaiser's normalisation: during the rotation, every item's loadings have length 1.
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True).clip(1e-12)
    rotated = _varimax(loadings / lengths) * lengths
    rotated = rotated[:, _largest_first(rotated)]
    return rotated * _signs_of_sums(rotated)


def _largest_first(loadings: FloatArray) -> IntArray:
    """Return the order of the components by their sums of squared loadings."""
    return np.argsort(-np.sum(loadings**2, axis=0), kind="stable")


def _signs_of_sums(loadings: FloatArray) -> IntArray:
    return np.where(loadings.sum(axis=0) < 0, -1, 1)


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
            components[first] = points.real
            components[second] = points.imag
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
    axes = np.eye(loadings.shape[1])
    step_size = 1.0
    for _ in range(_MAX_OBLIMIN_STEPS):
        current = _quartimin(loadings, axes)
        gradient = current.gradient
        # Only the part of the gradient that keeps each axis at unit length.
        gradient -= axes * np.sum(axes * gradient, axis=0)
        squared_norm = np.sum(gradient**2)
        if squared_norm < _OBLIMIN_TOLERANCE**2:
            break
        step_size *= 2
        for _ in range(_MAX_HALVINGS):
            trial = axes - step_size * gradient
            trial /= np.linalg.norm(trial, axis=0)
            required_decrease = step_size * squared_norm / 2
            if _quartimin(loadings, trial).criterion <= current.criterion - required_decrease:
                break
            step_size /= 2
        axes = trial
    else:
        warn("The oblimin rotation did not converge. Ask for fewer components.", ConvergenceWarning)
    order = _largest_first(current.pattern)
    signs = _signs_of_sums(current.pattern)
    pattern = (current.pattern * signs)[:, order]
    axes = (axes * signs)[:, order]
    return pattern, axes.T @ axes


class _Quartimin(NamedTuple):
    """The pattern on some axes, its criterion, and the criterion's gradient by the axes."""

    pattern: FloatArray
    criterion: float
    gradient: FloatArray


def _quartimin(loadings: FloatArray, axes: FloatArray) -> _Quartimin:
    """Evaluate the criterion, which sums the products of each item's squared loadings."""
    inverse = np.linalg.inv(axes)
    pattern = loadings @ inverse.T
    squares = pattern**2
    squares_on_other_axes = np.sum(squares, axis=1, keepdims=True) - squares
    criterion = float(np.sum(squares * squares_on_other_axes) / 4)
    gradient_by_pattern = pattern * squares_on_other_axes
    gradient = -(pattern.T @ gradient_by_pattern @ inverse).T
    return _Quartimin(pattern, criterion, gradient)


def parallel_analysis(correlation: FloatArray, n_people: int) -> int:
    """Count the leading eigenvalues above the 95th percentile for unrelated items; at least 1."""
    rng = np.random.default_rng(0)
    reference = reference_eigenvalues(n_people, np.ones(correlation.shape), _N_RANDOM_MATRICES, rng)
    return max(count_above(np.linalg.eigvalsh(correlation)[::-1], reference), 1)


def reference_eigenvalues(
    n_people: int, inflation: FloatArray, n_matrices: int, rng: np.random.Generator
) -> FloatArray:
    """Return the 95th percentile of each eigenvalue of unrelated items, the largest first.

    ``inflation`` is the sampling variance of each correlation, over that of so many complete rows
    of normal scores. Its diagonal is 1.
    """
    eigenvalues = []
    for _ in range(n_matrices):
        factor = wishart_factor(max(n_people - 1, 1), len(inflation), rng)
        factor /= np.linalg.norm(factor, axis=1, keepdims=True)
        eigenvalues.append(np.linalg.eigvalsh(np.sqrt(inflation) * (factor @ factor.T)))
    return np.quantile(eigenvalues, 0.95, axis=0)[::-1]


def count_above(eigenvalues: FloatArray, reference: FloatArray) -> int:
    """Count the eigenvalues, from the largest, until one is not above its reference."""
    return int(np.cumprod(eigenvalues > reference).sum())
