"""The tests of a pooled fit by maximum likelihood, scaled as in Satorra and Bentler (1994)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.inference.factor_models._pooled_fit import PooledFit, ScaledTest
from sklearn_itemimpute.psychometrics import FactorFit, LinearMap

# Residuals that are so much smaller give the least-squares statistic, and rounding does not show.
_SMALLEST_MULTIPLIER = 0.02


class _Expectation(NamedTuple):
    """The mean of a chi-square under a true model, and what it would be with nothing missing."""

    total: float
    within: float


@dataclass(frozen=True, eq=False)
class PooledLikelihoodFit(PooledFit):
    """A fit to means and covariances.

    Attributes
    ----------
    within_model_trace, within_baseline_trace : float
        The means, over the imputations, of the traces that ``WithinVariances`` describes.
    proportion_complete : float
        The proportion of rows in which no item of the model was imputed.
    """

    within_model_trace: float
    within_baseline_trace: float
    proportion_complete: float

    def test(self, freer: FactorFit | None = None) -> ScaledTest:
        """Test the model against a freer one, or else against the saturated model.

        Missing answers make the residuals larger than the sample's size would, and the likelihood
        ratio then grows faster than their square. So it is taken at smaller residuals, and scaled
        up again. With every row complete that is the likelihood ratio itself. With none, it is the
        reweighted least-squares statistic of Browne (1974).
        """
        expected = self._expected_statistic(self.sensitivity)
        df = self.fit.df
        multiplier = max(self.proportion_complete, _SMALLEST_MULTIPLIER)
        closer_fit = self.fit.with_residuals_times(multiplier)
        likelihood_ratio = closer_fit.statistic
        if freer is not None:
            # Both at the same estimates. With each model's own, the scale would shrink as the
            # difference grows (Satorra & Bentler, 2010).
            of_freer = self._expected_statistic(self.fit.information(freer.parameters).inverse)
            expected = _Expectation(
                total=expected.total - of_freer.total, within=expected.within - of_freer.within
            )
            df -= freer.df
            closer_freer_fit = replace(closer_fit, parameters=freer.parameters).refit()
            likelihood_ratio -= closer_freer_fit.statistic
        scaling = expected.total / df
        return ScaledTest(
            statistic=max(likelihood_ratio, 0.0) / multiplier**2 / scaling,
            df=df,
            scaling=scaling,
            unit=scaling,
            fmi=1 - expected.within / expected.total,
        )

    def baseline_noncentrality(self) -> float:
        """Return its chi-square, the sum of -n log|correlations|, less the mean of that."""
        statistic = 0.0
        between_squares = 0.0
        for average, imputations in zip(self.fit.samples, self.moments, strict=True):
            sds = np.sqrt(average.covariance.diagonal())
            _, log_determinant = np.linalg.slogdet(average.covariance / sds / sds[:, None])
            statistic -= average.n * log_determinant
            covariances = np.array([imputed.covariance for imputed in imputations])
            deviations = (covariances - average.covariance) / sds / sds[:, None]
            between_squares += average.n * np.sum(np.tril(deviations, -1) ** 2)
        return statistic - self.total(self.within_baseline_trace, between_squares)

    def _test_against_saturated(self) -> ScaledTest:
        return self.test()

    def _expected_statistic(self, sensitivity: LinearMap) -> _Expectation:
        """Return the mean of the chi-square, if the model with this sensitivity is true.

        It is Satorra and Bentler's trace of U Gamma: the moments' variance, less the part of it
        that the free parameters absorb.
        """
        within = self.within_model_trace - sensitivity.trace_with(self.within_gradient)
        deviations = self.gradient_deviations
        absorbed_squares = np.sum(deviations * sensitivity.apply(deviations))
        total = self.total(within, self._between_squares - absorbed_squares)
        return _Expectation(total=total, within=within)

    @cached_property
    def _between_squares(self) -> float:
        """The weighted squared distances of the imputations' moments from their mean."""
        between_squares = 0.0
        groups = zip(self.fit.implied, self.fit.samples, self.moments, strict=True)
        for implied, average, imputations in groups:
            whitener = whitener_of(implied.covariance)
            means = np.array([imputed.mean for imputed in imputations])
            covariances = np.array([imputed.covariance for imputed in imputations])
            covariance_deviations = whitener.T @ (covariances - average.covariance) @ whitener
            squares = np.sum(covariance_deviations**2) / 2
            if self.fit.model.has_means:
                squares += np.sum(((means - average.mean) @ whitener) ** 2)
            between_squares += average.n * squares
        return between_squares


def whitener_of(covariance: FloatArray) -> FloatArray:
    """Return what makes items with this covariance matrix uncorrelated, with variance 1."""
    return np.linalg.inv(np.linalg.cholesky(covariance)).T
