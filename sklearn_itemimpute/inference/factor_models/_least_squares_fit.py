"""The test of a pooled fit by least squares, scaled and shifted (Asparouhov & Muthén, 2010).

Under a true model, the sum of squares has the mean tr(U Gamma) and the variance 2 tr((U Gamma)²).
Gamma is the correlations' covariance matrix, and U holds the weights, less what the free parameters
absorb. The statistic is moved and stretched until it has a chi-square's mean and variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.inference.factor_models._pooled_fit import PooledFit, ScaledTest
from sklearn_itemimpute.psychometrics import (
    FactorFit,
    GroupMoments,
    LeastSquaresDerivatives,
    pairs_of,
)


@dataclass(frozen=True, eq=False)
class PooledLeastSquaresFit(PooledFit):
    """A fit to one group's polychoric correlations.

    Attributes
    ----------
    within : ndarray of shape (n_pairs, n_pairs)
        The mean, over the imputations, of the correlations' covariance matrix.
    weights : ndarray of shape (n_pairs,)
        Each squared residual's in the sum of squares.
    to_gradient : ndarray of shape (n_pairs, n_entries)
        How each correlation moves the gradient.
    """

    within: FloatArray
    weights: FloatArray
    to_gradient: FloatArray

    @classmethod
    def from_fit(
        cls, fit: FactorFit, moments: Sequence[GroupMoments], within: FloatArray, design_df: float
    ) -> "PooledLeastSquaresFit":
        """Carry the correlations' covariance matrix over to the gradient."""
        (sample,) = fit.samples
        (derivatives,) = fit.derivatives
        assert isinstance(derivatives, LeastSquaresDerivatives)
        weights = sample.n * derivatives.weights
        to_gradient = weights[:, None] * derivatives.of_pairs
        return cls(
            fit=fit,
            moments=[moments],
            within_gradient=to_gradient.T @ within @ to_gradient,
            design_df=design_df,
            within=within,
            weights=weights,
            to_gradient=to_gradient,
        )

    def baseline_noncentrality(self) -> float:
        """Return the misfit of correlations of 0, which leave no parameter free."""
        correlations = pairs_of(self.fit.samples[0].covariance)
        no_parameters = np.zeros(self.within_gradient.shape)
        test = self._test(self.weights @ correlations**2, len(correlations), no_parameters)
        return test.noncentrality

    def _test_against_saturated(self) -> ScaledTest:
        return self._test(self.fit.statistic, self.fit.df, self.sensitivity.blocks)

    def _test(self, sum_of_squares: float, df: int, sensitivity: FloatArray) -> ScaledTest:
        """With K for ``to_gradient`` and S for the sensitivity, U is diag(weights) - K S K'."""
        weights, within, to_gradient = self.weights, self.within, self.to_gradient
        absorbed = sensitivity @ self.within_gradient
        with_gradient = within @ to_gradient
        within_trace = weights @ within.diagonal() - absorbed.trace()
        within_square = (
            weights @ np.einsum("ij,ij,j->i", within, within, weights)
            - 2 * np.sum((with_gradient @ sensitivity) * weights[:, None] * with_gradient)
            + np.sum(absorbed * absorbed.T)
        )

        # The deviations are scaled so that their products sum to Rubin's (1 + 1/m) B.
        (imputations,) = self.moments
        correlations = np.array([pairs_of(imputed.covariance) for imputed in imputations])
        deviations = (correlations - correlations.mean(axis=0)) * np.sqrt(self.total(0.0, 1.0))
        residuals = weights * deviations - deviations @ to_gradient @ sensitivity @ to_gradient.T
        products = residuals @ deviations.T
        mixed = np.sum((residuals @ within) * residuals)

        mean = within_trace + products.trace()
        half_variance = within_square + 2 * mixed + _between_square(products, df)
        scaling = np.sqrt(half_variance / df)
        return ScaledTest(
            statistic=max(df + (sum_of_squares - mean) / scaling, 0.0),
            df=df,
            scaling=scaling,
            unit=scaling / np.sqrt(within_square / df),
            fmi=1 - within_trace / mean,
        )


def _between_square(products: FloatArray, df: int) -> float:
    """Return what tr((U B)²) adds to the statistic's variance, given the m x m products under U.

    With few imputations, B has a low rank, and its own square is far too large. This is
    Srivastava's (2005) unbiased estimate, kept at or above its value for equal eigenvalues. The
    error of tr(U B), which is subtracted from the statistic, adds one part in m - 1.
    """
    rank = len(products) - 1
    trace = products.trace()
    square = trace**2 / df
    if rank > 1:
        excess = np.sum(products**2) - trace**2 / rank
        square = max(square, excess * rank**2 / (rank - 1) / (rank + 2))
    return float(square * (1 + 1 / rank))
