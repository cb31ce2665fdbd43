"""The largest covariances that the items' margins allow."""

from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, row_blocks


class _Margin(NamedTuple):
    """A column's distinct scores, and the proportion of the weight up to and including each."""

    scores: FloatArray
    cumulative: FloatArray

    def quantiles(self, proportions: FloatArray) -> FloatArray:
        return self.scores[np.searchsorted(self.cumulative, proportions)]


class Ceiling:
    """The covariances of centred scores, had every column been sorted: ``matrix``.

    The sorted table is kept as its distinct rows, each with its cumulative proportion of weight.
    """

    def __init__(self, centred: FloatArray, weights: FloatArray | None = None) -> None:
        self._centred = centred
        self._margins = [_margin(column, weights) for column in centred.T]
        # A new row of the sorted table begins wherever any item steps up to its next score.
        steps = np.concatenate([margin.cumulative for margin in self._margins])
        self._cumulative = np.unique(steps)
        self._sorted = np.array([margin.quantiles(self._cumulative) for margin in self._margins]).T
        row_weights = np.diff(self._cumulative, prepend=0.0)
        self.matrix = (self._sorted.T * row_weights) @ self._sorted

    def influence(self) -> FloatArray:
        """Return each person's influence, up to a constant, on each item's sum over the others.

        A person who passes a step of one item raises its largest covariance with another by the
        step's size times the other's sorted score at the same rank.
        """
        n_people, n_items = self._centred.shape
        last_row = len(self._sorted) - 1
        influence = np.zeros((n_people, n_items))
        for item, margin in enumerate(self._margins):
            # A step lies between two rows of the sorted table, so it gets the mean of their scores.
            row_before = np.searchsorted(self._cumulative, margin.cumulative[:-1])
            row_after = (row_before + 1).clip(max=last_row)
            scores_at_step = (self._sorted[row_before] + self._sorted[row_after]) / 2
            gain = np.diff(margin.scores)[:, None] * scores_at_step
            # The item's own sum gains from its pairs with all the others.
            gain[:, item] = gain.sum(axis=1) - gain[:, item]
            by_steps_passed = np.vstack([np.zeros(n_items), gain.cumsum(axis=0)])
            steps_passed = np.searchsorted(margin.scores[:-1], self._centred[:, item])
            for rows in row_blocks(n_people, 8 * n_items):
                influence[rows] += by_steps_passed.take(steps_passed[rows], axis=0)
        return influence


def _margin(scores: FloatArray, weights: FloatArray | None) -> _Margin:
    if weights is not None:
        has_weight = weights > 0
        scores = scores[has_weight]
        weights = weights[has_weight]
    if weights is None or np.ptp(weights) == 0:
        distinct, mass = np.unique(scores, return_counts=True)
    else:
        distinct, codes = np.unique(scores, return_inverse=True)
        mass = np.bincount(codes, weights)
    cumulative = mass.cumsum()
    return _Margin(distinct, cumulative / cumulative[-1])
