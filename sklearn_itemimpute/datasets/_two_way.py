"""Scores that follow the two-way model exactly."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FloatArray, RandomState, make_generator
from sklearn_itemimpute.codebook import Codebook

_PUBLISHED_ITEM_MEANS = (
    *(2.72, 3.05, 2.15, 2.22, 1.55, 1.34, 1.03, 0.63, 0.64, 0.22),
    *(0.05, 0.39, 0.22, 0.64, 0.63, 1.03, 1.34, 1.55, 2.22, 2.15),
)


def make_two_way(
    n_people: int = 200,
    *,
    item_means: ArrayLike | None = None,
    person_variance: float = 0.21,
    error_variance: float = 0.75,
    random_state: RandomState = None,
) -> tuple[FloatArray, Codebook]:
    """Simulate continuous scores as item mean + person effect + error, both normal.

    The defaults are the population of van Ginkel, van der Ark, Sijtsma and Vermunt (2007).
    Its alpha is ``person_variance / (person_variance + error_variance / n_items)``.

    Parameters
    ----------
    n_people : int, default=200
    item_means : array of shape (n_items,), default=None
        By default the paper's 20.
    person_variance : float, default=0.21
    error_variance : float, default=0.75
    random_state : int, RandomState, Generator or None, default=None

    Returns
    -------
    scores : ndarray of shape (n_people, n_items)
    codebook : Codebook

    See Also
    --------
    ampute : Remove values from the result.
    sklearn_itemimpute.BayesianTwoWayImputer : The imputer for this model.

    References
    ----------
    Van Ginkel, J. R., van der Ark, L. A., Sijtsma, K., & Vermunt, J. K. (2007). Two-way imputation:
    A Bayesian method for estimating missing scores in tests and questionnaires, and an accurate
    approximation. Computational Statistics & Data Analysis, 51.

    Examples
    --------
    >>> from sklearn_itemimpute.datasets import make_two_way
    >>> make_two_way(random_state=0)[0].shape
    (200, 20)
    """
    check_scalar(n_people, "n_people", Integral, min_val=1)
    check_scalar(person_variance, "person_variance", Real, min_val=0)
    check_scalar(error_variance, "error_variance", Real, min_val=0)
    rng = make_generator(random_state)
    means = np.ravel(_PUBLISHED_ITEM_MEANS if item_means is None else item_means)
    person_effect = np.sqrt(person_variance) * rng.standard_normal((n_people, 1))
    error = np.sqrt(error_variance) * rng.standard_normal((n_people, len(means)))
    scores = means + person_effect + error
    items = range(len(means))
    return scores, Codebook(items=items, continuous=items)
