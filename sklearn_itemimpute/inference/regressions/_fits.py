"""Read fitted statsmodels results."""

from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, listing, warn
from sklearn_itemimpute.inference.regressions._mixed import df_by_level, variance_components
from sklearn_itemimpute.inference.rules import column_rank, holds_tables, require_several


class Terms(NamedTuple):
    """The terms' names and, with a row per imputation, their estimates and standard errors."""

    names: list[Hashable]
    estimates: FloatArray
    errors: FloatArray


def check_fits(results: Iterable[Any], function: str, *, any_estimates: bool = False) -> list[Any]:
    """Return one fitted result per imputation, and warn of those that look unsound.

    With ``any_estimates``, a result may also be a contrast, a marginal effect or a posterior.
    """
    if hasattr(results, "params"):
        require_several(1)
    is_many = isinstance(results, Iterable) and not holds_tables(results)
    fits: list[Any] = list(results) if is_many else [results]
    is_fit = [_is_model(fit) or (any_estimates and _other_terms(fit) is not None) for fit in fits]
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
    if hasattr(fits[0], "fe_sd") and np.ndim(fits[0].cov_params()) == 1:
        warn(
            "fit_vb takes the parameters as independent, so its standard errors are too small, "
            "and the pooled ones too. Use fit_map."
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


def complete_df(fits: list[Any], n_terms: int) -> FloatArray:
    """Return each term's degrees of freedom, had nothing been missing."""
    return np.min([np.resize(_residual_df(fit), n_terms) for fit in fits], axis=0).clip(1)


def _residual_df(fit: Any) -> Any:
    if (cluster_df := getattr(fit, "df_resid_inference", None)) is not None:
        return cluster_df
    model: Any = getattr(fit, "model", None)
    df = getattr(getattr(fit, "results", fit), "df_resid", None) or getattr(fit, "df_denom", None)
    if (events := getattr(model, "status", None)) is not None:
        df = np.sum(events) - len(fit.params)  # A Cox model learns from its events, not its rows.
    groups, random = getattr(model, "groups", None), getattr(model, "exog_re", None)
    if hasattr(fit, "fe_sd") and np.all((model.exog_vc != 0).sum(axis=1) == 1):
        groups = np.ravel(abs(model.exog_vc).argmax(axis=1))
    df = np.inf if df is None else df
    # A conditional logit's groups are matched sets, and its variance does not come from them.
    if groups is None or type(model).__name__.startswith("Conditional"):
        return df
    if random is None and (hasattr(fit, "fe_params") or hasattr(fit, "fe_sd")):
        random = np.ones((len(groups), 1))
    return np.minimum(df_by_level(model.exog, np.asarray(groups), random), df)


def read_terms(fits: list[Any], *, components: bool = False) -> Terms:
    """Return the terms, in the first fit's order; or else a mixed model's ``components``."""
    terms = [_keyed(*(_components(fit) if components else _terms(fit))) for fit in fits]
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


def hypothesised_values(fit: Any) -> FloatArray:
    """Return what each contrast of a ``t_test`` was tested against; for any other result, 0."""
    if not hasattr(fit, "c_names"):
        return np.zeros(1)
    effect, tested = np.ravel(fit.effect), np.ravel(fit.tvalue) * np.ravel(fit.sd)
    return np.where(np.isclose(effect, tested, rtol=1e-9, atol=0), 0.0, effect - tested)


def _converged(fit: Any) -> bool:
    report = getattr(fit, "mle_retvals", None) or {}
    return bool(report.get("converged", getattr(fit, "converged", True)))


def _is_model(fit: Any) -> bool:
    return hasattr(fit, "params") and hasattr(fit, "bse")


def _other_terms(fit: Any) -> Terms | None:
    """Return those of a result that is no ordinary fit, if it is of a kind that has any."""
    if hasattr(fit, "fe_sd"):
        return Terms(fit.model.exog_names, fit.fe_mean, fit.fe_sd)
    if hasattr(fit, "margeff_se"):
        table = fit.summary_frame()
        return Terms(list(table.index), *table.to_numpy().T[:2])
    if hasattr(fit, "c_names") and getattr(fit, "effect", None) is not None:
        return Terms(fit.c_names, fit.effect, fit.sd)
    return None


def _components(fit: Any) -> Terms:
    if hasattr(fit, "vcp_sd"):  # Those are logarithms of standard deviations.
        variances = np.exp(2 * fit.vcp_mean)
        return Terms(
            [f"var({x})" for x in fit.model.vcp_names], variances, 2 * variances * fit.vcp_sd
        )
    if not hasattr(fit, "fe_params"):
        raise TypeError("variance_components is for mixed models. Leave it out.")
    names = list(fit.model.data.exog_re_names or ())[: fit.model.k_re]
    return Terms(*variance_components(fit, names, None)[:3])


def _terms(fit: Any) -> Terms:
    """Return a fit's terms. Of a mixed model, those are the fixed effects."""
    if not _is_model(fit) or hasattr(fit, "fe_sd"):
        return _other_terms(fit) or Terms([], np.empty(0), np.empty(0))
    is_mixed = hasattr(fit, "fe_params")
    estimates, errors = (fit.fe_params, fit.bse_fe) if is_mixed else (fit.params, fit.bse)
    names: Any = None if isinstance(estimates, list) else getattr(estimates, "index", None)
    if names is None:
        given = getattr(getattr(fit, "model", None), "exog_names", None) or ()
        names = given[: len(estimates)] if len(given) >= len(estimates) else range(len(estimates))
    if np.ndim(estimates) == 2:  # One column per outcome, as in a multinomial logit.
        names = product(_outcomes(fit), names)
    if hasattr(getattr(fit, "model", None), "transform_threshold_params"):
        estimates, errors = _with_cut_points(fit)
    return Terms(list(names), estimates, errors)


def _with_cut_points(fit: Any) -> tuple[FloatArray, FloatArray]:
    """Return an ordinal model's terms. statsmodels keeps the logarithms of the cut points' gaps."""
    values, first = np.array(fit.params), len(fit.params) - fit.model.k_levels + 1
    slopes = np.eye(len(values))
    values[first + 1 :] = np.exp(values[first + 1 :])
    slopes[first:, first:] = np.tril(
        np.append(1.0, values[first + 1 :]) * np.ones((len(values) - first, 1))
    )
    values[first:] = values[first:].cumsum()
    return values, np.sqrt(np.diag(slopes @ np.asarray(fit.cov_params()) @ slopes.T))


def _keyed(
    names: Iterable[Hashable], estimates: FloatArray, errors: FloatArray
) -> dict[tuple[Hashable, int], tuple[float, float]]:
    """Return each estimate and standard error, keyed by its name and that name's count so far."""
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
