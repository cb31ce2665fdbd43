"""Thresholds and polychoric correlations, with each person's influence on them.

An answer is taken as a standard normal variable that is cut at thresholds. Those come from the
margins, and then each pair's correlation by maximum likelihood (Olsson, 1979). The influence
values are those of Muthén (1984).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, row_blocks
from sklearn_itemimpute.psychometrics._influence import TINY, Influence, mean_influence

# The likelihood of a table that a perfect correlation explains has no maximum below 1.
MAX_POLYCHORIC = 0.999
# As for Pearson's correlation.
_MIN_PEOPLE = 4
# It stands for an infinite threshold: the normal tail beyond it is below the rounding error.
_FAR = 9.0
# A cell's probability is a difference of four numbers, each good to about 1e-16.
_MIN_PROBABILITY = 1e-14
_TOLERANCE = 1e-8
_MAX_STEPS = 60


def threshold_influence(scores: FloatArray, weights: FloatArray) -> Influence:
    """Return one item's thresholds: the normal quantiles of its cumulative proportions."""
    categories = np.unique(scores[~np.isnan(scores) & (weights > 0)])
    is_at_most = np.where(np.isnan(scores[:, None]), np.nan, scores[:, None] <= categories[:-1])
    cumulative = mean_influence(is_at_most, weights)
    thresholds = ndtri(cumulative.estimates)
    return cumulative.transformed(thresholds, 1 / _normal_density(thresholds))


class Polychorics:
    """The ``matrix``, which has NaN without variation or four people, and the pairs' ``counts``.

    Each pair uses the people to whom both items apply, also for its thresholds.
    """

    def __init__(self, scores: FloatArray, weights: FloatArray) -> None:
        applies = ~np.isnan(scores) & (weights > 0)[:, None]
        codes = _category_numbers(scores, applies)
        self.counts = applies.T.astype(float) @ applies
        first, second = np.triu_indices(scores.shape[1], 1)
        tables = _cross_tables(codes, weights)[first, :, second]
        totals = tables.sum(axis=(1, 2), keepdims=True).clip(TINY)
        n_people = self.counts[first, second]
        is_defined = (_n_used(tables).min(axis=0) > 1) & (n_people >= _MIN_PEOPLE)

        proportions = tables[is_defined] / totals[is_defined]
        pairs = _Pairs.from_tables(_with_half_a_person(proportions, n_people[is_defined]))
        correlations = pairs.estimate()
        by_cell = pairs.influence_by_cell(correlations)
        by_cell -= np.sum(proportions * by_cell, axis=(1, 2), keepdims=True)

        self.matrix = np.eye(scores.shape[1])
        self.matrix[first, second] = np.nan
        self.matrix[first[is_defined], second[is_defined]] = correlations
        self.matrix[second, first] = self.matrix[first, second]
        # A last row and column of zeros serve the people to whom an item does not apply.
        n_categories = tables.shape[1]
        self._by_cell = np.zeros((len(tables), n_categories + 1, n_categories + 1))
        self._by_cell[is_defined, :-1, :-1] = by_cell / totals[is_defined]
        self._codes = np.asfortranarray(np.where(applies, codes, n_categories))
        self._first = first
        self._weights = weights

    def influences(self) -> Iterator[Influence]:
        """Yield Fisher's z of each item with the later ones, so that memory stays one table's."""
        for of_item in self.influences_on_correlations():
            r = of_item.estimates
            yield of_item.transformed(np.arctanh(r), 1 / (1 - r**2))

    def influences_on_correlations(self) -> Iterator[Influence]:
        """Yield the same for the correlations themselves."""
        for item in range(len(self.matrix) - 1):
            later = slice(item + 1, None)
            pairs = np.flatnonzero(self._first == item)
            values = self._by_cell[pairs, self._codes[:, [item]], self._codes[:, later]]
            values *= self._weights[:, None]
            yield Influence(self.matrix[item, later], values, self.counts[item, later])


def _category_numbers(scores: FloatArray, applies: BoolArray) -> IntArray:
    """Return each answer's rank among its item's categories that occur, and else -1."""
    codes = np.full(scores.shape, -1, order="F")
    for item in range(scores.shape[1]):
        rows = applies[:, item]
        _, codes[rows, item] = np.unique(scores[rows, item], return_inverse=True)
    return codes


def _cross_tables(codes: IntArray, weights: FloatArray) -> FloatArray:
    """Return the summed weights, by an item and its category, and by another and its category."""
    n_items = codes.shape[1]
    n_categories = max(codes.max() + 1, 2)
    width = n_items * n_categories
    tables = np.zeros((width, width))
    for rows in row_blocks(len(codes), width):
        is_chosen = codes[rows, :, None] == np.arange(n_categories)
        indicators = is_chosen.reshape(-1, width).astype(float)
        tables += (indicators.T * weights[rows]) @ indicators
    return tables.reshape(n_items, n_categories, n_items, n_categories)


def _n_used(tables: FloatArray) -> IntArray:
    """Return the number of rows, and that of columns, that are not empty in each table."""
    return np.array([np.count_nonzero(tables.sum(axis=axis), axis=1) for axis in (2, 1)])


def _with_half_a_person(proportions: FloatArray, n_people: FloatArray) -> FloatArray:
    """Move half a person into the empty cell of a 2 x 2 table, and keep its margins.

    That cell alone would make the correlation 1 or -1. Larger tables are best left as they are
    (Brown & Benedetti, 1977; Savalei, 2011).
    """
    corrected = proportions.copy()
    has_empty_cell = np.count_nonzero(proportions, axis=(1, 2)) < 4
    is_two_by_two = (_n_used(proportions) == 2).all(axis=0)
    for pair in np.flatnonzero(is_two_by_two & has_empty_cell):
        table = corrected[pair]
        used = np.ix_(table.any(axis=1), table.any(axis=0))
        cells = table[used]
        towards_agreement = np.array([[1, -1], [-1, 1]])
        change = towards_agreement if 0 in cells.diagonal() else -towards_agreement
        # With weights, a cell may hold less than one person of average weight.
        amount = min(1 / n_people[pair], cells[change < 0].min()) / 2
        table[used] = cells + amount * change
    return corrected


class _CellProbabilities(NamedTuple):
    """Each cell's probability, and its first two derivatives by the correlation, over it."""

    probabilities: FloatArray
    scores: FloatArray
    curvatures: FloatArray


class _Pairs(NamedTuple):
    """Tables of ``proportions``, and the thresholds around their rows and their columns."""

    proportions: FloatArray
    row_thresholds: FloatArray
    column_thresholds: FloatArray

    @classmethod
    def from_tables(cls, proportions: FloatArray) -> "_Pairs":
        row_thresholds = _thresholds_with_ends(proportions.sum(axis=2))
        column_thresholds = _thresholds_with_ends(proportions.sum(axis=1))
        return cls(proportions, row_thresholds[:, :, None], column_thresholds[:, None, :])

    def estimate(self) -> FloatArray:
        """Return the correlations by Newton's method, or by bisection where that strays."""
        correlations = self._start()
        low = np.full(len(correlations), -MAX_POLYCHORIC)
        high = np.full(len(correlations), MAX_POLYCHORIC)
        running = np.arange(len(correlations))
        for _ in range(_MAX_STEPS):
            pairs = _Pairs(*(part[running] for part in self))
            present = correlations[running]
            cells = pairs.cells(present)
            slopes = pairs.mean_of(cells.scores)
            information = pairs.mean_of(cells.scores**2 - cells.curvatures)
            # Near 1 or -1 the likelihood is flat: it then rises outwards, unless it rules out a
            # cell in which someone is.
            rules_out_someone = pairs.mean_of(cells.probabilities <= _MIN_PROBABILITY) > 0
            is_flat = np.abs(slopes) < _MIN_PROBABILITY
            rises = np.where(is_flat, (present > 0) != rules_out_someone, slopes > 0)
            low[running[rises]] = present[rises]
            high[running[~rises]] = present[~rises]
            steps = slopes / np.maximum(information, TINY)
            is_in_range = (present + steps >= low[running]) & (present + steps <= high[running])
            is_newton = is_in_range & (information > _MIN_PROBABILITY)
            midpoints = (low[running] + high[running]) / 2
            correlations[running] = np.where(is_newton, present + steps, midpoints)
            running = running[np.abs(correlations[running] - present) > _TOLERANCE]
            if not len(running):
                break
        is_at_limit = np.abs(correlations) > MAX_POLYCHORIC - 10 * _TOLERANCE
        return np.where(is_at_limit, np.copysign(MAX_POLYCHORIC, correlations), correlations)

    def influence_by_cell(self, correlations: FloatArray) -> FloatArray:
        """Return the influence of a person in each cell, up to a constant.

        It is their score, less what their effect on the thresholds takes of it, over the
        information. A correlation at its limit gets none.
        """
        cells = self.cells(correlations)
        shares = self.proportions * cells.scores / cells.probabilities
        rows, columns = self.row_thresholds, self.column_thresholds
        through_rows = _through_thresholds(shares, rows, columns, correlations)
        through_columns = _through_thresholds(
            shares.swapaxes(1, 2), columns.swapaxes(1, 2), rows.swapaxes(1, 2), correlations
        )
        influence = cells.scores - through_rows[:, :, None] - through_columns[:, None, :]
        information = self.mean_of(cells.scores**2)
        information[np.abs(correlations) == MAX_POLYCHORIC] = np.inf
        return influence / information.clip(TINY)[:, None, None]

    def cells(self, correlations: FloatArray) -> _CellProbabilities:
        """Return the cells under these correlations.

        The derivative of the bivariate normal distribution function by r is its density.
        """
        h, k, r = self.row_thresholds, self.column_thresholds, correlations[:, None, None]
        unexplained = 1 - r**2
        sd = np.sqrt(unexplained)
        density = _normal_density(h) * _normal_density((k - r * h) / sd) / sd
        density_slope = density * (r + (h - r * k) * (k - r * h) / unexplained) / unexplained
        probabilities = _by_cell(_bivariate_normal(h, k, r)).clip(_MIN_PROBABILITY)
        scores = _by_cell(density) / probabilities
        return _CellProbabilities(probabilities, scores, _by_cell(density_slope) / probabilities)

    def mean_of(self, by_cell: np.ndarray) -> FloatArray:
        """Return each table's mean over its people."""
        return np.sum(self.proportions * by_cell, axis=(1, 2))

    def _start(self) -> FloatArray:
        """Return Pearson's correlations of the categories' numbers, away from 1 and -1."""
        numbers = np.arange(self.proportions.shape[1])
        rows = numbers[:, None] - self.mean_of(numbers[:, None])[:, None, None]
        columns = numbers - self.mean_of(numbers)[:, None, None]
        covariances = self.mean_of(rows * columns)
        return (covariances / np.sqrt(self.mean_of(rows**2) * self.mean_of(columns**2))).clip(
            -0.9, 0.9
        )


def _thresholds_with_ends(margins: FloatArray) -> FloatArray:
    """Return the thresholds below, between and above the categories."""
    cumulative = np.cumsum(margins, axis=1)
    cumulative /= cumulative[:, -1:]
    return ndtri(np.pad(cumulative, [(0, 0), (1, 0)])).clip(-_FAR, _FAR)


def _through_thresholds(
    shares: FloatArray, own: FloatArray, other: FloatArray, correlations: FloatArray
) -> FloatArray:
    """Return how a person in each row moves the mean score, by moving the rows' thresholds.

    They raise every threshold above them, which hands probability from the next row to the one
    below it. It falls into the columns as the other variable does at that threshold.
    """
    r = correlations[:, None, None]
    conditional = np.diff(ndtr((other - r * own[:, 1:-1]) / np.sqrt(1 - r**2)), axis=2)
    by_threshold = np.sum(conditional * (shares[:, :-1] - shares[:, 1:]), axis=2)
    of_those_above = np.cumsum(by_threshold[:, ::-1], axis=1)[:, ::-1]
    return np.pad(of_those_above, [(0, 0), (0, 1)])


def _bivariate_normal(h: FloatArray, k: FloatArray, r: FloatArray) -> FloatArray:
    """Return P(X < h, Y < k) for standard normal variables that correlate r (Owen, 1956)."""
    h, k, r = np.broadcast_arrays(h, k, r)
    probabilities = ndtr(np.minimum(h, k))  # This is exact if one of them is infinite.
    are_finite = (np.abs(h) < _FAR) & (np.abs(k) < _FAR)
    # The formula divides by the thresholds, and is continuous at 0.
    h, k = (np.where(values == 0, 1e-20, values)[are_finite] for values in (h, k))
    r = r[are_finite]
    sd = np.sqrt(1 - r**2)
    wedges = owens_t(h, (k - r * h) / (h * sd)) + owens_t(k, (h - r * k) / (k * sd))
    probabilities[are_finite] = (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges
    return probabilities


def _by_cell(at_corners: FloatArray) -> FloatArray:
    return np.diff(np.diff(at_corners, axis=1), axis=2)


def _normal_density(values: FloatArray) -> FloatArray:
    return np.exp(-(values**2) / 2) / np.sqrt(2 * np.pi)
