"""A likelihood-ratio test of two nested models."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from sklearn_itemimpute._utils import FloatArray, Table, warn
from sklearn_itemimpute.codebook import Codebook, resolve_layout
from sklearn_itemimpute.design import blank_codes
from sklearn_itemimpute.inference.pooling import Analysis
from sklearn_itemimpute.inference.regressions._fits import check_fits, n_aliased, n_rows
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

# Allowances for rounding in the design matrix, and for an optimiser that stops just short.
_SPAN_TOLERANCE, _LIKELIHOOD_TOLERANCE = 1e-6, 1e-3
# The statsmodels classes whose tests have been checked against R. A GLM counts by its family.
_CHECKED = {
    *("OLS", "WLS", "Gaussian", "Binomial", "Logit", "Probit", "Poisson", "NegativeBinomial"),
    *("MNLogit", "OrderedModel", "ConditionalLogit", "PHReg", "MixedLM"),
}
_USE_WALD = "Test the extra terms with pool_wald or pool_anova instead."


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
    analysis, book = (
        Analysis.from_imputations(imputations, by, "pool_likelihood_ratio"),
        imputations.codebook,
    )
    if book.weight is not None or book.stratum is not None:
        warn(
            "A likelihood-ratio test takes no account of weight= and stratum=. Use pool_wald, on "
            "fits with robust covariances."
        )
    tables: dict[Any, list[Table]] = {}
    for table, groups in analysis.domains():
        for key, (rows, _) in groups.items():
            tables.setdefault(key, []).append(pick_rows(blank_codes(table, book), rows))
    return analysis.grouping.gather(
        {x: _test(subsets, full, null, book) for x, subsets in tables.items()}
    )


def _test(tables: Sequence[Table], full: Fitter, null: Fitter, book: Codebook) -> PooledTest:
    fulls, nulls = (_fit_each(model, tables) for model in (full, null))
    counts = {
        _count_extra(*pair, number) for number, pair in enumerate(zip(fulls, nulls, strict=True), 1)
    }
    if len(counts) > 1:
        raise ValueError(
            "The models have more terms in some imputations than in others. Make each factor a "
            "categorical, so that its levels agree."
        )
    is_mixed = bool(_n_groups(fulls[0]) or _n_groups(nulls[0]))
    is_matched = _kind(fulls[0]) == "ConditionalLogit"
    if (
        not (is_mixed or is_matched)
        and (unit := book.cluster if book.person is None else book.person) is not None
    ):
        warn(
            f"These models take the rows of one {unit!r} as independent. Unless that column is a "
            "term, use a mixed model, or pool_wald on fits with cluster-robust covariances."
        )
    statistics = np.array(
        [2 * (one.llf - other.llf) for one, other in zip(fulls, nulls, strict=True)]
    )
    if is_matched or getattr(fulls[0].model, "ties", None) == "efron":
        # A stack would merge the matched sets, or tie each event with its own copies.
        joint = 2 * (_highest_mean_likelihood(fulls) - _highest_mean_likelihood(nulls))
        return stacked_likelihood_ratio(statistics, joint, counts.pop())
    stack = _stack_with_new_units(tables, book) if is_mixed else stack_tables(tables)
    stacked = full(stack), null(stack)
    for whole, parts in zip(stacked, (fulls, nulls), strict=True):
        if np.size(whole.params) != np.size(parts[0].params):
            raise ValueError(
                "In the stacked tables the model has other terms than in one. Do not use the "
                "column of a mixed model's groups as a term too."
            )
        if _n_groups(whole) != sum(map(_n_groups, parts)):
            raise ValueError(
                "In the stacked tables the model's groups run across imputations. Name their "
                "column as the codebook's cluster= or person=, with with_codebook."
            )
    stacked_statistic = 2 * (stacked[0].llf - stacked[1].llf) / len(tables)
    return stacked_likelihood_ratio(statistics, stacked_statistic, counts.pop())


def _highest_mean_likelihood(fits: Sequence[Any]) -> float:
    """Return the highest mean of the tables' log likelihoods, at parameters that they share."""
    start = np.mean([np.asarray(fit.params) for fit in fits], axis=0)
    scale = np.linalg.cholesky(np.asarray(fits[0].cov_params()))

    def loss(step: FloatArray) -> tuple[float, FloatArray]:
        parameters = start + scale @ step
        value = np.mean([fit.model.loglike(parameters) for fit in fits])
        return -value, -np.mean([fit.model.score(parameters) for fit in fits], axis=0) @ scale

    return -minimize(loss, np.zeros(len(start)), jac=True).fun


def _kind(fit: Any) -> str:
    name = type(fit.model).__name__
    return type(fit.model.family).__name__ if name == "GLM" else name


def _require_likelihood(fit: Any) -> None:
    """Refuse a fit whose likelihood ratio is not known to follow the chi-square distribution."""
    model, kind = getattr(fit, "model", None), _kind(fit)
    if kind not in _CHECKED:
        raise ValueError(
            f"A likelihood-ratio test is not known to hold for {kind} fits. {_USE_WALD}"
        )
    is_clustered = kind == "PHReg" and getattr(model, "groups", None) is not None
    if getattr(fit, "cov_type", "nonrobust") != "nonrobust" or is_clustered:
        raise ValueError(f"A likelihood-ratio test ignores robust standard errors. {_USE_WALD}")
    if hasattr(model, "scaletype") and kind != "Gaussian" and fit.scale != 1:
        raise ValueError(f"A likelihood-ratio test ignores an estimated dispersion. {_USE_WALD}")
    if getattr(fit, "method", None) == "REML":
        raise ValueError("Restricted likelihoods cannot be compared. Fit with reml=False.")


def _require_same_likelihood(full: Any, null: Any) -> None:
    """Refuse models that differ in more than their terms."""

    def settings(fit: Any) -> list[Any]:
        model, kind = fit.model, _kind(fit).replace("MixedLM", "OLS")
        link = getattr(getattr(model, "family", None), "link", getattr(model, "distr", None))
        names = {
            "PHReg": ("strata", "ties", "status", "entry"),
            "ConditionalLogit": ("n_groups", "nobs"),
            "WLS": ("weights",),
        }.get(kind, ("freq_weights", "var_weights"))
        return [kind, type(link), *(getattr(model, name, None) for name in names)]

    if not all(map(np.array_equal, settings(full), settings(null))):
        raise ValueError(
            "The models differ in more than their terms: in their kind, link, weights, strata or "
            f"ties. Give both the same. {_USE_WALD}"
        )


def _fit_each(model: Fitter, tables: Sequence[Table]) -> list[Any]:
    fits = []
    for number, table in enumerate(tables, start=1):
        try:
            fits.append(model(table))
        except Exception as error:
            raise ValueError(f"The fit failed in imputation {number}: {error}") from error
    for number, fit in enumerate(check_fits(fits, "pool_likelihood_ratio"), start=1):
        _require_likelihood(fit)
        if not np.isfinite(fit.llf):
            raise ValueError(f"The fit failed in imputation {number}: it has no finite likelihood.")
    return fits


def _count_extra(full: Any, null: Any, number: int) -> int:
    """Return how many parameters the full model adds, having checked that the other is nested."""
    if n_rows(full) != n_rows(null) or not np.array_equal(full.model.endog, null.model.endog):
        raise ValueError(
            f"The models are not nested: in imputation {number} they have different outcomes or "
            "rows. Drop the rows with an empty cell in any of the full model's columns first."
        )
    _require_same_likelihood(full, null)
    # An ordinal model with only its cut points has no columns.
    wide, narrow = (
        np.zeros((n_rows(x), 1)) if x.model.exog is None else x.model.exog for x in (full, null)
    )
    residuals = narrow - wide @ np.linalg.lstsq(wide, narrow, rcond=None)[0]
    extra = _n_parameters(full) - _n_parameters(null)
    is_spanned = np.all(
        np.linalg.norm(residuals, axis=0) <= _SPAN_TOLERANCE * np.linalg.norm(narrow, axis=0)
    )
    if extra < 1 or not is_spanned or full.llf < null.llf - _LIKELIHOOD_TOLERANCE:
        raise ValueError(
            "The models are not nested: full must have all the terms of null, and more. Check "
            f"their order and, in imputation {number}, that both converged."
        )
    return extra


def _n_parameters(fit: Any) -> int:
    return int(np.size(fit.params) - n_aliased(fit) * np.size(fit.params) // len(fit.params))


def _n_groups(fit: Any) -> int:
    return getattr(fit.model, "n_groups", 0)


def _stack_with_new_units(tables: Sequence[Table], book: Codebook) -> Table:
    """Put the tables below each other, as if each had other people and clusters."""
    stack, names = stack_tables(tables), column_names(tables[0])
    block = np.repeat(np.arange(len(tables)), [table.shape[0] for table in tables])
    for role, positions in resolve_layout(book, names).design.items():
        if role in ("person", "cluster"):
            numbers = Keys.read(stack, positions, role).codes * len(tables) + block
            stack = set_column(stack, names[positions[0]], as_column(stack, numbers, role))
    return stack
