"""The correlations of a set of items, and the traits behind them."""

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, evenly_spaced_rows
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.psychometrics import rotated_components

_MAX_ROWS = 5000
# Two clusters of items whose true scores correlate more than this are facets of one trait.
_ONE_TRAIT = 0.4


def scores_of(columns: list[Column]) -> FloatArray:
    """Return the scores of some evenly spaced rows."""
    return np.array([x.scores[evenly_spaced_rows(len(x.codes), _MAX_ROWS)] for x in columns]).T


def standardise(scores: FloatArray) -> FloatArray:
    """Return z-scores, with 0 for missing values."""
    known = ~np.isnan(scores)
    counts = known.sum(axis=0).clip(1)
    centred = np.where(known, scores - np.nansum(scores, axis=0) / counts, 0.0)
    return centred / np.sqrt((centred**2).sum(axis=0) / counts).clip(1e-12)


def correlate(scores: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the correlation of each pair over the rows that have both, and their number."""
    known, z = 1.0 * ~np.isnan(scores), standardise(scores)
    counts, sums = known.T @ known, z.T @ known
    squares = ((z**2).T @ known - sums**2 / counts.clip(1)).clip(1e-9)
    correlation = (z.T @ z - sums * sums.T / counts.clip(1)) / np.sqrt(squares * squares.T)
    np.fill_diagonal(correlation, 1.0)
    return correlation.clip(-1, 1), counts


def find_traits(scores: FloatArray) -> tuple[list[IntArray], float]:
    """Return each trait's items, and the second eigenvalue over the first unless it is noise."""
    correlation, counts = correlate(scores)
    size, n_people = len(correlation), max(float(np.median(counts)), 1.0)
    values = np.linalg.eigvalsh(correlation)[::-1]
    # Beyond the limit for pure noise, and strong enough to matter however many people there are.
    n_factors = int(np.sum(values > max((1 + np.sqrt(size / n_people)) ** 2, 1.25)))
    if n_factors < 2:
        return [np.arange(size)] * n_factors, 0.0
    loadings = rotated_components(correlation, min(n_factors, size // 2))
    main = np.abs(loadings).argmax(axis=1)
    signs = np.sign(loadings[np.arange(size), main])
    clusters = [signs * (main == factor) for factor in np.unique(main)]
    np.fill_diagonal(correlation, 0.0)
    while len(clusters) > 1:
        weights = np.array(clusters)
        pairs = np.abs(weights) @ (1 - np.eye(size)) @ np.abs(weights).T
        mean = weights @ correlation @ weights.T / pairs.clip(1)
        true = mean / np.sqrt(np.outer(mean.diagonal(), mean.diagonal()).clip(1e-4))
        first, second = np.unravel_index(np.abs(np.triu(true, 1)).argmax(), true.shape)
        if first == second or abs(true[first, second]) < _ONE_TRAIT:
            break
        clusters[first] += np.sign(true[first, second]) * clusters.pop(second)
    return sorted(map(np.flatnonzero, clusters), key=min), float(values[1] / values[0])


def acts_as_an_answer(
    scores: FloatArray, suspects: list[int], neighbour: float
) -> tuple[float, float]:
    """Compare the people who give a value at a scale's end with those who give its neighbour.

    Return how extreme the first group is on the other items, with its standard error. A ratio of
    1 means as extreme as the second group, and 0 means average.
    """
    is_suspect = np.isin(scores, suspects)
    plain = np.where(is_suspect, np.nan, scores)
    z, known = standardise(plain), ~np.isnan(plain)
    weights = correlate(plain)[0] - np.eye(len(z.T))
    mass = known @ np.abs(weights)
    rest = standardise(np.where(mass > 0, z @ weights / mass.clip(1e-12), np.nan))
    slopes = (rest * z).sum(axis=0) / known.sum(axis=0).clip(1)
    neighbour_z = standardise(np.vstack([plain, np.full(plain.shape[1], neighbour)]))[-1]
    at_neighbour = neighbour_z * slopes * (is_suspect & (mass > 0))
    information = np.sum(at_neighbour**2)
    if information < 1e-9:
        return 1.0, np.inf
    return float(np.sum(at_neighbour * rest) / information), float(0.8 / np.sqrt(information))
