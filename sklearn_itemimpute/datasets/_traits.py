"""Latent traits for the simulators."""

from numbers import Real

import numpy as np
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FloatArray


def correlated_traits(
    n_people: int, n_traits: int, correlation: float, rng: np.random.Generator
) -> FloatArray:
    """Draw standard normal traits, every pair of which has the same correlation."""
    lowest_possible = -1 / max(n_traits - 1, 1)
    check_scalar(correlation, "correlation", Real, min_val=lowest_possible, max_val=1)
    independent = rng.standard_normal((n_people, n_traits))
    # The correlation matrix has one eigenvalue for a person's mean over the traits, and another for
    # all deviations from it. Scaling each by its root works for a negative correlation too.
    mean_eigenvalue = max(1 + (n_traits - 1) * correlation, 0.0)
    deviation_eigenvalue = 1 - correlation
    mean = independent.mean(axis=1, keepdims=True)
    return np.sqrt(deviation_eigenvalue) * (independent - mean) + np.sqrt(mean_eigenvalue) * mean
