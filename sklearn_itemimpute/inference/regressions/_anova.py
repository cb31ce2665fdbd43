"""A pooled test of each term of a formula."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, TabularResult
from sklearn_itemimpute.inference.regressions._fit_terms import model_of, read_terms
from sklearn_itemimpute.inference.regressions._fits import (
    check_fits,
    complete_df,
    describe_aliasing,
)
from sklearn_itemimpute.inference.rules import PooledTest, pool_wald

_TYPE_III = (
    "A term that is part of an interaction is tested where the other parts are 0 or at their first "
    "level. For main effects, centre numbers and code factors as C(x, Sum)."
)


@dataclass(frozen=True, repr=False, eq=False)
class PooledAnova(TabularResult):
    """An F test per term.

    Attributes
    ----------
    statistic, df1, df2, p_value : ndarray of shape (n_terms,)
    names : list of str

    See Also
    --------
    pool_anova : Returns this.
    PooledRegression : Has one for a formula's terms.
    """

    statistic: FloatArray
    df1: FloatArray
    df2: FloatArray
    p_value: FloatArray
    names: Sequence[str]
    remarks: Sequence[str] = ()

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _columns(self) -> Mapping[str, Any]:
        return {name: getattr(self, name) for name in ("statistic", "df1", "df2", "p_value")}

    def _notes(self) -> list[str]:
        return list(self.remarks)


def table_of_tests(tests: Mapping[str, PooledTest], remarks: Sequence[str]) -> PooledAnova:
    """Gather each term's test."""
    return PooledAnova(
        statistic=np.array([test.statistic for test in tests.values()]),
        df1=np.array([test.df1 for test in tests.values()]),
        df2=np.array([test.df2 for test in tests.values()]),
        p_value=np.array([test.p_value for test in tests.values()]),
        names=list(tests),
        remarks=remarks,
    )


def pool_anova(results: Iterable[Any]) -> PooledAnova:
    """Test each term of a formula, given all the others (type III), by :func:`pool_wald`.

    Parameters
    ----------
    results : list of fitted statsmodels results
        Of a formula, such as ``smf.ols("mood ~ C(arm) + age", table).fit()``.

    Returns
    -------
    PooledAnova
        One entry per term, without the intercept.

    See Also
    --------
    pool_models : Pool the coefficients.
    pool_likelihood_ratio : Compare two nested models.

    References
    ----------
    Li, K. H., Raghunathan, T. E., & Rubin, D. B. (1991). Large-sample significance levels from
    multiply imputed data using moment-based statistics and an F reference distribution. Journal of
    the American Statistical Association, 86.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_anova
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> pool_anova(imputations.map(lambda table: smf.ols("A1 ~ C(B1) + group", table).fit())).names
    ['C(B1)', 'group']
    """
    fits = check_fits(results, "pool_anova")
    terms = read_terms(fits)
    df = complete_df(fits, len(terms.names))
    aliasing = describe_aliasing(fits)
    if aliasing:
        raise ValueError(aliasing)
    columns_of_terms = _columns_of_terms(fits[0])
    column_names = _column_names(fits[0])
    if any(_column_names(fit) != column_names for fit in fits):
        raise ValueError("The models' columns come in different orders. Fit the same formula.")
    covariances = [np.asarray(fit.cov_params()) for fit in fits]
    # A multinomial logit repeats the columns for each outcome.
    n_columns = len(column_names)
    is_multinomial = np.ndim(fits[0].params) == 2
    n_outcomes = len(terms.names) // n_columns if is_multinomial else 1
    position_grid = np.arange(n_outcomes * n_columns).reshape(n_outcomes, n_columns)
    tests = {}
    for term, columns in columns_of_terms.items():
        positions = position_grid[:, columns].ravel()
        estimates = terms.estimates[:, positions]
        blocks = [covariance[np.ix_(positions, positions)] for covariance in covariances]
        tests[term] = pool_wald(estimates, blocks, df_complete=df[positions].min())
    has_interaction = any(":" in term for term in tests)
    return table_of_tests(tests, [_TYPE_III] if has_interaction else [])


def _column_names(fit: Any) -> list[str]:
    """Return the names of the design's columns, without those of any further parameters."""
    # A zero-inflated model's own terms come first.
    n_inflation_terms = getattr(fit.model, "k_inflate", 0)
    n_columns = n_inflation_terms + fit.model.exog.shape[1]
    return list(fit.model.exog_names)[:n_columns]


def _columns_of_terms(fit: Any) -> dict[str, list[int]]:
    """Return the positions of each term's columns, without the intercept."""
    data = getattr(model_of(fit), "data", None)
    formula = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    if formula is None:
        raise TypeError(
            "pool_anova needs fits of a formula, to know which columns form a term: use "
            "statsmodels.formula.api. For columns of your own choice, use pool_wald."
        )
    # By name, since a model may drop the formula's intercept, as Cox's does.
    model_columns = _column_names(fit)
    formula_columns = list(formula.column_names)
    positions = {}
    for term, span in formula.term_slices.items():
        columns = formula_columns[span]
        if columns == ["Intercept"]:
            continue
        name = term.name() if hasattr(term, "name") else term
        positions[str(name)] = [model_columns.index(column) for column in columns]
    if not positions:
        raise ValueError("The formula has only an intercept, so there is no term to test.")
    return positions
