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
# The two simpler versions of a covariance matrix, by what a column is regressed on.
_ALL_SUMS = 0
_OWN_SUM = 1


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
        self.sums = sums
        self._matrix = sums.matrix
        self.prior = _prior_without_design(sums, answer_counts) if prior is None else prior

        # The people whom the answers lack, and whom the prior must make up for.
        n_answers = usual_count(answer_counts, n_rows)
        n_contrasts = len(answer_counts) - len(sums)
        lacking_for_contrasts = max(FEWEST_PEOPLE_PER_CONTRAST * n_contrasts - n_answers, 0.0)
        lacking_for_sums = max(FEWEST_PEOPLE_PER_SUM * len(sums) - n_answers, 0.0)
        self.amount = max(amount, lacking_for_contrasts / (lacking_for_contrasts + n_rows))

        self.n_free_sums = len(sums) * n_answers / (n_answers + lacking_for_sums)
        self.n_predictors = self.n_free_sums + (1 - self.amount) * n_contrasts
        lacking_in_column = _FEWEST_PEOPLE_PER_PREDICTOR * self.n_predictors - answer_counts
        self.borrowed = np.maximum(lacking_in_column, lacking_for_sums)
        self._kept = n_rows / (n_rows + self.borrowed)

        against_cross_loadings = CROSS_LOADING_PRIOR * self.amount
        self._own_sum_only = against_cross_loadings / (against_cross_loadings + 1 - self.amount)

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
            with_sums @ slopes,  # What all the sums explain.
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
        sum_of = self.sums.of_column
        with_sums = covariance @ self._matrix
        among_sums = self._matrix.T @ with_sums
        centre = covariance.copy()
        unused = np.zeros(covariance.shape)
        mix_versions(centre, unused, with_sums, among_sums, sum_of, self.sums.weights, 0.0, 1.0)
        slopes = with_sums[np.arange(len(sum_of)), sum_of] / among_sums.diagonal()[sum_of]
        change = self.prior.centre(among_sums) - among_sums
        return centre + change[np.ix_(sum_of, sum_of)] * slopes * slopes[:, None]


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
    sum_of: IntArray,
    weights: FloatArray,
    on_all_sums: float,
    on_own_sum: float,
) -> None:
    """Mix into ``sample`` its two simpler versions, with these weights.

    ``explained`` is what all the sums explain, and ``sum_of`` has each column's sum. The errors are
    independent, except that their weighted sum is 0 within each sum. On the methods page, the
    errors' variances are d, and their totals w'Dw.
    """
    size = len(sample)
    slopes = np.empty(size)
    errors = np.empty((2, size))
    totals = np.zeros((2, size))
    for i in range(size):
        slopes[i] = with_sums[i, sum_of[i]] / among_sums[sum_of[i], sum_of[i]]
        for version in range(2):
            if version == _ALL_SUMS:
                explained_variance = explained[i, i]
            else:
                explained_variance = slopes[i] * with_sums[i, sum_of[i]]
            residual_variance = max(sample[i, i] - explained_variance, _TINY)
            errors[version, i] = residual_variance / max(1 - weights[i] ** 2, _TINY)
            totals[version, sum_of[i]] += errors[version, i] * weights[i] ** 2
    for i in range(size):
        for j in range(size):
            by_all_sums = explained[i, j]
            by_own_sum = among_sums[sum_of[i], sum_of[j]] * slopes[i] * slopes[j]
            if sum_of[i] == sum_of[j]:
                identity = i == j
                both_weights = weights[i] * weights[j]
                share = both_weights * errors[_ALL_SUMS, j] / totals[_ALL_SUMS, sum_of[i]]
                by_all_sums += errors[_ALL_SUMS, i] * (identity - share)
                share = both_weights * errors[_OWN_SUM, j] / totals[_OWN_SUM, sum_of[i]]
                by_own_sum += errors[_OWN_SUM, i] * (identity - share)
            towards_all_sums = on_all_sums * (by_all_sums - sample[i, j])
            towards_own_sum = on_own_sum * (by_own_sum - sample[i, j])
            sample[i, j] += towards_all_sums + towards_own_sum
