"""Rubin's rules."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import BoolArray, FloatArray, TabularResult, label_of, suggestion
from sklearn_itemimpute.inference.rules._arguments import per_imputation

Values: TypeAlias = Any  # A float for one estimate, an array for several.

# The coefficient of variation of a standard error, over repeats of the imputation.
_TOLERATED_VARIATION = 0.05
STATISTICS = (
    "estimate",
    "std_error",
    "df",
    "ci_low",
    "ci_high",
    "p_value",
    "within",
    "between",
    "riv",
    "fmi",
    "efficiency",
    "mc_error",
)
_PRINTED = ("estimate", "std_error", "ci_low", "ci_high", "p_value", "fmi")


@dataclass(frozen=True, repr=False, eq=False)
class PooledEstimate(TabularResult):
    """Estimates pooled over imputations. Each statistic has the shape of one imputation's result.

    ``pooled[name]`` gives one of them.

    Attributes
    ----------
    estimate, std_error : float or ndarray
        The pooled estimate, and the square root of its total variance.
    df : float or ndarray
        The degrees of freedom of its t distribution.
    ci_low, ci_high : float or ndarray
        The confidence interval.
    p_value : float or ndarray
        Two-sided, for the hypothesis that the quantity is 0. It is not printed where nobody
        would ask that, as for alpha.
    within, between : float or ndarray
        The mean of the m variances, and the variance of the m estimates.
    riv : float or ndarray
        The relative increase in variance that the missing cells cause.
    fmi : float or ndarray
        The fraction of missing information.
    efficiency : float or ndarray
        Relative to infinitely many imputations.
    mc_error : float or ndarray
        The standard deviation of ``estimate`` over repeats of the imputation.
    names : list
        One name per estimate.
    n_imputations : int
    confidence : float
    n_imputations_needed : int
        Enough for every standard error to repeat within 5% (von Hippel, 2020).

    See Also
    --------
    pool : Returns this, as do most ``pool_*`` functions.
    sklearn_itemimpute.plot.pooled_estimates : Draws it.
    """

    estimate: Values
    std_error: Values
    df: Values
    ci_low: Values
    ci_high: Values
    p_value: Values
    within: Values
    between: Values
    riv: Values
    fmi: Values
    efficiency: Values
    mc_error: Values
    names: Sequence[Hashable]
    n_imputations: int
    confidence: float
    # What the p-value tests.
    no_effect: float = 0.0
    # Only for printing.
    labels: Sequence[str] | None = None
    remarks: Sequence[str] = ()
    tests_zero: bool = True

    @property
    def n_imputations_needed(self) -> int:
        """Enough for every standard error to repeat within 5% (von Hippel, 2020)."""
        m = self.n_imputations
        total = np.asarray(self.std_error) ** 2
        missing_fractions = _ratio(np.asarray(self.between), total) * (1 + 1 / m)
        largest = np.nanmax(missing_fractions, initial=0.0).clip(0, 1)
        # The fraction of missing information is a rough estimate, so take its upper 95% limit.
        logit_std_error = np.sqrt(2 / m)
        upper_limit = special.expit(special.logit(largest) + 1.96 * logit_std_error)
        needed = 1 + (upper_limit / _TOLERATED_VARIATION) ** 2 / 2
        return max(int(np.ceil(needed)), 2)

    # The attributes that have a value per estimate.
    _statistics: ClassVar[tuple[str, ...]] = STATISTICS
    # Indexing by name would otherwise make it look like a sequence.
    __iter__ = None

    def __getitem__(self, name: Hashable) -> "PooledEstimate":
        if name not in self.names:
            raise KeyError(f"There is no estimate {name!r}. {suggestion(name, self.names)}")
        position = list(self.names).index(name)
        statistics: dict[str, Values] = {}
        for statistic in self._statistics:
            values = np.ravel(getattr(self, statistic))
            statistics[statistic] = float(values[position])
        label = self._row_labels()[position]
        return replace(self, **statistics, names=[name], labels=[label])

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _row_labels(self) -> Sequence[str]:
        return self.labels or [label_of(name) for name in self.names]

    def _columns(self) -> Mapping[str, Any]:
        return {name: getattr(self, name) for name in self._statistics}

    def _printed_columns(self) -> Mapping[str, Any]:
        columns = {name: getattr(self, name) for name in _PRINTED}
        if not self.tests_zero:
            del columns["p_value"]
        return columns

    def _notes(self) -> list[str]:
        notes = [
            *self.remarks,
            f"{self.n_imputations} imputations, {100 * self.confidence:g}% intervals.",
        ]
        needed = self.n_imputations_needed
        if needed > self.n_imputations:
            notes.append(
                f"For standard errors that repeat within {_TOLERATED_VARIATION:.0%}, use {needed} "
                "imputations (von Hippel, 2020)."
            )
        return notes


def pool(
    estimates: ArrayLike,
    variances: ArrayLike,
    *,
    df_complete: ArrayLike = np.inf,
    confidence: float = 0.95,
) -> PooledEstimate:
    """Combine m estimates and their variances by Rubin's rules.

    Parameters
    ----------
    estimates : array of shape (m, ...)
        One result per imputation. pandas Series give their names to the output.
    variances : array of the same shape
        The squared standard errors.
    df_complete : float or array of shape (n_estimates,), default=inf
        The degrees of freedom had nothing been missing. If finite, the pooled degrees of freedom
        follow Barnard and Rubin (1999).
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate

    See Also
    --------
    pool_models : Pool fitted statsmodels results.
    pool_wald : Test several estimates at once.

    References
    ----------
    Barnard, J., & Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    Biometrika, 86.

    Rubin, D. B. (1987). Multiple imputation for nonresponse in surveys. Wiley.

    Examples
    --------
    >>> from sklearn_itemimpute.inference import pool
    >>> pooled = pool([1.0, 1.2, 1.1], [0.04, 0.05, 0.03])
    >>> round(pooled.estimate, 3), round(pooled.std_error, 3)
    (1.1, 0.231)
    """
    values = per_imputation(estimates, "estimates")
    squared_errors = per_imputation(variances, "variances", matrices=True)
    if values.shape != squared_errors.shape:
        raise ValueError(
            f"estimates has shape {values.shape} but variances has {squared_errors.shape}. Pass "
            "one squared standard error per estimate: the diagonal, not the covariance matrix."
        )
    if np.any(squared_errors < 0):
        raise ValueError("variances holds a negative number. Pass squared standard errors.")
    if not np.all(np.asarray(df_complete) > 0):
        raise ValueError(f"df_complete must be positive; got {df_complete!r}.")
    labels = _labels(estimates)
    variance_labels = _labels(variances)
    if labels and variance_labels and labels != variance_labels:
        raise ValueError("estimates and variances name different terms. Put them in one order.")
    names = labels or _positions(values[0])
    return rubin(values, squared_errors, names, df_complete, confidence)


def rubin(
    estimates: FloatArray,
    variances: FloatArray,
    names: Sequence[Hashable],
    df_complete: ArrayLike,
    confidence: float,
) -> PooledEstimate:
    """Apply the rules to checked arrays. An estimate that is NaN gives NaN throughout."""
    check_scalar(confidence, "confidence", Real, min_val=0, max_val=1, include_boundaries="neither")
    m = len(estimates)
    # Measured from the first, so that equal estimates give exactly that value and zero variance.
    deviations = estimates - estimates[0]
    estimate = estimates[0] + deviations.mean(axis=0)
    within = variances.mean(axis=0)
    between = deviations.var(axis=0, ddof=1)
    added_by_missing = (1 + 1 / m) * between
    total = within + added_by_missing
    std_error = np.sqrt(total)
    missing_fraction = _ratio(added_by_missing, total)

    df = _barnard_rubin_df(missing_fraction, m, df_complete)
    margin = special.stdtrit(df, (1 + confidence) / 2) * std_error
    absolute_t = _ratio(np.abs(estimate), std_error)
    fmi = missing_fraction + (1 - missing_fraction) * 2 / (df + 3)
    statistics = {
        "estimate": estimate,
        "std_error": std_error,
        "df": df,
        "ci_low": estimate - margin,
        "ci_high": estimate + margin,
        "p_value": 2 * special.stdtr(df, -absolute_t),
        "within": within,
        "between": between,
        "riv": _ratio(added_by_missing, within),
        "fmi": fmi,
        "efficiency": relative_efficiency(fmi, m),
        "mc_error": np.sqrt(between / m),
    }
    if estimates.ndim == 1:
        statistics = {name: float(value) for name, value in statistics.items()}
    return PooledEstimate(**statistics, names=list(names), n_imputations=m, confidence=confidence)


def _barnard_rubin_df(missing_fraction: FloatArray, m: int, df_complete: ArrayLike) -> FloatArray:
    """Return the degrees of freedom of Barnard and Rubin (1999).

    With λ the fraction of the variance that is due to missing cells, and v the complete-data
    degrees of freedom, 1 / df = 1 / df_large_sample + 1 / df_observed, where

        df_large_sample = (m - 1) / λ²
        df_observed = (1 - λ) v (v + 1) / (v + 3)

    The code works with the inverses, so that v may be infinite and λ may be 0.
    """
    # The floor keeps the degrees of freedom above 0 when there is no variance within imputations.
    observed_fraction = np.maximum(1 - missing_fraction, 1 / m**2 / 1e6)
    with np.errstate(divide="ignore"):
        inverse_complete = 1 / np.asarray(df_complete, dtype=float)
        inverse_adjusted = inverse_complete * (1 + 3 * inverse_complete) / (1 + inverse_complete)
        inverse_observed = inverse_adjusted / observed_fraction
        inverse_large_sample = missing_fraction**2 / (m - 1)
        return 1 / (inverse_large_sample + inverse_observed)


def relative_efficiency(fmi: FloatArray, m: int) -> FloatArray:
    """Return the efficiency of m imputations, relative to infinitely many (Rubin, 1987)."""
    return 1 / (1 + fmi / m)


def transform_back(
    pooled: PooledEstimate, inverse: Callable[[Values], Values], slope: Callable[[Values], Values]
) -> PooledEstimate:
    """Return from the scale of pooling: the interval exactly, the variances by the delta method.

    ``inverse`` leads from that scale to the reported one, and ``slope`` is its derivative.
    """
    derivative = slope(pooled.estimate)
    with np.errstate(over="ignore"):  # With a handful of people, an end may be infinite.
        low, high = inverse(pooled.ci_low), inverse(pooled.ci_high)
    return replace(
        pooled,
        estimate=inverse(pooled.estimate),
        ci_low=low,
        ci_high=high,
        std_error=derivative * pooled.std_error,
        mc_error=derivative * pooled.mc_error,
        within=derivative**2 * pooled.within,
        between=derivative**2 * pooled.between,
    )


def choose(condition: BoolArray, first: PooledEstimate, second: PooledEstimate) -> PooledEstimate:
    """Return the first's entries where the condition holds, and else the second's."""
    chosen: dict[str, Values] = {
        name: np.where(condition, getattr(first, name), getattr(second, name))
        for name in STATISTICS
    }
    return replace(first, **chosen)


def fields_of(pooled: PooledEstimate) -> dict[str, Any]:
    """Return the fields that every pooled estimate has, from which to make one of a subclass."""
    return {field.name: getattr(pooled, field.name) for field in fields(PooledEstimate)}


def take(pooled: PooledEstimate, part: slice) -> PooledEstimate:
    """Return some of the entries."""
    kept = {name: getattr(pooled, name)[part] for name in (*STATISTICS, "names", "labels")}
    return replace(pooled, **kept)


def _ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    """Divide, with 0 / 0 = 0 and x / 0 = infinity."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(numerator == 0, 0.0, numerator / denominator)


def _labels(results: Any) -> list[Hashable] | None:
    """Return the names on a frame of results, or on a list of pandas Series."""
    if hasattr(results, "columns"):
        return list(results.columns)
    if not (isinstance(results, list | tuple) and hasattr(results[0], "keys")):
        return None
    labels = list(results[0].keys())
    if any(list(result.keys()) != labels for result in results):
        raise ValueError("The imputations' results name different terms. Put them in one order.")
    return labels


def _positions(result: FloatArray) -> Sequence[Hashable]:
    """Return names for one imputation's unlabelled estimates: numbers, or tuples in a matrix."""
    if result.ndim < 2:
        return range(result.size)
    return list(np.ndindex(result.shape))
