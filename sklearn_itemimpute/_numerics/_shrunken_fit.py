"""The shrunken normal model of an incomplete sample: its estimate, and its posterior."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._numerics._em import EMResult, burn_in, run_em
from sklearn_itemimpute._numerics._normal import Normal
from sklearn_itemimpute._numerics._sample import IncompleteSample, Moments
from sklearn_itemimpute._numerics._shrinkage import Shrinkage
from sklearn_itemimpute._utils import FloatArray, IntArray

_ROUGH_STEPS = 10
# Enough of each residual for the real ones to show when the shrinkage is chosen.
_ROUGHLY_KEPT = 0.7


@dataclass(frozen=True)
class ShrunkenFit:
    """A sample, its shrinkage, and EM's estimate under that."""

    sample: IncompleteSample
    shrinkage: Shrinkage
    em: EMResult
    normal: Normal

    @classmethod
    def estimate(
        cls, sample: IncompleteSample, term_of_column: IntArray, max_steps: int, tol: float
    ) -> "ShrunkenFit":
        """Fit it. ``owner`` gives each column's variable, up to the covariates at the end."""
        counts = sample.pair_counts[: len(term_of_column), : len(term_of_column)]
        start = sample.pairwise_moments()
        even = Shrinkage.even(start.covariance, counts, _ROUGHLY_KEPT)
        rough = run_em(sample, even.apply, start, _ROUGH_STEPS, sample.n_rows**-0.5 / 2)
        shrinkage = Shrinkage.choose(
            rough.moments.covariance, counts, sample.n_rows, term_of_column, _ROUGHLY_KEPT
        )
        em = run_em(sample, shrinkage.apply, rough.moments, max_steps, tol)
        em = em._replace(rate=max(em.rate, rough.rate))
        return cls(sample, shrinkage, em, shrinkage.apply(em.moments))

    def maximise(self, moments: Moments) -> Normal:
        """Return the model of completed rows with these moments."""
        return self.shrinkage.apply(moments)

    def posterior(self, n_draws: int, rng: np.random.Generator) -> Iterator[Normal]:
        """Yield a chain of draws, so far apart that the last has forgotten the estimate.

        A step draws the missing values, and reweights the rows by the Bayesian bootstrap. With k
        predictors and n rows, that alone gives the slopes too little variance, and the residuals
        too, each by about 2k / n. So the weights are spread wider, and the covariances scaled up.
        """
        sample, normal = self.sample, self.normal
        n_shrunk, n_factors = self.shrinkage.factors.axes.shape
        n_predictors = n_factors + sample.size - n_shrunk
        # Without this limit, a mostly imputed column's variance would grow without bound.
        fitted_share = min(n_predictors, sample.pair_counts.diagonal().min() / 5) / sample.n_rows
        shape = (1 - fitted_share) ** 2
        widening = 1 / (1 - fitted_share) / (1 - fitted_share / shape)
        between = math.ceil(burn_in(sample, self.em.rate) / n_draws)
        for _ in range(n_draws):
            for _ in range(between):
                mean, covariance = sample.resampled_moments(normal, shape, rng)
                normal = self.maximise(Moments(mean, widening * covariance))
            yield normal

    def without(self, rows: FloatArray) -> Normal:
        """Return, nearly, the estimate had the sample lacked these of its rows."""
        others = self.sample.n_rows - np.count_nonzero(~np.isnan(rows).all(axis=1))
        if others < 2:
            return self.normal
        products = self.sample.n_rows * self.em.moments.covariance
        products -= self.normal.expected_scatter(rows[~np.isnan(rows).all(axis=1)])
        return self.maximise(Moments(self.normal.mean, products / others))
