"""The correlations of a set of items, and the traits behind them."""

from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, evenly_spaced_rows
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.psychometrics import rotated_components

_MAX_ROWS = 5000
# Two clusters of items whose true scores correlate more than this are facets of one trait.
_ONE_TRAIT = 0.4


class Traits(NamedTuple):
    """The traits behind a set of items.

    Attributes
    ----------
    items : list of ndarray
        The indices of each trait's items. There is no trait if the items hardly correlate.
    eigenvalue_ratio : float
        The second eigenvalue over the first, or 0 if the second is noise.
    """

    items: list[IntArray]
    eigenvalue_ratio: float


class Extremeness(NamedTuple):
    """How extreme some people are on the other items, relative to a second group.

    A ``ratio`` of 1 means as extreme as the second group, and 0 means average.
    """

    ratio: float
    standard_error: float

    def upper_limit(self, n_errors: float) -> float:
        """Return the ratio plus so many standard errors."""
        return self.ratio + n_errors * self.standard_error


def scores_of(columns: list[Column]) -> FloatArray:
    """Return the scores of some evenly spaced rows."""
    scores = []
    for column in columns:
        rows = evenly_spaced_rows(len(column.codes), _MAX_ROWS)
        scores.append(column.scores[rows])
    return np.array(scores).T


def standardise(scores: FloatArray) -> FloatArray:
    """Return z-scores, with 0 for missing values."""
    observed = ~np.isnan(scores)
    n_observed = observed.sum(axis=0).clip(1)
    means = np.nansum(scores, axis=0) / n_observed
    centred = np.where(observed, scores - means, 0.0)
    variances = (centred**2).sum(axis=0) / n_observed
    return centred / np.sqrt(variances).clip(1e-12)


def correlate(scores: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the correlation of each pair over the rows that have both, and their number."""
    observed = (~np.isnan(scores)).astype(float)
    z = standardise(scores)
    # Entry (i, j) of these is about item i, in the rows that have both item i and item j.
    n_rows = observed.T @ observed
    sums = z.T @ observed
    squares = (z**2).T @ observed - sums**2 / n_rows.clip(1)
    squares = squares.clip(1e-9)
    correlation = z.T @ z - sums * sums.T / n_rows.clip(1)
    correlation /= np.sqrt(squares * squares.T)
    np.fill_diagonal(correlation, 1.0)
    return correlation.clip(-1, 1), n_rows


def find_traits(scores: FloatArray) -> Traits:
    """Group the items by their main rotated component, and join the facets of one trait."""
    correlation, n_rows = correlate(scores)
    n_items = len(correlation)
    n_people = max(float(np.median(n_rows)), 1.0)
    eigenvalues = np.linalg.eigvalsh(correlation)[::-1]
    noise_limit = (1 + np.sqrt(n_items / n_people)) ** 2
    # Beyond the limit for pure noise, and strong enough to matter however many people there are.
    n_factors = int(np.sum(eigenvalues > max(noise_limit, 1.25)))
    if n_factors == 0:
        return Traits(items=[], eigenvalue_ratio=0.0)
    if n_factors == 1:
        return Traits(items=[np.arange(n_items)], eigenvalue_ratio=0.0)

    loadings = rotated_components(correlation, min(n_factors, n_items // 2))
    main_factor = np.abs(loadings).argmax(axis=1)
    signs = np.sign(loadings[np.arange(n_items), main_factor])
    clusters = [np.where(main_factor == factor, signs, 0.0) for factor in np.unique(main_factor)]
    np.fill_diagonal(correlation, 0.0)
    _join_facets(clusters, correlation)
    items = [np.flatnonzero(cluster) for cluster in clusters]
    return Traits(sorted(items, key=min), eigenvalue_ratio=float(eigenvalues[1] / eigenvalues[0]))


def _join_facets(clusters: list[FloatArray], correlation: FloatArray) -> None:
    """Join the two most related clusters, in place, until no two are facets of one trait.

    A cluster has the sign of each of its items, and 0 for the others. The diagonal of the
    correlation matrix must be 0.
    """
    n_items = len(correlation)
    while len(clusters) > 1:
        signs = np.array(clusters)
        is_member = np.abs(signs)
        n_pairs = is_member @ (1 - np.eye(n_items)) @ is_member.T
        mean_correlation = signs @ correlation @ signs.T / n_pairs.clip(1)
        within = mean_correlation.diagonal()
        disattenuated = mean_correlation / np.sqrt(np.outer(within, within).clip(1e-4))
        strengths = np.abs(np.triu(disattenuated, 1))
        first, second = np.unravel_index(strengths.argmax(), strengths.shape)
        if strengths[first, second] < _ONE_TRAIT:
            return
        facet = clusters.pop(second)
        clusters[first] += np.sign(disattenuated[first, second]) * facet


def extremeness(scores: FloatArray, suspects: list[int], neighbour: float) -> Extremeness:
    """Compare the people who give a value at a scale's end with those who give its neighbour.

    If the ``suspects`` are answers, those who give them are at least as extreme on the other items.
    """
    n_items = scores.shape[1]
    is_suspect = np.isin(scores, suspects)
    answers = np.where(is_suspect, np.nan, scores)
    observed = ~np.isnan(answers)
    z = standardise(answers)

    # A cell's rest score weights the person's other items by their correlations with its item.
    correlation, _ = correlate(answers)
    weights = correlation - np.eye(n_items)
    total_weight = observed @ np.abs(weights)
    has_rest_score = total_weight > 0
    rest_scores = np.where(has_rest_score, z @ weights / total_weight.clip(1e-12), np.nan)
    rest_scores = standardise(rest_scores)

    # The rest score that each suspect cell would be expected to have, if it held the neighbour.
    slopes = (rest_scores * z).sum(axis=0) / observed.sum(axis=0).clip(1)
    with_neighbour = np.vstack([answers, np.full(n_items, neighbour)])
    neighbour_z = standardise(with_neighbour)[-1]
    expected = neighbour_z * slopes * (is_suspect & has_rest_score)

    # The ratio is the slope of the actual rest scores on the expected ones, through the origin.
    information = np.sum(expected**2)
    if information < 1e-9:
        return Extremeness(ratio=1.0, standard_error=np.inf)
    ratio = np.sum(expected * rest_scores) / information
    standard_error = 0.8 / np.sqrt(information)
    return Extremeness(float(ratio), float(standard_error))
