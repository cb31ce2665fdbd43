import numpy as np


def conditional(normal, row):
    """Return the mean and covariance of a row's NaNs, by the textbook's regression."""
    is_missing = np.isnan(row)
    among_known = normal.covariance[np.ix_(~is_missing, ~is_missing)]
    cross = normal.covariance[np.ix_(~is_missing, is_missing)]
    slopes = np.linalg.solve(among_known, cross).T
    mean = normal.mean[is_missing] + slopes @ (row - normal.mean)[~is_missing]
    return mean, normal.covariance[np.ix_(is_missing, is_missing)] - slopes @ cross
