"""Seeds and random draws."""

import threading
from functools import lru_cache

import numpy as np
from sklearn.utils import check_random_state

from sklearn_itemimpute._utils.typing import FloatArray, IntArray, RandomState

# Seeding this again is ten times as fast as making a new one.
_reseeded = np.random.RandomState(0)
_reseeding = threading.Lock()


def draw_seed(random_state: RandomState) -> int:
    """Turn scikit-learn's ``random_state`` into one integer seed."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if isinstance(random_state, int):
        with _reseeding:
            _reseeded.seed(random_state)
            return int(_reseeded.randint(2**32, dtype=np.int64))
    return int(check_random_state(random_state).randint(2**32, dtype=np.int64))


def make_generator(random_state: RandomState) -> np.random.Generator:
    """Turn scikit-learn's ``random_state`` into a generator."""
    return np.random.default_rng(draw_seed(random_state))


def draw_categories(weights: FloatArray, uniforms: FloatArray) -> IntArray:
    """Draw one category for each row of non-negative weights (cells x categories)."""
    cumulative = np.array(weights.T, order="C")
    for category in range(1, len(cumulative)):  # Several times faster than cumsum on this shape.
        cumulative[category] += cumulative[category - 1]
    # The threshold is never 0, so a category of weight 0 is never drawn.
    threshold = (1.0 - uniforms) * cumulative[-1]
    return (cumulative[:-1] < threshold).sum(axis=0)


def wishart_factor(df: float, size: int, rng: np.random.Generator) -> FloatArray:
    """Draw ``A`` such that ``A @ A.T`` is standard Wishart.

    It is lower triangular (Bartlett), unless ``df`` is too small for full rank.
    """
    if df <= size - 1:
        return rng.standard_normal((size, int(df)))
    factor = np.zeros(size * size)
    # The diagonal holds the roots of chi-squares with df, df - 1, ... degrees of freedom.
    chi_squares = 2 * rng.standard_gamma((df - np.arange(size)) / 2)
    factor[:: size + 1] = np.sqrt(chi_squares)
    factor[_below_diagonal(size)] = rng.standard_normal(size * (size - 1) // 2)
    return factor.reshape(size, size)


@lru_cache(maxsize=1)
def _below_diagonal(size: int) -> IntArray:
    return np.flatnonzero(np.tri(size, k=-1))
