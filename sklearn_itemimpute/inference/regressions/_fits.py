"""Check fitted statsmodels results, and find their complete-data degrees of freedom."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, listing, warn
from sklearn_itemimpute.inference.pooling import dense
from sklearn_itemimpute.inference.regressions._degrees_of_freedom import (
    RandomEffect,
    df_of_clustered_fit,
    df_of_mixed_model,
)
from sklearn_itemimpute.inference.regressions._fit_terms import (
    has_terms,
    is_bayesian_mixed,
    is_linear_mixed,
    is_marginal_effects,
    is_model_fit,
    model_of,
)
from sklearn_itemimpute.inference.rules import column_rank, holds_tables, require_several


def check_fits(results: Iterable[Any], function: str, *, any_estimates: bool = False) -> list[Any]:
    """Return one fitted result per imputation, and warn of those that look unsound.

    With ``any_estimates``, a result may also be a contrast, a marginal effect or a posterior.
    """
    is_single_fit = hasattr(results, "params")
    if is_single_fit:
        require_several(1)
    is_many = isinstance(results, Iterable) and not holds_tables(results)
    fits: list[Any] = list(results) if is_many else [results]
    is_accepted = has_terms if any_estimates else is_model_fit
    is_fit = [is_accepted(fit) for fit in fits]
    if any(is_fit) and not all(is_fit):
        position = is_fit.index(False)
        raise ValueError(
            f"The fit failed in imputation {position + 1}, which gave {listing([fits[position]])}. "
            "Simplify the model until it fits them all: leaving one out would bias the result."
        )
    if not all(is_fit):
        raise TypeError(
            f"{function} takes fitted statsmodels results, one per imputation, not tables or "
            "unfitted models: imputations.map(lambda table: smf.ols(formula, table).fit()). "
            "For other estimates and their variances, use pool."
        )
    require_several(len(fits))
    _warn_of_unsound_fits(fits)
    return fits


def _warn_of_unsound_fits(fits: list[Any]) -> None:
    not_converged = [number for number, fit in enumerate(fits, start=1) if not _converged(fit)]
    if not_converged:
        warn(
            f"The fit did not converge in imputation {listing(not_converged)}, so the pooled "
            "result cannot be trusted. Raise maxiter, or simplify the model."
        )
    is_variational = is_bayesian_mixed(fits[0]) and np.ndim(fits[0].cov_params()) == 1
    if is_variational:
        warn(
            "fit_vb takes the parameters as independent, so its standard errors are too small, "
            "and the pooled ones too. Use fit_map."
        )
    sizes = {n_rows(fit) for fit in fits}
    if len(sizes) > 1:
        warn(
            f"The fits used from {min(sizes)} to {max(sizes)} rows. That is right if the rows were "
            "chosen by imputed answers. If not, a model dropped rows with empty cells."
        )


def _converged(fit: Any) -> bool:
    """Say whether a fit converged. One that does not say, such as least squares, has."""
    optimiser_report = getattr(fit, "mle_retvals", None) or {}
    if "converged" in optimiser_report:
        return bool(optimiser_report["converged"])
    return bool(getattr(fit, "converged", True))


def n_rows(fit: Any) -> int:
    """Return the number of rows that a fit used, or 0 if it does not say."""
    outcome = getattr(model_of(fit), "endog", ())
    return len(outcome)


def n_aliased(fit: Any) -> int:
    """Return how many of a fit's columns are linear combinations of the others."""
    design: Any = getattr(model_of(fit), "exog", None)
    if np.ndim(design) != 2:
        return 0
    return design.shape[1] - column_rank(design)


def describe_aliasing(fits: list[Any]) -> str:
    """Return a message if any fit has aliased columns, and otherwise an empty string."""
    numbers = [number for number, fit in enumerate(fits, start=1) if n_aliased(fit)]
    if not numbers:
        return ""
    return (
        f"In imputation {listing(numbers, 5)}, some of the model's columns follow from the others, "
        "so their coefficients mean nothing. Drop a factor's unused levels, or a redundant term."
    )


def complete_df(fits: list[Any], n_terms: int) -> FloatArray:
    """Return each term's degrees of freedom, had nothing been missing: the fewest of any fit."""
    df_by_fit = [np.resize(_df_of_terms(fit), n_terms) for fit in fits]
    return np.min(df_by_fit, axis=0).clip(1)


def _df_of_terms(fit: Any) -> float | FloatArray:
    """Return one number for all terms, or for a model with groups one number per column."""
    if is_marginal_effects(fit):  # Each depends on all the coefficients of the fit behind it.
        return float(np.min(_df_of_terms(fit.results)))
    cluster_robust_df = getattr(fit, "df_resid_inference", None)
    if cluster_robust_df is not None:
        return cluster_robust_df
    df = _residual_df(fit)
    model = model_of(fit)
    if is_linear_mixed(fit) or is_bayesian_mixed(fit):
        return np.minimum(df_of_mixed_model(model.exog, _random_effects(fit)), df)
    groups = getattr(model, "groups", None)
    # A conditional logit's groups are matched sets, and its variance does not come from them.
    if groups is None or type(model).__name__.startswith("Conditional"):
        return df
    return np.minimum(df_of_clustered_fit(model.exog, np.asarray(groups)), df)


def _residual_df(fit: Any) -> float:
    """Return the residual degrees of freedom, or infinity if the result has none."""
    events = getattr(model_of(fit), "status", None)
    if events is not None:  # A Cox model learns from its events, not its rows.
        return np.sum(events) - len(fit.params)
    # A contrast has only ``df_denom``.
    df = getattr(fit, "df_resid", None) or getattr(fit, "df_denom", None)
    return np.inf if df is None else df


def _random_effects(fit: Any) -> list[RandomEffect]:
    """Return a mixed model's correlated effects, and those of its variance components."""
    model = fit.model
    if is_bayesian_mixed(fit):
        design = dense(model.exog_vc)
        return [_as_effect(design[:, model.ident == block]) for block in np.unique(model.ident)]
    effects = []
    if model.k_re:
        effects = [RandomEffect(column, np.asarray(model.groups)) for column in model.exog_re.T]
    for by_group in model.exog_vc.mats:
        column = np.zeros(n_rows(fit))
        subgroups = np.zeros(n_rows(fit), dtype=np.intp)
        for label, block in zip(model.group_labels, by_group, strict=True):
            rows = model.row_indices[label]
            effect = _as_effect(dense(block))
            column[rows] = effect.column
            subgroups[rows] = subgroups.max() + 1 + effect.groups
        effects.append(RandomEffect(column, subgroups))
    return effects


def _as_effect(block: FloatArray) -> RandomEffect:
    """Read columns that share a variance. A row's group is the column that it has most of."""
    groups = np.abs(block).argmax(axis=1)
    return RandomEffect(block[np.arange(len(block)), groups], groups)
