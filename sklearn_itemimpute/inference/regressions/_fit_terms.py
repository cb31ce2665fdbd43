"""Read the estimates and standard errors of fitted statsmodels results.

statsmodels is optional, so each kind of result is known by an attribute, and not by its class.
"""

from collections import Counter
from collections.abc import Hashable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, listing
from sklearn_itemimpute.inference.regressions._mixed import components_of_statsmodels


class Terms(NamedTuple):
    """The terms' names, estimates and standard errors. Of several fits, each has a row."""

    names: list[Hashable]
    estimates: FloatArray
    errors: FloatArray


class _TermKey(NamedTuple):
    """A term's name, and which occurrence of that name it is, since a fit may repeat a name."""

    name: Hashable
    occurrence: int


class _TermValues(NamedTuple):
    estimate: float
    error: float


def model_of(fit: Any) -> Any:
    """Return the model that was fitted, or None for a result without one, such as a contrast."""
    return getattr(fit, "model", None)


def is_model_fit(fit: Any) -> bool:
    """Say whether this is an ordinary fit, with parameters and their standard errors."""
    return hasattr(fit, "params") and hasattr(fit, "bse")


def is_linear_mixed(fit: Any) -> bool:
    """Say whether this is a fit of ``MixedLM``."""
    return hasattr(fit, "fe_params")


def is_bayesian_mixed(fit: Any) -> bool:
    """Say whether this is the posterior of a logistic or Poisson mixed model."""
    return hasattr(fit, "fe_sd")


def is_marginal_effects(fit: Any) -> bool:
    """Say whether this is the result of ``get_margeff``."""
    return hasattr(fit, "margeff_se")


def _is_t_test(fit: Any) -> bool:
    return hasattr(fit, "c_names") and getattr(fit, "effect", None) is not None


def has_terms(fit: Any) -> bool:
    """Say whether :func:`read_terms` can read this result."""
    return (
        is_model_fit(fit) or is_bayesian_mixed(fit) or is_marginal_effects(fit) or _is_t_test(fit)
    )


def read_terms(fits: list[Any]) -> Terms:
    """Return the terms, in the first fit's order. Of a mixed model, those are the fixed effects."""
    return _matched_by_name([_terms(fit) for fit in fits])


def read_components(fits: list[Any]) -> Terms:
    """Return a mixed model's variances and covariances, in the first fit's order."""
    return _matched_by_name([_components(fit) for fit in fits])


def dispersion_names(fit: Any, names: list[Hashable]) -> list[Hashable]:
    """Return the terms that are a count model's dispersion, and so no coefficients."""
    model = model_of(fit)
    design = getattr(model, "exog", None)
    if design is None:
        return []
    n_columns = getattr(model, "k_inflate", 0) + np.shape(design)[-1]
    # A hurdle model has all its terms twice, and marks those of its zeros with zm_.
    return [name for name in names[n_columns:] if name in ("alpha", "zm_alpha")]


def hypothesised_values(fit: Any) -> FloatArray:
    """Return what each contrast of a ``t_test`` was tested against; for any other result, 0."""
    if not hasattr(fit, "c_names"):
        return np.zeros(1)
    # The result does not keep them, but its t is (effect - hypothesised value) / standard error.
    effect = np.ravel(fit.effect)
    difference = np.ravel(fit.tvalue) * np.ravel(fit.sd)
    is_zero = np.isclose(effect, difference, rtol=1e-9, atol=0)
    return np.where(is_zero, 0.0, effect - difference)


def _matched_by_name(terms_by_fit: list[Terms]) -> Terms:
    """Give each fit a row, having checked that all have the same terms and finite values."""
    models = [_keyed(terms) for terms in terms_by_fit]
    first = models[0]
    estimates = []
    errors = []
    for number, model in enumerate(models, start=1):
        only_here = [key.name for key in model if key not in first]
        only_in_first = [key.name for key in first if key not in model]
        unshared = only_here + only_in_first
        if unshared:
            raise ValueError(
                f"Models 1 and {number} have different terms: only one has {listing(unshared)}. "
                "Fit the same formula to each table, and make a factor a categorical so its levels "
                "agree."
            )
        failed = [key.name for key, values in model.items() if not np.isfinite(values).all()]
        if failed:
            raise ValueError(
                f"Model {number} has no finite estimate or standard error for {listing(failed)}. "
                "Check that it converged."
            )
        estimates.append([model[key].estimate for key in first])
        errors.append([model[key].error for key in first])
    return Terms([key.name for key in first], np.array(estimates), np.array(errors))


def _keyed(terms: Terms) -> dict[_TermKey, _TermValues]:
    # A multinomial logit has one column per outcome, and its names go outcome by outcome.
    estimates = np.ravel(terms.estimates, order="F")
    errors = np.ravel(terms.errors, order="F")
    occurrences: Counter[Hashable] = Counter()
    keyed = {}
    for name, estimate, error in zip(terms.names, estimates, errors, strict=True):
        occurrences[name] += 1
        keyed[_TermKey(name, occurrences[name])] = _TermValues(estimate, error)
    return keyed


def _terms(fit: Any) -> Terms:
    """Return the terms of one result, which is of a kind that :func:`has_terms`."""
    if is_bayesian_mixed(fit):
        return Terms(fit.model.exog_names, fit.fe_mean, fit.fe_sd)
    if is_model_fit(fit):
        return _coefficients(fit)
    if is_marginal_effects(fit):
        summary = fit.summary_frame()
        effects, errors, *_ = summary.to_numpy().T
        return Terms(list(summary.index), effects, errors)
    return Terms(fit.c_names, fit.effect, fit.sd)


def _coefficients(fit: Any) -> Terms:
    """Return the terms of an ordinary fit."""
    if is_linear_mixed(fit):
        estimates, errors = fit.fe_params, fit.bse_fe
    else:
        estimates, errors = fit.params, fit.bse
    names = _coefficient_names(fit, estimates)
    if np.ndim(estimates) == 2:  # One column per outcome, as in a multinomial logit.
        names = list(product(_outcomes(fit), names))
    is_ordinal = hasattr(model_of(fit), "transform_threshold_params")
    if is_ordinal:
        estimates, errors = _with_cut_points(fit)
    return Terms(names, estimates, errors)


def _coefficient_names(fit: Any, estimates: Any) -> list[Hashable]:
    """Return the estimates' pandas labels, or else the model's names, or else their positions."""
    labels = getattr(estimates, "index", None)
    if labels is not None and not isinstance(estimates, list):  # A list's index is a method.
        return list(labels)
    model_names = getattr(model_of(fit), "exog_names", None) or ()
    if len(model_names) >= len(estimates):
        return list(model_names[: len(estimates)])
    return list(range(len(estimates)))


def _outcomes(fit: Any) -> list[Hashable]:
    """Return the outcomes other than the first, by name where the fit has them."""
    index: Any = getattr(fit.cov_params(), "index", None)
    if getattr(index, "nlevels", 1) == 2:
        return list(dict.fromkeys(outcome for outcome, _ in index))
    n_outcomes = np.shape(fit.params)[1]
    return list(range(1, n_outcomes + 1))


def _with_cut_points(fit: Any) -> tuple[FloatArray, FloatArray]:
    """Return an ordinal model's slopes and cut points, and standard errors by the delta method.

    statsmodels keeps the slopes, the first cut point, and the logarithms of the gaps to the others.
    """
    parameters = np.array(fit.params)
    n_cut_points = fit.model.k_levels - 1
    n_slopes = len(parameters) - n_cut_points
    slopes = parameters[:n_slopes]
    first_cut_point = parameters[n_slopes]
    gaps = np.exp(parameters[n_slopes + 1 :])
    cut_points = np.append(first_cut_point, gaps).cumsum()

    # A cut point's derivative is 1 by the first one, and the gap by each earlier gap's logarithm.
    derivatives = np.append(1.0, gaps)
    jacobian = np.eye(len(parameters))
    jacobian[n_slopes:, n_slopes:] = np.tril(np.tile(derivatives, (n_cut_points, 1)))
    covariance = jacobian @ np.asarray(fit.cov_params()) @ jacobian.T
    return np.append(slopes, cut_points), np.sqrt(np.diag(covariance))


def _components(fit: Any) -> Terms:
    """Return the variances and covariances of one mixed model."""
    if hasattr(fit, "vcp_sd"):
        # A Bayesian fit has logarithms of standard deviations. The errors are by the delta method.
        variances = np.exp(2 * fit.vcp_mean)
        return Terms(
            names=[f"var({name})" for name in fit.model.vcp_names],
            estimates=variances,
            errors=2 * variances * fit.vcp_sd,
        )
    if not is_linear_mixed(fit):
        raise TypeError("variance_components is for mixed models. Leave it out.")
    effect_names = list(fit.model.data.exog_re_names or ())[: fit.model.k_re]
    components = components_of_statsmodels(fit, effect_names)
    return Terms(components.names, components.estimates, components.errors)
