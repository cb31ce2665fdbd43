"""Shrink the relations of the items within their sums, and leave the sums' covariances alone."""

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_itemimpute._numerics._normal import Normal
from sklearn_itemimpute._numerics._sample import IncompleteSample, Moments
from sklearn_itemimpute._numerics._sums import Sums
from sklearn_itemimpute._utils import FloatArray

# The manual's methods page gives the measured sensitivity to these three.
# To predict, the prior is worth this many people per column.
PRIOR_PEOPLE_PER_COLUMN = 3.0
# For draws it fades once there are this many people per column, so that tests keep their power.
PEOPLE_PER_COLUMN_TO_FADE = 3.0
# An item has few slopes on the other sums, and many error covariances. So their prior is weaker.
CROSS_LOADING_PRIOR = 0.25

# Keeps copied columns invertible, and is too small to show in a result.
_TINY = 1e-6


def automatic_shrinkage(sample: IncompleteSample, *, for_draws: bool) -> float:
    """Return the prior's people, as a proportion of those and the sample's together."""
    prior = PRIOR_PEOPLE_PER_COLUMN * sample.size
    if for_draws:
        prior *= min(PEOPLE_PER_COLUMN_TO_FADE * sample.size / sample.n_answers, 1.0)
    return prior / (prior + sample.efficiency * sample.n_rows)


class Shrinkage:
    """The M-step: a weighted mean of the covariance matrix and of two simpler versions of it.

    In both, an item is its regression on the sums plus an independent error. In the second it
    depends only on its own sum. All three give the sums the same covariances.

    Attributes
    ----------
    amount : float
        From 0 to 1: the weight of the two simpler versions together.
    n_predictors : float
        The effective number of columns that predict each other column.
    """

    def __init__(self, sums: Sums, amount: float, answer_counts: FloatArray, n_rows: int) -> None:
        self.sums, self.amount, self._matrix = sums, amount, sums.matrix
        self.n_predictors = len(sums) + (1 - amount) * (len(answer_counts) - len(sums))
        weaker = CROSS_LOADING_PRIOR * amount
        self._own_sum_only = weaker / (weaker + 1 - amount)
        self._same_sum = sums.of_column[:, None] == sums.of_column
        # A column with under two answers per predictor gets the rest from unrelated people.
        lacking = (2 * self.n_predictors - answer_counts).clip(_TINY * n_rows)
        self._kept = n_rows / (n_rows + lacking)

    def apply(self, moments: Moments) -> Normal:
        """Return the normal model with the shrunken covariances."""
        sample = moments.covariance * self._kept * self._kept[:, None]
        variances = moments.covariance.diagonal().clip(_TINY)
        sample.flat[:: len(sample) + 1] = variances
        with_sums = sample @ self._matrix
        among_sums, own = self._matrix.T @ with_sums, self.sums.of_column
        _, slopes, failed = dposv(among_sums, with_sums.T)
        if failed:
            raise np.linalg.LinAlgError("The sums' covariance matrix is singular.")
        own_slopes = with_sums[np.arange(len(own)), own] / among_sums.diagonal()[own]
        on_own_sum = among_sums[own][:, own] * own_slopes * own_slopes[:, None]
        shrunken = (
            (1 - self.amount) * sample
            + (self.amount - self._own_sum_only) * self._plus_errors(with_sums @ slopes, variances)
            + self._own_sum_only * self._plus_errors(on_own_sum, variances)
        )
        return Normal.from_moments(moments.mean, shrunken)

    def _plus_errors(self, explained: FloatArray, variances: FloatArray) -> FloatArray:
        """Add the covariances that independent errors have, given their weighted sum."""
        own, weights = self.sums.of_column, self.sums.weights
        errors = (variances - explained.diagonal()).clip(_TINY) / (1 - weights**2).clip(_TINY)
        with_sum = errors * weights / np.sqrt(np.bincount(own, errors * weights**2))[own]
        explained -= self._same_sum * with_sum * with_sum[:, None]
        explained.flat[:: len(own) + 1] += errors
        return explained
