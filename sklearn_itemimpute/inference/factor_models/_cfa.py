"""A confirmatory factor analysis of imputed items."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FloatArray, IntArray, TabularResult, columns_of, notes_of
from sklearn_itemimpute.inference.factor_models._checks import (
    warn_of_few_clusters,
    warn_of_flattered_fit,
    warn_of_improper_solution,
    warn_of_missing_information,
    warn_of_unanswered_items,
)
from sklearn_itemimpute.inference.factor_models._factor_data import (
    CovarianceData,
    FactorData,
    FitToGroups,
)
from sklearn_itemimpute.inference.factor_models._fit_indices import ModelFit, summarise_fit
from sklearn_itemimpute.inference.factor_models._graded_response import graded_response
from sklearn_itemimpute.inference.factor_models._least_squares_fit import PooledLeastSquaresFit
from sklearn_itemimpute.inference.factor_models._ordinal_data import OrdinalData
from sklearn_itemimpute.inference.factor_models._pooled_fit import PooledFit
from sklearn_itemimpute.inference.factor_models._specification import Factors, Pairs, specify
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
        In the items' units, and named (item, item). An ordinal item's variance is 1.
    fit : ModelFit
    n_people : int
    thresholds : PooledEstimate or None
        Named (item, number), from 1. This and the rest are None unless the model is ordinal.
    discriminations : PooledEstimate or None
        Those of the graded response model, on the probit scale, and named as the loadings are.
    difficulties : PooledEstimate or None
        Those of that model, named as the thresholds are. An item with several factors has none.
    item_parameters : table or None
        The loadings and those three, with a row per item. It prints, and has ``to_frame``.
    categories : dict or None
        Each item's scores, between which its thresholds lie.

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
    _remarks: Sequence[str] = ()
    thresholds: PooledEstimate | None = None
    discriminations: PooledEstimate | None = None
    difficulties: PooledEstimate | None = None
    item_parameters: TabularResult | None = None
    categories: Mapping[Hashable, Sequence[float]] | None = None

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
        return [about, *self._remarks, str(self.fit), *notes_of(self._all)]


def pool_cfa(
    imputations: Imputations,
    factors: Factors = None,
    *,
    cross_loadings: Pairs = (),
    error_covariances: Pairs = (),
    ordinal: bool = False,
    by: Any = None,
    confidence: float = 0.95,
) -> PooledCFA:
    """Fit a confirmatory factor model, with a test of its fit.

    The model is fitted once, to the mean of the imputations' matrices. The standard errors and the
    test allow for the missing answers, for scores that are not normal, and for the codebook's
    weights, strata and clusters. Without missing answers they are those of lavaan's
    ``estimator="MLM"``, or ``"WLSMV"`` if ordinal. The factors may correlate. Someone to whom an
    item does not apply is left out.

    Parameters
    ----------
    imputations : Imputations
    factors : dict of {name: list of items}, or list of scales, default=None
        By default, each of the codebook's scales is a factor, except a total of other scales.
    cross_loadings : list of (factor, item), default=()
        Further loadings.
    error_covariances : list of (item, item), default=()
        Items that have more in common than their factors.
    ordinal : bool, default=False
        Fit polychoric correlations by diagonally weighted least squares, and add the thresholds
        and the graded response model. Otherwise the items count as numbers, and the fit is by
        maximum likelihood.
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
    pool_efa : Explore the structure.
    sklearn_itemimpute.plot.response_curves : Draws an ordinal item.

    References
    ----------
    Chung, S., & Cai, L. (2019). Alternative multiple imputation inference for categorical
    structural equation modeling. Multivariate Behavioral Research, 54.

    Lee, T., & Cai, L. (2012). Alternative multiple imputation inference for mean and covariance
    structure modeling. Journal of Educational and Behavioral Statistics, 37.

    Muthén, B. (1984). A general structural equation model with dichotomous, ordered categorical,
    and continuous latent variable indicators. Psychometrika, 49.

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
    check_scalar(ordinal, "ordinal", (bool, np.bool_))
    specification = specify(imputations, factors, cross_loadings, error_covariances, by, "pool_cfa")
    completed, columns, model, _ = specification
    data: FactorData = CovarianceData(completed, columns)
    remarks = specification.remarks
    if ordinal:
        data = OrdinalData(completed, columns)
        model = replace(model, has_means=False)
        remarks.append("The items are ordinal: diagonally weighted least squares, on polychorics.")
    data.require_size(model.entries.size)
    grouping = completed.analysis.grouping
    fits = []
    for key in data.moments:
        try:
            fit = FactorFit.estimate(model, [data.sample(key)])
        except ValueError as error:
            raise ValueError(f"{data.where(key)}{error}") from None
        warn_of_improper_solution(fit, [grouping.describe(key)])
        fits.append(FitToGroups([key], fit))
    warn_of_flattered_fit(data)
    pooled_fits = data.pool(fits)
    warn_of_missing_information(pooled_fits)
    warn_of_few_clusters(pooled_fits)
    warn_of_unanswered_items(data)
    remarks += data.describe_left_out()

    results = {}
    for key, pooled in zip(data.moments, pooled_fits, strict=True):
        result = _pooled_cfa(pooled, data.labels, confidence)
        result = replace(result, _remarks=[*remarks, *_describe_error_correlations(pooled.fit)])
        if isinstance(data, OrdinalData):
            assert isinstance(pooled, PooledLeastSquaresFit)
            graded = graded_response(pooled, data.groups[key], data.labels, confidence)
            result = replace(result, **graded._asdict())
        results[key] = result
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
    slopes = pooled.sensitivity.apply(jacobian)
    # A correlation is pooled as Fisher's z, unless it is impossible.
    is_on_z = np.isin(reported, correlations) & (np.abs(estimates) < 1)
    slopes[is_on_z] /= 1 - estimates[is_on_z, None] ** 2
    estimates[is_on_z] = np.arctanh(estimates[is_on_z])

    # Pool what each imputation would give, to first order, if it were fitted alone.
    by_imputation = estimates + pooled.gradient_deviations @ slopes.T
    within = np.sum((slopes @ pooled.within_gradient) * slopes, axis=1)
    names, labels = _names_and_labels(model, item_labels)
    result = rubin_exact_fmi(by_imputation, within[None], names, pooled.design_df, confidence)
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


def _describe_error_correlations(fit: FactorFit) -> list[str]:
    """Say that the errors' rows are covariances, and which correlations they amount to."""
    model = fit.model
    errors = model.matrices(fit.values[0]).error_covariance
    variances = np.where(errors.diagonal() > 0, errors.diagonal(), np.nan)
    correlations = [
        f"{errors[pair] / np.sqrt(variances[list(pair)].prod()):.3f}" for pair in model.pairs
    ]
    if not correlations:
        return []
    return [f"The errors' rows are covariances. As correlations: {', '.join(correlations)}."]


def _standardise_loadings(fit: FactorFit, reported: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return a one-group fit's reported entries, and their derivatives by all its entries.

    The loadings come first, and each is divided by its item's implied standard deviation. Its
    derivative is then (d loading - loading / variance * d variance / 2) / sd.
    """
    (values,) = fit.values
    (implied,) = fit.implied
    u, v, _ = fit.model.jacobian(values)
    estimates = values[reported]
    jacobian = np.eye(len(values))[reported]

    items = fit.model.entries.loadings.rows
    loadings = slice(len(items))
    variances = implied.covariance.diagonal()[items]
    # The diagonal of u v' + v u' is 2 u v.
    half_variance_derivatives = u[items] * v[items]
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
