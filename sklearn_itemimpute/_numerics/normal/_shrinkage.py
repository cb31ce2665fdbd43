"""Shrink the relations of the items within their sums, and keep those of the sums."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dposv

from sklearn_itemimpute._numerics.compiled import kernel
from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._numerics.normal._sample import IncompleteSample, Moments, usual_count
from sklearn_itemimpute._numerics.normal._sum_priors import SeparablePrior, SumPrior
from sklearn_itemimpute._numerics.normal._sums import PEOPLE_PER_SUM, Sums
from sklearn_itemimpute._utils import FloatArray, IntArray

# The manual's methods page gives the measured sensitivity to these five.
# To predict, the prior is worth this many people per column.
PRIOR_PEOPLE_PER_COLUMN = 3.0
# For draws it fades once there are this many people per column, so that tests keep their power.
PEOPLE_PER_COLUMN_TO_FADE = 3.0
# An item has few slopes on the other sums, and many error covariances. So their prior is weaker.
CROSS_LOADING_PRIOR = 0.25
# The answers and the prior together must come to this many people per contrast within a sum,
FEWEST_PEOPLE_PER_CONTRAST = 4.0
# and to this many per sum.
FEWEST_PEOPLE_PER_SUM = float(PEOPLE_PER_SUM)

# However rare a column is, its answers and the prior come to this many people per predictor.
_FEWEST_PEOPLE_PER_PREDICTOR = 2.0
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
    depends only on its own sum. All three give the sums the same covariances. Only a column that
    has too few answers even for the sums first borrows people from the sums' ``prior``.

    Attributes
    ----------
    amount : float
        From 0 to 1: the weight of the two simpler versions together. It is more than was asked
        for if the columns could otherwise fit the answers by chance.
    borrowed : ndarray of shape (n_columns,)
        How many people the sums' prior counts as, in each column.
    n_free_sums, n_predictors : float
        The effective numbers of sums, and of all columns, that predict each column.
    """

    def __init__(
        self,
        sums: Sums,
        amount: float,
        answer_counts: FloatArray,
        n_rows: int,
        prior: SumPrior | None = None,
    ) -> None:
        n_answers = usual_count(answer_counts, n_rows)
        n_contrasts = len(answer_counts) - len(sums)
        for_contrasts = max(FEWEST_PEOPLE_PER_CONTRAST * n_contrasts - n_answers, 0.0)
        for_sums = max(FEWEST_PEOPLE_PER_SUM * len(sums) - n_answers, 0.0)
        self.sums = sums
        self.prior = prior or _prior_without_design(sums, answer_counts)
        self.amount = max(amount, for_contrasts / (for_contrasts + n_rows))
        self.n_free_sums = len(sums) * n_answers / (n_answers + for_sums)
        self.n_predictors = self.n_free_sums + (1 - self.amount) * n_contrasts
        for_column = _FEWEST_PEOPLE_PER_PREDICTOR * self.n_predictors - answer_counts
        self.borrowed = np.maximum(for_column, for_sums)
        self._kept = n_rows / (n_rows + self.borrowed)
        self._matrix = sums.matrix
        weaker = CROSS_LOADING_PRIOR * self.amount
        self._own_sum_only = weaker / (weaker + 1 - self.amount)

    def apply(self, moments: Moments) -> Normal:
        """Return the normal model with the shrunken covariances."""
        covariance = moments.covariance * (1 - 2 * _TINY)
        np.fill_diagonal(covariance, np.maximum(moments.covariance.diagonal(), _TINY))
        if self.borrowed.any():
            covariance = _towards(covariance, self._prior_centre(covariance), self._kept)
        with_sums = covariance @ self._matrix
        among_sums = self._matrix.T @ with_sums
        _, slopes, failed = dposv(among_sums, with_sums.T)
        if failed:
            raise np.linalg.LinAlgError("The sums' covariance matrix is singular.")
        mix_versions(
            covariance,
            with_sums @ slopes,
            with_sums,
            among_sums,
            self.sums.of_column,
            self.sums.weights,
            self.amount - self._own_sum_only,
            self._own_sum_only,
        )
        return Normal.from_moments(moments.mean, covariance)

    def _prior_centre(self, covariance: FloatArray) -> FloatArray:
        """Return the version in which the sums follow their prior, and each item its own sum."""
        own = self.sums.of_column
        with_sums = covariance @ self._matrix
        among_sums = self._matrix.T @ with_sums
        centre = covariance.copy()
        unused = np.zeros(covariance.shape)
        mix_versions(centre, unused, with_sums, among_sums, own, self.sums.weights, 0.0, 1.0)
        slopes = with_sums[np.arange(len(own)), own] / among_sums.diagonal()[own]
        change = self.prior.centre(among_sums) - among_sums
        return centre + change[np.ix_(own, own)] * slopes * slopes[:, None]


def _prior_without_design(sums: Sums, answer_counts: FloatArray) -> SeparablePrior:
    n_sums = len(sums)
    return SeparablePrior(
        scales=np.arange(n_sums),
        waves=np.zeros(n_sums, dtype=np.intp),
        is_lone=np.zeros(n_sums, dtype=bool),
        answer_counts=sums.averages(answer_counts),
    )


def _towards(covariance: FloatArray, centre: FloatArray, kept: FloatArray) -> FloatArray:
    """Return a weighted mean of two matrices, in which each column has a weight of its own.

    The columns are taken from the most to the least ``kept``. A column's weight then holds for its
    regression on the earlier ones, so a rare column changes nothing among the others.
    """
    if kept.min() == kept.max():
        return kept[0] * covariance + (1 - kept[0]) * centre
    order = np.argsort(-kept, kind="stable")
    in_order = np.ix_(order, order)
    cholesky = np.linalg.cholesky(centre[in_order])
    half_whitened = solve_triangular(cholesky, covariance[in_order], lower=True)
    whitened = solve_triangular(cholesky, half_whitened.T, lower=True)
    whitened *= np.minimum.outer(kept[order], kept[order])
    whitened += np.diag(1 - kept[order])
    mixed = np.empty(covariance.shape)
    mixed[in_order] = cholesky @ whitened @ cholesky.T
    return mixed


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
