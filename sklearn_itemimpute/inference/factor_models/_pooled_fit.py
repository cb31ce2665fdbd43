"""Fit factor models once, to the mean of the imputations' moments, and find their variances.

The moments' sampling variance follows Rubin's rules. It gives sandwich standard errors, and scales
the chi-square as in Satorra and Bentler (1994). See Lee and Cai (2012), and Chung and Cai (2019).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import chdtrc

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.inference.factor_models._within import WithinVariances
from sklearn_itemimpute.psychometrics import FactorFit, FreeParameters, GroupMoments

_Variance = TypeVar("_Variance", float, FloatArray)

# Residuals that are so much smaller give the least-squares statistic, and rounding does not show.
_SMALLEST_MULTIPLIER = 0.02


class Expectation(NamedTuple):
    """The mean of a chi-square under a true model, and what it would be with nothing missing."""

    total: float
    within: float


class ScaledTest(NamedTuple):
    """A likelihood-ratio test, and the fraction of its information that is missing."""

    unscaled: float
    df: int
    scaling: float
    fmi: float

    @property
    def statistic(self) -> float:
        """The chi-square, divided by its ``scaling``."""
        return self.unscaled / self.scaling

    @property
    def p_value(self) -> float:
        """The p-value of the scaled chi-square."""
        return float(chdtrc(self.df, self.statistic))


@dataclass(frozen=True, eq=False)
class PooledFit:
    """A fit, each of its groups' moments in each imputation, and the variances within those.

    ``proportion_complete`` is the proportion of rows in which no item of the model was imputed.
    """

    fit: FactorFit
    moments: Sequence[Sequence[GroupMoments]]
    within: WithinVariances
    proportion_complete: float

    @property
    def n_imputations(self) -> int:
        """The number of completed tables."""
        return len(self.moments[0])

    @cached_property
    def gradient_deviations(self) -> FloatArray:
        """How far each imputation's gradient (a row) lies from their mean."""
        by_group = []
        groups = zip(self.fit.derivatives, self.fit.samples, self.moments, strict=True)
        for derivatives, average, imputations in groups:
            deviations = []
            for imputed in imputations:
                per_person = derivatives.gradient_change(
                    imputed.mean - average.mean, imputed.covariance - average.covariance
                )
                deviations.append(average.n * per_person)
            by_group.append(deviations)
        return np.hstack(by_group)

    @cached_property
    def gradient_variance(self) -> FloatArray:
        """The total covariance matrix of the gradient."""
        between_squares = self.gradient_deviations.T @ self.gradient_deviations
        return self._total(self.within.gradient, between_squares)

    @cached_property
    def _model_trace(self) -> float:
        """The total variance of the moments, in the metric of the model's weight matrix."""
        between_squares = 0.0
        groups = zip(self.within.whiteners, self.fit.samples, self.moments, strict=True)
        for whitener, average, imputations in groups:
            means = np.array([imputed.mean for imputed in imputations])
            covariances = np.array([imputed.covariance for imputed in imputations])
            mean_deviations = (means - average.mean) @ whitener
            covariance_deviations = whitener.T @ (covariances - average.covariance) @ whitener
            squares = np.sum(mean_deviations**2) + np.sum(covariance_deviations**2) / 2
            between_squares += average.n * squares
        return self._total(self.within.model_trace, between_squares)

    @cached_property
    def expected_baseline_statistic(self) -> float:
        """The mean of the baseline model's chi-square, if the items are unrelated."""
        between_squares = 0.0
        for average, imputations in zip(self.fit.samples, self.moments, strict=True):
            covariances = np.array([imputed.covariance for imputed in imputations])
            sds = np.sqrt(average.covariance.diagonal())
            deviations = (covariances - average.covariance) / sds / sds[:, None]
            between_squares += average.n * np.sum(np.tril(deviations, -1) ** 2)
        return self._total(self.within.baseline_trace, between_squares)

    def _total(self, within_sum: _Variance, between_squares: _Variance) -> _Variance:
        """Return Rubin's total variance: within + (1 + 1/m) between."""
        m = self.n_imputations
        return within_sum / m + (1 + 1 / m) * between_squares / (m - 1)

    def expected_statistic(self, parameters: FreeParameters | None = None) -> Expectation:
        """Return the mean of the chi-square, if the model with these free parameters is true.

        It is Satorra and Bentler's trace of U Gamma: the moments' variance, less the part of it
        that the free parameters absorb.
        """
        sensitivity = self.fit.sensitivity(parameters)
        total = self._model_trace - np.sum(sensitivity * self.gradient_variance)
        within_sum = self.within.model_trace - np.sum(sensitivity * self.within.gradient)
        return Expectation(total=total, within=within_sum / self.n_imputations)

    @cached_property
    def test_of_fit(self) -> ScaledTest | None:
        """The test against the saturated model, if the model has degrees of freedom."""
        return self.test() if self.fit.df else None

    def test(self, freer: FactorFit | None = None) -> ScaledTest:
        """Test the model against a freer one, or else against the saturated model.

        Missing answers make the residuals larger than the sample's size would, and the likelihood
        ratio then grows faster than their square. So it is taken at smaller residuals, and scaled
        up again. With every row complete that is the likelihood ratio itself. With none, it is the
        reweighted least-squares statistic of Browne (1974).
        """
        expected = self.expected_statistic()
        df = self.fit.df
        multiplier = max(self.proportion_complete, _SMALLEST_MULTIPLIER)
        closer_fit = self.fit.with_residuals_times(multiplier)
        likelihood_ratio = closer_fit.statistic
        if freer is not None:
            # Both at the same estimates. With each model's own, the scale would shrink as the
            # difference grows (Satorra & Bentler, 2010).
            expected_of_freer = self.expected_statistic(freer.parameters)
            expected = Expectation(
                total=expected.total - expected_of_freer.total,
                within=expected.within - expected_of_freer.within,
            )
            df -= freer.df
            closer_freer_fit = replace(closer_fit, parameters=freer.parameters).refit()
            likelihood_ratio -= closer_freer_fit.statistic
        return ScaledTest(
            unscaled=max(likelihood_ratio, 0.0) / multiplier**2,
            df=df,
            scaling=expected.total / df,
            fmi=1 - expected.within / expected.total,
        )
