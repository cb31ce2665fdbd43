"""Categorical variables in independent blocks."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FloatArray, RandomState, make_generator
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.datasets._traits import correlated_traits


def make_categorical_blocks(
    n_people: int = 100,
    *,
    block_sizes: Sequence[int] = (6, 4),
    correlation: float = 0.8,
    n_categories: int = 3,
    random_state: RandomState = None,
) -> tuple[FloatArray, Codebook]:
    """Simulate blocks of correlated normal variables, cut into equally large categories.

    The defaults are the protocol of Nienkemper (2013).

    Parameters
    ----------
    n_people : int, default=100
    block_sizes : sequence of int, default=(6, 4)
        Variables in different blocks are independent.
    correlation : float, default=0.8
        Within a block, before cutting.
    n_categories : int, default=3
        Categories are numbered from 1.
    random_state : int, RandomState, Generator or None, default=None

    Returns
    -------
    categories : ndarray of shape (n_people, sum(block_sizes))
    codebook : Codebook

    See Also
    --------
    ampute : Remove values from the result.
    sklearn_itemimpute.MCAImputer : The method that was studied on these data.

    References
    ----------
    Nienkemper, J. (2013). Regularised iterative multiple correspondence analysis in multiple
    imputation. MSc thesis, University of the Free State.

    Examples
    --------
    >>> from sklearn_itemimpute.datasets import make_categorical_blocks
    >>> make_categorical_blocks(random_state=0)[0].shape
    (100, 10)
    """
    check_scalar(n_people, "n_people", Integral, min_val=1)
    check_scalar(n_categories, "n_categories", Integral, min_val=2)
    rng = make_generator(random_state)
    latent = np.hstack(
        [correlated_traits(n_people, size, correlation, rng) for size in block_sizes]
    )
    ranks = latent.argsort(axis=0).argsort(axis=0)
    categories = 1.0 + (ranks * n_categories) // n_people
    codebook = Codebook(items=range(latent.shape[1]), categories=range(1, n_categories + 1))
    return categories, codebook
