"""Check that two statsmodels fits can be compared by their likelihoods."""

from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.inference.regressions._fits import n_aliased, n_rows
from sklearn_itemimpute.psychometrics import TINY

# An allowance for rounding in the design matrix.
_SPAN_TOLERANCE = 1e-6
# An allowance for an optimiser that stops just short.
_LIKELIHOOD_TOLERANCE = 1e-3
# The statsmodels classes whose tests have been checked against R. A GLM counts by its family.
_CHECKED_KINDS = {
    "OLS",
    "WLS",
    "Gaussian",
    "Binomial",
    "Logit",
    "Probit",
    "Poisson",
    "NegativeBinomial",
    "MNLogit",
    "OrderedModel",
    "ConditionalLogit",
    "PHReg",
    "MixedLM",
}
_USE_WALD = "Test the extra terms with pool_wald or pool_anova instead."


def model_kind(fit: Any) -> str:
    """Return the name of the model's class, or of a GLM's family."""
    name = type(fit.model).__name__
    return type(fit.model.family).__name__ if name == "GLM" else name


def require_likelihood(fit: Any) -> None:
    """Refuse a fit whose likelihood ratio is not known to follow the chi-square distribution."""
    kind = model_kind(fit)
    if kind not in _CHECKED_KINDS:
        raise ValueError(
            f"A likelihood-ratio test is not known to hold for {kind} fits. {_USE_WALD}"
        )
    is_robust = getattr(fit, "cov_type", "nonrobust") != "nonrobust"
    is_clustered_cox = kind == "PHReg" and getattr(fit.model, "groups", None) is not None
    if is_robust or is_clustered_cox:
        raise ValueError(f"A likelihood-ratio test ignores robust standard errors. {_USE_WALD}")
    is_glm = hasattr(fit.model, "scaletype")
    if is_glm and kind != "Gaussian" and fit.scale != 1:
        raise ValueError(f"A likelihood-ratio test ignores an estimated dispersion. {_USE_WALD}")
    if getattr(fit, "method", None) == "REML":
        raise ValueError("Restricted likelihoods cannot be compared. Fit with reml=False.")


def count_extra_parameters(full: Any, null: Any, number: int) -> int:
    """Return how many parameters the full model adds, having checked that the other is nested.

    ``number`` is that of the imputation, for messages.
    """
    if n_rows(full) != n_rows(null) or not np.array_equal(full.model.endog, null.model.endog):
        raise ValueError(
            f"The models are not nested: in imputation {number} they have different outcomes or "
            "rows. Drop the rows with an empty cell in any of the full model's columns first."
        )
    _require_same_likelihood(full, null)
    _require_nested_offsets(full, null)
    is_spanned = _spans(_design_of(full), _design_of(null))
    n_extra = _n_parameters(full) - _n_parameters(null)
    fits_worse = full.llf < null.llf - _LIKELIHOOD_TOLERANCE
    if n_extra < 1 or not is_spanned or fits_worse:
        raise ValueError(
            "The models are not nested: full must have all the terms of null, and more. Check "
            f"their order and, in imputation {number}, that both converged."
        )
    return n_extra


def _require_same_likelihood(full: Any, null: Any) -> None:
    """Refuse models that differ in more than their terms."""
    # Models of different kinds may have different numbers of settings, but differ in the first.
    pairs = zip(_likelihood_settings(full), _likelihood_settings(null), strict=False)
    if not all(np.array_equal(in_full, in_null) for in_full, in_null in pairs):
        raise ValueError(
            "The models differ in more than their terms: in their kind, link, weights, strata or "
            f"ties. Give both the same. {_USE_WALD}"
        )


def _require_nested_offsets(full: Any, null: Any) -> None:
    """Refuse a difference in the offsets that the full model's columns cannot make up for."""
    difference = _offset_of(full) - _offset_of(null)
    design = _design_of(full)
    if model_kind(full) in ("PHReg", "OrderedModel", "ConditionalLogit"):  # No constant matters.
        design = np.column_stack([np.ones(len(design)), design])
    if not _spans(design, difference[:, None]):
        raise ValueError(
            "The models are not nested: they have different exposures or offsets. Give both the "
            "same."
        )


def _offset_of(fit: Any) -> FloatArray:
    """Return the sum of the offset and the exposure, whose logarithm statsmodels keeps."""
    total = np.zeros(n_rows(fit))
    for name in ("offset", "exposure"):
        values = getattr(fit.model, name, None)
        if values is not None:
            total += np.ravel(values)
    return total


def _likelihood_settings(fit: Any) -> list[Any]:
    """Return the model's kind, its link, and what else but its terms defines its likelihood."""
    model = fit.model
    kind = model_kind(fit)
    if kind == "MixedLM":  # A linear regression is nested in it.
        kind = "OLS"
    family = getattr(model, "family", None)
    ordinal_link = getattr(model, "distr", None)
    link = getattr(family, "link", ordinal_link)
    if kind == "PHReg":
        attributes = ["strata", "ties", "status", "entry"]
    elif kind == "ConditionalLogit":
        attributes = ["n_groups", "nobs"]
    elif kind == "WLS":
        attributes = ["weights"]
    else:
        attributes = ["freq_weights", "var_weights"]
    values = [getattr(model, name, None) for name in attributes]
    return [kind, type(link), *values]


def _design_of(fit: Any) -> FloatArray:
    if fit.model.exog is None:  # An ordinal model with only its cut points has no columns.
        return np.zeros((n_rows(fit), 1))
    return fit.model.exog


def _spans(full_design: FloatArray, null_design: FloatArray) -> bool:
    """Say whether each column of the null design is a linear combination of the full one's."""
    full_design = full_design / np.linalg.norm(full_design, axis=0).clip(TINY)
    coefficients, *_ = np.linalg.lstsq(full_design, null_design, rcond=None)
    residuals = null_design - full_design @ coefficients
    tolerance = _SPAN_TOLERANCE * np.linalg.norm(null_design, axis=0)
    return bool(np.all(np.linalg.norm(residuals, axis=0) <= tolerance))


def _n_parameters(fit: Any) -> int:
    """Return the number of parameters, without those of aliased columns."""
    n_parameters = np.size(fit.params)
    # A multinomial logit has a parameter per column for each outcome but the first.
    parameters_per_column = n_parameters // len(fit.params)
    return int(n_parameters - n_aliased(fit) * parameters_per_column)
