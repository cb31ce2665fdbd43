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
    if values.ndim == matrices.ndim == 1:
        values, matrices = values[:, None], matrices[:, None, None]
    if values.ndim != 2 or matrices.shape != (*values.shape, values.shape[1]):
        raise ValueError(
            f"Pass estimates of shape (m, k) and covariances of shape (m, k, k); got "
            f"{values.shape} and {matrices.shape}."
        )
    m, k = values.shape
    try:
        cholesky = np.linalg.cholesky(matrices.mean(axis=0))
    except np.linalg.LinAlgError as error:
        raise ValueError(
            "The mean covariance matrix is not positive definite. Drop the redundant parameters."
        ) from error
    whitened = np.linalg.solve(cholesky, values.T)
    riv = (1 + 1 / m) * (whitened - whitened[:, :1]).var(axis=1, ddof=1).mean()
    statistic = np.mean(whitened.mean(axis=1) ** 2) / (1 + riv)
    return _f_test(statistic, k, _wald_df(riv, k, m, df_complete))


def _wald_df(riv: float, k: int, m: int, df_complete: float) -> float:
    t, inverse_riv = k * (m - 1), _inverse(riv)
    if t > 4:
        large = 4 + (t - 4) * (1 + (1 - 2 / t) * inverse_riv) ** 2
    else:
        large = t * (1 + 1 / k) * (1 + inverse_riv) ** 2 / 2
    if np.isinf(df_complete):
        return large
    adjusted = df_complete * (df_complete + 1) / (df_complete + 3)
    a = riv * t / max(t - 2, 1)
    two, four = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
    if t <= 4 or four < 4:  # Reiter's series fails here, so combine as Barnard and Rubin do.
        return 1 / (1 / large + (1 + riv) / adjusted)
    series = (
        two / ((1 + a) ** 2 * four)
        + 8 * two / ((1 + a) * four**2)
        + 4 / ((1 + a) * four)
        + 4 / (four * two)
        + 16 * two / four**3
        + 8 / four**2
    )
    return 4 + 1 / (1 / four + a**2 / (t - 4) * series)


def stacked_likelihood_ratio(statistics: FloatArray, stacked: float, k: int) -> PooledTest:
    """Combine m likelihood-ratio statistics with that of the stacked tables, over m (D4)."""
    m = len(statistics)
    riv = max((m + 1) / (k * (m - 1)) * (statistics.mean() - stacked), 0.0)
    return _f_test(max(stacked, 0.0) / k / (1 + riv), k, k * (m - 1) * (1 + _inverse(riv)) ** 2)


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
    m, roots = len(values), np.sqrt(values)
    riv = (1 + 1 / m) * (roots - roots[0]).var(ddof=1)
    statistic = max(values.mean() / df - (m + 1) / (m - 1) * riv, 0.0) / (1 + riv)
    return _f_test(statistic, df, df ** (-3 / m) * (m - 1) * (1 + _inverse(riv)) ** 2)


def _inverse(riv: float) -> float:
    return 1 / riv if riv > 1e-100 else np.inf


def _f_test(statistic: float, df1: float, df2: float) -> PooledTest:
    if df2 > 1e10:
        p_value = special.chdtrc(df1, statistic * df1)
    else:
        p_value = special.fdtrc(df1, df2, statistic)
    return PooledTest(float(statistic), float(df1), float(df2), float(p_value))
