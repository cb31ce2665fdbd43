"""Little's (1988) test that values are missing completely at random."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from sklearn_itemimpute._numerics import IncompleteSample, WishartFit
from sklearn_itemimpute._utils import FloatArray, TabularResult, summing_matrix

# Only so that copied columns leave the covariance matrix invertible.
_PRIOR_STRENGTH = 1e-6
_MAX_EM_STEPS, _EM_TOLERANCE = 200, 1e-6
SIGNIFICANCE_LEVEL = 0.05
_HIGH_KURTOSIS = 1.0


@dataclass(frozen=True, repr=False)
class MCARTest(TabularResult):
    """A chi-square test of whether all missing-data patterns have the same means.

    Attributes
    ----------
    statistic, df, p_value : float
        All NaN if there is nothing to test, or too few people for it.
    kurtosis : float
        The columns' mean excess kurtosis. Above about 1, as with symptom items, the test rejects
        too often.

    See Also
    --------
    missingness : Returns this as ``mcar_test``.
    """

    statistic: float
    df: float
    p_value: float
    kurtosis: float = np.nan

    def _row_names(self) -> Sequence[object]:
        return ["Little's test"]

    def _columns(self) -> Mapping[str, Any]:
        return {"statistic": self.statistic, "df": self.df, "p_value": self.p_value}

    def _notes(self) -> list[str]:
        if self.kurtosis > _HIGH_KURTOSIS and self.p_value < SIGNIFICANCE_LEVEL:
            return ["The answers are far from normal, and the test then rejects too often."]
        return []


def little_test(values: FloatArray) -> MCARTest:
    """Compare each pattern's means with the maximum-likelihood estimates."""
    values = values[:, np.fmin.reduce(values) < np.fmax.reduce(values)]
    values = values[~np.isnan(values).all(axis=1)]
    missing, size = np.isnan(values), values.shape[1]
    if not missing.any() or (~missing).sum(axis=0).min() <= size + 1:
        return MCARTest(np.nan, np.nan, np.nan)
    rows = np.ascontiguousarray((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))
    normal = WishartFit.estimate(
        IncompleteSample([rows], size), _PRIOR_STRENGTH, _MAX_EM_STEPS, _EM_TOLERANCE
    ).normal
    patterns, members, counts = np.unique(missing, axis=0, return_inverse=True, return_counts=True)
    means = np.ascontiguousarray(summing_matrix(members.ravel()) @ rows / counts[:, None])
    # A row completed with conditional means has the Mahalanobis distance of its observed part.
    deviations = normal.expect(means)[0] - normal.mean
    statistic = float(counts @ np.sum(deviations @ normal.precision * deviations, axis=1))
    df = float(np.sum(~patterns) - size)
    p_value = float(chdtrc(df, statistic)) if df else np.nan
    return MCARTest(statistic, df, p_value, float(np.nanmean(rows**4) - 3))
