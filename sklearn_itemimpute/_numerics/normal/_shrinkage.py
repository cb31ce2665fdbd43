"""Shrink the relations of the items within their sums, and keep those of the sums."""

import numpy as np

from sklearn_itemimpute._numerics.normal._e_step import Moments
from sklearn_itemimpute._numerics.normal._matrices import among, diagonal, transposed
from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._numerics.normal._sample import IncompleteSample, usual_count
from sklearn_itemimpute._numerics.normal._sum_priors import SeparablePrior, SumPrior
from sklearn_itemimpute._numerics.normal._sums import PEOPLE_PER_SUM, Sums
from sklearn_itemimpute._utils import FloatArray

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
        self.sums = sums
        self._matrix = sums.matrix
        self._error_per_residual = 1 / np.maximum(1 - sums.weights[:, None] ** 2, _TINY)
        self._is_member = sums.of_column[:, None] == np.arange(len(sums))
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
        """Return the normal model with the shrunken covariances, or one for each of the moments."""
        covariance = moments.covariance * (1 - 2 * _TINY)
        diagonal(covariance)[:] = np.maximum(diagonal(moments.covariance), _TINY)
        if self.borrowed.any():
            covariance = _towards(covariance, self._prior_centre(covariance), self._kept)
        with_sums = covariance @ self._matrix
        among_sums = self._matrix.T @ with_sums
        np.linalg.cholesky(among_sums)  # This raises if the sums have no distribution.
        on_all_sums = with_sums @ np.linalg.inv(among_sums)
        slopes = np.array([on_all_sums, self._slopes_on_own_sum(with_sums, among_sums)])
        weights = np.array([self.amount - self._own_sum_only, self._own_sum_only])
        shrunken = self._sum_of_versions(weights, slopes, among_sums, diagonal(covariance))
        covariance *= 1 - self.amount
        shrunken += covariance
        return Normal.from_moments(moments.mean, shrunken)

    def _slopes_on_own_sum(self, with_sums: FloatArray, among_sums: FloatArray) -> FloatArray:
        return self._is_member * with_sums / diagonal(among_sums)[..., None, :]

    def _sum_of_versions(
        self, weights: FloatArray, slopes: FloatArray, among_sums: FloatArray, variances: FloatArray
    ) -> FloatArray:
        """Return the weighted sum of some versions, each given by its columns' slopes on the sums.

        Their errors are independent, except that their weighted sum is 0 within each sum. On the
        methods page, the errors' variances are d, and their totals w'Dw.
        """
        weights = weights.reshape(-1, *[1] * (slopes.ndim - 1))
        with_sums = slopes @ among_sums
        residual_variances = np.maximum(variances - (with_sums * slopes).sum(axis=-1), _TINY)
        errors = residual_variances[..., None] * self._error_per_residual
        errors_with_sums = errors * self._matrix
        totals = (errors_with_sums * self._matrix).sum(axis=-2, keepdims=True)
        # One product gives, over all versions, what the sums explain less Dww'D / w'Dw.
        left = [*(weights * with_sums), *(-weights / totals * errors_with_sums)]
        right = [*slopes, *errors_with_sums]
        total = np.concatenate(left, axis=-1) @ transposed(np.concatenate(right, axis=-1))
        diagonal(total)[:] += (weights * errors).sum(axis=0)[..., 0]
        return total

    def _prior_centre(self, covariance: FloatArray) -> FloatArray:
        """Return the version in which the sums follow their prior, and each item its own sum."""
        with_sums = covariance @ self._matrix
        among_sums = self._matrix.T @ with_sums
        slopes = self._slopes_on_own_sum(with_sums, among_sums)
        centre = slopes @ (self.prior.centre(among_sums) - among_sums) @ transposed(slopes)
        centre += self._sum_of_versions(np.ones(1), slopes[None], among_sums, diagonal(covariance))
        return centre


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
    cholesky = np.linalg.cholesky(among(centre, order))
    inverse = np.linalg.inv(cholesky)
    whitened = inverse @ among(covariance, order) @ transposed(inverse)
    whitened *= np.minimum.outer(kept[order], kept[order])
    whitened += np.diag(1 - kept[order])
    return among(cholesky @ whitened @ transposed(cholesky), np.argsort(order))
