"""A confirmatory factor analysis of imputed items."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, TabularResult, columns_of, notes_of
from sklearn_itemimpute.inference.factor_models._checks import (
    warn_of_flattered_fit,
    warn_of_improper_solution,
    warn_of_missing_information,
)
from sklearn_itemimpute.inference.factor_models._factor_data import FitToGroups
from sklearn_itemimpute.inference.factor_models._fit_indices import ModelFit, summarise_fit
from sklearn_itemimpute.inference.factor_models._pooled_fit import PooledFit
from sklearn_itemimpute.inference.factor_models._specification import Factors, Pairs, factor_data
from sklearn_itemimpute.inference.pooling import rubin_exact_fmi
from sklearn_itemimpute.inference.rules import PooledEstimate, choose, take, transform_back
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import FactorFit, FactorModel


@dataclass(frozen=True, repr=False, eq=False)
class PooledCFA(TabularResult):
    """A confirmatory factor analysis after imputation. It prints as one table.

    Attributes
    ----------
    loadings : PooledEstimate
        Standardised, and named (factor, item). A reversed item is reverse-scored.
    factor_correlations : PooledEstimate
        Named (factor, factor).
    error_covariances : PooledEstimate
        In the items' units, and named (item, item).
    fit : ModelFit
    n_people : int

    See Also
    --------
    pool_cfa : Returns this.
    """

    loadings: PooledEstimate
    factor_correlations: PooledEstimate
    error_covariances: PooledEstimate
    fit: ModelFit
    n_people: int
    _all: PooledEstimate

    def _row_names(self) -> Sequence[object]:
        return self._all.names

    def _row_labels(self) -> Sequence[object]:
        return self._all.labels or ()

    def _columns(self) -> Mapping[str, Any]:
        _, columns = columns_of(self._all)
        shown = ("estimate", "std_error", "ci_low", "ci_high", "fmi")
        return {name: columns[name] for name in shown}

    def _notes(self) -> list[str]:
        about = f"Standardised loadings and factor correlations, on {self.n_people:,} rows."
        return [about, str(self.fit), *notes_of(self._all)]


def pool_cfa(
    imputations: Imputations,
    factors: Factors = None,
    *,
    cross_loadings: Pairs = (),
    error_covariances: Pairs = (),
    by: Any = None,
    confidence: float = 0.95,
) -> PooledCFA:
    """Fit a confirmatory factor model, with a test of its fit.

    The model is fitted once, by maximum likelihood, to the mean of the imputations' covariance
    matrices. The standard errors and the test allow for the missing answers, for scores that are
    not normal, and for the codebook's weights, strata and clusters. Without missing answers they
    are those of lavaan's ``estimator="MLM"``. The items count as numbers, and the factors may
    correlate. Someone to whom an item does not apply is left out.

    Parameters
    ----------
    imputations : Imputations
    factors : dict of {name: list of items}, or list of scales, default=None
        By default, each of the codebook's scales is a factor.
    cross_loadings : list of (factor, item), default=()
        Further loadings.
    error_covariances : list of (item, item), default=()
        Items that have more in common than their factors.
    by : column or list of columns, default=None
        Fit the model within each of its groups.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledCFA, or with ``by`` a GroupedResults of them

    See Also
    --------
    pool_invariance : Test whether the model is the same in several groups.
    pool_loadings : Explore the structure, without a model.

    References
    ----------
    Chung, S., & Cai, L. (2019). Alternative multiple imputation inference for categorical
    structural equation modeling. Multivariate Behavioral Research, 54.

    Lee, T., & Cai, L. (2012). Alternative multiple imputation inference for mean and covariance
    structure modeling. Journal of Educational and Behavioral Statistics, 37.

    Satorra, A., & Bentler, P. M. (1994). Corrections to test statistics and standard errors in
    covariance structure analysis. In Latent variables analysis. Sage.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_cfa
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> result = pool_cfa(imputations, error_covariances=[("A1", "A2")])
    >>> result.fit.df, result.factor_correlations.names
    (86, [('A', 'B'), ('A', 'C'), ('B', 'C')])
    """
    data = factor_data(imputations, factors, cross_loadings, error_covariances, by, "pool_cfa")
    grouping = data.completed.analysis.grouping
    fits = []
    for key in data.moments:
        group = grouping.describe(key)
        try:
            fit = FactorFit.estimate(data.model, data.samples([key]))
        except ValueError as error:
            message = f"Where {group}: {error}" if key else str(error)
            raise ValueError(message) from None
        warn_of_improper_solution(fit, [group])
        fits.append(FitToGroups([key], fit))
    warn_of_flattered_fit(data)
    pooled_fits = data.pool(fits)
    warn_of_missing_information(pooled_fits)

    item_labels = [data.completed.labels[column] for column in data.columns]
    results = {
        key: _pooled_cfa(pooled, item_labels, confidence)
        for key, pooled in zip(data.moments, pooled_fits, strict=True)
    }
    return grouping.gather(results)


def _pooled_cfa(pooled: PooledFit, item_labels: Sequence[str], confidence: float) -> PooledCFA:
    """Return one group's result: the loadings, then the correlations, then the covariances."""
    model = pooled.fit.model
    in_f = model.entries.factor_covariances
    in_e = model.entries.error_covariances
    loadings = model.entries.loadings.positions
    # The factors have variance 1, so their covariances are correlations.
    correlations = in_f.positions[~in_f.is_diagonal]
    error_covariances = in_e.positions[~in_e.is_diagonal]
    reported = np.hstack([loadings, correlations, error_covariances])

    estimates, jacobian = _standardise_loadings(pooled.fit, reported)
    # By the delta method, these say how a change in the gradient moves each estimate.
    slopes = jacobian @ pooled.fit.sensitivity()
    # A correlation is pooled as Fisher's z, unless it is impossible.
    is_on_z = np.isin(reported, correlations) & (np.abs(estimates) < 1)
    slopes[is_on_z] /= 1 - estimates[is_on_z, None] ** 2
    estimates[is_on_z] = np.arctanh(estimates[is_on_z])

    # Pool what each imputation would give, to first order, if it were fitted alone.
    by_imputation = estimates + pooled.gradient_deviations @ slopes.T
    within_sums = np.sum((slopes @ pooled.within.gradient) * slopes, axis=1)
    mean_within = within_sums[None] / pooled.n_imputations
    names, labels = _names_and_labels(model, item_labels)
    result = rubin_exact_fmi(by_imputation, mean_within, names, pooled.within.df, confidence)
    from_z = transform_back(result, np.tanh, lambda z: np.cosh(z) ** -2)
    result = replace(choose(is_on_z, from_z, result), labels=labels)

    first_correlation = len(loadings)
    first_covariance = len(loadings) + len(correlations)
    return PooledCFA(
        loadings=take(result, slice(first_correlation)),
        factor_correlations=take(result, slice(first_correlation, first_covariance)),
        error_covariances=take(result, slice(first_covariance, None)),
        fit=summarise_fit(pooled, with_means=False),
        n_people=round(pooled.fit.samples[0].n),
        _all=result,
    )


def _standardise_loadings(fit: FactorFit, reported: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return a one-group fit's reported entries, and their derivatives by all its entries.

    The loadings come first, and each is divided by its item's implied standard deviation. Its
    derivative is then (d loading - loading / variance * d variance / 2) / sd.
    """
    (values,) = fit.values
    (implied,) = fit.implied
    (derivatives,) = fit.derivatives
    estimates = values[reported]
    jacobian = np.eye(len(values))[reported]

    items = fit.model.entries.loadings.rows
    loadings = slice(len(items))
    variances = implied.covariance.diagonal()[items]
    # The diagonal of u v' + v u' is 2 u v.
    half_variance_derivatives = derivatives.u[items] * derivatives.v[items]
    jacobian[loadings] -= (estimates[loadings] / variances)[:, None] * half_variance_derivatives
    inverse_sds = variances**-0.5
    jacobian[loadings] *= inverse_sds[:, None]
    estimates[loadings] *= inverse_sds
    return estimates, jacobian


def _names_and_labels(
    model: FactorModel, item_labels: Sequence[str]
) -> tuple[list[tuple[object, object]], list[str]]:
    """Return the name by which each reported entry is looked up, and the label that is printed."""
    names = []
    labels = []
    in_l = model.entries.loadings
    for item, factor in zip(in_l.rows, in_l.columns, strict=True):
        names.append((model.factors[factor], model.items[item]))
        labels.append(f"{model.factors[factor]}: {item_labels[item]}")
    in_f = model.entries.factor_covariances
    for first, second in zip(in_f.rows, in_f.columns, strict=True):
        if first != second:
            names.append((model.factors[first], model.factors[second]))
            labels.append(f"{model.factors[first]} with {model.factors[second]}")
    for first, second in model.pairs:
        names.append((model.items[first], model.items[second]))
        labels.append(f"errors of {item_labels[first]} and {item_labels[second]}")
    return names, labels
