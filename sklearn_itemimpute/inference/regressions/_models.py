"""Pooled coefficients and R² of fitted statsmodels results."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, listing, warn
from sklearn_itemimpute.inference.regressions._fit_terms import (
    Terms,
    dispersion_names,
    hypothesised_values,
    read_components,
    read_terms,
)
from sklearn_itemimpute.inference.regressions._fits import (
    check_fits,
    complete_df,
    describe_aliasing,
)
from sklearn_itemimpute.inference.regressions._mixed import with_variance_intervals
from sklearn_itemimpute.inference.rules import PooledEstimate, choose, rubin, transform_back


def pool_models(
    results: Iterable[Any],
    *,
    exponentiate: bool = False,
    variance_components: bool = False,
    confidence: float = 0.95,
) -> PooledEstimate:
    """Pool the coefficients of one model, fitted to each completed table.

    Parameters
    ----------
    results : list of fitted statsmodels results
        OLS, GLM, logit and others with ``params`` and ``bse``; a logistic mixed model; or the
        results of ``t_test`` or ``get_margeff``. An ordinal model's thresholds are given as cut
        points. The complete-data degrees of freedom are the residual ones; events less terms for a
        Cox model; and those of the clusters for a term that belongs to them.
    exponentiate : bool, default=False
        Give odds, rate or hazard ratios. The p-values then test a ratio of 1. A dispersion stays
        as it is.
    variance_components : bool, default=False
        Pool a mixed model's variances and covariances too, after its fixed effects.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate
        One entry per term; of a multinomial logit, per (outcome, term).

    See Also
    --------
    pool_anova : Test each term.
    pool : Pool any estimates and variances.

    References
    ----------
    Barnard, J., & Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    Biometrika, 86.

    Rubin, D. B. (1987). Multiple imputation for nonresponse in surveys. Wiley.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from sklearn_itemimpute import MultipleImputer, MultivariateNormalImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_models
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(MultivariateNormalImputer(book)).fit_impute(survey)
    >>> pool_models(imputations.map(lambda table: smf.ols("A1 ~ B1 + group", table).fit())).names
    ['Intercept', 'B1', 'group']
    """
    fits = check_fits(results, "pool_models", any_estimates=True)
    terms = read_terms(fits)
    aliasing = describe_aliasing(fits)
    if aliasing:
        warn(aliasing)
    df = complete_df(fits, len(terms.names))
    is_variance = [False for _ in terms.names]
    if variance_components:
        if exponentiate:
            raise ValueError(
                "Variances cannot be exponentiated. Leave out exponentiate or variance_components."
            )
        components = read_components(fits)
        terms = Terms(
            names=terms.names + components.names,
            estimates=np.hstack([terms.estimates, components.estimates]),
            errors=np.hstack([terms.errors, components.errors]),
        )
        df = np.append(df, np.full(len(components.names), np.inf))
        is_variance += [str(name).startswith("var(") for name in components.names]
    pooled = rubin(terms.estimates, terms.errors**2, terms.names, df, confidence)
    pooled = with_variance_intervals(pooled, is_variance)
    null_values = hypothesised_values(fits[0])
    if null_values.any():
        pooled = _tested_against(null_values, pooled, terms, df)
    if hasattr(fits[0], "random_effects") and not variance_components:
        pooled = replace(pooled, remarks=["Fixed effects; variance_components=True adds the rest."])
    if exponentiate:
        return exponentiated(pooled, except_for=dispersion_names(fits[0], terms.names))
    return pooled


def _tested_against(
    null_values: FloatArray, pooled: PooledEstimate, terms: Terms, df: FloatArray
) -> PooledEstimate:
    """Return the pooled contrasts, with p-values that test these values in place of 0."""
    differences = terms.estimates - null_values
    pooled_differences = rubin(differences, terms.errors**2, terms.names, df, pooled.confidence)
    are_all_equal = np.allclose(null_values, null_values[0])
    listed = ", ".join(f"{value:g}" for value in null_values)
    return replace(
        pooled,
        p_value=pooled_differences.p_value,
        no_effect=null_values[0] if are_all_equal else np.nan,
        remarks=[f"The p-values test the contrasts against {listed}."],
    )


def exponentiated(pooled: PooledEstimate, except_for: Sequence[Hashable] = ()) -> PooledEstimate:
    """Return the ratios that some coefficients stand for."""
    ratios = transform_back(pooled, inverse=np.exp, slope=np.exp)
    remark = "Exponentiated coefficients."
    if except_for:
        is_coefficient = np.array([name not in except_for for name in pooled.names])
        ratios = choose(is_coefficient, ratios, pooled)
        remark += f" The dispersion {listing(except_for)} is left as it is."
    return replace(
        ratios,
        remarks=[*pooled.remarks, remark],
        no_effect=float(np.exp(pooled.no_effect)),
    )


def pool_r_squared(results: Iterable[Any], *, confidence: float = 0.95) -> PooledEstimate:
    """Pool the R² of a linear regression, on Fisher's z of its square root (Harel, 2009).

    The variance is that of normal scores in a simple random sample. There is no p-value: to test
    the model, use :func:`pool_anova` or :func:`pool_wald`.

    Parameters
    ----------
    results : list of fitted statsmodels results
        Of ``ols`` or ``wls``.
    confidence : float, default=0.95
        The level of the interval.

    Returns
    -------
    PooledEstimate

    See Also
    --------
    pool_models : Pool the coefficients.

    References
    ----------
    Harel, O. (2009). The estimation of R² and adjusted R² in incomplete data sets using multiple
    imputation. Journal of Applied Statistics, 36.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_r_squared
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> fits = imputations.map(lambda table: smf.ols("A1 ~ A2 + A4", table).fit())
    >>> print(f"{pool_r_squared(fits).estimate:.1f}")
    0.2
    """
    fits = check_fits(results, "pool_r_squared")
    if not all(np.isfinite(getattr(fit, "rsquared", np.nan)) for fit in fits):
        raise TypeError(
            "These models have no R². pool_r_squared takes linear regressions: smf.ols."
        )
    read_terms(fits)  # It refuses fits whose terms differ or are not finite.
    # Just below 1, so that the z of a perfect fit is finite.
    r_squared = np.clip([fit.rsquared for fit in fits], 0, 1 - 1e-15)
    fisher_z = np.arctanh(np.sqrt(r_squared))
    variances = 1 / np.array([max(fit.nobs - 3, 1) for fit in fits])
    (df,) = complete_df(fits, n_terms=1)
    pooled_z = rubin(fisher_z, variances, ["R squared"], df, confidence)
    pooled = transform_back(
        pooled_z,
        inverse=lambda z: np.tanh(max(z, 0.0)) ** 2,
        slope=lambda z: 2 * np.tanh(z) / np.cosh(z) ** 2,
    )
    return replace(pooled, p_value=np.nan, tests_zero=False)
