"""The sampling variance of a factor model's gradient and moments, within the imputations."""

from collections.abc import Sequence

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.inference.factor_models._likelihood_fit import whitener_of
from sklearn_itemimpute.inference.pooling import Domain, SurveyDomain
from sklearn_itemimpute.psychometrics import (
    FactorFit,
    GroupMatrix,
    Influence,
    NormalDerivatives,
    block_diagonal,
    centre,
)


class WithinVariances:
    """Sums over the imputations of the variances within each.

    Attributes
    ----------
    gradient : matrix of shape (n_entries, n_entries)
        The covariance matrix of the log likelihood's gradient, by every entry of every group.
    model_trace, baseline_trace : float
        The trace of W Gamma, where Gamma is the covariance matrix of the moments, and W is their
        normal-theory weight matrix: under the model, and under the baseline of unrelated items.
        The baseline fits the means and variances exactly, so only the covariances count there.
    df : float
        The design's degrees of freedom: the smallest in any imputation, and not a sum.
    """

    def __init__(self, fit: FactorFit) -> None:
        self.fit = fit
        self.gradient: GroupMatrix = 0
        self.model_trace = 0.0
        self.baseline_trace = 0.0
        self.df = np.inf
        self._whiteners = [whitener_of(implied.covariance) for implied in fit.implied]

    def add(self, scores: Sequence[FloatArray], domains: Sequence[Domain], whole: Domain) -> None:
        """Add one completed table, given group by group. ``whole`` is all those groups' domain."""
        influences = []
        for group, (sample, domain) in enumerate(zip(self.fit.samples, domains, strict=True)):
            centred, weights = centre(scores[group], domain.weights)
            derivatives = self.fit.derivatives[group]
            assert isinstance(derivatives, NormalDerivatives)
            gradients = _gradient_per_person(centred, derivatives)
            influences.append(sample.n * _influence_on_means(gradients, weights).values)

            whitened = centred @ self._whiteners[group]
            self.model_trace += sample.n * _variance_of_covariances(whitened, weights, domain)
            if self.fit.model.has_means:
                self.model_trace += sample.n * _variance_of_means(whitened, weights, domain)
            standardised = centred / np.sqrt(sample.covariance.diagonal())
            self.baseline_trace += sample.n * _variance_of_products(standardised, weights, domain)

        # A person moves only their own group's entries, but a cluster may span several groups.
        values = block_diagonal(influences)
        influence = Influence(estimates=np.zeros(0), values=values, counts=np.array([np.inf]))
        self.gradient += whole.covariance(influence)
        self.df = min(self.df, whole.df_of_design)


def _gradient_per_person(centred: FloatArray, derivatives: NormalDerivatives) -> FloatArray:
    """Return each person's term of the gradient, up to a constant."""
    from_covariances = (centred @ derivatives.weighted_u) * (centred @ derivatives.weighted_v)
    from_means = centred @ derivatives.weighted_of_mean
    return from_covariances + from_means


def _variance_of_covariances(whitened: FloatArray, weights: FloatArray, domain: Domain) -> float:
    """Return the summed variances of the mean squares and mean products.

    A square counts half, because the square of a standard normal variable has variance 2.
    """
    of_squares = _variance_of_means(whitened**2, weights, domain) / 2
    return of_squares + _variance_of_products(whitened, weights, domain)


def _variance_of_products(values: FloatArray, weights: FloatArray, domain: Domain) -> float:
    """Return the summed variances of the mean products of each two columns."""
    if isinstance(domain, SurveyDomain):
        total = 0.0
        for column in range(1, values.shape[1]):
            with_earlier_columns = values[:, :column] * values[:, [column]]
            total += _variance_of_means(with_earlier_columns, weights, domain)
        return total
    # The weights are equal, so two matrix products give the same sum.
    weighted_squares = values**2 * weights[:, None]
    mean_products = (values.T * weights) @ values
    variances = weighted_squares.T @ weighted_squares - mean_products**2 * (weights @ weights)
    return np.tril(variances, -1).sum()


def _variance_of_means(values: FloatArray, weights: FloatArray, domain: Domain) -> float:
    """Return the summed variances of the columns' means."""
    return domain.variances(_influence_on_means(values, weights)).sum()


def _influence_on_means(values: FloatArray, weights: FloatArray) -> Influence:
    """Return each person's influence on the columns' means.

    The count is infinite so that a variance divides by n, as in maximum likelihood, and not n - 1.
    """
    means = weights @ values
    influence = weights[:, None] * (values - means)
    return Influence(estimates=means, values=influence, counts=np.array([np.inf]))
