"""A small confirmatory factor analysis by maximum likelihood, and its pooled test of fit."""

import numpy as np
from scipy import stats


def fit(covariance, pattern, pairs=()):
    """Return the error covariances of ``pairs``, their variances times n, and the discrepancy.

    ``pattern`` marks the free loadings (items x factors). Fisher scoring finds the estimates.
    """
    size, n_factors = pattern.shape
    loadings_at, factors_at = np.nonzero(pattern), np.triu_indices(n_factors, 1)
    errors_at = tuple(np.array([*((item, item) for item in range(size)), *pairs]).T)
    loadings = pattern * np.sqrt(covariance.diagonal() / 2 / pattern.sum(axis=1))[:, None]
    factors, errors, unit = np.eye(n_factors), np.diag(covariance.diagonal() / 2), np.eye(size)
    for _ in range(200):
        implied = loadings @ factors @ loadings.T + errors
        # Each parameter's derivative is u v' + v u'.
        halves = np.where(errors_at[0] == errors_at[1], 0.5, 1.0)
        u = np.hstack([unit[:, loadings_at[0]], loadings[:, factors_at[0]], unit[:, errors_at[0]]])
        v = np.hstack(
            [
                (loadings @ factors)[:, loadings_at[1]],
                loadings[:, factors_at[1]],
                unit[:, errors_at[1]] * halves,
            ]
        )
        inverse = np.linalg.inv(implied)
        mixed = u.T @ inverse @ v
        information = (u.T @ inverse @ u) * (v.T @ inverse @ v) + mixed * mixed.T
        gradient = np.sum(u * (inverse @ (covariance - implied) @ inverse @ v), axis=0)
        step = np.linalg.solve(information, gradient)
        if np.abs(step).max() < 1e-6:
            break
        step /= max(1.0, np.abs(step).max() / 0.3)
        parts = np.split(step, np.cumsum([len(loadings_at[0]), len(factors_at[0])]))
        loadings[loadings_at] += parts[0]
        for matrix, at, part in [(factors, factors_at, parts[1]), (errors, errors_at, parts[2])]:
            matrix[at] += part
            matrix[at[::-1]] = matrix[at]
    ratio, last = inverse @ covariance, slice(len(step) - len(pairs), None)
    discrepancy = np.trace(ratio) - np.linalg.slogdet(ratio)[1] - size
    return errors[errors_at][size:], np.linalg.inv(information).diagonal()[last], discrepancy


def p_value_of_fit(tables, pattern):
    """Test the model against the saturated one by D4 (Chan & Meng, 2022), or on one table."""
    (size, n_factors), m = pattern.shape, len(tables)
    df = size * (size - 1) // 2 - pattern.sum() - n_factors * (n_factors - 1) // 2

    def statistic(table):
        return len(tables[0]) * fit(np.cov(table.T, bias=True), pattern)[2]

    stacked = statistic(np.vstack(tables))
    if m == 1:
        return stats.chi2.sf(stacked, df)
    r = max((m + 1) / (df * (m - 1)) * (np.mean(list(map(statistic, tables))) - stacked), 1e-9)
    return stats.f.sf(stacked / (df * (1 + r)), df, df * (m - 1) * (1 + 1 / r) ** 2)
