"""Little's (1988) test that values are missing completely at random."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from sklearn_itemimpute._numerics import IncompleteSample, Normal, WishartFit
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, TabularResult, summing_matrix

# Only so that copied columns leave the covariance matrix invertible.
_PRIOR_STRENGTH = 1e-6
_MAX_EM_STEPS = 200
_EM_TOLERANCE = 1e-6
SIGNIFICANCE_LEVEL = 0.05
# The permutations give only a mean and a variance, so few will do. A table gets as many as this
# much work allows, counted in rows x columns x columns.
_FEWEST_PERMUTATIONS = 40
_MOST_PERMUTATIONS = 100
_WORK = 10**8


@dataclass(frozen=True, repr=False)
class MCARTest(TabularResult):
    """A chi-square test of whether all missing-data patterns have the same means.

    Attributes
    ----------
    statistic, df, p_value : float
        All NaN if there is nothing to test, or too few people for it. The p-value comes from
        giving the same patterns to other people at random, so it holds for skewed items too.
    kurtosis : float
        The columns' mean excess kurtosis.
    normal_p_value : float
        From the chi-square distribution, as other programs give it. It is too small if the kurtosis
        is above about 1, and too large if most people have a pattern of their own.

    See Also
    --------
    missingness : Returns this as ``mcar_test``.
    """

    statistic: float
    df: float
    p_value: float
    kurtosis: float = np.nan
    normal_p_value: float = np.nan

    def _row_names(self) -> Sequence[object]:
        return ["Little's test"]

    def _columns(self) -> Mapping[str, Any]:
        return {"statistic": self.statistic, "df": self.df, "p_value": self.p_value}

    def _notes(self) -> list[str]:
        return ["The p-value is from permuting the missing-data patterns among the people."]


def little_test(values: FloatArray) -> MCARTest:
    """Compare each pattern's means with the maximum-likelihood estimates."""
    varies = np.fmin.reduce(values) < np.fmax.reduce(values)
    values = values[:, varies]
    has_answers = ~np.isnan(values).all(axis=1)
    values = values[has_answers]
    missing = np.isnan(values)
    n_columns = values.shape[1]
    n_answers = np.sum(~missing, axis=0)
    if not missing.any() or n_answers.min() <= n_columns + 1:
        return MCARTest(statistic=np.nan, df=np.nan, p_value=np.nan)

    standardised = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    rows = np.ascontiguousarray(standardised)
    patterns = _Patterns.of(missing)
    kurtosis = float(np.nanmean(rows**4) - 3)
    normal = _estimate(rows)
    statistic = patterns.statistic(rows, normal)
    # Each pattern has a mean of each column that it observes, and the model has one per column.
    df = float(np.sum(~patterns.distinct) - n_columns)
    if df == 0:
        return MCARTest(statistic=statistic, df=df, p_value=np.nan, kurtosis=kurtosis)
    permuted = _permuted_statistics(rows, normal, patterns)
    return MCARTest(
        statistic=statistic,
        df=df,
        p_value=_p_value(statistic, permuted),
        kurtosis=kurtosis,
        normal_p_value=float(chdtrc(df, statistic)),
    )


@dataclass(frozen=True)
class _Patterns:
    """The ``distinct`` missing-data patterns. ``codes`` says which of them each row has."""

    distinct: BoolArray
    codes: IntArray

    @classmethod
    def of(cls, missing: BoolArray) -> "_Patterns":
        distinct, codes = np.unique(missing, axis=0, return_inverse=True)
        return cls(distinct, codes.ravel())

    def statistic(self, rows: FloatArray, normal: Normal) -> float:
        """Return the patterns' summed Mahalanobis distances from the model's mean."""
        counts = np.bincount(self.codes)
        sums = summing_matrix(self.codes) @ rows
        means = np.ascontiguousarray(sums / counts[:, None])
        # A row completed with conditional means has the Mahalanobis distance of its observed part.
        completed, _ = normal.expect(means)
        deviations = completed - normal.mean
        squared_distances = np.sum((deviations @ normal.precision) * deviations, axis=1)
        return float(counts @ squared_distances)


def _estimate(rows: FloatArray) -> Normal:
    sample = IncompleteSample([rows], rows.shape[1])
    return WishartFit.estimate(sample, _PRIOR_STRENGTH, _MAX_EM_STEPS, _EM_TOLERANCE).normal


def _permuted_statistics(rows: FloatArray, normal: Normal, patterns: _Patterns) -> FloatArray:
    """Impute once, and then find the statistic with the patterns given to people at random."""
    rng = np.random.default_rng(0)
    completed = normal.draw(rows, rng)
    missing = np.isnan(rows)
    affordable = _WORK // (rows.size * rows.shape[1])
    n_permutations = min(max(affordable, _FEWEST_PERMUTATIONS), _MOST_PERMUTATIONS)
    statistics = []
    for _ in range(n_permutations):
        permuted = completed[rng.permutation(len(rows))]
        permuted[missing] = np.nan
        statistics.append(patterns.statistic(permuted, _estimate(permuted)))
    return np.array(statistics)


def _p_value(statistic: float, permuted: FloatArray) -> float:
    """Return it from the scaled chi-square with the permuted statistics' mean and variance."""
    # A chi-square times a scale has the mean scale * df, and the variance 2 * scale**2 * df.
    scale = max(permuted.var(ddof=1) / (2 * permuted.mean()), _EM_TOLERANCE)
    df = permuted.mean() / scale
    return float(chdtrc(df, statistic / scale))
