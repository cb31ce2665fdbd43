"""Fit a formula to one completed table: a linear, logistic, Cox or mixed model."""

import warnings
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from sklearn_itemimpute._utils import FloatArray, require
from sklearn_itemimpute.formula import CrossProducts, Regressors, fit_cox, fit_reml, whitener
from sklearn_itemimpute.inference.pooling import SurveyDomain
from sklearn_itemimpute.inference.regressions._degrees_of_freedom import (
    RandomEffect,
    df_of_clustered_fit,
    df_of_mixed_model,
)
from sklearn_itemimpute.inference.regressions._formula_data import Sample
from sklearn_itemimpute.inference.regressions._mixed import components_of_reml
from sklearn_itemimpute.psychometrics import Influence

_MAX_NEWTON_STEPS = 50
# A Cox model has converged once no slope of its whitened columns moves this much.
_NEWTON_TOLERANCE = 1e-9
# A fitted probability this near to 0 or 1 shows that the predictors separate the outcomes.
_SEPARATED = 1e-9


class TableFit(NamedTuple):
    """One table's estimates, of which the coefficients come first.

    Their covariance matrix is ``root root'``. Of nearly collinear columns, such as the powers of a
    year, that product has lost the digits that a prediction's variance needs.
    """

    names: Sequence[Hashable]
    estimates: FloatArray
    errors: FloatArray
    df: FloatArray
    root: FloatArray
    is_converged: bool

    @property
    def coefficients(self) -> FloatArray:
        """The estimates, without a mixed model's variance components."""
        return self.estimates[: len(self.root)]


class Whitened(NamedTuple):
    """A ``design`` with orthogonal columns of mean square 1, so that no fit depends on units.

    ``back`` turns its slopes into those of the columns as they were.
    """

    design: FloatArray
    back: FloatArray

    @classmethod
    def from_design(cls, design: FloatArray) -> "Whitened":
        """Whiten independent columns."""
        root_n = np.sqrt(len(design))
        orthonormal, triangle = np.linalg.qr(design)
        back = solve_triangular(triangle, np.eye(len(triangle)))
        return cls(orthonormal * root_n, back * root_n)

    def root_of(self, covariance: FloatArray) -> FloatArray:
        """Return a root of the original slopes' covariance matrix, from the whitened ones'."""
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        return self.back @ (eigenvectors * np.sqrt(eigenvalues.clip(0)))


def projection(design: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the matrix that turns outcomes into their slopes, by weighted least squares."""
    whitened = Whitened.from_design(design)
    weighted = whitened.design * weights[:, None]
    return whitened.back @ np.linalg.solve(weighted.T @ whitened.design, weighted.T)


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
    if formula.group is not None:
        return _mixed(regressors, sample)
    domain = sample.domain
    weights = domain.weights / domain.weights.mean()
    # A Cox model has no intercept to take up the means.
    means = sample.design.mean(axis=0) if formula.event else 0.0
    whitened = Whitened.from_design(sample.design - means)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # statsmodels would give each of them m times.
        if formula.event:
            fit = _cox(regressors, whitened.design, sample, weights)
        elif regressors.is_logistic:
            fit = _logistic(whitened.design, sample.outcome, weights)
        else:
            fit = _linear(whitened.design, sample.outcome, weights)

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
    root = whitened.root_of(covariance)
    return TableFit(
        names=regressors.names(formula.terms),
        estimates=whitened.back @ fit.slopes,
        errors=np.linalg.norm(root, axis=1),
        df=df,
        root=root,
        is_converged=fit.is_converged,
    )


def _design_df(sample: Sample, domain: SurveyDomain) -> FloatArray:
    """Return the design's degrees of freedom, less those that each slope loses to the others."""
    df_of_a_mean = len(np.unique(sample.groups)) - 1
    df_lost = df_of_a_mean - df_of_clustered_fit(sample.design, sample.groups)
    return domain.design_df - df_lost


def _linear(design: FloatArray, outcome: FloatArray, weights: FloatArray) -> _WeightedFit:
    inverse = np.linalg.inv((design.T * weights) @ design)
    slopes = inverse @ (design.T @ (weights * outcome))
    residuals = outcome - design @ slopes
    n_rows, n_slopes = design.shape
    variance = max(weights @ residuals**2 / (n_rows - n_slopes), 1e-300)
    return _WeightedFit(
        slopes=slopes,
        inverse_information=variance * inverse,
        scores=(weights * residuals / variance)[:, None] * design,
        is_converged=True,
    )


def _logistic(design: FloatArray, outcome: FloatArray, weights: FloatArray) -> _WeightedFit:
    glm = require("statsmodels.genmod.api", "models")
    fit = glm.GLM(outcome, design, glm.families.Binomial(), var_weights=weights).fit()
    weighted_residuals = weights * (outcome - fit.mu)
    is_separated = np.any(np.minimum(fit.mu, 1 - fit.mu) < _SEPARATED)
    # statsmodels' own matrix is that of the step before the last.
    information = (design.T * (weights * fit.mu * (1 - fit.mu))) @ design
    return _WeightedFit(
        slopes=fit.params,
        inverse_information=fit.cov_params() if is_separated else np.linalg.inv(information),
        scores=weighted_residuals[:, None] * design,
        is_converged=fit.converged and not is_separated,
    )


def _cox(
    regressors: Regressors, design: FloatArray, sample: Sample, weights: FloatArray
) -> _WeightedFit:
    """Fit it by maximum likelihood ourselves, since statsmodels' Cox model takes no weights."""
    assert sample.event is not None
    # The likelihood compares each event with those at risk then, who all last to the first event.
    first_event = sample.outcome[sample.event > 0].min(initial=np.inf)
    at_risk = design[sample.outcome >= first_event]
    n_slopes = design.shape[1]
    if len(at_risk) <= n_slopes or np.linalg.matrix_rank(at_risk - at_risk[0]) < n_slopes:
        raise ValueError(
            f"The formula '{regressors.formula}' has {sample.event.sum():.0f} event(s), and the "
            f"{len(at_risk)} row(s) still at risk at the first do not differ in every term. Check "
            "the time and the event, or drop terms."
        )
    try:
        fit = fit_cox(
            design,
            sample.outcome,
            sample.event,
            weights,
            prior_precision=0.0,
            step_size=lambda step: float(np.linalg.norm(step)),  # The SD of the change in log risk.
            max_steps=_MAX_NEWTON_STEPS,
            is_negligible=lambda step: np.abs(step).max() < _NEWTON_TOLERANCE,
        )
        inverse_information = np.linalg.inv(fit.derivatives.information)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"In the formula '{regressors.formula}', a hazard ratio is 0 or infinite, as when a "
            "category has no event. Join categories, or drop that term."
        ) from None
    return _WeightedFit(
        slopes=fit.slopes,
        inverse_information=inverse_information,
        scores=fit.derivatives.scores(),
        is_converged=fit.is_converged,
    )


def _mixed(regressors: Regressors, sample: Sample) -> TableFit:
    """Fit it by REML. The variance components follow the coefficients."""
    formula = regressors.formula
    assert formula.group is not None
    random_whitener = whitener(sample.random_design)
    n_effects, n_independent = random_whitener.shape
    if n_independent < n_effects:
        raise ValueError(f"In the formula '{formula}', one random term follows from the others.")
    whitened = Whitened.from_design(sample.design)
    # The standardised residuals of least squares are fitted, so the outcome's units do not matter.
    least_squares = whitened.design.T @ sample.outcome / len(sample.outcome)
    residuals = sample.outcome - whitened.design @ least_squares
    sd = residuals.std() or 1.0
    labels, groups = np.unique(sample.groups, return_inverse=True)
    products = CrossProducts.from_rows(
        sample.random_design @ random_whitener, whitened.design, residuals / sd, groups, len(labels)
    )
    fit = fit_reml(products)

    effect_names = regressors.names(formula.random_terms)
    components = components_of_reml(fit, products, effect_names, formula.group, random_whitener)
    if not components.is_identified:
        raise ValueError(
            f"The variances of '{formula}' cannot be told apart, with {len(groups)} rows in "
            f"{len(labels)} group(s) of {formula.group!r}. That takes several groups that have "
            "more rows than random terms, and are no fixed term too. Drop a random term."
        )
    root = sd * whitened.root_of(components.fixed_covariance)
    coefficients = whitened.back @ (least_squares + sd * fit.slopes)
    effects = [RandomEffect(column, groups) for column in sample.random_design.T]
    coefficient_df = df_of_mixed_model(sample.design, effects)
    return TableFit(
        names=[*regressors.names(formula.terms), *components.names],
        estimates=np.append(coefficients, sd**2 * components.estimates),
        errors=np.append(np.linalg.norm(root, axis=1), sd**2 * components.errors),
        df=np.append(coefficient_df, np.full(len(components.names), np.inf)),
        root=root,
        is_converged=fit.is_converged,
    )
