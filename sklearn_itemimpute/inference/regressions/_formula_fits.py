"""Fit a formula to one completed table: a linear, logistic, Cox or mixed model."""

import warnings
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, require
from sklearn_itemimpute.formula import Regressors, fit_cox, whitener
from sklearn_itemimpute.inference.pooling import SurveyDomain
from sklearn_itemimpute.inference.regressions._formula_data import Sample
from sklearn_itemimpute.inference.regressions._mixed import df_by_level, variance_components
from sklearn_itemimpute.psychometrics import Influence

_MAX_NEWTON_STEPS = 50
# A Cox model has converged once no slope moves this much, per standard deviation of its column.
_NEWTON_TOLERANCE = 1e-9
# A fitted probability this near to 0 or 1 shows that the predictors separate the outcomes.
_SEPARATED = 1e-9


class TableFit(NamedTuple):
    """One table's estimates. ``covariance`` is that of the coefficients, which come first."""

    names: Sequence[Hashable]
    estimates: FloatArray
    errors: FloatArray
    df: FloatArray
    covariance: FloatArray
    is_converged: bool


class _WeightedFit(NamedTuple):
    """The slopes, and what a sandwich estimate of their covariance needs.

    ``scores`` has each row's part of the gradient of the weighted log likelihood.
    """

    slopes: FloatArray
    inverse_information: FloatArray
    scores: FloatArray
    is_converged: bool


def fit_table(regressors: Regressors, sample: Sample) -> TableFit:
    """Fit the formula's model, with standard errors that follow the study's design, if any."""
    formula = regressors.formula
    domain = sample.domain
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # statsmodels would give each of them m times.
        if formula.group is not None:
            return _mixed(regressors, sample)
        weights = domain.weights / domain.weights.mean()
        if formula.event:
            fit = _cox(sample, weights)
        elif regressors.is_logistic:
            fit = _logistic(sample, weights)
        else:
            fit = _linear(sample, weights)

    n_rows, n_slopes = sample.design.shape
    # Only the events inform a Cox model.
    n_informative = n_rows if sample.event is None else sample.event.sum()
    df = np.full(n_slopes, max(n_informative - n_slopes, 1.0))
    covariance = fit.inverse_information
    if isinstance(domain, SurveyDomain):
        influence_values = fit.scores @ fit.inverse_information
        influence = Influence(fit.slopes, influence_values, np.full(n_slopes, n_rows))
        covariance = domain.covariance(influence)
        df = np.minimum(_design_df(sample, domain), df).clip(1)
    return TableFit(
        names=regressors.names(formula.terms),
        estimates=fit.slopes,
        errors=np.sqrt(covariance.diagonal()),
        df=df,
        covariance=covariance,
        is_converged=fit.is_converged,
    )


def _design_df(sample: Sample, domain: SurveyDomain) -> FloatArray:
    """Return the design's degrees of freedom, less those that each slope loses to the others."""
    df_of_a_mean = len(np.unique(sample.groups)) - 1
    df_lost = df_of_a_mean - df_by_level(sample.design, sample.groups)
    return domain.design_df - df_lost


def _linear(sample: Sample, weights: FloatArray) -> _WeightedFit:
    linear_model = require("statsmodels.regression.linear_model", "models")
    fit = linear_model.WLS(sample.outcome, sample.design, weights).fit()
    scaled_residuals = weights * fit.resid / max(fit.scale, 1e-300)
    return _WeightedFit(
        slopes=fit.params,
        inverse_information=fit.cov_params(),
        scores=scaled_residuals[:, None] * sample.design,
        is_converged=True,
    )


def _logistic(sample: Sample, weights: FloatArray) -> _WeightedFit:
    glm = require("statsmodels.genmod.api", "models")
    fit = glm.GLM(sample.outcome, sample.design, glm.families.Binomial(), var_weights=weights).fit()
    weighted_residuals = weights * (sample.outcome - fit.mu)
    is_separated = np.any(np.minimum(fit.mu, 1 - fit.mu) < _SEPARATED)
    return _WeightedFit(
        slopes=fit.params,
        inverse_information=fit.cov_params(),
        scores=weighted_residuals[:, None] * sample.design,
        is_converged=fit.converged and not is_separated,
    )


def _cox(sample: Sample, weights: FloatArray) -> _WeightedFit:
    """Fit it by maximum likelihood ourselves, since statsmodels' Cox model takes no weights."""
    assert sample.event is not None
    design = sample.design - sample.design.mean(axis=0)
    sds = design.std(axis=0)

    def change_in_log_risk(step: FloatArray) -> float:
        # The columns may have any units and correlations, so the slopes are no measure of a step.
        return float(np.std(design @ step))

    def is_negligible(step: FloatArray) -> bool:
        return np.abs(step * sds).max() < _NEWTON_TOLERANCE

    fit = fit_cox(
        design,
        sample.outcome,
        sample.event,
        weights,
        prior_precision=0.0,
        step_size=change_in_log_risk,
        max_steps=_MAX_NEWTON_STEPS,
        is_negligible=is_negligible,
    )
    return _WeightedFit(
        slopes=fit.slopes,
        inverse_information=np.linalg.inv(fit.derivatives.information),
        scores=fit.derivatives.scores(),
        is_converged=fit.is_converged,
    )


def _mixed(regressors: Regressors, sample: Sample) -> TableFit:
    """Fit it by REML. The variance components follow the coefficients."""
    formula = regressors.formula
    random_whitener = whitener(sample.random_design)
    n_effects, n_independent = random_whitener.shape
    if n_independent < n_effects:
        raise ValueError(f"In the formula '{formula}', one random term follows from the others.")
    # The same model, but the optimiser often stops short on random effects that are not centred.
    whitened = sample.random_design @ random_whitener
    mixed_model = require("statsmodels.regression.mixed_linear_model", "models")
    model = mixed_model.MixedLM(sample.outcome, sample.design, sample.groups, whitened)
    fit = model.fit(method=["bfgs", "powell"])

    effect_names = regressors.names(formula.random_terms)
    components = variance_components(fit, effect_names, formula.group, random_whitener)
    coefficient_errors = np.sqrt(components.fixed_covariance.diagonal())
    coefficient_df = df_by_level(sample.design, sample.groups, sample.random_design)
    return TableFit(
        names=[*regressors.names(formula.terms), *components.names],
        estimates=np.append(fit.fe_params, components.estimates),
        errors=np.append(coefficient_errors, components.errors),
        df=np.append(coefficient_df, np.full(len(components.names), np.inf)),
        covariance=components.fixed_covariance,
        is_converged=fit.converged,
    )
