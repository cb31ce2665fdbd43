"""Read fitted statsmodels results."""

from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, listing, warn
from sklearn_itemimpute.inference.rules import column_rank, holds_tables, require_several


class Terms(NamedTuple):
    """The terms' names and, with a row per imputation, their estimates and standard errors."""

    names: list[Hashable]
    estimates: FloatArray
    errors: FloatArray


def check_fits(results: Iterable[Any], function: str) -> list[Any]:
    """Return one fitted result per imputation, and warn of those that look unsound."""
    if hasattr(results, "params"):
        require_several(1)
    fits = [results] if holds_tables(results) else list(results)
    is_fit = [hasattr(fit, "params") and hasattr(fit, "bse") for fit in fits]
    if any(is_fit) and not all(is_fit):
        number = is_fit.index(False)
        raise ValueError(
            f"The fit failed in imputation {number + 1}, which gave {listing([fits[number]])}. "
            "Simplify the model until it fits them all: leaving one out would bias the result."
        )
    if not all(is_fit):
        raise TypeError(
            f"{function} takes fitted statsmodels results, one per imputation, not tables or "
            "unfitted models: imputations.map(lambda table: smf.ols(formula, table).fit()). "
            "For other estimates and their variances, use pool."
        )
    require_several(len(fits))
    if stopped := [number for number, fit in enumerate(fits, start=1) if not _converged(fit)]:
        warn(
            f"The fit did not converge in imputation {listing(stopped)}, so the pooled result "
            "cannot be trusted. Raise maxiter, or simplify the model."
        )
    if len(sizes := {n_rows(fit) for fit in fits}) > 1:
        warn(
            f"The fits used from {min(sizes)} to {max(sizes)} rows. That is right if the rows were "
            "chosen by imputed answers. If not, a model dropped rows with empty cells."
        )
    return fits


def n_rows(fit: Any) -> int:
    """Return the number of rows that a fit used, or 0 if it does not say."""
    return len(getattr(getattr(fit, "model", None), "endog", ()))


def n_aliased(fit: Any) -> int:
    """Return how many of a fit's columns are linear combinations of the others."""
    design: Any = getattr(getattr(fit, "model", None), "exog", None)
    return design.shape[1] - column_rank(design) if np.ndim(design) == 2 else 0


def describe_aliasing(fits: list[Any]) -> str:
    """Return a message if any fit has aliased columns, and otherwise an empty string."""
    if not (numbers := [number for number, fit in enumerate(fits, start=1) if n_aliased(fit)]):
        return ""
    return (
        f"In imputation {listing(numbers, 5)}, some of the model's columns follow from the others, "
        "so their coefficients mean nothing. Drop a factor's unused levels, or a redundant term."
    )


def complete_df(fits: list[Any]) -> float:
    """Return the degrees of freedom, had nothing been missing."""

    def residual_df(fit: Any) -> float:
        events = getattr(getattr(fit, "model", None), "status", None)
        if (cluster_df := getattr(fit, "df_resid_inference", None)) is not None:
            return cluster_df
        if events is not None:  # A Cox model learns from its events, not its rows.
            return np.sum(events) - len(fit.params)
        return getattr(fit, "df_resid", np.inf)

    return float(max(min(map(residual_df, fits)), 1))


def read_terms(fits: list[Any]) -> Terms:
    """Return the terms, in the first fit's order. Of a mixed model, only the fixed effects."""
    terms = list(map(_terms, fits))
    for number, model in enumerate(terms, start=1):
        if odd := [key[0] for key in {**model, **terms[0]} if (key in model) != (key in terms[0])]:
            raise ValueError(
                f"Models 1 and {number} have different terms: only one has {listing(odd)}. Fit the "
                "same formula to each table, and make a factor a categorical so its levels agree."
            )
        if failed := [key[0] for key, values in model.items() if not np.isfinite(values).all()]:
            raise ValueError(
                f"Model {number} has no finite estimate or standard error for {listing(failed)}. "
                "Check that it converged."
            )
    values = np.array([[model[key] for key in terms[0]] for model in terms])
    return Terms([name for name, _ in terms[0]], values[..., 0], values[..., 1])


def _converged(fit: Any) -> bool:
    report = getattr(fit, "mle_retvals", None) or {}
    return bool(report.get("converged", getattr(fit, "converged", True)))


def _terms(fit: Any) -> dict[tuple[Hashable, int], tuple[float, float]]:
    """Return each estimate and standard error, keyed by its name and that name's count so far."""
    is_mixed = hasattr(fit, "fe_params")
    estimates, errors = (fit.fe_params, fit.bse_fe) if is_mixed else (fit.params, fit.bse)
    names: Any = None if isinstance(estimates, list) else getattr(estimates, "index", None)
    if names is None:
        given = getattr(getattr(fit, "model", None), "exog_names", None) or ()
        names = given[: len(estimates)] if len(given) >= len(estimates) else range(len(estimates))
    if np.ndim(estimates) == 2:  # One column per outcome, as in a multinomial logit.
        names = product(_outcomes(fit), names)
    seen: Counter[Hashable] = Counter()
    terms = {}
    values = (np.ravel(each, order="F") for each in (estimates, errors))
    for name, estimate, error in zip(names, *values, strict=True):
        seen[name] += 1
        terms[name, seen[name]] = estimate, error
    return terms


def _outcomes(fit: Any) -> list[Hashable]:
    """Return the outcomes other than the first, by name where the fit has them."""
    index: Any = getattr(fit.cov_params(), "index", None)
    if getattr(index, "nlevels", 1) == 2:
        return list(dict.fromkeys(outcome for outcome, _ in index))
    return list(range(1, np.shape(fit.params)[1] + 1))
