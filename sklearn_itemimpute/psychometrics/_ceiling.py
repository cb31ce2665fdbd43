"""The largest covariances that the items' margins allow."""

import numpy as np

from sklearn_itemimpute._utils import FloatArray, row_blocks


class Ceiling:
    """The covariances of centred scores, had every column been sorted: ``matrix``.

    The sorted table is kept as its distinct rows, each with the weight up to its end.
    """

    def __init__(self, centred: FloatArray, weights: FloatArray | None = None) -> None:
        self._centred = centred
        self._margins = [_margin(column, weights) for column in centred.T]
        self._ends = np.unique(np.concatenate([ends for _, ends in self._margins]))
        self._sorted = np.array(
            [values[np.searchsorted(ends, self._ends)] for values, ends in self._margins]
        ).T
        self.matrix = (self._sorted.T * np.diff(self._ends, prepend=0.0)) @ self._sorted

    def influence(self) -> FloatArray:
        """Return each person's influence, up to a constant, on each item's sum over the others.

        A person who passes a step of one item raises its largest covariance with another by the
        step's size times the other's sorted score at the same rank.
        """
        influence, last = np.zeros(self._centred.shape), len(self._ends) - 1
        for item, (values, ends) in enumerate(self._margins):
            ranks = np.searchsorted(self._ends, ends[:-1])
            at_step = (self._sorted[ranks] + self._sorted[(ranks + 1).clip(max=last)]) / 2
            gain = np.diff(values)[:, None] * at_step
            gain[:, item] = gain.sum(axis=1) - gain[:, item]
            by_steps_passed = np.vstack([np.zeros(len(self.matrix)), gain.cumsum(axis=0)])
            steps_passed = np.searchsorted(values[:-1], self._centred[:, item])
            for rows in row_blocks(len(influence), 8 * len(self.matrix)):
                influence[rows] += by_steps_passed.take(steps_passed[rows], axis=0)
        return influence


def _margin(scores: FloatArray, weights: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    """Return a column's distinct scores, and the proportion of the weight up to each."""
    if weights is not None:
        scores, weights = scores[weights > 0], weights[weights > 0]
    if weights is None or np.ptp(weights) == 0:
        values, mass = np.unique(scores, return_counts=True)
    else:
        values, codes = np.unique(scores, return_inverse=True)
        mass = np.bincount(codes, weights)
    ends = mass.cumsum()
    return values, ends / ends[-1]
