"""An exploratory factor model, as one in which every item loads on every factor."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.psychometrics._factor_fit import FactorFit
from sklearn_itemimpute.psychometrics._factor_model import FactorModel
from sklearn_itemimpute.psychometrics._factor_moments import GroupMoments, WeightedCorrelations

# The usual floor for an item's unique variance, as a proportion of its variance (Jöreskog, 1967).
MIN_UNIQUENESS = 0.005
# A factor that explains nothing keeps this sum of squared loadings, so that it has a direction.
_LEAST_EIGENVALUE = 1e-8


def most_factors(n_items: int) -> int:
    """Return the most factors that leave degrees of freedom of 0 or more (Ledermann, 1937)."""
    return int((2 * n_items + 1 - np.sqrt(8 * n_items + 1)) / 2)


def fit_exploratory(items: Sequence[object], sample: GroupMoments, n_factors: int) -> FactorFit:
    """Fit uncorrelated factors, in an arbitrary rotation.

    To hold that rotation still, one item loads only on the first factor, another only on the
    first two, and so on. They are chosen to point in directions that differ as much as can be.
    """
    variances = sample.covariance.diagonal()
    sds = np.sqrt(variances)
    profile = _least_squares if isinstance(sample, WeightedCorrelations) else _likelihood
    start = _best_profile(profile, sample.covariance / sds / sds[:, None], n_factors)
    axes = start.loadings
    rotation, _, anchors = linalg.qr(axes.T, pivoting=True)
    pattern = np.ones(axes.shape, dtype=bool)
    pattern[anchors[:n_factors]] = np.tri(n_factors, dtype=bool)
    model = FactorModel(
        items=items,
        factors=range(1, n_factors + 1),
        pattern=pattern,
        min_error_variance=MIN_UNIQUENESS * variances,
        has_means=False,
        is_exploratory=True,
    )
    loadings = sds[:, None] * (axes @ rotation)
    values = model.values_of(loadings, np.eye(n_factors), variances)
    values[model.entries.error_variances] = start.uniquenesses * variances
    centred = replace(sample, mean=np.zeros(len(items)))
    return FactorFit(model, [centred], model.parameters(1, "configural"), values[None]).refit()


class _Profile(NamedTuple):
    """The best loadings for some unique variances, the discrepancy then, and its gradient."""

    uniquenesses: FloatArray
    loadings: FloatArray
    discrepancy: float
    gradient: FloatArray


def _best_profile(
    profile: Callable[[FloatArray, FloatArray, int], _Profile],
    correlation: FloatArray,
    n_factors: int,
) -> _Profile:
    """Search the unique variances alone, from Jöreskog's (1967) guess.

    Fisher scoring of all entries crawls where a factor is weak, so it only finishes the fit.
    """

    def objective(uniquenesses: FloatArray) -> tuple[float, FloatArray]:
        trial = profile(uniquenesses, correlation, n_factors)
        return trial.discrepancy, trial.gradient

    # A polychoric matrix may have negative eigenvalues.
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    precisions = eigenvectors**2 @ (1 / eigenvalues.clip(MIN_UNIQUENESS))
    guess = (1 - n_factors / len(correlation) / 2) / precisions
    best = optimize.minimize(
        objective,
        guess.clip(MIN_UNIQUENESS, 1),
        method="L-BFGS-B",
        jac=True,
        bounds=optimize.Bounds(MIN_UNIQUENESS, 1),
        options={"ftol": 1e-15, "gtol": 1e-9},
    )
    return profile(best.x, correlation, n_factors)


def _likelihood(uniquenesses: FloatArray, correlation: FloatArray, n_factors: int) -> _Profile:
    """Take the loadings from the eigenvectors of the correlations, in units of the unique SDs."""
    sds = np.sqrt(uniquenesses)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation / sds / sds[:, None])
    explained = (eigenvalues[-n_factors:] - 1).clip(_LEAST_EIGENVALUE)
    loadings = sds[:, None] * eigenvectors[:, -n_factors:] * np.sqrt(explained)
    left = eigenvalues.copy()
    left[-n_factors:] /= 1 + explained
    excess = np.sum(loadings**2, axis=1) + uniquenesses - 1
    discrepancy = np.sum(left - np.log(left) - 1)
    return _Profile(uniquenesses, loadings, discrepancy, gradient=excess / uniquenesses**2)


def _least_squares(uniquenesses: FloatArray, correlation: FloatArray, n_factors: int) -> _Profile:
    """Take the loadings from the eigenvectors of the correlations, less the unique variances."""
    reduced = correlation - np.diag(uniquenesses)
    eigenvalues, eigenvectors = np.linalg.eigh(reduced)
    explained = eigenvalues[-n_factors:].clip(_LEAST_EIGENVALUE)
    loadings = eigenvectors[:, -n_factors:] * np.sqrt(explained)
    residuals = reduced - loadings @ loadings.T
    discrepancy = np.sum(residuals**2) / 2
    return _Profile(uniquenesses, loadings, discrepancy, gradient=-residuals.diagonal())
