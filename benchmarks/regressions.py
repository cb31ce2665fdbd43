"""Quick fits of the models that the simulations estimate, apart from the package's own code."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.studies import Estimate


def logistic(outcome, design):
    """Return the first coefficient of a logistic regression."""
    design = np.column_stack([*design, np.ones(len(outcome))])
    slopes = np.zeros(design.shape[1])
    for _ in range(8):
        fitted = expit(design @ slopes)
        inverse = np.linalg.inv((design.T * (fitted * (1 - fitted))) @ design)
        slopes += inverse @ design.T @ (outcome - fitted)
    return Estimate(slopes[0], inverse[0, 0])


def cox(time, event, x):
    """Return the log hazard ratio of one predictor. No two events may have the same time."""
    order, slope = np.argsort(-time), 0.0
    event, x = event[order] > 0, x[order] - x.mean()
    for _ in range(7):
        total, first, second = (np.cumsum(np.exp(slope * x) * x**k)[event] for k in range(3))
        information = np.sum(second / total - (first / total) ** 2)
        slope += np.sum(x[event] - first / total) / information
    return Estimate(slope, 1 / information)


def random_slope(outcome, design, x, groups):
    """Fit a random intercept and slope by REML. Return the first coefficient, and that variance."""
    rows = np.column_stack([np.ones(len(x)), x - x.mean(), *design, np.ones(len(x)), outcome])
    groups = np.unique(groups, return_inverse=True)[1]
    sums = np.array([[np.bincount(groups, a * b) for b in rows.T] for a in rows.T[:2]])
    own, cross = np.moveaxis(sums[:, :2], 2, 0), np.moveaxis(sums[:, 2:], 2, 0)
    products, df = rows[:, 2:].T @ rows[:, 2:], len(x) - len(design) - 1

    def solve(parameters):
        relative = parameters[[[0, 1], [1, 2]]]
        inner = np.eye(2) + relative @ own
        left = products - np.einsum("gia,gib->ab", cross, np.linalg.solve(inner, relative @ cross))
        inverse = np.linalg.inv(left[:-1, :-1])
        slopes = inverse @ left[:-1, -1]
        error = (left[-1, -1] - slopes @ left[:-1, -1]) / df
        deviance = np.log(np.linalg.det(inner)).sum() - np.linalg.slogdet(inverse)[1]
        return (deviance + df * np.log(error)) / 2, slopes[0], error * inverse[0, 0], error

    def from_factor(factor):
        return np.array([factor[0] ** 2, factor[0] * factor[1], factor[1] ** 2 + factor[2] ** 2])

    best = minimize(lambda x: solve(from_factor(x))[0] / df, [0.4, 0.0, 0.3], tol=1e-6).x
    best, steps = from_factor(best), 1e-3 * np.eye(3)
    value, slope, variance, error = solve(best)
    ahead = np.array([solve(best + step)[0] for step in steps])
    both = np.array([[solve(best + one + other)[0] for one in steps] for other in steps])
    curvature = (both - ahead - ahead[:, None] + value) / 1e-6
    of_variance = error**2 * abs(np.linalg.inv(curvature)[2, 2])
    return Estimate(slope, variance), Estimate(error * best[2], of_variance)
