"""Statistics of a complete table, with each person's influence on them."""

from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray

# A floor for denominators, so that 0 / 0 gives 0.
TINY = 1e-300


class Influence(NamedTuple):
    """Some estimates, and how each person moves them.

    Attributes
    ----------
    estimates : ndarray of shape (n_estimates,)
    values : ndarray of shape (n_people, n_estimates)
        Influence values: the derivative of each estimate by the log of a person's weight. A column
        sums to 0.
    counts : ndarray of shape (n_estimates,)
        The number of people on whom each estimate rests.
    """

    estimates: FloatArray
    values: FloatArray
    counts: FloatArray

    @classmethod
    def from_function(
        cls, estimate: float, influence: FloatArray, weights: FloatArray
    ) -> "Influence":
        """Take the influence function, up to a constant, of people whose weights sum to 1."""
        values = weights * (influence - weights @ influence)
        count = np.count_nonzero(weights)
        return cls(estimates=np.array([estimate]), values=values[:, None], counts=np.array([count]))

    def transformed(self, estimates: FloatArray, slopes: FloatArray | float) -> "Influence":
        """Return the same for a function of the estimates, given its values and slopes."""
        return Influence(estimates, self.values * slopes, self.counts)


def centre(scores: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the deviations from the means, and weights that sum to 1.

    Someone with a not-applicable cell gets no weight.
    """
    applies = ~np.isnan(scores.sum(axis=1))
    if not applies.all():
        scores = np.where(applies[:, None], scores, 0.0)
        weights = weights * applies
    weights = weights / weights.sum()
    return scores - weights @ scores, weights


def mean_influence(scores: FloatArray, weights: FloatArray) -> Influence:
    """Return each column's mean, over the people to whom it applies."""
    cell_weights = weights[:, None] * ~np.isnan(scores)
    cell_weights /= cell_weights.sum(axis=0).clip(TINY)
    scores = np.where(cell_weights > 0, scores, 0.0)
    # Measured from a real score, so that a constant column's mean is that score exactly.
    heaviest_person = cell_weights.argmax(axis=0)
    origin = scores[heaviest_person, np.arange(scores.shape[1])]
    means = origin + np.sum(cell_weights * (scores - origin), axis=0)
    return Influence(
        estimates=means,
        values=cell_weights * (scores - means),
        counts=np.count_nonzero(cell_weights, axis=0),
    )
