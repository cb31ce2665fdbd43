"""Correlations, each over the people to whom both items apply."""

from collections.abc import Iterator

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.psychometrics._influence import TINY, Influence

# The variance of Fisher's z, 1 / (n - 3), needs four people.
_MIN_PEOPLE = 4


class Correlations:
    """The ``matrix``, which has NaN without variation or four people, and the pairs' ``counts``."""

    def __init__(self, scores: FloatArray, weights: FloatArray) -> None:
        self._applies = applies = np.asfortranarray(~np.isnan(scores) & (weights > 0)[:, None])
        self._weights, cell_weights = weights, weights[:, None] * applies
        origin = np.sum(cell_weights * np.nan_to_num(scores), axis=0) / cell_weights.sum(
            axis=0
        ).clip(TINY)
        self._centred = centred = np.asfortranarray(np.where(applies, scores - origin, 0.0))
        self.counts, self._mass = 1.0 * applies.T @ applies, (cell_weights.T @ applies).clip(TINY)
        # Row j, column k: the moments of item j among those who have item k too.
        self._means, squares = (
            (centred.T @ cell_weights) / self._mass,
            (centred**2).T @ cell_weights / self._mass,
        )
        variances = squares - self._means**2
        variances[(variances <= 1e-12 * squares) | (self.counts < _MIN_PEOPLE)] = np.nan
        self._sds = np.sqrt(variances)
        covariances = (
            centred.T @ (cell_weights * centred) / self._mass - self._means * self._means.T
        )
        self.matrix = covariances / self._sds / self._sds.T

    def influences(self) -> Iterator[Influence]:
        """Yield Fisher's z of each item with the later ones, so that memory stays one table's."""
        is_complete = self._applies.all()
        standard = self._centred / self._sds.diagonal()
        for item in range(len(self.matrix) - 1):
            later = slice(item + 1, None)
            if is_complete:
                x, y, weights = standard[:, [item]], standard[:, later], self._weights[:, None]
            else:
                x = (self._centred[:, [item]] - self._means[item, later]) / self._sds[item, later]
                y = (self._centred[:, later] - self._means[later, item]) / self._sds[later, item]
                weights = (self._weights * self._applies[:, item])[:, None] * self._applies[
                    :, later
                ]
            r = self.matrix[item, later].clip(-1 + 1e-15, 1 - 1e-15)
            influence = y * y
            influence += x * x
            influence *= -r / 2
            influence += x * y
            influence *= weights
            # Rounding errors over a tiny 1 - r² would pass for a perfect correlation's variance.
            influence *= (1 - r**2 > 1e-12) / (1 - r**2) / self._mass[item, later]
            yield Influence(np.arctanh(r), influence, self.counts[item, later])
