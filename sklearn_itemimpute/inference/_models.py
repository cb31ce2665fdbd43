"""Pooled coefficients and R² of fitted statsmodels results."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import warn
from sklearn_itemimpute.inference._fits import (
    check_fits,
    complete_df,
    describe_aliasing,
    read_terms,
)
from sklearn_itemimpute.inference.rules import (
    PooledEstimate,
    rubin,
    transform_back,
)


def pool_models(
    results: Iterable[Any], *, exponentiate: bool = False, confidence: float = 0.95
) -> PooledEstimate:
    """Pool the coefficients of one model, fitted to each completed table.

    Parameters
    ----------
    results : list of fitted statsmodels results
        OLS, GLM, logit and others with ``params`` and ``bse``. Of a mixed model, the fixed
        effects are pooled. ``df_complete`` is the residual degrees of freedom: those of the
        clusters for a cluster-robust fit, and events less terms for a Cox model.
    exponentiate : bool, default=False
        Give odds, rate or hazard ratios. The p-values then test a ratio of 1.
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
    fits = check_fits(results, "pool_models")
    names, estimates, errors = read_terms(fits)
    if problem := describe_aliasing(fits):
        warn(problem)
    pooled = rubin(estimates, errors**2, names, complete_df(fits), confidence)
    if not exponentiate:
        return pooled
    return replace(
        transform_back(pooled, np.exp, np.exp),
        remarks=["Exponentiated coefficients."],
        no_effect=1.0,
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
    if not all(hasattr(fit, "rsquared") for fit in fits):
        raise TypeError(
            "These models have no R². pool_r_squared takes linear regressions: smf.ols."
        )
    read_terms(fits)
    multiple_r = np.sqrt(np.clip([fit.rsquared for fit in fits], 0, 1 - 1e-15))
    variances = 1 / np.array([max(fit.nobs - 3, 1) for fit in fits])
    on_z = rubin(np.arctanh(multiple_r), variances, ["R squared"], complete_df(fits), confidence)
    pooled = transform_back(
        on_z, lambda z: np.tanh(max(z, 0.0)) ** 2, lambda z: 2 * np.tanh(z) / np.cosh(z) ** 2
    )
    return replace(pooled, p_value=np.nan, tests_zero=False)
