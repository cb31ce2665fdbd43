"""An exploratory factor model, as one in which every item loads on every factor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.psychometrics._factor_fit import FactorFit
from sklearn_itemimpute.psychometrics._factor_model import FactorModel
from sklearn_itemimpute.psychometrics._factor_moments import GroupMoments

# The usual floor for an item's unique variance, as a proportion of its variance (Jöreskog, 1967).
MIN_UNIQUENESS = 0.005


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
    axes = _principal_axes(sample.covariance / sds / sds[:, None], n_factors)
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
    centred = replace(sample, mean=np.zeros(len(items)))
    return FactorFit(model, [centred], model.parameters(1, "configural"), values[None]).refit()


def _principal_axes(correlation: FloatArray, n_factors: int) -> FloatArray:
    """Return loadings to start from, given Jöreskog's (1967) guess of the unique variances."""
    # A polychoric matrix may have negative eigenvalues.
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    precisions = eigenvectors**2 @ (1 / eigenvalues.clip(0.05))
    unique_sds = np.sqrt((1 - n_factors / len(correlation) / 2) / precisions)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation / unique_sds / unique_sds[:, None])
    # No factor may start at 0, where it would stay.
    lengths = np.sqrt((eigenvalues[-n_factors:] - 1).clip(0.01))
    loadings = unique_sds[:, None] * eigenvectors[:, -n_factors:] * lengths
    communalities = np.sum(loadings**2, axis=1, keepdims=True)
    return loadings / np.sqrt((communalities / 0.95).clip(1))
