"""Tests of several parameters at once, pooled over imputations: D1, D2 and D4."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FloatArray, TabularResult
from sklearn_itemimpute.inference.rules._arguments import aligned_by_label, per_imputation

# A smaller relative increase in variance counts as none. The square of its inverse could overflow.
_NEGLIGIBLE_RIV = 1e-100
# With more denominator degrees of freedom, an F distribution is taken for its chi-square limit.
_PRACTICALLY_INFINITE_DF = 1e10


@dataclass(frozen=True, repr=False)
class PooledTest(TabularResult):
    """An F test after imputation.

    Attributes
    ----------
    statistic, df1, df2, p_value : float

    See Also
    --------
    pool_wald, pool_chi2, pool_likelihood_ratio : Return this.
    """

    statistic: float
    df1: float
    df2: float
    p_value: float

    def _row_names(self) -> Sequence[object]:
        return ["F test"]

    def _columns(self) -> Mapping[str, Any]:
        return asdict(self)


def pool_wald(
    estimates: ArrayLike, covariances: ArrayLike, *, df_complete: float = np.inf
) -> PooledTest:
    """Test that k parameters are all 0, from their estimates and covariances (D1).

    Parameters
    ----------
    estimates : array of shape (m, k)
        To test other values than 0, subtract them.
    covariances : array of shape (m, k, k)
        If they and the estimates carry pandas labels, they are matched by those.
    df_complete : float, default=inf
        The residual degrees of freedom had nothing been missing. If finite, the denominator's
        follow Reiter (2007).

    Returns
    -------
    PooledTest

    See Also
    --------
    pool_anova : This test for each term of a formula.
    pool_chi2 : For when you have only the test statistics.

    References
    ----------
    Li, K. H., Raghunathan, T. E., & Rubin, D. B. (1991). Large-sample significance levels from
    multiply imputed data using moment-based statistics and an F reference distribution. Journal of
    the American Statistical Association, 86.

    Reiter, J. P. (2007). Small-sample degrees of freedom for multi-component significance tests
    with multiple imputation for missing data. Biometrika, 94.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute.inference import pool_wald
    >>> pool_wald([[1.0, 2.1], [1.2, 1.9], [0.8, 2.0]], [np.eye(2)] * 3)
            statistic  df1     df2  p_value
    F test      2.419  2.0  2883.0    0.089
    """
    check_scalar(df_complete, "df_complete", Real, min_val=0, include_boundaries="neither")
    estimates, covariances = aligned_by_label(estimates, covariances)
    values = per_imputation(estimates, "estimates")
    matrices = per_imputation(covariances, "covariances", matrices=True)
    if values.ndim == matrices.ndim == 1:  # One parameter, and its variance.
        values = values[:, None]
        matrices = matrices[:, None, None]
    if values.ndim != 2 or matrices.shape != (*values.shape, values.shape[1]):
        raise ValueError(
            f"Pass estimates of shape (m, k) and covariances of shape (m, k, k); got "
            f"{values.shape} and {matrices.shape}."
        )
    m, k = values.shape
    within = matrices.mean(axis=0)
    try:
        cholesky = np.linalg.cholesky(within)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            "The mean covariance matrix is not positive definite. Drop the redundant parameters."
        ) from error
    # On this scale the covariance within imputations, U, is the identity. So the paper's
    # trace(B U⁻¹) / k is a mean of variances, and its Q' U⁻¹ Q / k is a mean of squares.
    whitened = np.linalg.solve(cholesky, values.T)
    # Measured from the first imputation, so that equal estimates give exactly zero variance.
    deviations = whitened - whitened[:, :1]
    between = deviations.var(axis=1, ddof=1)
    riv = (1 + 1 / m) * between.mean()
    pooled_estimates = whitened.mean(axis=1)
    statistic = np.mean(pooled_estimates**2) / (1 + riv)
    if np.isinf(df_complete):
        return _f_test(statistic, k, _large_sample_df(riv, k, m))
    return _f_test(statistic, k, _small_sample_df(riv, k, m, df_complete))


def _large_sample_df(riv: float, k: int, m: int) -> float:
    """Return D1's denominator degrees of freedom (Li, Raghunathan & Rubin, 1991)."""
    t = k * (m - 1)
    inverse_riv = _inverse(riv)
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) * inverse_riv) ** 2
    return t * (1 + 1 / k) * (1 + inverse_riv) ** 2 / 2


def _small_sample_df(riv: float, k: int, m: int, df_complete: float) -> float:
    """Return D1's denominator degrees of freedom in a small sample (Reiter, 2007)."""
    t = k * (m - 1)
    a = riv * t / max(t - 2, 1)
    df_adjusted = df_complete * (df_complete + 1) / (df_complete + 3)
    df_less_2 = df_adjusted - 2 * (1 + a)
    df_less_4 = df_adjusted - 4 * (1 + a)
    if t <= 4 or df_less_4 < 4:  # Reiter's series fails here, so combine as Barnard and Rubin do.
        inverse_observed = (1 + riv) / df_adjusted
        return 1 / (1 / _large_sample_df(riv, k, m) + inverse_observed)
    series = (
        df_less_2 / ((1 + a) ** 2 * df_less_4)
        + 8 * df_less_2 / ((1 + a) * df_less_4**2)
        + 4 / ((1 + a) * df_less_4)
        + 4 / (df_less_4 * df_less_2)
        + 16 * df_less_2 / df_less_4**3
        + 8 / df_less_4**2
    )
    z = 1 / df_less_4 + a**2 / (t - 4) * series
    return 4 + 1 / z


def stacked_likelihood_ratio(statistics: FloatArray, stacked: float, k: int) -> PooledTest:
    """Combine m likelihood-ratio statistics, each of k parameters, by D4 (Chan & Meng, 2022).

    ``stacked`` is the statistic of the stacked tables, divided by m.
    """
    m = len(statistics)
    excess = statistics.mean() - stacked
    riv = max((m + 1) / (k * (m - 1)) * excess, 0.0)
    statistic = max(stacked, 0.0) / k / (1 + riv)
    df2 = k * (m - 1) * (1 + _inverse(riv)) ** 2
    return _f_test(statistic, k, df2)


def pool_chi2(statistics: ArrayLike, df: float) -> PooledTest:
    """Combine m chi-square statistics (D2). It is rougher than :func:`pool_wald`.

    Parameters
    ----------
    statistics : array of shape (m,)
    df : float
        The degrees of freedom of each.

    Returns
    -------
    PooledTest

    See Also
    --------
    pool_wald : The better test, if you have estimates and covariances.

    References
    ----------
    Li, K. H., Meng, X.-L., Raghunathan, T. E., & Rubin, D. B. (1991). Significance levels from
    repeated p-values with multiply-imputed data. Statistica Sinica, 1.

    Examples
    --------
    >>> from sklearn_itemimpute.inference import pool_chi2
    >>> round(pool_chi2([6.0, 6.0, 6.0], df=2).p_value, 4)
    0.0498
    """
    values = per_imputation(statistics, "statistics")
    check_scalar(df, "df", Real, min_val=0, include_boundaries="neither")
    if values.ndim != 1 or np.any(values < 0):
        raise ValueError("statistics must hold one non-negative chi-square value per imputation.")
    m = len(values)
    roots = np.sqrt(values)
    # Measured from the first imputation, so that equal statistics give exactly zero variance.
    between = (roots - roots[0]).var(ddof=1)
    riv = (1 + 1 / m) * between
    numerator = values.mean() / df - (m + 1) / (m - 1) * riv
    statistic = max(numerator, 0.0) / (1 + riv)
    df2 = df ** (-3 / m) * (m - 1) * (1 + _inverse(riv)) ** 2
    return _f_test(statistic, df, df2)


def _inverse(riv: float) -> float:
    return 1 / riv if riv > _NEGLIGIBLE_RIV else np.inf


def _f_test(statistic: float, df1: float, df2: float) -> PooledTest:
    if df2 > _PRACTICALLY_INFINITE_DF:
        p_value = special.chdtrc(df1, statistic * df1)
    else:
        p_value = special.fdtrc(df1, df2, statistic)
    return PooledTest(
        statistic=float(statistic), df1=float(df1), df2=float(df2), p_value=float(p_value)
    )
