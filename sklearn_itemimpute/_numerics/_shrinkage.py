"""Shrink the relations of the items within their sums, and leave the sums' covariances alone."""

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_itemimpute._numerics._compiling import kernel
from sklearn_itemimpute._numerics._normal import Normal
from sklearn_itemimpute._numerics._sample import IncompleteSample, Moments
from sklearn_itemimpute._numerics._sums import Sums
from sklearn_itemimpute._utils import FloatArray, IntArray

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
        # A column with under two answers per predictor gets the rest from unrelated people.
        lacking = (2 * self.n_predictors - answer_counts).clip(_TINY * n_rows)
        kept = n_rows / (n_rows + lacking)
        self._kept = kept * kept[:, None]

    def apply(self, moments: Moments) -> Normal:
        """Return the normal model with the shrunken covariances."""
        sample = moments.covariance * self._kept
        sample.flat[:: len(sample) + 1] = np.maximum(moments.covariance.diagonal(), _TINY)
        with_sums = sample @ self._matrix
        among_sums = self._matrix.T @ with_sums
        _, slopes, failed = dposv(among_sums, with_sums.T)
        if failed:
            raise np.linalg.LinAlgError("The sums' covariance matrix is singular.")
        versions = self.amount - self._own_sum_only, self._own_sum_only
        sums = self.sums.of_column, self.sums.weights
        mix_versions(sample, with_sums @ slopes, with_sums, among_sums, *sums, *versions)
        return Normal.from_moments(moments.mean, sample)


@kernel
def mix_versions(
    sample: FloatArray,
    explained: FloatArray,
    with_sums: FloatArray,
    among_sums: FloatArray,
    own: IntArray,
    weights: FloatArray,
    on_all_sums: float,
    on_own_sum: float,
) -> None:
    """Mix into ``sample`` its two simpler versions, with these weights.

    ``explained`` is what all the sums explain. The errors are independent, except that their
    weighted sum is 0 within each sum.
    """
    size = len(sample)
    slopes, errors, totals = np.empty(size), np.empty((2, size)), np.zeros((2, size))
    for i in range(size):
        slopes[i] = with_sums[i, own[i]] / among_sums[own[i], own[i]]
        for version in range(2):
            part = slopes[i] * with_sums[i, own[i]] if version else explained[i, i]
            errors[version, i] = max(sample[i, i] - part, _TINY) / max(1 - weights[i] ** 2, _TINY)
            totals[version, own[i]] += errors[version, i] * weights[i] ** 2
    for i in range(size):
        for j in range(size):
            first, second = explained[i, j], among_sums[own[i], own[j]] * slopes[i] * slopes[j]
            if own[i] == own[j]:
                both = weights[i] * weights[j]
                first += errors[0, i] * ((i == j) - both * errors[0, j] / totals[0, own[i]])
                second += errors[1, i] * ((i == j) - both * errors[1, j] / totals[1, own[i]])
            sample[i, j] += on_all_sums * (first - sample[i, j]) + on_own_sum * (
                second - sample[i, j]
            )
