"""The test of a pooled factor model's fit, and the robust fit indices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtr, chndtrinc

from sklearn_itemimpute._utils import TabularResult, p_text
from sklearn_itemimpute.inference.factor_models._least_squares_fit import PooledLeastSquaresFit
from sklearn_itemimpute.inference.factor_models._pooled_fit import PooledFit, ScaledTest
from sklearn_itemimpute.psychometrics import TINY, FactorFit


@dataclass(frozen=True, repr=False, eq=False)
class ModelFit(TabularResult):
    """How well a factor model fits.

    Attributes
    ----------
    statistic, df, p_value : float
        The chi-square test of exact fit. The statistic is divided by ``scaling``.
    cfi, tli, rmsea : float
        For items that count as numbers, the robust versions of Brosseau-Liard, Savalei and Li
        (2012) and Brosseau-Liard and Savalei (2014).
    srmr : float
        It is not corrected for sampling error, so small samples and missing answers raise it.
    scaling : float
        The correction for scores that are not normal, for missing answers and for the design.
    rmsea_interval : (low, high)
        The 90% interval of the RMSEA.
    is_ordinal : bool
        Whether polychoric correlations were fitted. The statistic is then also shifted, and the
        indices are those that lavaan calls scaled.

    See Also
    --------
    pool_cfa, pool_invariance : Their results hold this.
    """

    statistic: float
    df: int
    p_value: float
    cfi: float
    tli: float
    rmsea: float
    srmr: float
    scaling: float
    rmsea_interval: tuple[float, float] = (np.nan, np.nan)
    is_ordinal: bool = False

    def __str__(self) -> str:
        if not self.df:
            return "The model has no degrees of freedom, so its fit cannot be tested."
        test, indices = (
            ("Scaled and shifted", "scaled") if self.is_ordinal else ("Scaled", "robust")
        )
        return (
            f"{test} chi-square({self.df}) = {self.statistic:.1f}, {p_text(self.p_value)}; "
            f"{indices} CFI {self.cfi:.3f}, TLI {self.tli:.3f} and RMSEA {self.rmsea:.3f} "
            f"(90% interval {self.rmsea_interval[0]:.3f} to {self.rmsea_interval[1]:.3f}); "
            f"SRMR {self.srmr:.3f}."
        )

    def _row_names(self) -> Sequence[object]:
        return ["fit"]

    def _columns(self) -> Mapping[str, Any]:
        names = ("statistic", "df", "p_value", "cfi", "tli", "rmsea", "srmr")
        return {name: getattr(self, name) for name in names}


def summarise_fit(pooled: PooledFit, *, with_means: bool) -> ModelFit:
    """Return the test of fit, and the indices. ``with_means`` counts the means in the SRMR."""
    test = pooled.test_of_fit
    if test is None:
        return ModelFit(
            statistic=0.0,
            df=0,
            p_value=np.nan,
            cfi=np.nan,
            tli=np.nan,
            rmsea=np.nan,
            srmr=0.0,
            scaling=np.nan,
        )
    fit = pooled.fit
    n_groups = len(fit.samples)
    n_items = len(fit.model.items)
    mean_group_size = float(np.mean([sample.n for sample in fit.samples]))

    noncentrality = test.noncentrality
    baseline_noncentrality = pooled.baseline_noncentrality()
    misfit = max(noncentrality, 0)

    cfi = 1 - misfit / max(baseline_noncentrality, noncentrality, TINY)
    # The TLI compares the noncentralities per degree of freedom. The baseline model has one degree
    # of freedom for each pair of items in each group.
    ratio = noncentrality / test.df / baseline_noncentrality
    tli = 1 - ratio * n_groups * n_items * (n_items - 1) / 2
    rmsea = np.sqrt(misfit / test.df / mean_group_size)
    return ModelFit(
        statistic=float(test.statistic),
        df=test.df,
        p_value=test.p_value,
        cfi=float(cfi),
        tli=float(tli),
        rmsea=float(rmsea),
        srmr=_srmr(fit, with_means),
        scaling=float(test.scaling),
        rmsea_interval=_rmsea_interval(test, mean_group_size),
        is_ordinal=isinstance(pooled, PooledLeastSquaresFit),
    )


def _srmr(fit: FactorFit, with_means: bool) -> float:
    """Return the standardised root mean squared residual, averaged over the groups by size."""
    lower_triangle = np.tril_indices(len(fit.model.items))
    by_group = []
    for sample, implied in zip(fit.samples, fit.implied, strict=True):
        sds = np.sqrt(sample.covariance.diagonal())
        covariance_residuals = (sample.covariance - implied.covariance) / sds / sds[:, None]
        residuals = covariance_residuals[lower_triangle]
        if with_means:
            residuals = np.append(residuals, (sample.mean - implied.mean) / sds)
        by_group.append(np.mean(residuals**2) ** 0.5)
    return float(np.average(by_group, weights=[sample.n for sample in fit.samples]))


def _rmsea_interval(test: ScaledTest, mean_group_size: float) -> tuple[float, float]:
    """Return the RMSEAs under which the statistic is at the 95th and at the 5th percentile."""
    levels = np.array([0.95, 0.05])
    is_above_zero = chdtr(test.df, test.statistic) > levels
    noncentralities = np.where(is_above_zero, chndtrinc(test.statistic, test.df, levels), 0.0)
    low, high = np.sqrt(test.unit * noncentralities / test.df / mean_group_size)
    return float(low), float(high)
