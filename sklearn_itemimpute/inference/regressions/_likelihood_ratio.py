"""A likelihood-ratio test of two nested models."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from sklearn_itemimpute._utils import FloatArray, Table, warn
from sklearn_itemimpute.codebook import Codebook, resolve_layout
from sklearn_itemimpute.design import blank_codes
from sklearn_itemimpute.inference.pooling import Analysis
from sklearn_itemimpute.inference.regressions._fits import check_fits
from sklearn_itemimpute.inference.regressions._nesting import (
    count_extra_parameters,
    model_kind,
    require_likelihood,
)
from sklearn_itemimpute.inference.rules import PooledTest, stacked_likelihood_ratio
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.table import (
    Keys,
    as_column,
    column_names,
    pick_rows,
    set_column,
    stack_tables,
)

Fitter = Callable[[Table], Any]


def pool_likelihood_ratio(
    imputations: Imputations, full: Fitter, null: Fitter, *, by: Any = None
) -> PooledTest:
    """Test a model against a simpler one that is nested in it, by D4 (Chan & Meng, 2022).

    Each model is fitted to every completed table, and once to all of them stacked. Missing and
    not-applicable codes reach it as empty cells.

    Parameters
    ----------
    imputations : Imputations
    full, null : callable
        Each takes a table, and returns a statsmodels result that was fitted by maximum
        likelihood, with ordinary standard errors: a linear, logit, probit, Poisson, negative
        binomial, multinomial, ordinal, conditional logit, Cox or linear mixed model. Any other is
        refused. A mixed model needs ``reml=False``, and its groups as the codebook's
        ``cluster`` or ``person``, which are numbered anew in the stack.
    by : column or list of columns, default=None
        Test within each of its groups.

    Returns
    -------
    PooledTest, or with ``by`` a GroupedResults of them

    See Also
    --------
    pool_wald : Test several parameters from the full model alone.

    References
    ----------
    Chan, K. W., & Meng, X.-L. (2022). Multiple improvements of multiple imputation likelihood ratio
    tests. Statistica Sinica, 32.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_likelihood_ratio
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> def model(formula):
    ...     return lambda table: smf.ols(formula, table).fit()
    >>> test = pool_likelihood_ratio(imputations, model("A1 ~ A2 + B1"), model("A1 ~ 1"))
    >>> test.df1, test.p_value < 0.05
    (2.0, True)
    """
    analysis = Analysis.from_imputations(imputations, by, "pool_likelihood_ratio")
    book = imputations.codebook
    if book.weight is not None or book.stratum is not None:
        warn(
            "A likelihood-ratio test takes no account of weight= and stratum=. Use pool_wald, on "
            "fits with robust covariances."
        )
    tables_by_group: dict[Any, list[Table]] = {}
    for table, groups in analysis.domains():
        without_codes = blank_codes(table, book)
        for key, (rows, _) in groups.items():
            tables_by_group.setdefault(key, []).append(pick_rows(without_codes, rows))
    tests = {key: _test(tables, full, null, book) for key, tables in tables_by_group.items()}
    return analysis.grouping.gather(tests)


def _test(tables: Sequence[Table], full: Fitter, null: Fitter, book: Codebook) -> PooledTest:
    """Compare the models in one group's completed tables."""
    full_fits = _fit_each(full, tables)
    null_fits = _fit_each(null, tables)
    pairs = list(zip(full_fits, null_fits, strict=True))
    n_tested = _n_tested_parameters(pairs)
    is_mixed = _n_groups(full_fits[0]) > 0 or _n_groups(null_fits[0]) > 0
    is_matched = model_kind(full_fits[0]) == "ConditionalLogit"
    if not is_mixed and not is_matched:
        _warn_of_dependent_rows(book)
    statistics = np.array([2 * (full_fit.llf - null_fit.llf) for full_fit, null_fit in pairs])

    has_efron_ties = getattr(full_fits[0].model, "ties", None) == "efron"
    if is_matched or has_efron_ties:
        # A stack would merge the matched sets, or tie each event with its own copies.
        gain = _highest_mean_likelihood(full_fits) - _highest_mean_likelihood(null_fits)
        stacked_statistic = 2 * gain
    else:
        stack = _stack_with_new_units(tables, book) if is_mixed else stack_tables(tables)
        stacked_full = full(stack)
        stacked_null = null(stack)
        _require_same_model_in_stack(stacked_full, full_fits)
        _require_same_model_in_stack(stacked_null, null_fits)
        stacked_statistic = 2 * (stacked_full.llf - stacked_null.llf) / len(tables)
    return stacked_likelihood_ratio(statistics, stacked_statistic, n_tested)


def _fit_each(model: Fitter, tables: Sequence[Table]) -> list[Any]:
    """Fit a model to each table, and check that its likelihoods can be used."""
    fits = []
    for number, table in enumerate(tables, start=1):
        try:
            fits.append(model(table))
        except Exception as error:
            raise ValueError(f"The fit failed in imputation {number}: {error}") from error
    check_fits(fits, "pool_likelihood_ratio")
    for number, fit in enumerate(fits, start=1):
        require_likelihood(fit)
        if not np.isfinite(fit.llf):
            raise ValueError(f"The fit failed in imputation {number}: it has no finite likelihood.")
    return fits


def _n_tested_parameters(pairs: Sequence[tuple[Any, Any]]) -> int:
    """Return how many parameters the full fit adds to the null fit, in every imputation."""
    counts = {
        count_extra_parameters(full_fit, null_fit, number)
        for number, (full_fit, null_fit) in enumerate(pairs, start=1)
    }
    if len(counts) > 1:
        raise ValueError(
            "The models have more terms in some imputations than in others. Make each factor a "
            "categorical, so that its levels agree."
        )
    return counts.pop()


def _warn_of_dependent_rows(book: Codebook) -> None:
    unit = book.cluster if book.person is None else book.person
    if unit is not None:
        warn(
            f"These models take the rows of one {unit!r} as independent. Unless that column is a "
            "term, use a mixed model, or pool_wald on fits with cluster-robust covariances."
        )


def _highest_mean_likelihood(fits: Sequence[Any]) -> float:
    """Return the highest mean of the tables' log likelihoods, at parameters that they share."""
    start = np.mean([np.asarray(fit.params) for fit in fits], axis=0)
    # In units of standard errors, the likelihood has about the same curvature in all directions.
    cholesky = np.linalg.cholesky(np.asarray(fits[0].cov_params()))

    def loss_and_gradient(step: FloatArray) -> tuple[float, FloatArray]:
        parameters = start + cholesky @ step
        log_likelihood = np.mean([fit.model.loglike(parameters) for fit in fits])
        score = np.mean([fit.model.score(parameters) for fit in fits], axis=0)
        return -log_likelihood, -score @ cholesky

    minimum = minimize(loss_and_gradient, np.zeros(len(start)), jac=True)
    return -minimum.fun


def _stack_with_new_units(tables: Sequence[Table], book: Codebook) -> Table:
    """Put the tables below each other, as if each had other people and clusters."""
    stack = stack_tables(tables)
    names = column_names(tables[0])
    m = len(tables)
    imputation_of_row = np.repeat(np.arange(m), [table.shape[0] for table in tables])
    for role, positions in resolve_layout(book, names).design.items():
        if role in ("person", "cluster"):
            units = Keys.read(stack, positions, role).codes
            new_units = units * m + imputation_of_row
            column = as_column(stack, new_units, role)
            stack = set_column(stack, names[positions[0]], column)
    return stack


def _require_same_model_in_stack(stacked_fit: Any, fits: Sequence[Any]) -> None:
    """Refuse a fit to the stack unless it has one table's terms, and all the tables' groups."""
    if np.size(stacked_fit.params) != np.size(fits[0].params):
        raise ValueError(
            "In the stacked tables the model has other terms than in one. Do not use the "
            "column of a mixed model's groups as a term too."
        )
    if _n_groups(stacked_fit) != sum(_n_groups(fit) for fit in fits):
        raise ValueError(
            "In the stacked tables the model's groups run across imputations. Name their "
            "column as the codebook's cluster= or person=, with with_codebook."
        )


def _n_groups(fit: Any) -> int:
    return getattr(fit.model, "n_groups", 0)
